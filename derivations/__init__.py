"""One notebook-module for each paper. Each has `PAPER`, `CLAIMS` and `EMIT`."""
