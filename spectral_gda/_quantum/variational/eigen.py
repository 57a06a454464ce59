"""The lowest eigenpairs of a Hermitian matrix, be it stored or only applied."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

# A matrix whose diagonal spans more than this many level spacings is diagonalised through its inverse. Otherwise the
# rounding of its largest entries, squared, would show in the levels.
GRADED = 1e7


def lowest_dense(matrix: np.ndarray, count: int, floor: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The lowest eigenvalues, roughly, and their vectors as columns. `floor` is a guess at the least eigenvalue."""
    size = len(matrix)
    if matrix.diagonal().real.max() - floor < GRADED * spacing:
        if 4 * count > size:
            values, vectors = linalg.eigh(matrix, driver="evd", check_finite=False)
            return values[:count], vectors[:, :count]
        values, vectors = linalg.eigh(matrix, subset_by_index=(0, count - 1), check_finite=False)
        return values, vectors
    # Cholesky's factors are accurate however the rows are scaled. They exist once the shift is below every level.
    factorise, invert = linalg.get_lapack_funcs(("potrf", "potri"), (matrix,))
    for depth in spacing * 4.0 ** np.arange(60):
        if factorise(matrix - (floor - depth) * np.eye(size))[1] == 0:
            break
    shift = floor - 2 * depth  # clear of the least level, so that the inverse is not dominated by it
    inverse = invert(factorise(matrix - shift * np.eye(size))[0])[0]
    values, vectors = linalg.eigh(-inverse, lower=False, driver="evd", check_finite=False)
    return shift + 1 / np.maximum(-values[:count], -1e-17 * values[0]), vectors[:, :count]


class Eigenblock(NamedTuple):
    """Eigenvalues, their vectors as rows, and how far the iteration may have left each value too high."""

    values: np.ndarray
    vectors: np.ndarray
    errors: np.ndarray
    understatement: float = 1.0  # the factor by which the residuals were seen to understate the errors


def _rayleigh_ritz(vectors: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs within the span of orthonormal rows. They have only the rounding of their own size."""
    small = vectors.conj() @ images.T
    values, mixing = np.linalg.eigh((small + small.conj().T) / 2)
    return values, mixing.T @ vectors


def stored_eigenpairs(matrix: np.ndarray, count: int, floor: float, spacing: float) -> Eigenblock:
    """The lowest eigenpairs of a stored matrix. Blocks that a symmetry keeps apart are diagonalised apart."""
    scales = np.sqrt(np.abs(matrix.diagonal() - floor) + spacing)
    is_coupled = np.abs(matrix) > 1e-11 * np.outer(scales, scales)  # less than this is rounding
    left, values, vectors = np.ones(len(matrix), bool), [], []
    while left.any():
        block = np.zeros(len(matrix), bool)
        # States that are coupled to no other all go into one block.
        new = left & (is_coupled.sum(axis=1) <= 1) if left.all() else block
        new = np.flatnonzero(new) if new.any() else np.flatnonzero(left)[:1]
        while len(new):
            block[new] = True
            new = np.flatnonzero(is_coupled[new].any(axis=0) & left & ~block)
        left &= ~block
        found, columns = lowest_dense(matrix[np.ix_(block, block)], min(count, block.sum()), floor, spacing)
        values.append(found)
        vectors.append(np.zeros((len(found), len(matrix)), matrix.dtype))
        vectors[-1][:, block] = columns.T
    rows = np.vstack(vectors)[np.argsort(np.concatenate(values), kind="stable")[:count]]
    return Eigenblock(*_rayleigh_ritz(rows, rows @ matrix.T), np.zeros(len(rows)))


def inverse_gaps(diagonal: np.ndarray, values: np.ndarray, spacing: float) -> np.ndarray:
    """One over the denominators (level, state) of perturbation theory, kept finite by the `spacing` of the levels."""
    gaps = np.abs(diagonal - values[:, None])
    gaps += spacing
    return np.asarray(np.reciprocal(gaps, out=gaps))


# The subspace is restarted when it holds this many vectors for each level. A larger one saves few steps, and costs more
# for each.
SUBSPACE = 4


def davidson(
    apply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    start: np.ndarray,
    count: int,
    allowed: Callable[[np.ndarray], np.ndarray],
    spacing: float,
    may_go_on: Callable[[int, int], bool],
    understatement: float,
    known: np.ndarray | None = None,
) -> Eigenblock:
    """Block Davidson iteration from the rows `start`, with the diagonal as its preconditioner.

    `allowed` gives the errors allowed for some values. `may_go_on` is told at each step how many vectors are new and
    how many there are, and can end the iteration. A restart keeps the last step's direction, as LOBPCG does. The
    errors are taken to be at least `understatement` times what the residuals suggest. The vectors are kept orthogonal
    to any `known` rows.
    """
    room = max(SUBSPACE * count, len(start) + count, 12)
    basis, images = (np.empty((room, len(diagonal)), start.dtype) for _ in range(2))
    small, size, new = np.zeros((room, room), start.dtype), 0, _orthonormal(_without(start, known), basis[:0])
    previous = np.zeros((0, 0))
    history: list[tuple[np.ndarray, np.ndarray]] = []
    estimates, factors, open_levels = np.zeros(count), np.ones(count), np.ones(count, bool)
    while True:
        end = size + len(new)
        basis[size:end], images[size:end] = new, apply(new)
        small[size:end, :end] = images[size:end].conj() @ basis[:end].T
        size = end
        values, mixing = np.linalg.eigh(small[:size, :size])
        values, mixing, wanted = values[:count], mixing[:, :count], allowed(values[:count])
        # Levels that have converged are passed over until the others have too, and are then checked again.
        for examined in (open_levels, ~open_levels):
            rows = mixing.T[examined]
            residuals = rows @ images[:size]
            residuals -= (values[examined, None] * rows) @ basis[:size]
            residuals = _without(residuals, known)
            steps = residuals * inverse_gaps(diagonal, values[examined], spacing)
            estimates[examined] = np.vecdot(residuals, steps).real
            # Where the diagonal is a poor guide they are too small, as the fall of the values since halfway shows.
            earlier, foretold = history[len(history) // 2] if history else (values, estimates)
            falls = (earlier - values - 1e-13 * np.abs(values).max()) / np.maximum(foretold, 1e-300)
            factors[examined] = np.clip(falls[examined], understatement, 1e3)
            if (open_levels := examined & (estimates * factors > wanted)).any():
                break
        history.append((values, estimates.copy()))
        if not open_levels.any() or not may_go_on(len(new), size):
            break
        if size + open_levels.sum() > room:
            before = np.pad(previous, ((0, size - len(previous)), (0, 0)))
            before = before[:, open_levels] if before.size else before
            kept = np.vstack([mixing.T, _orthonormal(before.T, mixing.T)])
            whole = np.tril(small[:size, :size]) + np.tril(small[:size, :size], -1).conj().T
            basis[: len(kept)], images[: len(kept)] = kept @ basis[:size], kept @ images[:size]
            small[: len(kept), : len(kept)] = kept.conj() @ whole @ kept.T
            size, mixing = len(kept), np.eye(len(kept), count)
        previous = mixing
        if not len(new := _orthonormal(_without(steps[open_levels[examined]], known), basis[:size])):
            break
    return Eigenblock(
        *_rayleigh_ritz(mixing.T @ basis[:size], mixing.T @ images[:size]),
        estimates * factors,
        float(np.median(factors)),
    )


def _without(rows: np.ndarray, basis: np.ndarray | None) -> np.ndarray:
    """The rows, less their parts along an orthonormal basis."""
    return rows if basis is None else np.asarray(rows - (rows.conj() @ basis.T).conj() @ basis)


def _orthonormal(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span what `rows` add to the orthonormal `basis`."""
    for least in (1e-14, 1e-2):  # the second pass removes the rounding of the first, if that could be large
        if not len(rows):
            break
        lengths = np.sqrt(np.vecdot(rows, rows).real)
        rows = _without(rows, basis)
        scales = 1 / np.where(lengths > 0, lengths, np.inf)
        sizes, axes = np.linalg.eigh(rows.conj() @ rows.T * np.outer(scales, scales))
        kept = sizes > least
        rows = (axes[:, kept] * scales[:, None] / np.sqrt(sizes[kept])).T @ rows
        if sizes[0] > 0.05:
            break
    return rows


def purest(values: np.ndarray, vectors: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """The eigenvectors (row, state), each with its largest amplitude positive.

    Those whose values are equal within `rounding` are mixed to be as near as they can to single basis states.
    """
    vectors = vectors.copy()
    for group in np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > rounding[1:]) + 1):
        if len(group) > 1:
            pivots = np.sort(linalg.qr(vectors[group], mode="r", pivoting=True, check_finite=False)[1][: len(group)])
            left, _, right = np.linalg.svd(vectors[np.ix_(group, pivots[::-1])])
            vectors[group] = (left @ right).conj().T @ vectors[group]
    # Rounding must not choose among the equal amplitudes of a symmetric state.
    largest = vectors[np.arange(len(vectors)), np.abs(vectors).round(6).argmax(axis=1)]
    return np.asarray(vectors * (np.abs(largest) / largest)[:, None])
