"""`transmission`: passage through and over a barrier, by the series at its saddle or by coupled channels."""
