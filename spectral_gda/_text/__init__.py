"""Turn the text that a user types or saves into checked values and formulas."""
