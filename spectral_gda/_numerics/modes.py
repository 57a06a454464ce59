"""Sets of Fourier modes.

A real function needs one of each ±k pair. A mode set is an integer array (mode, dof) of those whose first non-zero
entry is positive, by rising order Σ|k_j|, with k = 0 first.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from spectral_gda._numerics.compiled import kernel


@cache
def multipliers(length: int) -> np.ndarray:
    """The fixed random odd numbers by which `keys` multiplies the entries of a vector of this `length`."""
    return np.random.default_rng(length).integers(-(2**63), 2**63 - 1, length, np.int64) | 1


def keys(vectors: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each integer vector. It is linear, so the key of a sum is the sum of the keys.

    Equal keys are taken to mean equal vectors, since a collision among 64 random bits is too rare to matter.
    """
    return np.asarray(vectors @ multipliers(vectors.shape[-1]))


@kernel
def slot_of(key: int, mask: int) -> int:
    """The first slot at which to look for a key, in a hash table whose size is the power of two `mask` + 1.

    The key's bits are mixed first, by a shift and a multiplication, since linear keys would otherwise cluster.
    """
    return ((key ^ (key >> 29)) * 0x2545F4914F6CDD1D >> 32) & mask


def locate(vectors: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The row of `among` that equals each of `vectors`, or -1."""
    rows, table = np.empty(len(vectors), np.int64), np.empty(2 << len(among).bit_length(), np.int64)
    _look_up(keys(vectors), keys(among), table, rows)
    return rows


@kernel
def _look_up(wanted: np.ndarray, known: np.ndarray, table: np.ndarray, rows: np.ndarray) -> None:
    """Fill `rows` with the place of each `wanted` key among the `known`, or -1. `table` is room for a hash table."""
    mask = len(table) - 1
    for slot in range(len(table)):
        table[slot] = -1
    for n in range(len(known) + len(wanted)):
        key = known[n] if n < len(known) else wanted[n - len(known)]
        slot = slot_of(key, mask)
        while table[slot] >= 0 and known[table[slot]] != key:
            slot = (slot + 1) & mask
        if n >= len(known):
            rows[n - len(known)] = table[slot]
        elif table[slot] < 0:
            table[slot] = n


def leading_sign(k: np.ndarray) -> np.ndarray:
    """-1 for each vector whose first non-zero entry is negative, else 1."""
    return np.where(k[np.arange(len(k)), np.argmax(k != 0, axis=1)] < 0, -1, 1)


def mode_set(*groups: np.ndarray) -> np.ndarray:
    """The mode set that holds k = 0 and all these vectors, up to sign."""
    k = np.concatenate([np.zeros((1, groups[0].shape[1]), np.int64), *groups])
    k *= leading_sign(k)[:, None]
    k = k[np.unique(keys(k), return_index=True)[1]]
    return k[np.lexsort((*(-k.T[::-1]), np.abs(k).sum(axis=1)))]


@lru_cache(maxsize=16)
def modes_up_to(dofs: int, order: int) -> np.ndarray:
    """The mode set of all k up to `order`, or up to a lower order where there would be too many."""
    steps = np.vstack([np.eye(dofs, dtype=np.int64), -np.eye(dofs, dtype=np.int64)])
    k = np.zeros((1, dofs), np.int64)
    for _ in range(order):
        if len(k) * len(steps) < 400_000:
            k = mode_set(k, (k[:, None] + steps).reshape(-1, dofs))
    return k


def transfer(values: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """`values` (..., mode) moved from the mode set `old` to the mode set `new`. Modes that `old` lacks get zero."""
    rows = locate(new, old)
    moved = np.take(values, rows, axis=-1)
    moved[..., rows < 0] = 0
    return moved


def transfer_all(series: Sequence[tuple[np.ndarray, np.ndarray]], new: np.ndarray) -> np.ndarray:
    """Stack pairs of complex values (..., mode) and their mode sets into one array over the modes `new`.

    A mode set that several pairs have in common is looked up only once.
    """
    sets = {id(k): k for _, k in series}
    found = {key: locate(new, k) for key, k in sets.items()}
    places = {key: (rows, np.flatnonzero(rows < 0)) for key, rows in found.items()}
    out = np.empty((len(series), *series[0][0].shape[:-1], len(new)), complex)
    for row, (values, k) in zip(out, series, strict=True):
        rows, missing = places[id(k)]
        row[...] = values.take(rows, axis=-1)
        row[..., missing] = 0.0
    return out


def label(k: np.ndarray) -> str:
    """A mode's name, such as "2,-2"."""
    return ",".join(str(int(entry)) for entry in k)


def sublattice(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis (rank, dof) of the integer combinations of `k`, and the coordinates of `k` in it.

    A flow never leaves this sublattice, so a symmetry that empties modes also saves their grid points.
    """
    basis, coordinates = np.zeros((k.shape[1], k.shape[1]), np.int64), np.empty(k.shape, np.int64)
    if _reduce(np.ascontiguousarray(k), basis, coordinates) == len(basis):
        return basis, coordinates
    used = basis.diagonal() != 0
    return basis[used], coordinates[:, used]


@kernel
def _reduce(k: np.ndarray, basis: np.ndarray, coordinates: np.ndarray) -> int:
    """Find the Hermite normal form of the lattice that `k` spans, and the coordinates of `k` in it. Returns its rank.

    The first pass builds the triangular basis, reducing each vector against it by Euclid's algorithm. In the second
    pass every vector reduces to zero, and the quotients are its coordinates.
    """
    dofs, rank = k.shape[1], 0
    rest = np.empty(dofs, np.int64)
    for building in (True, False):
        for m in range(len(k)):
            for i in range(dofs):
                rest[i], coordinates[m, i] = k[m, i], 0
            for j in range(dofs):
                while rest[j]:
                    times = rest[j] // basis[j, j] if basis[j, j] else 0
                    coordinates[m, j] = times
                    for i in range(j, dofs):
                        rest[i] -= times * basis[j, i]
                    if rest[j]:
                        sign = 1 if rest[j] > 0 else -1
                        for i in range(j, dofs):
                            basis[j, i], rest[i] = sign * rest[i], basis[j, i]
        # Entries above the diagonal are kept small, so that the coordinates are.
        for j in range(dofs if building else 0):
            rank += basis[j, j] != 0
            for row in range(j if basis[j, j] else 0):
                times = basis[row, j] // basis[j, j]
                for i in range(j, dofs):
                    basis[row, i] -= times * basis[j, i]
    return rank
