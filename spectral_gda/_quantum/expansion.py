"""A state as a sum of basis states."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.modes import keys, transfer


class BasisExpansion(NamedTuple):
    """A state, as amplitudes of the basis states with these quanta (state, dof)."""

    quanta: np.ndarray
    amplitudes: np.ndarray

    def overlap(self, other: BasisExpansion) -> complex:
        return complex(np.vdot(transfer(self.amplitudes, self.quanta, other.quanta), other.amplitudes))

    def normalised(self) -> BasisExpansion:
        return BasisExpansion(self.quanta, self.amplitudes / np.linalg.norm(self.amplitudes))

    def main_part(self, neglected: float) -> BasisExpansion:
        """The fewest states, heaviest first, that hold all but the weight `neglected`."""
        order = np.argsort(-np.abs(self.amplitudes), kind="stable")
        left = np.cumsum(np.abs(self.amplitudes[order[::-1]]) ** 2)[::-1]
        kept = order[: max(1, np.count_nonzero(left > neglected))]
        return BasisExpansion(self.quanta[kept], self.amplitudes[kept])


def superpose(factors: np.ndarray, parts: list[BasisExpansion]) -> BasisExpansion:
    """Σ factor × part."""
    quanta = np.concatenate([part.quanta for part in parts])
    _, first, index = np.unique(keys(quanta), return_index=True, return_inverse=True)
    amplitudes = np.zeros(len(first), complex)
    np.add.at(amplitudes, index, np.concatenate([f * part.amplitudes for f, part in zip(factors, parts, strict=True)]))
    return BasisExpansion(quanta[first], amplitudes)
