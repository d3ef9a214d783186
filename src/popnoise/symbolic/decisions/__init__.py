"""Statements about real numbers, and deciding exactly whether any point satisfies one."""
