"""An exponential Adams method of variable step and order, for y' = -λ y + N(y) with a diagonal λ.

Over a step, N is replaced by the polynomial through its latest values, and the rest is integrated exactly:

    y(t + h) = exp(-λh) y(t) + ∫ exp(-λ(h - s)) N(t + s) ds.

The polynomial is held as modified divided differences Φ_i (Shampine and Gordon's), whose sizes estimate the error of each
order. A step predicts, evaluates, corrects and evaluates again: two evaluations, whatever the order. Where λ misses much
of the stiffness, the corrector is iterated with Anderson's acceleration.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from spectral_gda._core.compiled import kernel

Slope = Callable[[np.ndarray], np.ndarray]

_CORRECTIONS = 12
_REJECTIONS = 12


class StepFailure(ArithmeticError):
    """No step, however small, meets the tolerance."""


class Stepper:
    """Advances a real array (row, mode), given its whole time derivative `slope` and a decay rate λ for each mode.

    The error of a step is the root of the sum of squares, with each mode multiplied by its entry in `weights`, and
    each row by its entry in `row_weights`.
    """

    def __init__(
        self, slope: Slope, y: np.ndarray, decay: np.ndarray, weights: np.ndarray, *, highest_order: int = 11
    ) -> None:
        self.time, self.y, self.order, self.step_size = 0.0, y, 1, 0.0
        self.evaluations, self.row_weights = 1, np.ones(len(y))
        self.highest_order = highest_order
        self._history = deque([(0.0, y, slope(y))], maxlen=highest_order + 1)
        self._starting = True
        self._adopt(slope, decay, weights)

    @property
    def forcing(self) -> np.ndarray:
        """N at the present time."""
        return np.asarray(self._differences[0])

    def retune(self, decay: np.ndarray) -> None:
        """Go on with other decay rates."""
        self._adopt(self._slope, decay, self._weights)

    def move(self, slope: Slope, columns: np.ndarray, decay: np.ndarray, weights: np.ndarray) -> None:
        """Go on with other modes. `columns` gives the old place of each, or -1 for a new one, which starts from zero."""
        new = columns < 0
        self.y = np.take(self.y, columns, axis=1)
        self.y[:, new] = 0.0
        forcing = np.zeros_like(self.y)
        if new.any():
            forcing = slope(self.y)
            self.evaluations += 1
        history = list(self._history)[: self.order + 1]
        self._history.clear()
        for time, y, rate in history:
            y, rate = np.take(y, columns, axis=1), np.take(rate, columns, axis=1)
            # A past of zeros would look like a jump in N, and cost the order that has been built up.
            y[:, new], rate[:, new] = 0.0, forcing[:, new]
            self._history.append((time, y, rate))
        self._adopt(slope, decay, weights)

    def _adopt(self, slope: Slope, decay: np.ndarray, weights: np.ndarray) -> None:
        self._slope, self.decay, self._weights = slope, decay, weights
        self._differences = np.zeros((self.highest_order + 2, *self.y.shape))
        self._predicted = np.empty_like(self.y)
        times = np.array([entry[0] for entry in self._history])
        for age in reversed(range(len(times))):
            _, y, rate = self._history[age]
            _push(self._differences, _stretch(times[age], times[age + 1 :]), rate + decay * y)

    def step(self, tolerance: float, limit: float) -> None:
        """Take one step whose error is within `tolerance`, and which ends at `limit` at the latest."""
        if not self.step_size:
            self.step_size = self._first_step(tolerance, limit)
        for failures in range(_REJECTIONS):
            end = limit if self.time + 1.05 * self.step_size >= limit else self.time + self.step_size
            h = end - self.time
            if not h > 1e-13 * self.time:
                break
            with np.errstate(all="ignore"):
                excess = self.attempt(end, tolerance)
            if excess <= 1:
                return
            self._starting = False
            self.step_size = h * (max(0.2, 0.8 * excess ** (-1 / (self.order + 1))) if np.isfinite(excess) else 0.3)
            if failures:
                self.order = max(1, self.order - failures)
        raise StepFailure

    def attempt(self, end: float, tolerance: float) -> float:
        """Try the step to `end` at the present order. Returns its error over `tolerance`; up to 1, it has been taken."""
        h, order = end - self.time, self.order
        times = np.array([entry[0] for entry in self._history])[: order + 1]
        offsets, stretch = (self.time - times) / h, _stretch(end, times)
        fade, integrals, constants = _integrals(self.decay, h, offsets, 1.0)
        y = np.empty_like(self.y)
        _extrapolate(self._differences, stretch[:order], integrals, fade, self.y, y, self._predicted)
        gain = integrals[order]
        base = y - gain * self._predicted
        forcing = self._forcing(y)
        change = base + gain * forcing - y
        excess = constants[order] * self._size(change) / tolerance
        if not excess <= 1:
            return excess if np.isfinite(excess) else np.inf
        corrected = self._correct(base, gain, y, forcing, change, tolerance)
        if corrected is None:
            return np.inf
        y, forcing = corrected
        self._history.appendleft((end, y, forcing - self.decay * y))
        _push(self._differences, stretch, forcing)
        self._last = (self.time, h, offsets[:order], self.y)
        self.time, self.y = end, base + gain * forcing
        orders = range(max(1, order - 1), min(len(times), self.highest_order) + 1)
        errors = {m: constants[m] * self._size(self._differences[m], integrals[m]) for m in orders}
        self._plan_next(h, {m: (0.4 * tolerance / (error + 1e-300)) ** (1 / (m + 1)) for m, error in errors.items()})
        return excess

    def interpolate(self, time: float) -> np.ndarray:
        """y at a time within the last step, to the accuracy of that step. Not after `move` or `retune`."""
        if time == self.time:
            return self.y
        start, h, offsets, y = self._last
        fade, integrals, _ = _integrals(self.decay, h, offsets, (time - start) / h)
        integrals[1:] -= integrals[:-1].copy()
        out = np.empty_like(y)
        _extrapolate(self._differences, np.ones(len(integrals)), integrals, fade, y, out, self._predicted)
        return out

    def _size(self, values: np.ndarray, factors: np.ndarray | None = None) -> float:
        return _norm(values, self.row_weights, self._weights if factors is None else self._weights * factors)

    def _forcing(self, y: np.ndarray) -> np.ndarray:
        self.evaluations += 1
        forcing = self._slope(y)
        forcing += self.decay * y
        return forcing

    def _correct(
        self,
        base: np.ndarray,
        gain: np.ndarray,
        y: np.ndarray,
        forcing: np.ndarray,
        change: np.ndarray,
        tolerance: float,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Solve y = base + gain N(y), from a first y, its N and its misfit. Returns y and N(y), or None if it fails."""
        trials, forcings, misfits = [y], [forcing], [change]
        size = self._size(change)
        for _ in range(_CORRECTIONS):
            y = base + gain * forcing
            forcing = self._forcing(y)
            change = base + gain * forcing - y
            before, size = size, self._size(change)
            if not np.isfinite(size):
                return None
            # What is left after this last change is a geometric series in the rate of contraction.
            if size * size <= 0.3 * tolerance * (before - size) or size <= 0.03 * tolerance:
                return y, forcing
            trials.append(y)
            forcings.append(forcing)
            misfits.append(change)
            weighted = (np.array(misfits) * np.outer(self.row_weights, self._weights)).reshape(len(misfits), -1)
            steps = weighted[:-1] - weighted[-1]
            mix = np.linalg.lstsq(steps @ steps.T, -steps @ weighted[-1], rcond=1e-12)[0]
            shares = np.append(mix, 1 - mix.sum())
            forcing = np.tensordot(shares, forcings, 1)
            size = float(np.linalg.norm(weighted[-1] + mix @ steps))
            if size <= 0.1 * tolerance:
                return np.tensordot(shares, trials, 1), forcing
        return None

    def _first_step(self, tolerance: float, span: float) -> float:
        speed = self._size(self._history[0][2])
        time_scale = min(1 / (self.decay.max() or 1e-300), span)
        return float(min(np.sqrt(tolerance / speed) * np.sqrt(time_scale), time_scale) if speed else time_scale)

    def _plan_next(self, h: float, growth: dict[int, float]) -> None:
        """Choose the order that allows the longest step, given the factor by which each would allow h to grow."""
        if self._starting and growth[self.order] > 1.5 and self.order < self.highest_order - 3:
            self.step_size, self.order = h * min(growth[self.order], 3.0), self.order + 1
            return
        self._starting = False
        self.order = max(growth, key=lambda m: growth[m] * (1.03 if m == self.order else 1.0))
        self.step_size = h * min(max(growth[self.order], 0.5), 2.0)


@kernel
def _stretch(time: float, past: np.ndarray) -> np.ndarray:
    """The factors β_i that carry the differences at past[0] over to `time`."""
    factors = np.ones(len(past))
    for i in range(1, len(past)):
        factors[i] = factors[i - 1] * (time - past[i - 1]) / (past[0] - past[i])
    return factors


@kernel
def _push(differences: np.ndarray, stretch: np.ndarray, forcing: np.ndarray) -> None:
    """Take in a new value: Φ_0 = N, and Φ_(i+1) = Φ_i - β_i Φ_i(old)."""
    carry = np.empty(forcing.shape[1])
    for row in range(len(forcing)):
        for m in range(len(carry)):
            carry[m] = forcing[row, m]
        for i in range(len(stretch)):
            for m in range(len(carry)):
                old = differences[i, row, m]
                differences[i, row, m] = carry[m]
                carry[m] -= stretch[i] * old
        for m in range(len(carry)):
            differences[len(stretch), row, m] = carry[m]


@kernel
def _extrapolate(
    differences: np.ndarray,
    stretch: np.ndarray,
    integrals: np.ndarray,
    fade: np.ndarray,
    y: np.ndarray,
    out: np.ndarray,
    forcing: np.ndarray,
) -> None:
    """out = fade y + Σ integral_i β_i Φ_i, and forcing = Σ β_i Φ_i."""
    for row in range(len(y)):
        for m in range(len(fade)):
            out[row, m] = fade[m] * y[row, m]
            forcing[row, m] = 0.0
        for i in range(len(stretch)):
            for m in range(len(fade)):
                term = stretch[i] * differences[i, row, m]
                out[row, m] += integrals[i, m] * term
                forcing[row, m] += term


@kernel
def _norm(values: np.ndarray, row_weights: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for row in range(len(values)):
        for m in range(len(weights)):
            total += (values[row, m] * row_weights[row] * weights[m]) ** 2
    return total**0.5


@kernel
def _integrals(
    decay: np.ndarray, h: float, offsets: np.ndarray, part: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over `part` of a step: exp(-λs), the integral of each basis polynomial against it, and each order's error constant.

    Polynomial i vanishes at the first i past times, which lie `offsets` steps back, and is 1 at the step's end.
    """
    count = len(offsets) + 1
    basis = np.zeros((count, count))
    basis[0, 0] = 1.0
    plain, constants = np.ones(count), np.ones(count)
    for i in range(1, count):
        plain[i] = 0.0
        for n in range(i + 1):
            raised = basis[i - 1, n - 1] * part if n else 0.0
            basis[i, n] = (raised + offsets[i - 1] * basis[i - 1, n]) / (1 + offsets[i - 1])
            plain[i] += basis[i, n] / (n + 1)
        constants[i] = plain[i - 1] / plain[i] - 1

    # The moments ψ_n = ∫ exp(-z(1 - s)) sⁿ ds obey z ψ_n = 1 - n ψ_(n-1): stable upwards for n < z, downwards for n > z.
    modes = len(decay)
    z, fade = np.empty(modes), np.empty(modes)
    moments, moment = np.empty((count, modes)), np.zeros(modes)
    for m in range(modes):
        z[m] = decay[m] * h * part
        fade[m] = np.exp(-z[m])
    for n in range(count + 36, 0, -1):
        for m in range(modes):
            moment[m] = (1 - min(z[m], count) * moment[m]) * (1 / n)
        if n <= count:
            for m in range(modes):
                moments[n - 1, m] = moment[m]
    for m in range(modes):
        value = (1 - fade[m]) / z[m] if z[m] > 1 else 0.0
        for n in range(count):
            if z[m] <= n + 1:
                break
            moments[n, m] = value
            value = (1 - (n + 1) * value) / z[m]
    integrals = np.zeros((count, modes))
    for i in range(count):
        for n in range(i + 1):
            for m in range(modes):
                integrals[i, m] += h * part * basis[i, n] * moments[n, m]
    return fade, integrals, constants
