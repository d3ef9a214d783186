"""Numerical linear algebra and root finding over many parameter points at once. No SymPy."""
