"""Plots of results, on matplotlib."""
