"""Moment equations, their closures, and the next order of the small-noise expansion."""
