"""How far the levels on one basis may be from those of H, and which part of the basis is to blame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.precision import EPSILON
from spectral_gda._quantum.variational.basis import AxisBasis
from spectral_gda._quantum.variational.eigen import Eigenblock, inverse_gaps
from spectral_gda._quantum.variational.grids import EvenGrid, SincGrid
from spectral_gda._quantum.variational.plan import BasisPlan
from spectral_gda._quantum.variational.product import ProductOperator, along


class AxisCheck(NamedTuple):
    """What the levels would gain if one coordinate had all the functions of its grid, and what that grid lacks."""

    size: int
    quadrature: np.ndarray  # (level,), the change of first order, with its sign
    gains: np.ndarray  # (level, function), what each function within the basis is worth, and each beyond it would be
    of_grid: np.ndarray  # (level, part), the errors of the grid's parts

    @property
    def truncation(self) -> np.ndarray:
        return np.asarray(self.gains[:, self.size :].sum(axis=1))

    @property
    def of_functions(self) -> np.ndarray:
        return np.asarray(np.abs(self.quadrature) + self.truncation)

    def size_for(self, allowed: np.ndarray) -> int:
        """The number of functions with which each level's error should be within the one `allowed`.

        Perturbation theory sees only the functions that H couples to the basis directly. So the errors' fall over the
        last functions is extrapolated too, to at most twice the size.
        """
        size, excess = self.size, self.of_functions / allowed
        if excess.max() <= 1:
            return size
        tails = np.cumsum(self.gains[:, ::-1], axis=1)[:, ::-1]
        # What the quadrature loses falls with the size as the truncation does, and may be far more.
        scales = np.clip(self.of_functions / np.maximum(self.truncation, allowed), 1.0, 30.0)
        seen = int((tails > (allowed / scales)[:, None]).any(axis=0).sum())
        spans = np.minimum([2, 2 + size // 5], size - 1)
        falls = tails[excess > 1][:, size - spans] / (self.truncation + self.of_functions / 30)[excess > 1, None]
        rates = (np.log(np.maximum(falls, 1.5)) / spans).max(axis=1)
        extrapolated = size + 1 + int(np.ceil((np.log(excess[excess > 1]) / rates).max()))
        return max(min(extrapolated, 2 * size), seen + 1)


class LevelChecks:
    """The checks of each coordinate, for the eigenpairs `block` of an `operator` on these `bases`."""

    NUMBERS_AT_ONCE = 1 << 17  # levels are checked in groups of about this many amplitudes, which stay in the cache

    def __init__(
        self, plan: BasisPlan, bases: Sequence[AxisBasis], operator: ProductOperator, block: Eigenblock
    ) -> None:
        self._plan, self._bases, self._operator, self._block = plan, bases, operator, block
        self._states, self.work = block.vectors.reshape(-1, *operator.shape), 0.0
        # The matrix elements on a grid are as large as its kinetic diagonal, and round accordingly.
        sizes = np.abs(block.values)
        for j, basis in enumerate(bases):
            sizes += self._means(basis.projected("kinetic", basis.kinetic.copy, operator.shape[j]), j)
        self.rounding = 4 * EPSILON * sizes + plan.landscape.rounding
        self.axes = [AxisCheck(size, *self._of_functions(j), self._of_grid(j)) for j, size in enumerate(operator.shape)]

    def _means(self, matrix: np.ndarray, axis: int) -> np.ndarray:
        """Each level's mean of a Hermitian matrix along one coordinate."""
        images = along(matrix, self._states, axis).reshape(self._block.vectors.shape)
        return np.asarray(np.vecdot(self._block.vectors, images).real)

    def _of_functions(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Apply H to the levels with all the functions of one coordinate's grid, and use perturbation theory.

        The other coordinates stay on their quadratures, where a coupling loses none of its strength. So this also sees
        a coupling that leaves the basis along two coordinates at once.
        """
        plan, operator, (values, vectors, *_) = self._plan, self._operator, self._block
        count, size, whole = len(values), operator.shape[axis], len(self._bases[axis])
        gains, holds_axis = np.zeros((count, whole)), [axis in term.axes for term in plan.terms if len(term.axes) > 1]
        if size == whole or not any(holds_axis):  # its functions are complete, or exact
            return np.zeros(count), gains
        shape = math.prod(operator.shape[:axis]), size, -1
        states = vectors.reshape(count, *shape)
        worths = np.abs(vectors) ** 2 / inverse_gaps(operator.diagonal, values, plan.quantum)
        gains[:, :size] = worths.reshape(states.shape).sum(axis=(1, 3))
        # Only the terms that hold this coordinate change. If no coupling is saved by that, H as a whole serves better.
        narrow = operator if all(holds_axis) else operator.part_along(axis)
        wide = narrow.resized(axis, whole)
        others = (operator.diagonal - narrow.diagonal).reshape(shape)[:, :1]
        beyond = (wide.diagonal.reshape(shape[0], whole, -1)[:, size:] + others).ravel()
        before = values[:, None] * vectors if narrow is operator else narrow(vectors)
        changes, step = (
            -before.reshape(states.shape).astype(np.result_type(before, wide.dtype)),
            max(1, self.NUMBERS_AT_ONCE // wide.size),
        )
        for rows in (slice(start, start + step) for start in range(0, count, step)):
            images = wide(vectors[rows], narrow.shape).reshape(-1, shape[0], whole, states.shape[3])
            changes[rows] += images[:, :, :size]
            outer = images[:, :, size:]
            weights = inverse_gaps(beyond, values[rows], plan.quantum).reshape(outer.shape)
            gains[rows, size:] = np.einsum("lanb,lanb->ln", np.abs(outer) ** 2, weights)
        self.work += count * (narrow.work + wide.work)
        # The change of the quadrature acts in first order, and may mix levels that are close.
        small = vectors.conj() @ changes.reshape(count, -1).T
        shifts = np.linalg.eigvalsh((small + small.conj().T) / 2 + np.diag(values)) - values
        return np.where(np.abs(shifts) > 2 * self.rounding, shifts, 0.0), gains

    def _of_grid(self, axis: int) -> np.ndarray:
        basis, size, reference = self._bases[axis], self._operator.shape[axis], self._plan.references[axis]
        rows, parts = basis.probes
        others = tuple(j + 1 for j in range(len(self._bases)) if j != axis)
        squares = (np.abs(along(rows[:, :size], self._states, axis)) ** 2).sum(axis=others)
        errors = squares @ (parts[:, None] == np.arange(parts.max() + 1))
        if isinstance(basis.grid, EvenGrid):  # H may vary faster than the states do
            # A state in a skew valley may live where the cut is high. Levelling that off keeps its tail from counting.
            grid, top = basis.grid, 3 * np.median(basis.kinetic)
            matrix = basis.projected(
                "aliasing", lambda: grid.aliasing(lambda x: top * np.tanh(reference.typical(x) / top)), size
            )
            # It shows the cut at the ends too. The factor allows for the other coordinates' leaving their wells.
            beyond_ends = np.abs(self._means(matrix, axis)) - errors[:, :2].sum(axis=1)
            errors[:, 2] += 3 * np.maximum(beyond_ends - 2 * self.rounding, 0.0)
        if isinstance(basis.grid, SincGrid) and not reference.is_polynomial:
            kinetic = partial(reference.kinetic, reference.wells[axis, :1])
            matrix = basis.projected("wrapping", partial(basis.grid.wrapping, lambda k: kinetic(basis.hbar * k)), size)
            errors[:, :2] += (
                np.maximum(np.abs(self._means(matrix, axis)) - errors[:, 2] - 2 * self.rounding, 0.0)[:, None] * 3
            )
        return np.asarray(errors)
