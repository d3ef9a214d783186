"""From formulas to modules. `compiler` runs the stages."""
