"""The quantum normal form of one order, as a matrix for the search."""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.polynomials import Polynomial
from spectral_gda._quantum.ladder import Operator
from spectral_gda._quantum.matrix import Diagonal, Pairs
from spectral_gda._series.lie import Flowed, SeriesPlan
from spectral_gda._series.variables import Variables

# Two frequencies are equal, and may be so by a symmetry, if their relative difference is below this.
DEGENERATE = 1e-9


def frequency_shells(frequencies: np.ndarray) -> np.ndarray:
    """For each mode, the first mode that has the same frequency."""
    return np.asarray(np.isclose(frequencies[:, None], frequencies, rtol=DEGENERATE, atol=0).argmax(axis=1))


class SeriesHamiltonian:
    """What the flow of the series leaves of H. Its elements are exact, so it never needs refining."""

    def __init__(self, variables: Variables, plan: SeriesPlan, flowed: Flowed, tolerance: float, stride: int) -> None:
        self.variables, self.plan, self.flowed, self.tolerance = variables, plan, flowed, tolerance
        self.hbar, self.frequencies = variables.unit, variables.frequencies
        self.stride = stride  # from one order that adds to the levels to the next
        self.margin = self.hbar * plan.window
        self.shells = frequency_shells(self.frequencies)
        self._terms = flowed.hamiltonian.times(self.hbar)
        self._grades = self._terms.dot(variables.grades)
        self._is_mean = is_mean = ~variables.modes_of(self._terms).any(axis=1)
        self._mean, self._couplings = Operator(self._terms.where(is_mean)), Operator(self._terms.where(~is_mean))
        self._last = self.part(plan.order, only_mean=True)
        self._slopes = _slopes(self._terms.where(is_mean & (self._grades <= 4)).times(1 / self.hbar))

    def part(self, order: int, *, only_mean: bool = False) -> Operator:
        """The terms that an order adds to the one before it."""
        is_own = (self._grades > order - self.stride) & (self._grades <= order)
        return Operator(self._terms.where(is_own & (self._is_mean | (not only_mean))))

    def diagonal(self, states: np.ndarray) -> Diagonal:
        """The states' energies, and their frequencies to the fourth order.

        The rim of the well is where the frequency of an excited mode falls to zero.
        """
        frequencies = self._slopes[0] + (states > 0) * (states @ self._slopes[1])
        # A state is beyond the series' reach where the last terms outweigh the harmonic ones.
        is_lost = np.abs(self._last.diagonal(states)) > self.hbar * (states + 0.5) @ self.frequencies
        return Diagonal(self._mean.diagonal(states), np.where(is_lost, np.inf, 0.0), frequencies)

    def elements(self, basis: np.ndarray) -> tuple[Pairs, np.ndarray, np.ndarray]:
        pairs, values = self._couplings.elements(basis)
        return pairs, values, np.zeros(len(values))

    def energies_beyond(self, pairs: Pairs, _values: np.ndarray, diagonal: Diagonal) -> np.ndarray:
        return self._mean.diagonal(pairs.states[len(diagonal.energy) :])

    def settled(self, states: np.ndarray) -> np.ndarray:
        return np.ones(len(states), bool)

    def refine(self, _tori: np.ndarray, _done: float, _count: int) -> bool:
        return False


def _slopes(mean: Polynomial) -> tuple[np.ndarray, np.ndarray]:
    """ω and χ in ∂E/∂n = ω + n χ, from normal-ordered terms with at most two annihilators.

    The term ā²a² is n(n − 1), so it adds to ω as well as to χ.
    """
    powers, values = np.split(mean.powers[:, :-1].astype(float), 2, axis=1)[0], mean.coefficients.real
    single, double = (values * (powers.sum(axis=1) == count) for count in (1, 2))
    own = double @ (powers == 2)
    return single @ powers - own, (powers.T * double) @ powers - np.diag(double @ powers)
