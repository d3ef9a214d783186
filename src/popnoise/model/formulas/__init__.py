"""The formula language: reading, printing, differentiating and evaluating formulas."""
