"""The probability laws of draws and observations."""
