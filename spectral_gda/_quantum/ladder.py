"""The matrix of a normal-ordered polynomial in ladder operators, between harmonic states."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.contractions import held_places, next_index
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import keys, multipliers
from spectral_gda._numerics.polynomials import Polynomial
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._quantum.matrix import ADVICE, Pairs
from spectral_gda._quantum.states import BasisExpansion


class Operator:
    """Σ coefficient ā^m a^n, from a series in units of ħ.

    A term acts on a state s only if n ≤ s. The terms are sorted by a hash of n, so a state looks up each n ≤ s instead
    of trying every term. The hash is linear, so that of the state reached is that of s plus that of m − n.
    """

    def __init__(self, terms: Polynomial) -> None:
        dofs = terms.powers.shape[1] // 2
        self._hashes, nothing = multipliers(dofs), np.zeros(dofs, np.int64)
        lowering_keys = terms.dot(np.concatenate([nothing, self._hashes, [0]]))
        order = np.argsort(lowering_keys, kind="stable")
        self._powers, self._lowering_keys = terms.powers[order], lowering_keys[order]
        self._step_keys = terms.dot(np.concatenate([self._hashes, -self._hashes, [0]]))[order]
        self._most_lowered = int(terms.dot(np.concatenate([nothing, nothing + 1, [0]])).max(initial=0))
        values = terms.coefficients[order]
        self._values = values.real if (np.abs(values.imag) <= EPSILON * np.abs(values)).all() else values

    def _acting(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each term that can act on a state: the state, the term and the matrix element."""
        arguments = (
            np.ascontiguousarray(states, np.int64),
            self._powers,
            self._lowering_keys,
            self._hashes,
            self._most_lowered,
        )
        count = _act(*arguments, 0)[0]
        require_memory(100.0 * count, ADVICE)
        _, source, term, factors = _act(*arguments, count)
        return source, term, factors * self._values[term]

    def diagonal(self, states: np.ndarray) -> np.ndarray:
        source, term, values = self._acting(states)
        return np.bincount(source, values.real * (self._step_keys[term] == 0), len(states)).astype(float)

    def elements(self, basis: np.ndarray) -> tuple[Pairs, np.ndarray]:
        """Every pair of states that the operator joins from `basis`, and its element."""
        (size, dofs), (source, term, values), known = basis.shape, self._acting(basis), keys(basis)
        # The states of the basis keep their numbers, and those that are newly reached are numbered after them.
        _, first, places = np.unique(np.append(known, known[source] + self._step_keys[term]), True, True)
        numbers = np.where(first < size, first, size + np.cumsum(first >= size) - 1)
        new = first[first >= size] - size
        require_memory(24.0 * len(new) * dofs, ADVICE)
        powers = self._powers[term[new]]
        states = np.concatenate([basis, basis[source[new]] + powers[:, :dofs] - powers[:, dofs:-1]])
        summed = sparse.csr_array((values, (numbers[places[size:]], source)), shape=(len(states), size)).tocoo()
        return Pairs(states, summed.col, summed.row), summed.data

    def matrix(self, basis: np.ndarray) -> sparse.csr_array:
        """The square matrix within `basis`."""
        pairs, values = self.elements(basis)
        return pairs.matrix(values, len(basis))[: len(basis)]

    def applied_to(self, state: BasisExpansion) -> BasisExpansion:
        pairs, values = self.elements(state.quanta)
        return BasisExpansion(pairs.states, pairs.matrix(values, len(state.quanta)) @ state.amplitudes)


@kernel
def _act(
    states: np.ndarray, powers: np.ndarray, lowering_keys: np.ndarray, hashes: np.ndarray, most: int, room: int
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """The factor √(s! (s − n + m)!) / (s − n)! for each state s and each term with n ≤ s.

    Returns their number, and for each its state, its term and the factor. `most` is the largest |n| of any term, and
    `room` is the length of the arrays returned. With a `room` of 0 it only counts.
    """
    dofs, count = states.shape[1], 0
    source, terms, factors = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    places, n = np.empty(dofs + 1, np.int64), np.zeros(dofs + 1, np.int64)
    for state in range(len(states)):
        held, depth = held_places(states, state, 0, dofs, places), 0
        while depth >= 0:
            key = 0
            for i in range(held):
                key += n[i] * hashes[places[i]]
            term = np.searchsorted(lowering_keys, key)
            while term < len(lowering_keys) and lowering_keys[term] == key:
                if room:
                    square = 1.0
                    for j in range(dofs):
                        left = states[state, j] - np.int64(powers[term, dofs + j])
                        for step in range(powers[term, dofs + j]):
                            square *= left + step + 1
                        for step in range(powers[term, j]):
                            square *= left + step + 1
                    source[count], terms[count], factors[count] = state, term, np.sqrt(square)
                count, term = count + 1, term + 1
            depth = next_index(n, states, state, places, held, depth, most)
    return count, source, terms, factors
