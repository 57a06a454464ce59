"""The quantum normal form at a saddle, as each state's energy E_n(s).

The flow leaves only terms ξ^m η^m ā^k a^l. In units of ħ the unstable action is s = (ξη + ηξ)/2, and

    ξ^m η^m = Π_(j<m) (s + i (j + ½)),        ⟨n| ā^k a^k |n⟩ = Π_modes n! / (n − k)!.

The terms with k ≠ l are the resonances within the window. They make E(s) a matrix, whose eigenvalues are the E_n(s).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial as powers_of
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spectral_gda._barrier.series.branches import NODES, Curves
from spectral_gda._barrier.series.states import Ensemble
from spectral_gda._numerics.polynomials import Polynomial, total
from spectral_gda._quantum.ladder import Operator
from spectral_gda._series.variables import Variables


class Tabulated(NamedTuple):
    """The energies of the states that the series can place. Arrays are (state, node)."""

    kept: np.ndarray  # the places of those states in the ensemble
    nodes: np.ndarray
    energies: Curves
    holds: np.ndarray  # whether the last order's terms are still smaller than the harmonic ones
    unmixed: np.ndarray  # (state,): the error of E_n that is as bad as leaving out its resonances, where they are


# The resonances are diagonalised among as many of the lowest states as keep the sum of the blocks' cubed sizes below
# this. At all the values of s, that takes a few tenths of a second.
MIXING_WORK = 1e6
# The couplings of the other states are measured on this many of them.
COUPLING_SAMPLES = 200
# The monomials are tabulated for this many pairs of a state and a term at a time.
BLOCK = 2_000_000


class SaddleForm:
    """The `flowed` H, in the states of an `ensemble`. Its last order has the terms above the grade `before`."""

    def __init__(self, variables: Variables, flowed: Polynomial, before: int, ensemble: Ensemble) -> None:
        dofs, unstable = variables.dofs, int(variables.saddles.argmax())
        terms = flowed.where(variables.modes_of(flowed)[:, unstable] == 0).times(variables.unit)
        is_mean, is_last = ~variables.modes_of(terms).any(axis=1), terms.dot(variables.grades) > before
        self._ensemble, self._offset, self._is_fourth = ensemble, variables.hamiltonian.offset, before == 2
        self._quantum = variables.unit * variables.frequencies[unstable]
        self._quanta = variables.unit * np.delete(variables.frequencies, unstable)
        pairs, bound = terms.powers[:, unstable], np.delete(terms.powers, [unstable, dofs + unstable], axis=1)
        self._couplings = Polynomial(np.ascontiguousarray(bound), terms.coefficients).where(~is_mean)
        self._pairs = pairs[~is_mean]  # the m of each coupling
        self._in_s = _products(-1j * (np.arange(pairs.max() + 1) + 0.5))
        powers = np.column_stack([bound[:, : dofs - 1], pairs, is_last]).astype(np.uint8)
        self._parts, self._steps = self._diagonal(Polynomial(powers, terms.coefficients).where(is_mean))

    def _diagonal(self, mean: Polynomial) -> tuple[np.ndarray, np.ndarray]:
        """⟨n|H|n⟩ as (part, state, power of s), and ∂E/∂n at s = 0 as (part, state, mode).

        The two parts are the earlier orders and the last. The powers of the `mean` terms are k, then m, then the part.
        """
        actions, modes = self._ensemble.quanta + 0.5, len(self._quanta)
        in_actions = _products(np.arange(mean.powers.max()) + 0.5)
        for column, table in enumerate([*[in_actions] * modes, self._in_s]):
            mean = _expanded(mean, column, table)
        powers, which = np.unique(mean.powers[:, :modes], axis=0, return_inverse=True)
        in_s = np.zeros((len(powers), 2, len(self._in_s)))
        in_s[which.ravel(), mean.powers[:, -1], mean.powers[:, -2]] = mean.coefficients.real
        # The derivative of a monomial is its power over its variable, times itself.
        factors, sums = np.concatenate([in_s, in_s[:, :, :1] * powers[:, None]], axis=2).reshape(len(powers), -1), []
        for block in np.array_split(actions, 1 + len(actions) * len(powers) // BLOCK):
            sums.append(np.exp(np.log(block) @ powers.T) @ factors)
        parts, steps = np.split(np.vstack(sums).reshape(len(actions), 2, -1).transpose(1, 0, 2), [len(self._in_s)], 2)
        return parts, steps / actions

    def tabulated(self, lowest: float, weights: np.ndarray | float = 1.0) -> Tabulated:
        """The table, as far down in s as the energy `lowest` needs.

        The last order's powers of s are multiplied by the `weights` in turn, to see how much each matters.
        """
        (earlier, last), ensemble = self._parts, self._ensemble
        # Beyond order 4, a state is past the series' reach where the last order outweighs the harmonic terms.
        reach = np.inf if self._is_fourth else 1.0
        rises = (self._steps.sum(axis=0) > 0) & (np.abs(self._steps[1]) < reach * self._quanta)
        rises = (rises | (ensemble.quanta == 0)).all(axis=1)
        rises &= (earlier[:, 1] + last[:, 1] > 0) & (np.abs(last[:, 1]) < reach * self._quantum)
        kept = np.flatnonzero(rises & rises[0])
        whole = earlier[kept] + last[kept] * np.resize(weights, last.shape[1])
        whole[:, 0] += self._offset
        nodes = _needed_nodes(NODES[::3] if ensemble.is_sampled else NODES, whole[:1], lowest)
        energies, holds = _curves(whole, nodes), np.abs(_curves(last[kept], nodes).slopes) < reach * self._quantum
        unmixed = np.zeros(len(kept))
        if len(kept) and self._couplings.size:
            mixed = self._mix(ensemble.quanta[kept[kept < ensemble.listed]], nodes, energies)
            unmixed[mixed:] = self._unmixed_errors(ensemble.quanta[kept[mixed:]])
        return Tabulated(kept, nodes, energies, holds, unmixed)

    def _mix(self, states: np.ndarray, nodes: np.ndarray, energies: Curves) -> int:
        """Put the eigenvalues in the place of the `energies` of the lowest `states`. Returns of how many."""
        pairs = np.unique(self._pairs)
        matrices = [Operator(self._couplings.where(self._pairs == m)).matrix(states) for m in pairs]
        joined, count = sparse.csr_array(sum(abs(matrix) for matrix in matrices)), len(states)
        while (np.bincount(labels := connected_components(joined[:count, :count])[1]) ** 3.0).sum() > MIXING_WORK:
            count = count * 4 // 5
        in_s, middle = _curves(self._in_s[pairs], nodes), np.searchsorted(nodes, 0.0)
        for label in np.flatnonzero(np.bincount(labels) > 1):
            block = np.flatnonzero(labels == label)
            block = block[np.argsort(energies.values[block, middle])]
            couplings, diagonal = (
                np.array([matrix[block][:, block].toarray() for matrix in matrices]),
                np.eye(len(block)),
            )
            matrix, slope = (
                np.real_if_close(np.tensordot(factors.T, couplings, 1), 1e4) + own[block].T[:, :, None] * diagonal
                for factors, own in zip(in_s, energies, strict=True)
            )
            values, vectors = np.linalg.eigh(matrix)
            energies.values[block] = values.T
            energies.slopes[block] = (vectors.conj() * (slope @ vectors)).sum(axis=1).real.T  # Hellmann and Feynman
        return count

    def _unmixed_errors(self, states: np.ndarray) -> np.ndarray:
        """The errors of E_n that are as bad as leaving out these states' resonances.

        A coupling V pushes two states apart equally, so it changes their summed P only by (2πV/ħλ)²/2 of itself.
        """
        if not len(states):
            return np.zeros(0)
        places = np.unique(np.linspace(0, len(states) - 1, COUPLING_SAMPLES).astype(int))
        terms = self._couplings.times(self._in_s[self._pairs, 0])
        sample, which = np.unique(states[places], axis=0, return_inverse=True)
        pairs, values = Operator(terms).elements(sample)
        couplings = np.sqrt(np.bincount(pairs.source, np.abs(values) ** 2, len(sample)))[which.ravel()]
        return np.interp(np.arange(len(states)), places, couplings * np.minimum(np.pi * couplings / self._quantum, 1))


def _products(roots: np.ndarray) -> np.ndarray:
    """A table whose row m holds the coefficients of the powers of y in the product of the first m factors y − root."""
    table = np.zeros((len(roots) + 1,) * 2, roots.dtype)
    for m, row in enumerate(table):
        row[: m + 1] = powers_of.polyfromroots(roots[:m])
    return table


def _expanded(terms: Polynomial, column: int, table: np.ndarray) -> Polynomial:
    """The terms with row m of the `table`, as a polynomial, in the place of the power m of one variable."""
    rows, parts = terms.powers[:, column], []
    for power in range(int(rows.max()) + 1):
        parts.append(terms.times(table[rows, power]).where(rows >= power))
        parts[-1].powers[:, column] = power
    return total(parts)


def _curves(coefficients: np.ndarray, nodes: np.ndarray) -> Curves:
    """Polynomials (state, power) and their derivatives, at the nodes."""
    count = coefficients.shape[1]
    table = np.vander(nodes, count, increasing=True).T
    return Curves(coefficients @ table, (coefficients[:, 1:] * np.arange(1, count)) @ table[:-1])


def _needed_nodes(nodes: np.ndarray, ground: np.ndarray, lowest: float) -> np.ndarray:
    """The nodes down to where the `ground` state turns or reaches `lowest`, and on until P is 1e11 times less."""
    values, slopes = _curves(ground, nodes)
    is_past = (nodes <= 0) & ((slopes <= 0) | (values < lowest)).any(axis=0)
    return np.asarray(nodes[nodes[is_past].max(initial=-np.inf) - 4 < nodes])
