"""How far the levels on one basis may be from those of H, and which part of the basis is to blame."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.precision import EPSILON
from spectral_gda._quantum.variational.basis import AxisBasis
from spectral_gda._quantum.variational.eigen import Eigenblock, gaps_to
from spectral_gda._quantum.variational.grids import EvenGrid
from spectral_gda._quantum.variational.product import ProductOperator, along
from spectral_gda._quantum.variational.reference import AxisReference

NUMBERS_AT_ONCE = 1 << 17  # levels are checked in groups of about this many amplitudes, which bounds the memory


class AxisCheck(NamedTuple):
    """What the levels would gain if one coordinate had all the functions of its grid."""

    quadrature: np.ndarray  # (level,), the change of first order, with its sign
    gains: np.ndarray  # (level, function), what each function within the basis is worth, and each beyond it would be
    size: int

    @property
    def truncation(self) -> np.ndarray:
        return np.asarray(self.gains[:, self.size :].sum(axis=1))

    @property
    def error(self) -> np.ndarray:
        return np.asarray(np.abs(self.quadrature) + self.truncation)

    def size_for(self, allowed: np.ndarray) -> int:
        """The number of functions with which each level's error should be within the one `allowed`.

        Perturbation theory sees only the functions that H couples to the basis directly. So the errors' fall over the
        last functions is extrapolated too.
        """
        size, excess = self.size, self.error / allowed
        if excess.max() <= 1:
            return size
        tails = np.cumsum(self.gains[:, ::-1], axis=1)[:, ::-1]
        seen = int((tails > allowed[:, None]).any(axis=0).sum())
        span = min(max(3, size // 5), size - 1)
        rates = np.log(np.maximum(tails[:, size - span] / self.error, 1.5)[excess > 1]) / span
        extrapolated = size + 1 + int(np.ceil((np.log(excess[excess > 1]) / rates).max()))
        return min(max(min(extrapolated, 2 * size), min(seen + 1, 3 * size)), len(self.gains.T))


def check_axis(
    narrow: ProductOperator, wide: ProductOperator, diagonal: np.ndarray, block: Eigenblock, axis: int, spacing: float
) -> AxisCheck:
    """Apply the terms of one coordinate to the levels with all the functions of its grid, and use perturbation theory.

    `narrow` and `wide` are those terms on the basis and on that larger one, and `diagonal` is that of all H. The other
    coordinates stay on their quadratures, where a coupling loses none of its strength. So this also sees a coupling
    that leaves the basis along two coordinates at once.
    """
    count, size, whole = len(block.values), narrow.shape[axis], wide.shape[axis]
    shape = math.prod(narrow.shape[:axis]), size, -1
    states, diagonal = block.vectors.reshape(count, *shape), diagonal.reshape(shape)
    gains, first_order = np.zeros((count, whole)), np.zeros(count)
    gaps = gaps_to(diagonal.ravel(), block.values, spacing).reshape(states.shape)
    gains[:, :size] = np.einsum("lanb,lanb->ln", states.conj(), states * gaps).real
    if size == whole:
        return AxisCheck(first_order, gains, size)
    others = (diagonal - narrow.diagonal.reshape(shape))[:, :1]
    beyond = (wide.diagonal.reshape(shape[0], whole, -1)[:, size:] + others).ravel()
    changes, step = -narrow(block.vectors).reshape(states.shape), max(1, NUMBERS_AT_ONCE // wide.size)
    for rows in (slice(start, start + step) for start in range(0, count, step)):
        images = wide(block.vectors[rows], narrow.shape).reshape(-1, shape[0], whole, states.shape[3])
        changes[rows] += images[:, :, :size]
        outer = images[:, :, size:]
        steps = outer / gaps_to(beyond, block.values[rows], spacing).reshape(outer.shape)
        gains[rows, size:] = np.einsum("lanb,lanb->ln", outer.conj(), steps).real
    # The change of the quadrature acts in first order, and may mix levels that are close.
    small = block.vectors.conj() @ changes.reshape(count, -1).T
    first_order = np.linalg.eigvalsh((small + small.conj().T) / 2 + np.diag(block.values)) - block.values
    return AxisCheck(first_order, gains, size)


def means(matrix: np.ndarray, states: np.ndarray, axis: int) -> np.ndarray:
    """Each state's mean of a Hermitian matrix along one coordinate."""
    images = along(matrix, states, axis).reshape(len(states), -1)
    return np.asarray(np.einsum("ls,ls->l", states.reshape(len(states), -1).conj(), images).real)


def grid_errors(reference: AxisReference, basis: AxisBasis, states: np.ndarray) -> np.ndarray:
    """The errors (level, part) that come from one coordinate's grid."""
    axis = reference.axis
    functions = basis.functions[:, : states.shape[axis + 1]]
    rows, parts = basis.grid.probes(basis.kinetic)
    others = tuple(j + 1 for j in range(states.ndim - 1) if j != axis)
    squares = (np.abs(along(rows @ functions, states, axis)) ** 2).sum(axis=others)
    errors = squares @ (parts[:, None] == np.arange(parts.max() + 1))
    if isinstance(basis.grid, EvenGrid):  # a potential may vary faster than the states do
        # The functions are orthonormal on both sets of points but for the ends, so a constant would only add noise.
        bottom = reference.landscape.energies[0]
        aliasing = basis.grid.aliasing(lambda x: reference.typical(x) - bottom, functions)
        scale = means(np.diag(np.abs(basis.energies[: len(aliasing)] - bottom)), states, axis) + reference.quantum
        errors[:, 2] += 3 * np.maximum(
            np.abs(means(aliasing, states, axis))
            - 10 * EPSILON * (scale + abs(bottom))
            - reference.landscape.rounding
            - errors[:, :2].sum(axis=1),
            0.0,
        )
    return np.asarray(errors)
