"""The matrix of H between the states of tori, and its eigenvectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import keys, locate


class Pairs(NamedTuple):
    """Pairs of states n → n + k. `states` holds those that the pairs start from, then all others they reach."""

    states: np.ndarray
    source: np.ndarray
    target: np.ndarray

    @property
    def k(self) -> np.ndarray:
        return np.asarray(self.states[self.target] - self.states[self.source])

    @property
    def midpoints(self) -> np.ndarray:
        return np.asarray((self.states[self.target] + self.states[self.source]) / 2)

    def matrix(self, values: np.ndarray, columns: int) -> sparse.csr_array:
        """The matrix (state, source) with one of `values` for each pair."""
        return sparse.csr_array((values, (self.target, self.source)), shape=(len(self.states), columns))


def coupled_pairs(basis: np.ndarray, modes: np.ndarray) -> Pairs:
    """Every pair that one of ±`modes` makes from a state of `basis`."""
    k = np.concatenate([modes, -modes])
    per_pair = 5 * k.shape[1] + 16  # numbers, in the arrays made here and in those of the matrix elements
    require_memory(8.0 * len(basis) * len(k) * per_pair, "Lower `count`, or loosen `tolerance`.")
    reached = basis[:, None] + k
    source, mode = np.nonzero((reached >= 0).all(axis=2))
    reached = reached[source, mode]
    target = locate(reached, basis)
    outside = np.flatnonzero(target < 0)
    _, first, index = np.unique(keys(reached[outside]), return_index=True, return_inverse=True)
    target[outside] = len(basis) + index
    return Pairs(np.concatenate([basis, reached[outside[first]]]), source, target)


def ladder_factor(k: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
    """⟨n + k|H|n⟩ / H_k(midpoint) = Π_j √((n_j + |k_j|)! / n_j!) / (n_j + (|k_j| + 1)/2)^(|k_j|/2).

    n_j is the lesser of the two. This makes the midpoint rule exact for powers of ladder operators, and tends to 1 for
    large quanta.
    """
    half = np.abs(k) / 2
    logarithm = (gammaln(midpoints + half + 1) - gammaln(midpoints - half + 1)) / 2 - half * np.log(midpoints + 0.5)
    return np.asarray(np.exp(logarithm.sum(axis=1)))


def lowest_eigenpairs(matrix: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest energies of a Hermitian matrix, and their vectors (state, level).

    Each block is diagonalised alone. That is quicker, and degenerate levels keep the symmetry that separates the
    blocks.
    """
    _, labels = connected_components(abs(matrix) > 0, directed=False)
    sizes = np.bincount(labels)
    size = matrix.dtype.itemsize * (4.0 * sizes.max() ** 2 + (sizes**2).sum() + len(labels) * count)
    require_memory(size, "Lower `count`, or loosen `tolerance`.")
    blocks = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
    solved = [np.linalg.eigh(matrix[block][:, block].toarray()) for block in blocks]
    energies = np.concatenate([values for values, _ in solved])
    lowest = np.argsort(energies, kind="stable")[:count]
    places = [(block, vector) for block, (_, vectors) in zip(blocks, solved, strict=True) for vector in vectors.T]
    vectors = np.zeros((len(labels), len(lowest)), matrix.dtype)
    for level, index in enumerate(lowest):
        block, vector = places[index]
        leading = vector[np.argmax(np.abs(vector))]
        vectors[block, level] = vector * (abs(leading) / leading)
    return energies[lowest], vectors
