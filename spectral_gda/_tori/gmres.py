"""GMRES, without restarts. SciPy's costs more per iteration than a whole product does on a small torus."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_LONG = 5000


def gmres(
    product: Callable[[np.ndarray], np.ndarray], target: np.ndarray, tolerance: float, most: int
) -> tuple[np.ndarray, int, float]:
    """x with |product(x) - target| ≤ tolerance, or the best within `most` products; their number; and the misfit."""
    left = [float(np.linalg.norm(target))]  # the target in the rotated basis; its last entry is the misfit
    if not left[0] > 0:
        return np.zeros_like(target), 0, 0.0
    # Orthogonalising is bound by memory, so a long basis is held in single precision where that is enough.
    precision: Any = np.float32 if len(target) > _LONG and tolerance > 1e-4 * left[0] else np.float64
    basis, triangle = np.empty((most + 1, len(target)), precision), np.zeros((most, most))
    basis[0] = target / left[0]
    rotations: list[tuple[float, float]] = []
    for n in range(most):
        vector, known = product(basis[n].astype(float)).astype(precision, copy=False), basis[: n + 1]
        overlaps = known @ vector
        vector -= overlaps @ known
        length = math.sqrt(vector @ vector)
        if length < 1e-2 * math.sqrt(overlaps @ overlaps):  # so much cancelled that rounding may have tilted the rest
            again = known @ vector
            vector -= again @ known
            overlaps, length = overlaps + again, math.sqrt(vector @ vector)
        column = overlaps.tolist()
        for i, (cosine, sine) in enumerate(rotations):
            column[i], column[i + 1] = (
                cosine * column[i] + sine * column[i + 1],
                cosine * column[i + 1] - sine * column[i],
            )
        pivot = math.hypot(column[n], length)
        if not 0 < pivot < math.inf:
            break
        cosine, sine = column[n] / pivot, length / pivot
        rotations.append((cosine, sine))
        triangle[:n, n], triangle[n, n] = column[:n], pivot
        left[n:] = cosine * left[n], -sine * left[n]
        if abs(left[-1]) <= tolerance:
            break
        basis[n + 1] = vector / length
    count = len(rotations)
    weights = np.linalg.solve(triangle[:count, :count], left[:count])
    return np.einsum("i,ij->j", weights, basis[:count]), count, abs(left[count])
