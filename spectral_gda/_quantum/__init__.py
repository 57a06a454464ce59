"""Energy levels from the flowed H, and wavefunctions from S."""
