"""Rank-1 lattices: the grids on which a function of several angles becomes one long 1-D Fourier series.

The points are θ_n = 2π n z / N for n < N, so mode k lands in bin k·z mod N, its *residue*. The modes of a set B keep
apart if no non-zero vector of B + B lands in bin 0. A product of two functions on B is free of aliasing in B if none of
B + B + B does.

The generating vector z is found component by component, for rising sizes N, until one avoids all such vectors. Its
first entry is 1, so vectors that differ only in their first coordinate land in consecutive bins. Sets are therefore
held as *runs* of such vectors, and a whole run is tested at once.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import count
from math import gcd

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.modes import keys, locate, slot_of, sublattice

# With more independent angles than this, B + B + B is too large to work with, and products are allowed to alias.
_EXACT_RANK = 3
# Modes outside a set are sought among the sums of its modes with this many of its strongest, which are called parents.
_PARENTS = 48


class Lattice:
    """A small lattice for the mode set `k`. Its `size` is N, and `bins` has the FFT bin of each mode.

    The modes always land in separate bins. What else is promised depends on the arguments:

    - With `products`, and up to three independent angles, no product of two modes aliases into the set.
    - With `strong`, that holds only for the products with one of those modes. A product of two weak modes may alias,
      but only from further outside the set than a strong mode reaches, so it is far smaller than what the set leaves
      out.
    - With `points`, the lattice has at least that many. Its unused bins show what lies outside the set.
    """

    def __init__(
        self, k: np.ndarray, *, products: bool = True, strong: np.ndarray | None = None, points: int = 0
    ) -> None:
        self.k = k
        self._basis, coordinates = sublattice(k)
        factors = coordinates if products and len(self._basis) <= _EXACT_RANK else coordinates[:1]
        if strong is not None and len(self._basis) > 1:
            factors = coordinates[np.maximum(locate(strong, k), 0)]
        self.size, self._generator = _search(coordinates, factors, points)
        self._place(coordinates @ self._generator % self.size)

    def _place(self, residues: np.ndarray) -> None:
        # A real transform keeps only the bins up to N/2. A mode beyond that is found, conjugated, in the mirror bin.
        self.residues, self.bins = residues, np.minimum(residues, self.size - residues)
        self.signs = np.where(self.bins == residues, 1.0, -1.0)

    @cached_property
    def angles(self) -> np.ndarray:
        """The points (dof, point), each angle in [-π, π). Point N - n is the reflection of point n."""
        reduced = 2 * np.pi / self.size * (self._generator[:, None] * np.arange(self.size) % self.size)
        angles = np.linalg.pinv(self._basis) @ reduced if len(self._basis) else np.zeros((self.k.shape[1], self.size))
        return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)

    def neighbours(self, strength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest mode in each unused bin, and those bins, given how strong each mode of the set is.

        What a product puts outside the set shows in the unused bins, and it comes from sums of two strong modes.
        """
        rows = 1 + np.argsort(-strength[1:], kind="stable")[:_PARENTS]
        k, residues = self._sums(strength, self.k[rows], self.residues[rows], strength[rows])
        return k, np.minimum(residues, self.size - residues)

    def filled(self, strength: np.ndarray, parents: np.ndarray, parent_strength: np.ndarray) -> Lattice:
        """The same points, with the likeliest sum of a mode and one of `parents` added for each unused bin.

        The new modes come last, and either of ±k may stand for a pair.
        """
        coordinates = np.rint(parents @ np.linalg.pinv(self._basis)).astype(np.int64)
        k, residues = self._sums(strength, parents, coordinates @ self._generator % self.size, parent_strength)
        whole = 2 * residues != self.size  # the last bin holds no imaginary part
        filled = copy.copy(self)
        filled.k = np.concatenate([self.k, k[whole]])
        filled._place(np.concatenate([self.residues, residues[whole]]))
        return filled

    def _sums(
        self, strength: np.ndarray, parents: np.ndarray, residues: np.ndarray, parent_strength: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest mode ± parent for each unused bin, and its residue. `residues` are those of the `parents`."""
        first, second, sign = _likeliest_sums(self.residues, strength, residues, parent_strength, self.size)
        sign[self.bins] = 0
        first, second, sign = (each[sign != 0] for each in (first, second, sign))
        k = self.k[first] + sign[:, None] * parents[second]
        return k, (self.residues[first] + sign * residues[second]) % self.size


def _fast_sizes(least: int) -> Iterator[int]:
    """Even sizes from `least` up, with small prime factors. There are few, so that cached FFT plans are used again."""
    power = 1
    while True:
        yield from (size for m in (8, 9, 10, 12, 14, 15) if (size := m * power) >= least and size % 2 == 0)
        power *= 2


# Steps of this fraction of N visit the residues in an order that is evenly spread from the start.
_GOLDEN = (5**0.5 - 1) / 2


def _search(coordinates: np.ndarray, factors: np.ndarray, points: int) -> tuple[int, np.ndarray]:
    """The size and generating vector of a lattice on which the set's products with `factors` do not alias into it."""
    rank = coordinates.shape[1]
    if rank == 0:
        return 2, np.zeros(0, np.int64)
    # The longest axis goes first, since runs along it are the longest and the fewest.
    axes = np.argsort(-np.abs(coordinates).max(axis=0), kind="stable")
    runs = _runs(coordinates[:, axes])
    rest, low, high = _add_runs(_add_runs(runs, runs if factors is coordinates else _runs(factors[:, axes])), runs)
    # The search starts from an estimate of the least size that could work, given how many vectors must miss bin 0.
    volume = int((high - low + 1).sum())
    least = max(points, 2 * len(coordinates), int(high[~rest.any(axis=1)][0]) + 1, volume // min(2**rank, 14))
    generator = np.ones(rank, np.int64)
    if rank == 1:
        return next(_fast_sizes(least)), generator

    # Of each pair of opposite runs one is enough. They are sorted by their last non-zero coordinate, since a run can be
    # tested as soon as that entry of z is chosen.
    last = rank - 2 - np.argmax(rest[:, ::-1] != 0, axis=1)
    half = np.flatnonzero(rest[np.arange(len(rest)), last] > 0)
    half = half[np.lexsort((rest[half, last[half]], last[half]))]
    starts = np.searchsorted(last[half], np.arange(rank))
    rest, low, high = rest[half], low[half], high[half]
    draws = _draws(rank)
    for size in _fast_sizes(least):
        stride = next(n for n in count(int(size * _GOLDEN)) if gcd(n, size) == 1)
        found = _sieve(rest, low, high, starts, size, stride, draws)
        if len(found):
            generator[axes[1:]] = found
            return size, generator
    raise AssertionError("the sizes do not end")


@cache
def _draws(rank: int) -> np.ndarray:
    """The random starting values (attempt, entry) of z, as fractions of N.

    With two angles only one entry is chosen, so one attempt is enough.
    """
    return np.random.default_rng(0).random((1 if rank == 2 else 12 if rank == 3 else 3, rank))


# A set of integer vectors as (rest, low, high). Run r holds the vectors whose first coordinate is between low[r] and
# high[r], and whose other coordinates are rest[r].
Runs = tuple[np.ndarray, np.ndarray, np.ndarray]


def _runs(vectors: np.ndarray) -> Runs:
    """The runs that cover these vectors, their negatives and zero."""
    both = np.concatenate([vectors, -vectors, 0 * vectors[:1]])
    zero = both[-1:]
    return _add_runs((both[:, 1:], both[:, 0], both[:, 0]), (zero[:, 1:], zero[:, 0], zero[:, 0]))


def _add_runs(a: Runs, b: Runs) -> Runs:
    """The Minkowski sum: all sums of a vector of `a` and one of `b`, with any gaps along the first axis filled."""
    capacity = 1 << (16 * (len(a[1]) + len(b[1]))).bit_length()
    while True:
        table = _merge_sums(keys(a[0]), a[1].copy(), a[2].copy(), keys(b[0]), b[1].copy(), b[2].copy(), capacity)
        if len(table):
            table = table[table[:, 1] >= 0]
            return a[0][table[:, 1]] + b[0][table[:, 2]], table[:, 3].copy(), table[:, 4].copy()
        capacity *= 4


@kernel
def _merge_sums(
    key_a: np.ndarray,
    low_a: np.ndarray,
    high_a: np.ndarray,
    key_b: np.ndarray,
    low_b: np.ndarray,
    high_b: np.ndarray,
    capacity: int,
) -> np.ndarray:
    """A hash table of the sums of every run of a with every run of b, merged where their other coordinates agree.

    A row is (key, a run of a, a run of b, low, high), and an unused one holds -1. The result is empty if the table
    became more than half full.
    """
    table = np.full((capacity, 5), -1, np.int64)
    used = 0
    for i in range(len(key_a)):
        for j in range(len(key_b)):
            key, low, high = key_a[i] + key_b[j], low_a[i] + low_b[j], high_a[i] + high_b[j]
            slot = slot_of(key, capacity - 1)
            while table[slot, 1] >= 0 and table[slot, 0] != key:
                slot = (slot + 1) & (capacity - 1)
            if table[slot, 1] < 0:
                used += 1
                if 2 * used > capacity:
                    return np.empty((0, 5), np.int64)
                table[slot, 0], table[slot, 1], table[slot, 2] = key, i, j
            else:
                low, high = min(low, table[slot, 3]), max(high, table[slot, 4])
            table[slot, 3], table[slot, 4] = low, high
    return table


# This many values are tried for each entry of z. Trying all would cost more than the smaller lattice would save.
_TRIES = 500


@kernel
def _sieve(
    rest: np.ndarray, low: np.ndarray, high: np.ndarray, starts: np.ndarray, size: int, stride: int, draws: np.ndarray
) -> np.ndarray:
    """The entries of z after its first, such that no run reaches bin 0. It is empty if no attempt finds them.

    Entry j is tested against the runs `starts[j]:starts[j + 1]`, whose last non-zero coordinate is j. A run misses bin
    0 if the residue of its high end exceeds high - low. Values are tried in steps of `stride`.
    """
    z, offsets = np.zeros(rest.shape[1], np.int64), np.empty(len(rest), np.int64)
    for draw in draws:
        clear = False
        for j in range(len(z)):
            for r in range(starts[j], starts[j + 1]):
                offsets[r] = high[r]
                for i in range(j):
                    offsets[r] += rest[r, i] * z[i]
            z[j] = int(draw[j] * size)
            for _ in range(min(size, _TRIES)):
                z[j], r = (z[j] + stride) % size, starts[j]
                while r < starts[j + 1] and (offsets[r] + rest[r, j] * z[j]) % size > high[r] - low[r]:
                    r += 1
                clear = r == starts[j + 1]
                if clear:
                    break
            if not clear:
                break
        if clear:
            return z
    return np.empty(0, np.int64)


@kernel
def _likeliest_sums(
    residues: np.ndarray, strength: np.ndarray, parents: np.ndarray, parent_strength: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin, the mode and the parent of greatest joint strength whose sum or difference lands in it.

    Returns their indices, and a sign that is 1 for a sum, -1 for a difference and 0 if none lands there.
    """
    bins = size // 2 + 1
    best = np.full(bins, -1.0)
    first, second, signs = np.zeros(bins, np.int64), np.zeros(bins, np.int64), np.zeros(bins, np.int64)
    for j in range(len(parents)):
        for i in range(1, len(residues)):
            weight = strength[i] * parent_strength[j]
            for sign in (1, -1):
                n = abs(residues[i] + sign * parents[j])
                n = n - size if n >= size else n
                n = min(n, size - n)
                if weight > best[n]:
                    best[n], first[n], second[n], signs[n] = weight, i, j, sign
    return first, second, signs
