"""The lowest levels on one basis: which eigensolver finds them, from what start, and whether it has missed any."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from spectral_gda._numerics.memory import require_memory
from spectral_gda._quantum.variational.eigen import Eigenblock, davidson, lowest_dense, stored_eigenpairs
from spectral_gda._quantum.variational.plan import BasisPlan
from spectral_gda._quantum.variational.product import ProductOperator
from spectral_gda._quantum.variational.targets import LevelTargets

MOST_WORK = 6e11  # the multiplications for one call of `levels`, which take about a minute
ADVICE = 'Ask for fewer levels, or take method = "series" for one well of many oscillators.'


class IterationFrame:
    """H in the basis in which the iteration works, since its diagonal there is the preconditioner.

    That is the product basis, unless a coordinate has a wall. A coupling such as L²/r² is so singular there that the
    diagonal is no guide. H is then first diagonalised along that coordinate, for each product state of the others.
    """

    def __init__(self, plan: BasisPlan, operator: ProductOperator) -> None:
        self._operator, self.diagonal, self.work = operator, operator.diagonal, 0.0
        walled = [j for j, domain in enumerate(plan.landscape.domains) if domain.walls]
        self._axis = axis = max(walled, key=operator.shape.__getitem__, default=0)
        self._rotations = None
        if walled and operator.size * operator.shape[axis] ** 2 < 2e9:  # more would take over a second
            solved = [
                lowest_dense(block, len(block), plan.landscape.energies[0], plan.quantum)
                for block in operator.blocks(axis)
            ]
            self.diagonal, self._rotations = (
                np.ravel([each[0] for each in solved]),
                np.array([each[1] for each in solved]),
            )
            self.work = 10.0 * operator.size * operator.shape[axis] ** 2

    def into(self, rows: np.ndarray) -> np.ndarray:
        if self._rotations is None:
            return rows
        lines = np.moveaxis(rows.reshape(-1, *self._operator.shape), self._axis + 1, -1).reshape(
            len(rows), -1, self._rotations.shape[1]
        )
        return np.asarray(
            (lines.transpose(1, 0, 2).conj() @ self._rotations).conj().transpose(1, 0, 2).reshape(len(rows), -1)
        )

    def out_of(self, rows: np.ndarray) -> np.ndarray:
        if self._rotations is None:
            return rows
        shape = list(self._operator.shape)
        shape.append(shape.pop(self._axis))
        lines = (self._rotations @ rows.reshape(len(rows), -1, shape[-1]).transpose(1, 2, 0)).transpose(2, 0, 1)
        return np.moveaxis(lines.reshape(-1, *shape), -1, self._axis + 1).reshape(len(rows), -1)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self.into(self._operator(self.out_of(rows)))


class LevelSolver:
    """Diagonalises one basis after another, and learns how the iteration fares. `work` counts multiplications."""

    def __init__(self, plan: BasisPlan, work: float) -> None:
        self._plan, self.work, self._random = plan, work, np.random.default_rng(0)
        self._understatement, self._most_steps = 1.0, 0
        self._frame: IterationFrame | None = None

    def lowest(
        self,
        operator: ProductOperator,
        count: int,
        guess: np.ndarray | None,
        allowed: Callable[[np.ndarray], np.ndarray],
    ) -> Eigenblock:
        """The lowest eigenpairs, each to within the error that is `allowed` for the values so far."""
        plan, size, count, steps = self._plan, operator.size, min(count, operator.size), itertools.count()
        if len(operator.shape) == 1 or size <= max(200, 12 * count):  # LAPACK then takes less time than the iteration
            require_memory(64.0 * size**2, ADVICE)
            self.work, self._frame = self.work + size * operator.work + size**3, None
            return stored_eigenpairs(operator(np.eye(size)).T, count, plan.landscape.energies[0], plan.quantum)

        def allowed_now(values: np.ndarray) -> np.ndarray:
            self._most_steps = max(self._most_steps, step := next(steps))
            # A first basis on which the iteration is slow is a crude one, and is not worth more steps.
            return allowed(values) + (np.inf if guess is None and step > 6 else 0.0)

        self._frame = frame = IterationFrame(plan, operator)
        self.work += frame.work
        start = np.zeros((count * (2 if guess is None else 1), size), operator.dtype)
        start[np.arange(len(start)), np.argsort(frame.diagonal, kind="stable")[: len(start)]] = 1.0
        if guess is not None:
            start = np.vstack([frame.into(guess.reshape(len(guess), size)), start])
        may_go_on = partial(self._may_go_on, operator)
        block = davidson(
            frame, frame.diagonal, start, count, allowed_now, plan.quantum, may_go_on, self._understatement
        )
        self._understatement = max(self._understatement, block.understatement)
        return block._replace(vectors=frame.out_of(block.vectors))

    def missed(self, operator: ProductOperator, block: Eigenblock, targets: LevelTargets) -> np.ndarray | None:
        """The vector (1, state) of a wanted level that the last call of `lowest` has missed, if there is one.

        An iteration never finds a level of a symmetry that its first vectors lack. So this seeks the lowest level that
        is orthogonal to all those found, from a random start.
        """
        if (frame := self._frame) is None:
            return None
        quantum, steps, place = self._plan.quantum, itertools.count(), 2 * len(block.values)
        heights = np.maximum(frame.diagonal - np.partition(frame.diagonal, place)[place], 0.0)
        start = (self._random.standard_normal((1, operator.size)) / (heights + quantum) ** 2).astype(
            block.vectors.dtype
        )

        def allowed(values: np.ndarray) -> np.ndarray:
            # Beside a continuum it would creep on for ever, and a missed level shows about as soon as the others did.
            is_spent = next(steps) > 2 * self._most_steps + 10
            return np.asarray(1e-3 * (np.abs(values - targets.top) + 1e-3 * quantum) + (np.inf if is_spent else 0.0))

        may_go_on, known = partial(self._may_go_on, operator), frame.into(block.vectors)
        other = davidson(frame, frame.diagonal, start, 1, allowed, quantum, may_go_on, self._understatement, known)
        return frame.out_of(other.vectors) if other.values[0] < targets.top - targets.tolerance else None

    def _may_go_on(self, operator: ProductOperator, new: int, held: int) -> bool:
        """Count the work of one step of the iteration. The last term is Python's overhead."""
        self.work += new * (operator.work + 8 * held * operator.size * (operator.dtype.itemsize // 8) ** 2) + 3e6
        return self.work < MOST_WORK
