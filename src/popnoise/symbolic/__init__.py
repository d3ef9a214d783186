"""Pure functions from a model to its formulas."""
