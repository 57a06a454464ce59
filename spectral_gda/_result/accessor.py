"""The `gda` accessor of a result."""
