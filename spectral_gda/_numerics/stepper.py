"""An exponential Adams method of variable step and order, for y' = -λ y + N(y) with a diagonal λ.

Over a step, N is replaced by a polynomial through its latest values, and the rest is integrated exactly:

    y(t + h) = exp(-λh) y(t) + ∫ exp(-λ(h - s)) N(t + s) ds.

The polynomial is one in τ = log(t + origin). N is mostly a sum of decaying exponentials, with rates of every size, and
that is so much smoother in τ than in t that the steps can be half as long again.

The polynomial is held as modified divided differences Φ_i (Shampine and Gordon's), whose sizes estimate the error of
each order. A step predicts, evaluates, corrects and evaluates again: two evaluations, whatever the order. Where λ
misses much of the stiffness, the corrector is iterated with Anderson's acceleration.

This module controls the steps and the order. The compiled arithmetic is in `adams.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from math import expm1, log1p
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
# A step is at most this fraction of t + origin, so that the power series of τ converges quickly within it.
_LONGEST_STEP = 0.5
# The corrector has converged when its misfit is below this, which is small beside the error of 1 that a step may make.
_CONVERGED_MISFIT = 0.05
# A change of λh by less than this fraction of 1 + λh is ignored, since the corrector absorbs it with no further
# iteration.
_NEGLIGIBLE_RETUNING = 0.05
# The differences have room for this many times their columns, since fresh memory is slow and columns come in often.
_SPARE_COLUMNS = 1.5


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
    `row_weights`. It is kept below 1. `origin` is about the time in which y first changes.
    """

    def __init__(
        self, rhs: RightHandSide, y: np.ndarray, decay: np.ndarray | None, weights: np.ndarray, origin: float
    ) -> None:
        self._rhs, self.y, self._weights, self._stiff = rhs, y, weights, decay is not None
        self._origin = float(origin)
        self.decay = np.zeros(y.shape[1]) if decay is None else decay
        self.time, self.order, self.step_size = 0.0, 1, 0.0
        self.evaluations, self.row_weights = 1, np.ones(len(y))
        self.error = 0.0  # the root of the sum of the squares of all the steps' errors
        self._past = [0.0]  # the times behind the differences, latest first
        # The first array has the differences of N. With a decay, a second has those of y, from which those of
        # N = rhs + λ y are updated when λ changes.
        self._differences = [np.empty((len(y), _HIGHEST_ORDER + 2, y.shape[1])) for _ in range(1 + self._stiff)]
        self._differences[-1][:, 0] = y
        self._differences[0][:, 0] = rhs(0.0, y) + self.decay * y
        self._factors, self._starting = np.empty((2, _HIGHEST_ORDER + 2)), True

    @property
    def forcing(self) -> np.ndarray:
        """N at the present time."""
        return self._differences[0][: len(self.y), 0, : len(self.decay)]

    def retune(self, decay: np.ndarray) -> None:
        """Go on with other decay rates, if they differ by enough to matter in a step."""
        if (np.abs(decay - self.decay) * self.step_size > _NEGLIGIBLE_RETUNING * (decay * self.step_size + 1)).any():
            of_forcing, of_y = (each[:, : len(self._past), : len(decay)] for each in self._differences)
            of_forcing += (decay - self.decay) * of_y
            self.decay = decay

    def move(self, columns: np.ndarray, decay: np.ndarray, weights: np.ndarray) -> None:
        """Go on with another set of columns, as when modes are added or dropped.

        `columns` has the old index of each new column, or a negative number for one that starts from zero. Only the new
        columns take their rates from `decay`.
        """
        new = columns < 0
        for n, old in enumerate(self._differences):
            if not len(columns) <= old.shape[2] <= _SPARE_COLUMNS**2 * len(columns):
                self._differences[n] = np.empty((*old.shape[:2], int(_SPARE_COLUMNS * len(columns))))
            adams.take(old, len(self._past), columns, self._differences[n])
        self.y, self._weights = self.y.take(columns, axis=1), weights
        self.decay = np.where(new, decay, self.decay[columns])
        if new.any():
            # A past of zeros would look like a jump in N, and cost the order that has been built up.
            np.copyto(self.y, 0.0, where=new)
            np.copyto(self.forcing, self._rhs(self.time, self.y), where=new)
            self.evaluations += 1

    def keep_rows(self, count: int) -> None:
        """Go on with the first rows only."""
        self.y, self.row_weights = self.y[:count], self.row_weights[:count]

    def step(self, limit: float) -> None:
        """Take one step, which ends at `limit` at the latest."""
        self.step_size = self.step_size or self._first_step(limit)
        for failures in range(_MOST_TRIES):
            end = min(self.time + min(self.step_size, _LONGEST_STEP * (self.time + self._origin)), limit)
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
        h, order, past, (stretch, constants) = end - self.time, self.order, self._past[: self.order + 1], self._factors
        integrals, differences = self._integrals(past, end, end), self._differences[0]
        guess, base = np.empty_like(self.y), np.empty_like(self.y)
        adams.extrapolate(differences, stretch, integrals[: order + 1], integrals[-1], self.y, guess, base)
        first = self._iterate(end, guess, base, integrals[order])
        last: _CorrectorIterate | None = first
        # Milne's device: the error is a known multiple of the gap between the predictor and the corrector.
        error = float(constants[order]) * first.misfit
        if error <= 1 and self._stiff:
            last = self._converge(end, first, base, integrals[order])
        if last is None or not error <= 1:
            return error if error > 1 else np.inf
        for held, value in zip(self._differences, (last.forcing, last.y), strict=False):
            adams.push(held, stretch[: len(past)], value)
        self._last_step = (past[:order], self.y)
        self.time, self.y, self._past = end, last.corrected, [end, *past]
        self.error = (self.error**2 + error**2) ** 0.5
        growth = {}
        for m in range(max(1, order - 1), min(len(past), _HIGHEST_ORDER) + 1):
            would_be = constants.item(m) * adams.error_at(differences, m, integrals, self.row_weights, self._weights)
            growth[m] = (_TARGET_ERROR / (would_be + TINY)) ** (1 / (m + 1))
        self._plan_next(h, growth)
        return error

    def interpolate(self, time: float) -> np.ndarray:
        """y at a time within the last step, to the accuracy of that step. It is invalid after `move` or `retune`."""
        if time == self.time:
            return self.y
        past, y = self._last_step
        integrals, out = self._integrals(past, self.time, time), np.empty_like(y)
        adams.interpolate(self._differences[0], integrals[:-1], integrals[-1], y, out)
        return out

    def _integrals(self, past: list[float], end: float, until: float) -> np.ndarray:
        out = np.empty((len(past) + 2, len(self.decay)))
        adams.integrals(self.decay, np.array(past), float(end), float(until), self._origin, out, self._factors)
        return out

    def _iterate(self, time: float, y: np.ndarray, base: np.ndarray, gain: np.ndarray) -> _CorrectorIterate:
        """Evaluate N at the guess `y`, and apply the corrector once."""
        self.evaluations += 1
        forcing, corrected = self._rhs(time, y), np.empty_like(y)
        misfit = adams.correct(forcing, self.decay, y, base, gain, self.row_weights, self._weights, corrected)
        return _CorrectorIterate(y, forcing, corrected, misfit)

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
            factor, self.order = min(max(growth[self.order], 2.0), _LARGEST_CHANGE**2), self.order + 1
        else:
            self.order = max(growth, key=growth.__getitem__)
            factor = min(max(growth[self.order], 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
        now = self.time + self._origin  # the factor applies to the step in τ
        self.step_size = now * min(expm1(factor * log1p(h / (now - h))), _LONGEST_STEP)


def _anderson_mixture(iterates: list[_CorrectorIterate], weights: np.ndarray) -> _CorrectorIterate:
    """Anderson's acceleration: the affine combination of the iterates that has the least misfit."""
    stack = np.array([iterate[:3] for iterate in iterates])
    misfits = ((stack[:, 2] - stack[:, 0]) * weights).reshape(len(stack), -1)
    steps = misfits[:-1] - misfits[-1]
    mix = np.linalg.lstsq(steps @ steps.T, -steps @ misfits[-1])[0]
    y, forcing, corrected = np.tensordot(np.append(mix, 1 - mix.sum()), stack, 1)
    return _CorrectorIterate(y, forcing, corrected, float(np.linalg.norm(misfits[-1] + mix @ steps)))
