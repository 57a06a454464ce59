"""Sets of Fourier modes.

A real function needs one of each ±k pair. A mode set is an integer array (mode, dof) of those whose first non-zero entry
is positive, by rising order Σ|k_j|, with k = 0 first.
"""

from __future__ import annotations

from functools import cache

import numpy as np


@cache
def _multipliers(length: int) -> np.ndarray:
    return np.random.default_rng(length).integers(-(2**63), 2**63 - 1, length, np.int64) | 1


def keys(vectors: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each integer vector. It is linear, so the key of a sum is the sum of the keys."""
    return np.asarray(vectors @ _multipliers(vectors.shape[-1]))


def locate(vectors: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The row of `among` that equals each of `vectors`, or -1."""
    known, wanted = keys(among), keys(vectors)
    order = np.argsort(known)
    rows = order[np.searchsorted(known, wanted, sorter=order) % len(known)]
    return np.where(known[rows] == wanted, rows, -1)


def leading_sign(k: np.ndarray) -> np.ndarray:
    """-1 for each vector whose first non-zero entry is negative, else 1."""
    return np.where(k[np.arange(len(k)), np.argmax(k != 0, axis=1)] < 0, -1, 1)


def mode_set(*groups: np.ndarray) -> np.ndarray:
    """The mode set that holds k = 0 and all these vectors, up to sign."""
    k = np.concatenate([np.zeros((1, groups[0].shape[1]), np.int64), *groups])
    k *= leading_sign(k)[:, None]
    k = k[np.unique(keys(k), return_index=True)[1]]
    return k[np.lexsort((*(-k.T[::-1]), np.abs(k).sum(axis=1)))]


def transfer(values: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Values over the modes `old` (last axis), over the modes `new` instead, with zero for those that `old` lacks."""
    rows = locate(new, old)
    moved = np.take(values, rows, axis=-1)
    moved[..., rows < 0] = 0
    return moved


def label(k: np.ndarray) -> str:
    """A mode's name, such as "2,-2"."""
    return ",".join(str(int(entry)) for entry in k)


def sublattice(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis (rank, dof) of the integer combinations of `k`, and the coordinates of `k` in it.

    A flow never leaves this sublattice, so a symmetry that empties modes also saves their grid points.
    """
    rest, basis = k[k.any(axis=1)], []
    for j in range(k.shape[1]):
        pivot = None
        while (live := np.flatnonzero(rest[:, j])).size:  # Euclid's algorithm down the column
            chosen = rest[live[np.argmin(np.abs(rest[live, j]))]].copy()
            if pivot is not None:
                rest = np.vstack([rest, pivot])
            pivot = chosen * np.sign(chosen[j])
            rest = rest - (rest[:, j] // pivot[j])[:, None] * pivot
        if pivot is not None:
            basis.append(pivot)
    coordinates = np.zeros((len(k), len(basis)), np.int64)
    rest = k.copy()
    for i, row in enumerate(basis):
        j = np.flatnonzero(row)[0]
        coordinates[:, i] = rest[:, j] // row[j]
        rest -= coordinates[:, i, None] * row
    return np.array(basis, np.int64).reshape(len(basis), k.shape[1]), coordinates
