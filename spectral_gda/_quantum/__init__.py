"""Quantum levels and their wavefunctions, and reflection above a barrier. Each method of `levels` has a subfolder."""
