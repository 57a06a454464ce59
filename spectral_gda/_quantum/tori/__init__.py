"""Semiclassical levels from flowed tori, and their wavefunctions from the generating function S."""
