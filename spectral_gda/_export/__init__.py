"""Results as CSV or as plain netCDF, for other programs."""
