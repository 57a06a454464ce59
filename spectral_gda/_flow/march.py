"""Marching a flow in t, on a mode set that follows its spectrum."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectral_gda._core.modes import locate, mode_set
from spectral_gda._core.stepper import StepFailure, Stepper
from spectral_gda._flow.equation import Equation, State, mode_sizes

_MODE_SLACK = 4.0  # a mode left out costs less than a step's error does, because it does not add up over the steps
_HYSTERESIS = 30.0  # modes this far below the threshold come in together with one that is above it
_SINGULAR = "the flow became singular"
_OVERHEAD = 5e5  # of one evaluation, in the units of `Equation.cost`


class Breakdown(ArithmeticError):
    """The flow cannot be followed further. The message completes the sentence "It stopped because …"."""


class Accuracy(NamedTuple):
    """The error allowed in a step: `floor`, or `share` of the jets' highest terms if that is more.

    Steps and modes much finer than what the degree truncates would be wasted.
    """

    floor: float
    share: float = 0.0


class March:
    """Follows `equation` from y at t = 0, for at most `budget` units of work, with no step past `limit`."""

    def __init__(
        self, equation: Equation, y: np.ndarray, accuracy: Accuracy, *, limit: float = np.inf, budget: float = np.inf
    ) -> None:
        self.equation, self.accuracy, self.limit, self.budget = equation, accuracy, limit, budget
        self.stepper = Stepper(equation.slope, y, equation.decay(y), equation.weights)
        self.work = 0.0
        self.refused = 0.0  # the largest mode that the cutoff kept out
        self.highest_harmonic = int(np.abs(equation.k).max())
        self.may_grow = True
        self.on_step: Callable[[float], None] = lambda time: None
        self.profile = np.zeros(
            equation.chart.degree + 1
        )  # the greatest weighted size that each degree's terms have had
        self._early = 1 / (self.stepper.decay.max() or 1.0)
        self._unsettled = equation.unsettled(y)
        self._term_weights = np.ones(equation.chart.jets.size)
        self._next_modes = self._wanted_modes()

    @property
    def tolerance(self) -> float:
        return max(
            self.accuracy.floor, self.accuracy.share * float(self.profile[min(2, len(self.profile) - 1) :].min())
        )

    def state(self, time: float) -> State:
        """The state at `time`, which must not be earlier than the last one asked for."""
        while self.stepper.time < time:
            self._step(time)
        state = self.equation.state(time, self.stepper.interpolate(time))
        if not np.isfinite(state.rate):
            raise Breakdown(_SINGULAR)
        return state

    def _step(self, target: float) -> None:
        stepper = self.stepper
        before = stepper.evaluations
        if self._next_modes is None and stepper.step_size:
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
        if self.work > self.budget:
            raise Breakdown("the flow became too stiff to follow")
        self._reweigh()
        # The new modes wait for the next step, since times within this one may still be asked for.
        self._next_modes = self._wanted_modes()
        self.on_step(stepper.time)

    def _move(self, k: np.ndarray) -> None:
        if len(k) > self.equation.problem.most_modes:
            raise Breakdown(f"it needed more than {self.equation.problem.most_modes} modes")
        columns = locate(k, self.equation.k)
        y = np.where(columns < 0, 0.0, self.stepper.y[:, columns])
        self.equation = self.equation.on(k)
        self.highest_harmonic = max(self.highest_harmonic, int(np.abs(k).max()))
        self.stepper.move(self.equation.slope, columns, self.equation.decay(y), self.equation.weights)
        # Two missing modes can share a bin, so the second shows only on the new lattice.
        self._next_modes = self._wanted_modes(shrink=False) if (columns < 0).any() else None

    def _reweigh(self) -> None:
        """High terms matter less as the flow settles, since it has less far left to move the torus."""
        equation, y = self.equation, self.stepper.y
        jets = equation.chart.jets
        share = min(1.0, 1.5 * np.sqrt(equation.unsettled(y) / self._unsettled)) if self._unsettled else 1.0
        self._term_weights = np.exp(jets.powers @ np.log(np.maximum(share, equation.problem.least_share)))
        self.stepper.row_weights = np.tile(self._term_weights, len(equation.parts))
        squares = (y[:, 1:] * y[:, 1:]) @ equation.weights[1:] ** 2 * self.stepper.row_weights**2
        self.profile = np.maximum(
            self.profile, np.sqrt(np.bincount(np.tile(jets.orders, len(equation.parts)), squares))
        )

    def _wanted_modes(self, *, shrink: bool = True) -> np.ndarray | None:
        """The mode set for the next step, if it should change."""
        equation, stepper, cutoff = self.equation, self.stepper, self.equation.problem.cutoff
        threshold = _MODE_SLACK * self.tolerance
        horizon = min(max(4 * stepper.time, self._early), self.limit)
        inside, candidates, outside = equation.demand(stepper.y, self._term_weights, horizon or 1.0)
        if cutoff is not None:
            beyond = np.abs(candidates).max(axis=1) > cutoff
            self.refused = max(self.refused, outside[beyond & (outside > threshold)].max(initial=0.0))
            outside[beyond] = 0.0
        forced = mode_sizes(stepper.forcing, self._term_weights) * equation.weights
        keep = np.maximum(inside, forced / np.maximum(stepper.decay, 1 / (horizon or 1.0))) > threshold / _HYSTERESIS
        grow = self.may_grow and outside.max(initial=0.0) > threshold
        if not grow and keep.sum() >= 0.6 * len(keep):
            return None
        keep[locate(equation.essential, equation.k)] = True
        if grow:
            return mode_set(equation.k[keep] if shrink else equation.k, candidates[outside > threshold / _HYSTERESIS])
        return equation.k[keep] if shrink and keep.sum() < 0.6 * len(keep) else None
