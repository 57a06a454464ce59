"""The change of coordinates of a normal form, both ways."""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.newton import iterate
from spectral_gda._numerics.polynomials import Polynomial, polynomial
from spectral_gda._series.lie import SeriesPlan, flow, transformed
from spectral_gda._series.variables import Variables

# The most steps of Newton's method for the inverse map. Within the series' reach a point takes four or five.
NEWTON_STEPS = 20
# The step of the forward differences for the Jacobian, as a fraction of a point's size. It is near the square root of
# rounding, where such a difference is most accurate.
DIFFERENCE_STEP = 1e-7
# The relative residual at which a point counts as inverted. The step that is taken with it gains the remaining digits.
INVERSE_TOLERANCE = DIFFERENCE_STEP**1.5


class Maps:
    """Maps between the *old* real pairs, of the normal modes, and the *new* ones of the normal form.

    Both are arrays (row, point). Each map also returns its `last_moves`: how far the last two degrees of the series
    move each point, as a fraction of its distance from the equilibrium.
    """

    def __init__(self, variables: Variables, order: int, window: float) -> None:
        self._variables, self._to_complex = variables, np.linalg.inv(variables.to_pairs)
        generators = flow(variables, SeriesPlan(order, window, order)).generators
        linear = np.eye(2 * variables.dofs, 2 * variables.dofs + 1)
        # A generator of the last grade still changes each old variable in its term of the highest degree.
        self.series = [
            transformed(variables, polynomial(linear, row), generators, order - 2 + grade)
            for row, grade in zip(variables.to_pairs, variables.grades.tolist(), strict=False)
        ]

    def old(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sum the series that give the old pairs."""
        points = np.vstack([self._to_complex @ new, np.ones(new.shape[1])])
        parts = np.array([terms.at(points, self._is_last(terms), 2).real for terms in self.series])
        own = np.tile(~self._variables.cyclic, 2)
        with np.errstate(all="ignore"):
            last_moves = np.linalg.norm(parts[own, 1], axis=0) / np.linalg.norm(new[own], axis=0)
        return parts.sum(axis=1), np.where(new[own].any(axis=0), last_moves, 0.0)

    def _is_last(self, terms: Polynomial) -> np.ndarray:
        grades = terms.dot(self._variables.grades)
        return np.asarray(grades > max(grades.max() - 2, 1))

    @np.errstate(all="ignore")
    def new(self, old: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `old`, by Newton's method, so that each undoes the other. NaN where it does not converge."""
        rows, count = old.shape
        size = np.linalg.norm(old[np.tile(~self._variables.cyclic, 2)], axis=0) + np.sqrt(
            np.abs(old[rows // 2 :]).T @ self._variables.cyclic
        )
        lengths = np.where(size > 0, size, 1.0) ** self._variables.grades[:-1, None]
        new, last_moves = old.copy(), np.full(count, np.inf)

        def advance(moving: np.ndarray) -> np.ndarray:
            steps = DIFFERENCE_STEP * np.eye(rows, rows + 1, 1)[:, :, None] * lengths[:, None, moving]
            values, found = self.old((new[:, None, moving] + steps).reshape(rows, -1))
            values = values.reshape(steps.shape) / lengths[:, None, moving]
            jacobians = np.nan_to_num((values[:, 1:] - values[:, :1]) / DIFFERENCE_STEP, posinf=0, neginf=0)
            gaps = old[:, moving] / lengths[:, moving] - values[:, 0]
            change = (np.linalg.pinv(jacobians.transpose(2, 0, 1)) @ gaps.T[:, :, None])[:, :, 0].T
            new[:, moving] += change * lengths[:, moving]
            is_done = np.abs(gaps).max(axis=0) < INVERSE_TOLERANCE
            last_moves[moving[is_done]] = found[: len(moving)][is_done]
            return np.asarray(is_done | ~np.isfinite(gaps).all(axis=0))

        iterate(advance, count, NEWTON_STEPS)
        return np.where(last_moves < np.inf, new, np.nan), last_moves
