"""Scattering from the steady state of unbound motion."""
