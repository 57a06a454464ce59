"""Estimating the error of a flow: from the jets' degree, the steps, the modes left out, and rounding."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from spectral_gda._flow.adapt import influence
from spectral_gda._flow.degree import SLOWEST_DECLINE
from spectral_gda._flow.equations.base import Equation, State
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.remainder import Remainder

Error = TypeVar("Error")


class Errors(NamedTuple, Generic[Error]):
    energy: Error  # of H_0 and the resonant modes, whose errors stay
    modes: Error  # of any H_k up to now, and of the frequencies times the reach


class ErrorEstimate(NamedTuple):
    """The parts of an error, as energies."""

    truncation: float  # of the jets at their degree
    steps: float
    small_modes: float  # left out because they are small
    excluded_modes: float  # kept out by the cutoff, or by the limit on their number
    rounding: float

    @property
    def total(self) -> float:
        return sum(self)


# The modes that a cutoff keeps out, with their effect on the rest, count as this many times the largest of them.
EXCLUDED_MODES = 3


def estimate_errors(
    problem: FlowProblem, truncation: Errors[float], step_error: float, neglected: float, excluded: float
) -> Errors[ErrorEstimate]:
    rounding = problem.rounding + float(np.spacing(abs(problem.system.offset)))
    rest = (step_error, neglected, EXCLUDED_MODES * excluded, rounding)
    return Errors(ErrorEstimate(truncation.energy, *rest), ErrorEstimate(truncation.modes, *rest))


# A margin on the gap between two degrees, which the probe measures only roughly.
TRUNCATION_MARGIN = 1.5


class Truncation:
    """The error from cutting the jets at `degree`.

    A coarse integration measures it, as the gap to a higher degree on the same steps and modes. Their errors cancel in
    that gap, so a few digits suffice. The accurate integration then looks it up. Both pass in the `sizes` of the terms
    of each degree: the greatest that they have had so far.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        # How far the torus moves, in units of the jets' radius: there the first terms cut off are as large as the gap.
        self.distance = 1.0
        self._times, self._errors = [-np.inf], [Errors(0.0, 0.0)]  # the largest up to each time
        self._gap = self._top_size = 0.0
        self._top = np.array([degree - 1, degree])  # two degrees, since a symmetry can empty every other one

    def measure(
        self, equations: Sequence[Equation], states: Sequence[State], left: Remainder, sizes: np.ndarray
    ) -> Errors[float]:
        """The error up to now, from the `states` of the higher degree and of this one."""
        gaps, problem, cut = _gaps(equations, states, left), equations[0].problem, self.degree + 1
        self._gap = max(self._gap, gaps.modes)
        if self._gap > problem.rounding and sizes[cut]:
            self.distance = (self._gap / sizes[cut]) ** (1 / cut)
        self._top_size = max(float(sizes[self._top] @ influence(self._top, self.distance)), problem.tolerance)
        # The degrees beyond the higher one add a geometric series.
        factor = TRUNCATION_MARGIN / (1 - decline(sizes, self.distance) ** (len(sizes) - cut))
        self._times.append(states[0].time)
        self._errors.append(Errors(*(max(old, factor * new) for old, new in zip(self._errors[-1], gaps, strict=True))))
        return self._errors[-1]

    def at(self, time: float, sizes: np.ndarray) -> Errors[float]:
        """The error up to `time`. A faint, slow mode that the probe lacked raises it as it does the highest terms."""
        growth = max(float(sizes[self._top].sum()) / self._top_size, 1.0)
        energy, modes = self._errors[min(bisect_left(self._times, time), len(self._times) - 1)]
        return Errors(growth * energy, growth * modes)


def decline(sizes: np.ndarray, distance: float = 1.0) -> float:
    """The factor by which the error is expected to shrink from one degree to the next, at the highest degrees.

    The terms' sizes tell it if the torus moves by one radius. The measured `distance` corrects that where it makes the
    decline slower, or where the terms do not fall at all.
    """
    top = sizes[-4:] if len(sizes) > 3 else sizes[-2:]
    ratio = (top[-1] / top[0]) ** (1 / (len(top) - 1)) if top[0] else 0.0
    return float(min(ratio * (distance if distance > 1 or ratio > 1 else 1.0), SLOWEST_DECLINE))


# Two energies can agree by chance, which all the modes together do not. So the energy's error is taken as at least
# this fraction of any mode's.
CHANCE_AGREEMENT = 0.1


def _gaps(equations: Sequence[Equation], states: Sequence[State], left: Remainder) -> Errors[float]:
    (higher, lower), problem = states, equations[0].problem
    gaps = np.abs(higher.jets[0] - lower.jets[0]) * equations[0].weights / equations[0].tolerance_factor
    frequencies = [equation.variables.gradient(state.mean) for equation, state in zip(equations, states, strict=True)]
    by_frequency = float((np.abs(frequencies[0] - frequencies[1]) * problem.reach).max())
    energy = abs(higher.mean[0] - lower.mean[0]) + 2 * float(gaps[1:] @ left.resonant[1:])
    modes = max(float(gaps.max()), by_frequency)
    energy = max(energy, CHANCE_AGREEMENT * modes)
    return Errors(energy, max(energy, modes)) if np.isfinite(energy + modes) else Errors(np.inf, np.inf)
