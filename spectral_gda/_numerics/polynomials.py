"""Sparse polynomials in any number of variables: their sums, derivatives and values.

Their products and brackets are in `contractions.py`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import multipliers, slot_of
from spectral_gda._numerics.precision import EPSILON

# The remedy that ends the message when a polynomial would not fit in memory.
ADVICE = "Lower the order."


class Polynomial(NamedTuple):
    """Σ coefficient × Π variable^power, with each monomial once."""

    powers: np.ndarray  # (term, variable), uint8
    coefficients: np.ndarray  # complex

    @property
    def size(self) -> int:
        return len(self.coefficients)

    def where(self, flags: np.ndarray | np.bool_) -> Polynomial:
        """The terms that are flagged."""
        return Polynomial(np.compress(flags, self.powers, axis=0), self.coefficients[flags])

    def times(self, factors: complex | np.ndarray) -> Polynomial:
        """The polynomial times one number, or each term times its own."""
        return Polynomial(self.powers, self.coefficients * factors)

    def dot(self, weights: np.ndarray) -> np.ndarray:
        """Σ power × weight for each term, given a weight for each variable. Weights of 1 give the degrees."""
        return _dot(self.powers, np.ascontiguousarray(weights))

    @property
    def keys(self) -> np.ndarray:
        """A linear hash of each monomial."""
        return self.dot(multipliers(self.powers.shape[1]))

    def derivative(self, variable: int) -> Polynomial:
        powers, coefficients = self.where(self.powers[:, variable] > 0)
        coefficients = coefficients * powers[:, variable]
        powers[:, variable] -= 1
        return Polynomial(powers, coefficients)

    def at(self, points: np.ndarray, groups: np.ndarray | None = None, count: int = 1) -> np.ndarray:
        """The values (group, point) at `points` (variable, point).

        `groups` assigns each term to one of `count` groups, which are summed separately. By default there is one.
        """
        groups = np.zeros(self.size, np.int64) if groups is None else groups.astype(np.int64)
        return _values(self.powers, self.coefficients, np.ascontiguousarray(points, complex), groups, count)


def polynomial(powers: np.ndarray, coefficients: np.ndarray | list[complex]) -> Polynomial:
    """The polynomial with these monomials, which must be distinct. Those whose coefficient is zero are left out."""
    values = np.array(coefficients, complex)
    return Polynomial(np.ascontiguousarray(powers, np.uint8), values).where(values != 0)


def total(parts: Iterable[Polynomial]) -> Polynomial:
    """The sum, in which a part may repeat a monomial. A term that cancels to rounding is left out."""
    parts = list(parts)
    size = sum(part.size for part in parts)
    require_memory(size * (2.0 * parts[0].powers.shape[1] + 80), ADVICE)
    joined = Polynomial(*map(np.concatenate, zip(*parts, strict=True)))
    first, sums = _merged(joined.keys, joined.coefficients, 1 << (2 * size).bit_length())
    return Polynomial(np.take(joined.powers, first, axis=0), sums)


@kernel
def _dot(powers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = np.zeros(len(powers), weights.dtype)
    for term in range(len(powers)):
        for j in range(len(weights)):
            out[term] += powers[term, j] * weights[j]
    return out


@kernel
def _merged(keys: np.ndarray, values: np.ndarray, capacity: int) -> tuple[np.ndarray, np.ndarray]:
    """Add up the values that have equal keys. Returns the index of each key's first term, and the sums.

    The hash table has `capacity` slots and uses linear probing. A sum that is only the rounding error of its terms'
    magnitudes is dropped, but one that is not finite is kept.
    """
    table, first = np.full(capacity, -1, np.int32), np.empty(len(keys), np.int64)
    sums, magnitudes, count = np.empty(len(keys), np.complex128), np.empty(len(keys)), 0
    for term in range(len(keys)):
        slot = slot_of(keys[term], capacity - 1)
        while table[slot] >= 0 and keys[first[table[slot]]] != keys[term]:
            slot = (slot + 1) & (capacity - 1)
        if table[slot] < 0:
            table[slot], first[count], sums[count], magnitudes[count], count = count, term, 0.0, 0.0, count + 1
        sums[table[slot]] += values[term]
        magnitudes[table[slot]] += abs(values[term].real) + abs(values[term].imag)
    kept = 0
    for row in range(count):
        if not abs(sums[row].real) + abs(sums[row].imag) <= 8 * EPSILON * magnitudes[row] < np.inf:
            first[kept], sums[kept], kept = first[row], sums[row], kept + 1
    return first[:kept].copy(), sums[:kept].copy()


# Points are taken this many at a time, so that the table of their powers stays in the processor's cache.
_BLOCK = 64


@kernel
def _values(
    powers: np.ndarray, coefficients: np.ndarray, points: np.ndarray, groups: np.ndarray, count: int
) -> np.ndarray:
    """The loop of `Polynomial.at`. For each block of points it tabulates the powers of every variable first."""
    out, highest = np.zeros((count, points.shape[1]), np.complex128), 0
    for power in powers.ravel():
        highest = max(highest, power)
    table, value = np.empty((len(points), highest + 1, _BLOCK), np.complex128), np.empty(_BLOCK, np.complex128)
    for start in range(0, points.shape[1], _BLOCK):
        size = min(_BLOCK, points.shape[1] - start)
        for j in range(len(points)):
            for power in range(highest + 1):
                for n in range(size):
                    table[j, power, n] = table[j, power - 1, n] * points[j, start + n] if power else 1.0
        for term in range(len(powers)):
            for n in range(size):
                value[n] = coefficients[term]
            for j in range(len(points)):
                for n in range(size if powers[term, j] else 0):
                    value[n] *= table[j, powers[term, j], n]
            for n in range(size):
                out[groups[term], start + n] += value[n]
    return out
