"""When a flow stops, and which of its states is the answer."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from spectral_gda._flow.adapt import MODE_SIZE
from spectral_gda._flow.equations.base import State
from spectral_gda._flow.error import ErrorEstimate, Errors
from spectral_gda._flow.remainder import NEGLIGIBLE, Remainder
from spectral_gda._flow.schedule import Schedule
from spectral_gda._flow.solution import StopReason

# A mode this much smaller than the largest no longer shows in a plot of their decay.
FAINT = 1e-4


class Ending(Enum):
    """Why an integration ended. Each value completes the sentence "It stopped because …"."""

    DECAYED = "the modes that it can remove had decayed"
    TIME = "it reached its last time"
    STALLED = "the flow stopped improving"
    DIVERGED = "its Taylor series in the actions diverged"
    BREAKDOWN = "it broke down"


class Inspection(NamedTuple):
    state: State
    remainder: Remainder
    errors: Errors[ErrorEstimate]

    @property
    def uncertainty(self) -> float:
        """How far the state may be from the flow's limit, for whatever reason."""
        return self.remainder.total + self.errors.modes.total


# A flow goes on with an error of up to this many tolerances, and then warns.
ACCEPTABLE = 1e3
# A flow has stalled when its modes rise by this factor, or when t does without their falling.
REBOUND = 10
# But a slow mode is first given this many of its decay times.
DECAY_TIMES = 20


class Stopping:
    """Call it with each inspection in turn. It gives the ending, or None."""

    def __init__(self, schedule: Schedule, tolerance: float) -> None:
        self.at_rest = False  # the flow has no more effect, so later states need no stepping
        self._schedule, self._tolerance = schedule, tolerance
        self._first_amplitude = self._least_amplitude = self._quiet_since = np.inf
        self._least_uncertainty, self._least_remainder, self._best_time = np.inf, np.inf, 0.0

    def __call__(self, now: Inspection, step_error: float) -> Ending | None:
        schedule, time = self._schedule, now.state.time
        noise = max(self._tolerance, MODE_SIZE * step_error)  # the steps themselves keep modes of this size alive
        decayed = self.at_rest or self._has_decayed(now, noise)
        self.at_rest = decayed and not now.remainder.trapping
        if self._has_diverged(now):
            return Ending.DIVERGED
        if time >= schedule.end and not schedule.open:
            return Ending.TIME
        if decayed:
            return Ending.DECAYED if time >= schedule.end else None
        return Ending.STALLED if self._has_stalled(now) or time == schedule.inspected[-1] else None

    def _has_decayed(self, now: Inspection, noise: float) -> bool:
        """The free modes no longer affect the energy. They then get as long again to fade, which costs little."""
        left, time = now.remainder, now.state.time
        self._first_amplitude = self._first_amplitude if time else left.amplitude
        faint = left.amplitude <= max(noise, FAINT * self._first_amplitude)
        if not faint or left.free > NEGLIGIBLE * noise:
            self._quiet_since = np.inf
            return False
        self._quiet_since = min(self._quiet_since, time)
        return bool(left.amplitude <= noise or left.trapping or time >= 2 * self._quiet_since)

    def _has_diverged(self, now: Inspection) -> bool:
        """Errors only add up, so once they pass an earlier state's whole uncertainty, no later state can be better."""
        self._least_uncertainty = min(self._least_uncertainty, now.uncertainty)
        acceptable = ACCEPTABLE * self._tolerance
        return not now.errors.modes.truncation <= max(2 * self._least_uncertainty, acceptable)

    def _has_stalled(self, now: Inspection) -> bool:
        """The modes have passed their minimum (the paper's Appendix C), or have long stopped falling."""
        state, left = now.state, now.remainder
        self._least_amplitude = min(self._least_amplitude, left.amplitude)
        if left.total < self._least_remainder:
            self._least_remainder, self._best_time = left.total, state.time
        if left.amplitude > REBOUND * max(self._least_amplitude, self._tolerance):
            return True
        waited = abs(state.decay[left.obstacle]) * state.time > DECAY_TIMES
        return bool(waited and state.time >= max(self._schedule.end, REBOUND * self._best_time))


# Uncertainties within this factor count as equal, and within 2 once the free modes have decayed. A resonance that traps
# the torus keeps the uncertainty level, and an early state would then win by chance, with its other modes still large.
TIE = 1.05


def answer(inspections: Sequence[Inspection], ending: Ending, tolerance: float) -> Inspection:
    """The last state if the flow got where it was going, and otherwise the latest of those that are least uncertain."""
    if ending is Ending.TIME:
        return inspections[-1]
    uncertainties = np.array([inspection.uncertainty for inspection in inspections])
    limit = np.nanmin(uncertainties) * (2 if ending is Ending.DECAYED else TIE) + tolerance / 2
    return inspections[np.flatnonzero(uncertainties <= limit)[-1]]


def stop_reason(final: Inspection, schedule: Schedule, tolerance: float) -> StopReason:
    if final.state.time < schedule.end:
        return "optimum"
    if not schedule.open:
        return "reached_time"
    within = final.errors.energy.total + final.remainder.free <= tolerance
    return "converged" if within and not final.remainder.trapping else "optimum"
