"""Equilibria in closed form, and the linear noise approximation about them."""
