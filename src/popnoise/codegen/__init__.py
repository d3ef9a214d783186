"""From formulas to modules: lower, print, render, cache."""
