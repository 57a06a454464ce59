"""Quasi-random points at which to sample a function of several variables."""

from __future__ import annotations

from functools import cache

import numpy as np


def scattered(dimensions: int, count: int) -> np.ndarray:
    """Points (dimension, point) that cover the cube from -1/2 to 1/2 evenly, and lie on no lattice.

    They are a Kronecker sequence: the fractional parts of the multiples of one irrational vector.
    """
    return np.asarray(np.outer(_steps(dimensions), np.arange(1, count + 1)) % 1 - 0.5)


@cache
def _steps(dimensions: int) -> np.ndarray:
    """Inverse powers of the generalised golden ratio, the greatest root of x^(d + 1) = x + 1."""
    ratio = np.abs(np.roots([1, *[0] * (dimensions - 1), -1, -1])).max()
    return np.asarray(ratio ** -np.arange(1.0, dimensions + 1))
