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
from functools import cache, cached_property, lru_cache
from itertools import count
from math import gcd

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.folding import folds_of, point_order
from spectral_gda._numerics.modes import locate, multipliers, slot_of, sublattice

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
            factors = coordinates.take(locate(strong, k), axis=0, mode="clip")  # one that is missing counts as 0
        self.size, self._generator = _search(coordinates, factors, points)
        self._place(coordinates @ self._generator % self.size)

    def _place(self, residues: np.ndarray) -> None:
        # A real function needs only the bins up to N/2. A mode beyond that is found, conjugated, in the mirror bin.
        self.residues, self.bins = residues, np.minimum(residues, self.size - residues)
        self.folds = folds_of(residues, self.size)

    @cached_property
    def angles(self) -> np.ndarray:
        """The points (dof, point) in the order of the transforms, which is `point_order`. Angles are in [-π, π)."""
        reduced = 2 * np.pi / self.size * (self._generator[:, None] * point_order(self.size) % self.size)
        angles = self._inverse_basis @ reduced if len(self._basis) else np.zeros((self.k.shape[1], self.size))
        return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)

    def neighbours(self, strength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest mode in each unused bin, and those bins, given how strong each mode of the set is.

        What a product puts outside the set shows in the unused bins, and it comes from sums of two strong modes.
        """
        rows = 1 + (-strength[1:]).argsort(kind="stable")[:_PARENTS]
        k, _, bins = self._sums(strength, self.k.take(rows, axis=0), self.residues[rows], strength[rows])
        return k, bins

    def filled(self, strength: np.ndarray, parents: np.ndarray, parent_strength: np.ndarray) -> Lattice:
        """The same points, with the likeliest sum of a mode and one of `parents` added for each unused bin.

        The new modes come last.
        """
        coordinates = np.rint(parents @ self._inverse_basis).astype(np.int64)
        k, residues, bins = self._sums(strength, parents, coordinates @ self._generator % self.size, parent_strength)
        whole = len(bins) - int(len(bins) and 2 * bins[-1] == self.size)  # the last bin holds no imaginary part
        filled = copy.copy(self)
        filled.k = np.concatenate([self.k, k[:whole]])
        filled._place(np.concatenate([self.residues, residues[:whole]]))
        return filled

    @property
    def _inverse_basis(self) -> np.ndarray:
        return _pseudoinverse(self._basis.tobytes(), self._basis.shape)

    def _sums(
        self, strength: np.ndarray, parents: np.ndarray, residues: np.ndarray, parent_strength: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The likeliest mode ± parent for each unused bin, its residue and its bin. `residues` are the `parents`'."""
        bins = self.size // 2 + 1
        k, places = np.empty((bins, self.k.shape[1]), np.int64), np.empty((2, bins), np.int64)
        own = np.ascontiguousarray(self.k), self.residues, strength
        count = _likeliest_sums(own, (np.ascontiguousarray(parents), residues, parent_strength), k, places)
        return k[:count], places[0, :count], places[1, :count]


@lru_cache(maxsize=64)
def _pseudoinverse(basis: bytes, shape: tuple[int, int]) -> np.ndarray:
    return np.linalg.pinv(np.frombuffer(basis, np.int64).reshape(shape))


def _fast_size(least: int) -> int:
    """The next even size with small prime factors. There are few such, so that cached FFT plans are used again."""
    power = 1 << max((least - 1).bit_length() - 4, 0)
    return next(size for m in (8, 9, 10, 12, 14, 15, 16) if (size := m * power) >= least and size % 2 == 0)


# Steps of this fraction of N visit the residues in an order that is evenly spread from the start.
_GOLDEN = (5**0.5 - 1) / 2


def _search(coordinates: np.ndarray, factors: np.ndarray, points: int) -> tuple[int, np.ndarray]:
    """The size and generating vector of a lattice on which the set's products with `factors` do not alias into it."""
    rank = coordinates.shape[1]
    if rank == 0:
        return 2, np.zeros(0, np.int64)
    # The longest axis goes first, since runs along it are the longest and the fewest.
    axes = (-np.abs(coordinates).max(axis=0)).argsort(kind="stable")
    hashes, generator = multipliers(rank), np.ones(rank, np.int64)
    runs = _runs(coordinates, axes, hashes)
    sums = _add_runs(runs, runs if factors is coordinates else _runs(factors, axes, hashes), hashes)
    sums, starts = _add_runs(sums, runs, hashes), np.zeros(rank, np.int64)
    half = np.empty_like(sums)
    volume, length = _halve(sums, half, starts)
    # The search starts from an estimate of the least size that could work, given how many vectors must miss bin 0.
    size = _fast_size(max(points, 2 * len(coordinates), length, volume // min(2**rank, 14)))
    entries = np.zeros(rank - 1, np.int64)
    while rank > 1 and not _sieve(half, starts, size, _stride(size), _draws(rank), entries):
        size = _fast_size(size + 1)
    generator[axes[1:]] = entries
    return size, generator


@cache
def _stride(size: int) -> int:
    return next(n for n in count(int(size * _GOLDEN)) if gcd(n, size) == 1)


@cache
def _draws(rank: int) -> np.ndarray:
    """The random starting values (attempt, entry) of z, as fractions of N.

    With two angles only one entry is chosen, so one attempt is enough.
    """
    return np.random.default_rng(0).random((1 if rank == 2 else 12 if rank == 3 else 8 if rank == 4 else 3, rank))


# A set of integer vectors is an array of runs. A row (low, high, *rest) stands for the vectors whose first coordinate
# is between low and high, and whose other coordinates are the rest.


def _runs(vectors: np.ndarray, axes: np.ndarray, hashes: np.ndarray) -> np.ndarray:
    """The runs that cover these vectors, their negatives and zero, with the coordinates in the order of `axes`."""
    single = vectors.take(np.concatenate((axes[:1], axes)), axis=1)
    zero = np.zeros((1, len(axes) + 1), np.int64)
    return _add_runs(np.concatenate((single, -single, zero)), zero, hashes)


@kernel
def _add_runs(a: np.ndarray, b: np.ndarray, hashes: np.ndarray) -> np.ndarray:
    """The Minkowski sum: all sums of a vector of `a` and one of `b`, with any gaps along the first axis filled.

    Sums whose other coordinates agree are merged in a hash table, which starts afresh if it becomes half full.
    """
    width, capacity = a.shape[1], 64
    keys = np.empty(len(a) + len(b), np.int64)
    for n in range(len(keys)):
        keys[n] = 0
        for column in range(2, width):
            keys[n] += (a[n, column] if n < len(a) else b[n - len(a), column]) * hashes[column - 1]
    while capacity < 2 * min(len(a) * len(b), 8 * len(keys)):
        capacity *= 2
    while True:
        table, out, used = np.empty((capacity, 2), np.int64), np.empty((capacity // 2 + 1, width), np.int64), 0
        for slot in range(capacity):
            table[slot, 1] = -1  # a slot holds a key, and the row of `out` that has it
        for i in range(len(a)):
            for j in range(len(b) if used < len(out) else 0):
                key, low, high = keys[i] + keys[len(a) + j], a[i, 0] + b[j, 0], a[i, 1] + b[j, 1]
                slot = slot_of(key, capacity - 1)
                while table[slot, 1] >= 0 and table[slot, 0] != key:
                    slot = (slot + 1) & (capacity - 1)
                row = table[slot, 1]
                if row >= 0:
                    out[row, 0], out[row, 1] = min(out[row, 0], low), max(out[row, 1], high)
                elif used < len(out):
                    table[slot, 0], table[slot, 1] = key, used
                    for column in range(width):
                        out[used, column] = a[i, column] + b[j, column]
                    used += 1
        if used < len(out):
            return out[:used]
        capacity *= 4


@kernel
def _halve(runs: np.ndarray, half: np.ndarray, starts: np.ndarray) -> tuple[int, int]:
    """Put one of each pair of opposite runs in `half`. Returns how many vectors there are, and how many on the axis.

    `half[starts[j]:starts[j + 1]]` are the runs whose last non-zero coordinate is j + 1, by its rising value. They can
    be tested as soon as that entry of z is chosen, and the nearest are the likeliest to fail.
    """
    volume = length = largest = 0
    places = np.empty(len(runs), np.int64)
    for r in range(len(runs)):
        volume += runs[r, 1] - runs[r, 0] + 1
        for column in range(2, runs.shape[1]):
            largest = max(largest, runs[r, column])
    ends = np.empty((len(starts) - 1) * largest + 1, np.int64)  # a counting sort, by the column and then its value
    for n in range(len(ends)):
        ends[n] = 0
    for r in range(len(runs)):
        last = runs.shape[1] - 1
        while last > 1 and runs[r, last] == 0:
            last -= 1
        if last == 1:
            length = runs[r, 1] + 1
        places[r] = (last - 2) * largest + runs[r, last] - 1 if last > 1 and runs[r, last] > 0 else -1
        ends[places[r] + 1] += places[r] >= 0
    for n in range(1, len(ends)):
        ends[n] += ends[n - 1]
    for j in range(len(starts)):
        starts[j] = ends[j * largest]
    for r in range(len(runs)):
        if places[r] >= 0:
            for column in range(runs.shape[1]):
                half[ends[places[r]], column] = runs[r, column]
            ends[places[r]] += 1
    return volume, length


# This many values are tried for each entry of z. Trying all would cost more than the smaller lattice would save.
_TRIES = 500


@kernel
def _sieve(runs: np.ndarray, starts: np.ndarray, size: int, stride: int, draws: np.ndarray, z: np.ndarray) -> bool:
    """Seek the entries `z` after the first, such that no run reaches bin 0. False if no attempt finds them.

    A run misses bin 0 if the residue of its high end exceeds high - low. Values are tried in steps of `stride`.
    """
    offsets, clear = np.empty(starts[-1], np.int64), False
    for attempt in range(len(draws)):
        for j in range(len(z)):
            for r in range(starts[j], starts[j + 1]):
                offsets[r] = runs[r, 1]
                for i in range(j):
                    offsets[r] += runs[r, 2 + i] * z[i]
            value = int(draws[attempt, j] * size)
            for _ in range(min(size, _TRIES)):
                value, r = (value + stride) % size, starts[j]
                while r < starts[j + 1]:
                    # The remainder is found in floating point, which is several times quicker than a division.
                    high = offsets[r] + runs[r, 2 + j] * value
                    if high - size * int(np.floor((high + 0.5) * (1 / size))) <= runs[r, 1] - runs[r, 0]:
                        break
                    r += 1
                clear = r == starts[j + 1]
                if clear:
                    break
            z[j] = value
            if not clear:
                break
        if clear:
            break
    return clear


# Modes (mode, dof), their residues and their strengths.
Ranked = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def _likeliest_sums(modes: Ranked, parents: Ranked, out: np.ndarray, places: np.ndarray) -> int:
    """For each unused bin, the sum or difference of a mode and a parent that lands in it with the most joint strength.

    It fills `out` (bin, dof) with those modes, of the sign that a mode set holds, and `places` (2, bin) with their
    residues and bins. Returns how many there are.
    """
    (k, residues, strength), (parent_k, parent_residues, parent_strength) = modes, parents
    bins, size, count = len(out), 2 * len(out) - 2, 0
    best, chosen = np.empty(bins), np.empty((bins, 3), np.int64)
    for n in range(bins):
        best[n] = -1.0
    for i in range(len(residues)):
        best[min(residues[i], size - residues[i])] = np.inf
    for j in range(len(parent_k)):
        for i in range(1, len(residues)):
            weight = strength[i] * parent_strength[j]
            for sign in (1, -1):
                n = abs(residues[i] + sign * parent_residues[j])
                n = n - size if n >= size else n
                n = min(n, size - n)
                if weight > best[n]:
                    best[n], chosen[n, 0], chosen[n, 1], chosen[n, 2] = min(weight, 1e300), i, j, sign
    for n in range(bins):
        if 0 <= best[n] < np.inf:
            i, j, sign, leading = chosen[n, 0], chosen[n, 1], chosen[n, 2], 0
            for axis in range(k.shape[1]):
                entry = k[i, axis] + sign * parent_k[j, axis]
                leading = leading or (entry > 0) - (entry < 0)
                out[count, axis] = leading * entry
            places[0, count], places[1, count] = leading * (residues[i] + sign * parent_residues[j]) % size, n
            count += 1
    return count
