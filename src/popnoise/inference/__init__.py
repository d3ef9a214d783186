"""The likelihood of a model, fits, and the comparison of mechanisms."""
