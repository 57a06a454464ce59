"""Give the printed force constants of a linear molecule their cylindrical symmetry."""

from __future__ import annotations

import itertools
import math
import warnings
from typing import Any

import numpy as np

from spectral_gda._errors import ConvergenceWarning

Constants = dict[tuple[int, ...], float]  # by their sorted modes

_ANGLES = 5  # an average over so many turns is exact for quartic terms
_ROUNDED = 1e-2  # cm⁻¹: a smaller change is not worth a warning
_NOISE = 1e-9


def cylindrical(constants: Constants, pairs: list[tuple[int, int]], couplings: list[list[Any]], name: str) -> Constants:
    """The nearest constants that a turn of all the bending `pairs` about the axis leaves alone.

    Those of four different modes are not printed, so they are fitted, and not taken for zero.
    """
    senses = {(i, j): zeta for _, i, j, zeta in couplings} | {(j, i): -zeta for _, i, j, zeta in couplings}
    pairs = [(a, b) if senses.get((a, b), 1.0) > 0 else (b, a) for a, b in pairs]
    partners = {mode: pair for pair in pairs for mode in pair}
    result: Constants = {}
    for shape in {tuple(sorted(partners.get(mode, (mode,)) for mode in modes)) for modes in constants}:
        members = [tuple(sorted(modes)) for modes in itertools.product(*shape)]
        vectors, sizes, _ = np.linalg.svd(np.mean([_turn(shape, step) for step in range(_ANGLES)], axis=0))
        distinct = list(dict.fromkeys(members))
        # The invariants, each averaged over the orders of a derivative's modes.
        averaging = np.array([[member == modes for member in members] for modes in distinct], float)
        invariants = averaging / averaging.sum(axis=1, keepdims=True) @ vectors[:, sizes > 0.5]
        weights = np.sqrt(averaging.sum(axis=1)) * [len(set(modes)) < 4 or modes in constants for modes in distinct]
        printed = np.array([constants.get(modes, 0.0) for modes in distinct])
        fitted = invariants @ np.linalg.pinv(invariants * weights[:, None], _NOISE) @ (printed * weights)
        result |= {modes: float(value) for modes, value in zip(distinct, fitted, strict=True) if abs(value) > _NOISE}
    change = max((abs(result.get(modes, 0.0) - value) for modes, value in constants.items()), default=0.0)
    if change > _ROUNDED:
        message = (
            f"The force constants of {name} break the symmetry of a linear molecule. They were made symmetric, which "
            f"changed them by up to {change:.3g} cm-1."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return dict(sorted(result.items()))


def _turn(shape: tuple[tuple[int, ...], ...], step: int) -> np.ndarray:
    """The matrix that turns a derivative whose factors are these stretches and pairs of bends."""
    angle = 2 * math.pi * step / _ANGLES
    matrix: np.ndarray = np.ones((1, 1))
    for modes in shape:
        if len(modes) == 2:
            matrix = np.kron(matrix, [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return matrix
