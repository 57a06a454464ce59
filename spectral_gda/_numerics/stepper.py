"""An exponential Adams method of variable step and order, for y' = -λ y + N(y) with a diagonal λ.

Over a step, N is replaced by the polynomial through its latest values, and the rest is integrated exactly:

    y(t + h) = exp(-λh) y(t) + ∫ exp(-λ(h - s)) N(t + s) ds.

The polynomial is held as modified divided differences Φ_i (Shampine and Gordon's), whose sizes estimate the error of
each order. A step predicts, evaluates, corrects and evaluates again: two evaluations, whatever the order. Where λ
misses much of the stiffness, the corrector is iterated with Anderson's acceleration.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics import adams

Slope = Callable[[np.ndarray], np.ndarray]

_CORRECTIONS = 12
_REJECTIONS = 12


class StepFailure(ArithmeticError):
    """No step, however small, meets the tolerance."""


class _Iterate(NamedTuple):
    y: np.ndarray
    forcing: np.ndarray  # N(y)
    better: np.ndarray  # what the corrector makes of y
    misfit: float  # the distance between the two


class Stepper:
    """Advances a real array (row, mode), given its whole time derivative `slope` and a decay rate λ for each mode.

    The error of a step is the root of the sum of squares, with each mode multiplied by its entry in `weights`, and
    each row by its entry in `row_weights`.
    """

    def __init__(
        self, slope: Slope, y: np.ndarray, decay: np.ndarray, weights: np.ndarray, *, highest_order: int = 12
    ) -> None:
        self._slope, self.y, self.decay, self._weights = slope, y, decay, weights
        self.time, self.order, self.highest_order, self.step_size = 0.0, 1, highest_order, 0.0
        self.evaluations, self.row_weights = 1, np.ones(len(y))
        self._past = np.zeros(1)  # the times behind the differences, latest first
        # The differences of N, and those of y, which tell how N's change when λ does.
        self._of_forcing, self._of_y = np.zeros((2, highest_order + 2, *y.shape))
        self._of_forcing[0], self._of_y[0] = slope(y) + decay * y, y
        self._starting = True

    @property
    def forcing(self) -> np.ndarray:
        """N at the present time."""
        return np.asarray(self._of_forcing[0])

    def retune(self, decay: np.ndarray) -> None:
        """Go on with other decay rates."""
        held = len(self._past)
        self._of_forcing[:held] += (decay - self.decay) * self._of_y[:held]
        self.decay = decay

    def move(self, slope: Slope, rows: np.ndarray, columns: np.ndarray, decay: np.ndarray, weights: np.ndarray) -> None:
        """Go on with these rows and other modes. `columns` has each mode's old place, or -1: it then starts from 0."""
        new = columns < 0

        def moved(values: np.ndarray) -> np.ndarray:
            values = np.take(values if len(rows) == values.shape[-2] else values[..., rows, :], columns, axis=-1)
            values[..., new] = 0.0
            return values

        self.y, self._of_forcing, self._of_y = moved(self.y), moved(self._of_forcing), moved(self._of_y)
        self._slope, self._weights, self.row_weights = slope, weights, self.row_weights[rows]
        self.decay = self.decay[columns]
        self.retune(decay)
        if new.any():
            # A past of zeros would look like a jump in N, and cost the order that has been built up.
            self._of_forcing[0][:, new] = slope(self.y)[:, new]
            self.evaluations += 1

    def step(self, tolerance: float, limit: float) -> None:
        """Take one step whose error is within `tolerance`, and which ends at `limit` at the latest."""
        if not self.step_size:
            self.step_size = self._first_step(tolerance, limit)
        for failures in range(_REJECTIONS):
            end = limit if self.time + 1.05 * self.step_size >= limit else self.time + self.step_size
            h = end - self.time
            if not h > 1e-13 * self.time:
                break
            excess = self.attempt(end, tolerance)
            if excess <= 1:
                return
            self._starting = False
            self.step_size = h * (max(0.2, 0.8 * excess ** (-1 / (self.order + 1))) if np.isfinite(excess) else 0.3)
            if failures:
                self.order = max(1, self.order - failures)
        raise StepFailure

    def attempt(self, end: float, tolerance: float) -> float:
        """Try the step to `end` at the present order. Returns its error over `tolerance`; up to 1, it is taken."""
        h, order, past = end - self.time, self.order, self._past[: self.order + 1]
        offsets, stretch = (self.time - past) / h, adams.stretches(end, past)
        fade, integrals, constants = adams.integrals(self.decay, h, offsets, 1.0)
        guess, base = adams.extrapolate(self._of_forcing, stretch[:order], integrals[: order + 1], fade, self.y)
        first = self._iterate(guess, base, integrals[order])
        excess = constants[order] * first.misfit / tolerance
        if not excess <= 1:
            return float(excess) if np.isfinite(excess) else np.inf
        if (last := self._converge(first, base, integrals[order], tolerance)) is None:
            return np.inf
        adams.push(self._of_forcing, stretch, last.forcing)
        adams.push(self._of_y, stretch, last.y)
        self._last_step = (self.time, h, offsets[:order], self.y)
        self.time, self.y, self._past = end, last.better, np.concatenate(([end], past))
        growth = {}
        for m in range(max(1, order - 1), min(len(past), self.highest_order) + 1):
            error = constants[m] * adams.norm(self._of_forcing[m], self.row_weights, self._weights * integrals[m])
            growth[m] = (0.4 * tolerance / max(float(error), 1e-20 * tolerance)) ** (1 / (m + 1))
        self._plan_next(h, growth)
        return float(excess)

    def interpolate(self, time: float) -> np.ndarray:
        """y at a time within the last step, to the accuracy of that step. Not after `move` or `retune`."""
        if time == self.time:
            return self.y
        start, h, offsets, y = self._last_step
        fade, integrals, _ = adams.integrals(self.decay, h, offsets, (time - start) / h)
        integrals[1:] -= integrals[:-1].copy()
        return adams.extrapolate(self._of_forcing, np.ones(len(integrals)), integrals, fade, y)[0]

    def _iterate(self, y: np.ndarray, base: np.ndarray, gain: np.ndarray) -> _Iterate:
        self.evaluations += 1
        forcing = self._slope(y)
        return _Iterate(y, forcing, *adams.correct(forcing, self.decay, y, base, gain, self.row_weights, self._weights))

    def _converge(self, latest: _Iterate, base: np.ndarray, gain: np.ndarray, tolerance: float) -> _Iterate | None:
        """Solve the corrector y = base + gain N(y), from the predictor's iterate. None if it fails."""
        iterates = [latest]
        for _ in range(_CORRECTIONS):
            before = latest.misfit
            latest = self._iterate(latest.better, base, gain)
            misfit = latest.misfit
            # What is left after this last change is a geometric series in the rate of contraction.
            if misfit <= 0.03 * tolerance or misfit / tolerance * misfit <= 0.3 * (before - misfit):
                return latest
            if not misfit < 1e6 * tolerance:
                return None
            iterates.append(latest)
            latest = _best_mixture(iterates, np.outer(self.row_weights, self._weights) / tolerance, tolerance)
            if latest.misfit <= 0.1 * tolerance:
                return latest
        return None

    def _first_step(self, tolerance: float, span: float) -> float:
        speed = adams.norm(self.forcing - self.decay * self.y, self.row_weights, self._weights)
        time_scale = min(1 / (self.decay.max() or 1e-300), span)
        return float(min(np.sqrt(tolerance / speed) * np.sqrt(time_scale), time_scale) if speed else time_scale)

    def _plan_next(self, h: float, growth: dict[int, float]) -> None:
        """Choose the order that allows the longest step, given the factor by which each would allow h to grow."""
        # The first steps are short only because the order is low, so both may rise at once.
        if self._starting and (growth[self.order] > 2 or self.order == 1) and self.order < self.highest_order - 3:
            self.step_size, self.order = h * float(np.clip(growth[self.order], 2.0, 5.0)), self.order + 1
            return
        self._starting = False
        self.order = max(growth, key=lambda m: growth[m] * (1.03 if m == self.order else 1.0))
        self.step_size = h * min(max(growth[self.order], 0.5), 2.5)


def _best_mixture(iterates: list[_Iterate], weights: np.ndarray, unit: float) -> _Iterate:
    """Anderson's acceleration: the affine combination of the iterates that has the least misfit."""
    stack = np.array([iterate[:3] for iterate in iterates])
    misfits = ((stack[:, 2] - stack[:, 0]) * weights).reshape(len(stack), -1)
    steps = misfits[:-1] - misfits[-1]
    mix = np.linalg.lstsq(steps @ steps.T, -steps @ misfits[-1], rcond=1e-12)[0]
    y, forcing, better = np.tensordot(np.append(mix, 1 - mix.sum()), stack, 1)
    return _Iterate(y, forcing, better, unit * float(np.linalg.norm(misfits[-1] + mix @ steps)))
