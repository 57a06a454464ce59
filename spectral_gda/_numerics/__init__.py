"""Numerical methods on plain arrays: jets, polynomials, Fourier modes, transforms and integrators. No physics."""
