"""Quantum states as sums of basis states, and what can be done with them in any basis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse.linalg import expm_multiply

from spectral_gda._numerics.modes import keys, transfer
from spectral_gda._quantum.matrix import Pairs

# Three sizes of a basis state's weight, which is its squared amplitude. Below the first it cannot change a level's
# label, its terms in ħ² or the extent of its wavefunction. Below the second it is not worth a flow of its own, or a
# place in an estimate of the error. Below the third it is neither saved nor summed.
MINOR_WEIGHT, NEGLECTED_WEIGHT, LEAST_WEIGHT = 1e-3, 2e-5, 1e-10


class Wavefunction(Protocol):
    """One level's state, as a function of the case's own coordinates."""

    @property
    def weight_error(self) -> float:
        """An estimate of 1 − |overlap|² with the true state."""

    @property
    def is_real(self) -> bool: ...

    def extent(self) -> np.ndarray:
        """For each coordinate, the two ends (dof, 2) between which nearly all of the state's weight lies."""

    def peak(self) -> np.ndarray:
        """A point (dof,) at which the state is large, and through which a slice shows it well."""

    def finest_step(self) -> np.ndarray:
        """For each coordinate, a spacing of points that resolves the state."""

    def on_grid(self, axes: Sequence[np.ndarray], /) -> np.ndarray:
        """Its complex values on the product of these positions of each coordinate."""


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


# A state that is mapped to another basis gains no basis state of less than this amplitude, and no more than this many
# in all. Those that are left out weigh under 1e-4 together.
LEAST_AMPLITUDE, MOST_AMPLITUDES = 1e-4, 6000


def evolved(state: BasisExpansion, elements: Callable[[np.ndarray], tuple[Pairs, np.ndarray]]) -> BasisExpansion:
    """exp(iG) of a state, for a small Hermitian G whose matrix `elements` gives on any basis.

    The basis first gains the states that one application of G reaches. G must be small enough for those to suffice.
    """
    quanta, amplitudes = state
    pairs, values = elements(quanta)
    matrix = pairs.matrix(values, len(quanta))
    reached = np.abs(matrix[len(quanta) :] @ amplitudes)
    notable = np.count_nonzero(reached > LEAST_AMPLITUDE)
    if len(new := np.argsort(-reached)[: max(0, min(notable, MOST_AMPLITUDES - len(quanta)))]):
        quanta = np.concatenate([quanta, pairs.states[len(quanta) + new]])
        amplitudes = np.pad(amplitudes, (0, len(new)))
        pairs, values = elements(quanta)
        matrix = pairs.matrix(values, len(quanta))
    return BasisExpansion(quanta, expm_multiply(1j * matrix[: len(quanta)], amplitudes.astype(complex), traceA=0.0))
