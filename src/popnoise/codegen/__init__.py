"""From formulas to modules. `compiler` runs the stages: lower, print, link, render."""
