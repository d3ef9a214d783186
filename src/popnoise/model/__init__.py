"""What a model is: formulas, validation and files."""
