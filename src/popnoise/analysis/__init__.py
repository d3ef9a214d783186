"""A model's numbers: equilibria, stationary and transient moments, and orbits."""
