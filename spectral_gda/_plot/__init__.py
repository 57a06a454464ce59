"""Plots of results, and their export to other tools."""
