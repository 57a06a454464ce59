"""Whether small oscillations under a periodic drive grow: the eigenvalues of their map over one period."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm


class Unstable(ArithmeticError):
    """The drive makes small oscillations grow at this `rate`, mostly in this `oscillator`."""

    def __init__(self, rate: float, oscillator: int) -> None:
        self.rate, self.oscillator = rate, oscillator


# The steps are quadrupled, within these numbers, until the eigenvalues' symmetric functions change by less than this.
STEPS = 64, 1 << 14
SETTLED = 1e-8


def check_monodromy(matrices: Callable[[np.ndarray], np.ndarray], period: float) -> None:
    """Raise `Unstable` if solutions of dz/dt = A z grow. `matrices` gives A (phase, row, row) at 2π t / period."""
    steps, before, change = STEPS[0], np.full(1, np.inf), np.inf
    while steps <= STEPS[1] and not change < SETTLED:
        if not np.isfinite(monodromy := _magnus(matrices, period, steps)).all():
            return
        polynomial = np.poly(monodromy)
        steps, before, change = 4 * steps, polynomial, np.abs(polynomial - before).max() / np.abs(polynomial).max()
    values, vectors = np.linalg.eig(monodromy)
    fastest = int(np.abs(values).argmax())
    # Where two eigenvalues meet, as at the edge of a zone of stability, they err by the root of the matrix's error.
    # That is a 256th of the last change, for a method of order 4.
    if (growth := float(np.log(np.abs(values[fastest])))) > np.sqrt(max(change, SETTLED) / 256):
        q, p = np.split(vectors[:, fastest], 2)
        raise Unstable(growth / abs(period), int(np.abs(q * p).argmax() if (q * p).any() else np.abs(q + p).argmax()))


def _magnus(matrices: Callable[[np.ndarray], np.ndarray], period: float, steps: int) -> np.ndarray:
    """The map over one period, by Magnus's method of order 4, which keeps it symplectic. `steps` is a power of 2."""
    nodes = np.arange(steps) + 0.5 + np.array([[-1], [1]]) / np.sqrt(12)
    early, late = (matrices(2 * np.pi * each / steps) * (period / steps) for each in nodes)
    maps = expm((early + late) / 2 + (late @ early - early @ late) * (np.sqrt(3) / 12))
    while len(maps) > 1:
        maps = maps[1::2] @ maps[::2]
    return np.asarray(maps[0])
