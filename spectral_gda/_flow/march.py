"""Marching a flow in t, on a mode set that follows its spectrum."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectral_gda._flow.equation import Equation, State, mode_sizes, padded
from spectral_gda._numerics.modes import locate, mode_set
from spectral_gda._numerics.stepper import StepFailure, Stepper

ERROR_PER_TOP_TERM = 0.01  # the error from the degree, over the size of the highest terms; 0.001 to 0.04 in practice
_MODE_SLACK = 3.0  # a mode left out costs less than a step's error does, because it does not add up over the steps
_HYSTERESIS = 15.0  # modes this far below the threshold come in together with one that is above it
_SINGULAR = "the flow became singular"
_FEW_MODES = 60
_REVIEW_EVERY = 4  # steps
_OVERHEAD = 5e5  # of one evaluation, in the units of `Equation.cost`


class Breakdown(ArithmeticError):
    """The flow cannot be followed further. The message completes the sentence "It stopped because …"."""


class Accuracy(NamedTuple):
    """The error allowed in a step: `floor`, or `share` of the jets' highest terms if that is more.

    Steps and modes much finer than what the degree truncates would be wasted.
    """

    floor: float
    share: float = 0.0
    taper: bool = False  # only the torus itself is wanted, so degrees are shed as the flow settles
    effort: float = np.inf  # the share of the budget after which accuracy is traded for getting to the end


class March:
    """Follows `equation` from y at t = 0, for at most `budget` units of work, with no step past `limit`."""

    def __init__(
        self, equation: Equation, y: np.ndarray, accuracy: Accuracy, *, limit: float = np.inf, budget: float = np.inf
    ) -> None:
        self.equation, self.accuracy, self.limit, self.budget = equation, accuracy, limit, budget
        self.stepper = Stepper(equation.slope, y, equation.decay(y), equation.weights)
        self.tolerance, self.work = accuracy.floor, 0.0
        self.refused = 0.0  # the largest mode that the cutoff kept out
        self.highest_harmonic = int(np.abs(equation.k).max())
        self.negligible: float | None = None  # once set, no mode comes in, and those below it go out
        self.on_step: Callable[[float], None] = lambda time: None
        # The greatest weighted size that each degree's terms have had.
        self.profile = np.zeros(equation.chart.degree + 1)
        self._early = 1 / (self.stepper.decay.max() or 1.0)
        self._residual = equation.residual(y)
        self._terms = equation.chart.jets.size
        self._term_weights = np.ones(self._terms)
        self._felt = np.prod(np.maximum(equation.problem.moved_share, 0.3) ** equation.chart.jets.powers, axis=1)
        self._counts = [(0.0, len(equation.k))]  # when each mode set came into use, and its size
        self._steps, self._reviewed, self._degree = 0, 0.0, equation.chart.degree
        self._next_modes = self._first_modes()

    def state(self, time: float) -> State:
        """The state at `time`, which must not be earlier than the last one asked for."""
        with np.errstate(all="ignore"):  # a step too long for a flow near breakdown overflows, and is tried again
            while self.stepper.time < time:
                self._step(time)
            state = self.equation.state(time, self.stepper.interpolate(time))
        if not np.isfinite(state.rate):
            raise Breakdown(_SINGULAR)
        return padded(state, self._terms)

    def _step(self, target: float) -> None:
        stepper = self.stepper
        before = stepper.evaluations
        if self._next_modes is None and stepper.time == self._reviewed > 0:
            decay = self.equation.decay(stepper.y)
            if (np.abs(decay - stepper.decay) > 0.05 * (decay + 1 / stepper.step_size)).any():
                stepper.retune(decay)
        while self._next_modes is not None:
            self._move(self._next_modes)
        try:
            stepper.step(self.tolerance, min(self.limit, 10 * target))
        except StepFailure:
            raise Breakdown(_SINGULAR) from None
        self.work += (stepper.evaluations - before) * (self.equation.cost + _OVERHEAD)
        if self.work > self.budget * min(1.0, 2.5 * self.accuracy.effort):
            raise Breakdown("the flow became too stiff to follow")
        self._steps += 1
        if self._steps % _REVIEW_EVERY == 0 or stepper.time > 1.4 * self._reviewed:
            self._review()
        self.on_step(stepper.time)

    def _move(self, k: np.ndarray) -> None:
        most = int(self.equation.problem.most_modes * min(1.0, np.sqrt(self.accuracy.effort)))
        if len(k) > most:
            raise Breakdown(f"it needed more than {most} modes")
        time = self.stepper.time
        earlier = max(count for since, count in self._counts if since <= time / 1.5)
        if time > self._early and len(k) > max(3 * earlier, 200):
            raise Breakdown("its spectrum ran away to high modes")
        self._counts.append((time, len(k)))
        columns, old = locate(k, self.equation.k), self.equation
        self.equation = equation = old.on(k, self._degree)
        terms = equation.chart.jets.size
        rows = np.flatnonzero(np.tile(np.arange(old.chart.jets.size) < terms, len(old.parts)))
        self._term_weights = self._term_weights[:terms]
        self.highest_harmonic = max(self.highest_harmonic, int(np.abs(k).max()))
        y = np.where(columns < 0, 0.0, self.stepper.y[rows][:, columns])
        self.stepper.move(equation.slope, rows, columns, equation.decay(y), equation.weights)
        # Two missing modes can share a bin, so the second shows only on the new lattice.
        self._next_modes = self._wanted_modes(shrink=False) if (columns < 0).any() else None

    def _review(self) -> None:
        """Weigh the terms anew, and choose the modes and degree. A change waits for the next step."""
        equation, y = self.equation, self.stepper.y
        jets, parts = equation.chart.jets, len(equation.parts)
        self._reviewed = self.stepper.time
        # High terms reach the torus through what varies over it, so they matter less as H flattens.
        share = min(1.0, 1.5 * np.sqrt(equation.residual(y) / self._residual)) if self._residual else 1.0
        share = 0.0 if self.negligible else share
        shares = np.maximum(share, equation.problem.least_share * (0.1 if self.accuracy.taper else 1.0))
        self._term_weights = np.exp(jets.powers @ np.log(shares))
        self.stepper.row_weights = np.concatenate([self._term_weights] * parts)
        # The radius may be set by the reach wanted of the jets. Truncation acts only over the distance really moved.
        felt = self._term_weights * self._felt[: jets.size]
        squares = ((y[:, 1:] * y[:, 1:]) @ equation.weights[1:] ** 2).reshape(parts, -1).sum(axis=0) * felt**2
        sizes = np.sqrt(np.bincount(jets.orders, squares, len(self.profile)))
        self.profile = np.maximum(self.profile, sizes)
        truncated = float(self.profile[min(2, len(self.profile) - 1) :].min())
        overrun = max(1.0, self.work / self.budget / self.accuracy.effort) ** 8
        self.tolerance = max(self.accuracy.floor, self.accuracy.share * truncated) * overrun
        # Neighbouring degrees are taken together, because a symmetry can empty every other one.
        envelope = np.maximum(self.profile[1:], self.profile[:-1])
        if envelope[-1] > max(30 * envelope.min(), 1e3 * self.tolerance):
            raise Breakdown("its Taylor series in the actions diverged")
        self._next_modes = self._wanted_modes()
        spent = sizes[self._degree - 1] * ERROR_PER_TOP_TERM < self.tolerance
        if self.accuracy.taper and self._degree > 2 and share < 0.7 and spent:
            self._degree -= 1
            self._next_modes = equation.k if self._next_modes is None else self._next_modes

    def _first_modes(self) -> np.ndarray | None:
        """The spectrum spreads by a shell of sums at a time. A few shells at once spare as many changes."""
        wanted, shell = self._wanted_modes(), self.equation.k[1:]
        if wanted is None or len(shell) > _FEW_MODES:
            return wanted
        shell = np.concatenate([shell, -shell])
        for _ in range(3):
            wider = mode_set(wanted, (wanted[:, None] + shell).reshape(-1, shell.shape[1]))
            if len(wider) > _FEW_MODES:
                break
            wanted = wider
        cutoff = self.equation.problem.cutoff
        return wanted if cutoff is None else wanted[np.abs(wanted).max(axis=1) <= cutoff]

    def _wanted_modes(self, *, shrink: bool = True) -> np.ndarray | None:
        """The mode set for the next step, if it should change."""
        equation, stepper, cutoff = self.equation, self.stepper, self.equation.problem.cutoff
        threshold = _MODE_SLACK * self.tolerance
        horizon = min(max(4 * stepper.time, self._early), self.limit) or 1.0
        inside, candidates, outside = equation.demand(stepper.y, self._term_weights, horizon)
        if cutoff is not None:
            beyond = np.abs(candidates).max(axis=1) > cutoff
            self.refused = max(self.refused, outside[beyond & (outside > threshold)].max(initial=0.0))
            outside[beyond] = 0.0
        forced = mode_sizes(stepper.forcing, self._term_weights) * equation.weights
        inside = np.maximum(inside, forced / np.maximum(stepper.decay, 1 / horizon))
        keep = inside > (self.negligible or threshold / _HYSTERESIS)
        keep[locate(equation.essential, equation.k)] = True
        shrink &= stepper.time > 0.2 * self._early
        if self.negligible is None and outside.max(initial=0.0) > threshold:
            # While the modes are so few that they cost nothing, it pays to take in many at once.
            margin = _HYSTERESIS ** (1 if equation.cost > _OVERHEAD else 2.5)
            return mode_set(
                equation.k[keep] if shrink and margin == _HYSTERESIS else equation.k,
                candidates[outside > threshold / margin],
            )
        shrink &= equation.cost > _OVERHEAD / 4 or self.negligible is not None
        return equation.k[keep] if shrink and keep.mean() < (0.85 if self.negligible else 0.6) else None
