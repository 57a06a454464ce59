"""An exponential Adams method of variable step and order, for y' = -λ y + N(y) with a diagonal λ.

Over a step, N is replaced by the polynomial through its latest values, and the rest is integrated exactly:

    y(t + h) = exp(-λh) y(t) + ∫ exp(-λ(h - s)) N(t + s) ds.

The polynomial is held as modified divided differences Φ_i (Shampine and Gordon's), whose sizes estimate the error of
each order. A step predicts, evaluates, corrects and evaluates again: two evaluations, whatever the order. Where λ
misses much of the stiffness, the corrector is iterated with Anderson's acceleration.

This module controls the steps and the order. The compiled arithmetic is in `adams.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics import adams
from spectral_gda._numerics.precision import EPSILON, TINY

RightHandSide = Callable[[float, np.ndarray], np.ndarray]

# While its columns change, a stepper holds about this many arrays of the size of y. Callers estimate memory from it.
STORED_ARRAYS = 80

# At a higher order the predictor is stable only for steps that are too short to gain anything.
_HIGHEST_ORDER = 12
# A step, or the iteration of its corrector, that has not succeeded after this many tries has failed for good.
_MOST_TRIES = 12
# Steps are planned to make this fraction of the allowed error, so that few are rejected.
_TARGET_ERROR = 0.4
# The step size changes by at most this factor from one step to the next, which keeps the divided differences well
# scaled. Its square is allowed at the start, and after a rejection.
_LARGEST_CHANGE = 2.3
# The corrector has converged when its misfit is below this, which is small beside the error of 1 that a step may make.
_CONVERGED_MISFIT = 0.05
# A change of λh by less than this fraction of 1 + λh is ignored, since the corrector absorbs it with no further
# iteration.
_NEGLIGIBLE_RETUNING = 0.05


class StepFailure(ArithmeticError):
    """No step, however small, meets the tolerance."""


class _CorrectorIterate(NamedTuple):
    """A guess y at the end of a step, and the result of applying the corrector to it once."""

    y: np.ndarray
    forcing: np.ndarray  # N(y)
    corrected: np.ndarray  # base + gain N(y)
    misfit: float  # the weighted distance between `y` and `corrected`


class Stepper:
    """Advances a real array (row, column), given its derivative `rhs(t, y)` and a decay rate λ for each column.

    Without `decay` the equation is taken to be mild, and a step evaluates it only once. The error of a step is the
    root of a sum of squares, with each column multiplied by its entry in `weights` and each row by its entry in
    `row_weights`. It is kept below 1.
    """

    def __init__(self, rhs: RightHandSide, y: np.ndarray, decay: np.ndarray | None, weights: np.ndarray) -> None:
        self._rhs, self.y, self._weights, self._stiff = rhs, y, weights, decay is not None
        self.decay = np.zeros(y.shape[1]) if decay is None else decay
        self.time, self.order, self.step_size = 0.0, 1, 0.0
        self.evaluations, self.row_weights = 1, np.ones(len(y))
        self.error = 0.0  # the root of the sum of the squares of all the steps' errors
        self._past = np.zeros(1)  # the times behind the differences, latest first
        # The array is (which, order, row, column). Its first entry has the differences of N. With a decay, its second
        # has those of y, from which those of N = rhs + λ y are updated when λ changes.
        self._differences = np.zeros((1 + self._stiff, _HIGHEST_ORDER + 2, *y.shape))
        self._differences[-1, 0] = y
        self._differences[0, 0] = rhs(0.0, y) + self.decay * y
        self._starting = True

    @property
    def forcing(self) -> np.ndarray:
        """N at the present time."""
        return np.asarray(self._differences[0, 0])

    def retune(self, decay: np.ndarray) -> None:
        """Go on with other decay rates, if they differ by enough to matter in a step."""
        if (np.abs(decay - self.decay) * self.step_size > _NEGLIGIBLE_RETUNING * (decay * self.step_size + 1)).any():
            self._set_decay(decay)

    def _set_decay(self, decay: np.ndarray) -> None:
        held = len(self._past)
        self._differences[0, :held] += (decay - self.decay) * self._differences[1, :held]
        self.decay = decay

    def move(self, columns: np.ndarray, decay: np.ndarray, weights: np.ndarray) -> None:
        """Go on with another set of columns, as when modes are added or dropped.

        `columns` has the old index of each new column, or a negative number for one that starts from zero.
        """
        new = columns < 0
        held, moved = len(self._past), np.zeros((*self._differences.shape[:-1], len(columns)))
        for old, differences in zip(self._differences, moved, strict=True):
            adams.take(old[:held], columns, differences)
        self.y, self._differences = adams.take(self.y[None], columns, np.zeros_like(moved[0, :1]))[0], moved
        self._weights, self.decay = weights, self.decay[columns]
        self._set_decay(decay)
        if new.any():
            # A past of zeros would look like a jump in N, and cost the order that has been built up.
            self.forcing[:, new] = self._rhs(self.time, self.y)[:, new]
            self.evaluations += 1

    def keep_rows(self, count: int) -> None:
        """Go on with the first rows only."""
        self.y, self.row_weights = self.y[:count], self.row_weights[:count]
        self._differences = np.ascontiguousarray(self._differences[:, :, :count])

    def step(self, limit: float) -> None:
        """Take one step, which ends at `limit` at the latest."""
        self.step_size = self.step_size or self._first_step(limit)
        for failures in range(_MOST_TRIES):
            end = min(self.time + self.step_size, limit)
            h = end - self.time
            if not h > 0:
                break
            error = self.attempt(end)
            if error <= 1:
                return
            self._starting = False
            self.step_size = h * max(1 / _LARGEST_CHANGE**2, (_TARGET_ERROR / error) ** (1 / (self.order + 1)))
            self.order = max(1, self.order - (failures > 1))
        raise StepFailure

    def attempt(self, end: float) -> float:
        """Try the step to `end` at the present order, and return its error. The step is taken if that is at most 1."""
        h, order, past = end - self.time, self.order, self._past[: self.order + 1]
        offsets, stretch = (self.time - past) / h, adams.stretches(end, past)
        damping, integrals, constants = adams.integrals(self.decay, h, offsets, 1.0)
        guess, base = adams.extrapolate(self._differences[0], stretch[:order], integrals[: order + 1], damping, self.y)
        first = self._iterate(end, guess, base, integrals[order])
        last: _CorrectorIterate | None = first
        # Milne's device: the error is a known multiple of the gap between the predictor and the corrector.
        error = float(constants[order]) * first.misfit
        if error <= 1 and self._stiff:
            last = self._converge(end, first, base, integrals[order])
        if last is None or not error <= 1:
            return error if error > 1 else np.inf
        for differences, value in zip(self._differences, (last.forcing, last.y), strict=False):
            adams.push(differences, stretch, value)
        self._last_step = (self.time, h, offsets[:order], self.y)
        self.time, self.y, self._past = end, last.corrected, np.concatenate(([end], past))
        self.error = (self.error**2 + error**2) ** 0.5
        orders = max(1, order - 1), min(len(past), _HIGHEST_ORDER)
        errors = adams.errors(self._differences[0], *orders, constants, integrals, self.row_weights, self._weights)
        growth = {m: (_TARGET_ERROR / (e + TINY)) ** (1 / (m + 1)) for m, e in enumerate(errors.tolist(), orders[0])}
        self._plan_next(h, growth)
        return error

    def interpolate(self, time: float) -> np.ndarray:
        """y at a time within the last step, to the accuracy of that step. It is invalid after `move` or `retune`."""
        if time == self.time:
            return self.y
        start, h, offsets, y = self._last_step
        damping, integrals, _ = adams.integrals(self.decay, h, offsets, (time - start) / h)
        return adams.interpolate(self._differences[0], integrals, damping, y)

    def _iterate(self, time: float, y: np.ndarray, base: np.ndarray, gain: np.ndarray) -> _CorrectorIterate:
        """Evaluate N at the guess `y`, and apply the corrector once."""
        self.evaluations += 1
        forcing = self._rhs(time, y)
        return _CorrectorIterate(
            y, forcing, *adams.correct(forcing, self.decay, y, base, gain, self.row_weights, self._weights)
        )

    def _converge(
        self, time: float, latest: _CorrectorIterate, base: np.ndarray, gain: np.ndarray
    ) -> _CorrectorIterate | None:
        """Solve the corrector y = base + gain N(y), from the predictor's iterate. None if it fails."""
        iterates = [latest]
        for _ in range(_MOST_TRIES):
            before = latest.misfit
            latest = self._iterate(time, latest.corrected, base, gain)
            # The second test sums the changes still to come, as a geometric series in the rate of contraction.
            if latest.misfit <= _CONVERGED_MISFIT or latest.misfit**2 <= _TARGET_ERROR * (before - latest.misfit):
                return latest
            if not latest.misfit * EPSILON**0.5 < 1:
                return None
            iterates.append(latest)
            latest = _anderson_mixture(iterates, np.outer(self.row_weights, self._weights))
            if latest.misfit <= _CONVERGED_MISFIT:
                return latest
        return None

    def _first_step(self, span: float) -> float:
        """The step at which a first-order method errs by about 1, if y changes as fast as its fastest decay."""
        speed = float(np.linalg.norm((self.forcing - self.decay * self.y) * self.row_weights[:, None] * self._weights))
        time_scale = min(1 / (self.decay.max() or TINY), span)
        return float(min(np.sqrt(time_scale) / np.sqrt(speed), time_scale) if speed else time_scale)

    def _plan_next(self, h: float, growth: dict[int, float]) -> None:
        """Choose the order that allows the longest step, given the factor by which each would allow h to grow."""
        # The first steps are short only because the order is low, so both may rise at once.
        self._starting &= (growth[self.order] > 2 or self.order == 1) and self.order < _HIGHEST_ORDER - 3
        if self._starting:
            self.step_size, self.order = h * min(max(growth[self.order], 2.0), _LARGEST_CHANGE**2), self.order + 1
        else:
            self.order = max(growth, key=growth.__getitem__)
            self.step_size = h * min(max(growth[self.order], 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)


def _anderson_mixture(iterates: list[_CorrectorIterate], weights: np.ndarray) -> _CorrectorIterate:
    """Anderson's acceleration: the affine combination of the iterates that has the least misfit."""
    stack = np.array([iterate[:3] for iterate in iterates])
    misfits = ((stack[:, 2] - stack[:, 0]) * weights).reshape(len(stack), -1)
    steps = misfits[:-1] - misfits[-1]
    mix = np.linalg.lstsq(steps @ steps.T, -steps @ misfits[-1])[0]
    y, forcing, corrected = np.tensordot(np.append(mix, 1 - mix.sum()), stack, 1)
    return _CorrectorIterate(y, forcing, corrected, float(np.linalg.norm(misfits[-1] + mix @ steps)))
