"""GMRES, without restarts. With SciPy's, which costs more for each iteration, a small torus takes a third longer."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spectral_gda._tori import thresholds


def gmres(
    product: Callable[[np.ndarray], np.ndarray], target: np.ndarray, tolerance: float, most: int
) -> tuple[np.ndarray, int, float]:
    """x with |product(x) - target| ≤ tolerance, or the best within `most` products; their number; and the misfit."""
    left = [float(np.linalg.norm(target))]  # the target in the rotated basis; its last entry is the misfit
    if not left[0] > 0:
        return np.zeros_like(target), 0, 0.0
    rough = len(target) > thresholds.LONG_BASIS and tolerance > thresholds.COARSE * left[0]
    precision = np.dtype(np.float32 if rough else np.float64)
    basis, triangle = np.empty((most + 1, len(target)), precision), np.zeros((most, most))
    basis[0] = target / left[0]
    rotations: list[tuple[float, float]] = []
    for n in range(most):
        vector, known = product(basis[n].astype(float)).astype(precision, copy=False), basis[: n + 1]
        overlaps = known @ vector
        vector -= overlaps @ known
        length = math.sqrt(vector @ vector)
        if length < thresholds.REORTHOGONALISE * math.sqrt(overlaps @ overlaps):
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
