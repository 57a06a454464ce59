"""From the text that a user types or saves to checked values and formulas."""
