"""Exact algebra on polynomials and rational functions. It knows no model."""
