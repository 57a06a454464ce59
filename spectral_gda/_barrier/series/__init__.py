"""Transmission from the quantum normal form at a saddle."""
