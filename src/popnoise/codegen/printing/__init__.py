"""What the printers of all languages share: names, and formulas with infix operators."""
