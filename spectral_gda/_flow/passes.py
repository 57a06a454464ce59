"""One pass of a flow at one jet degree, from t = 0 until there is a reason to stop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from spectral_gda._flow.equation import Equation, State, as_rows
from spectral_gda._flow.generating import GeneratingFlow
from spectral_gda._flow.generators import Generator
from spectral_gda._flow.hamiltonian import HamiltonianFlow
from spectral_gda._flow.march import Accuracy, Breakdown, March
from spectral_gda._flow.outlook import Outlook, outlook
from spectral_gda._flow.problem import Problem
from spectral_gda._flow.schedule import Schedule
from spectral_gda._numerics.series import root_mean_square

# The work that one pass may take, by degrees of freedom. A core does about 3e9 of it a second.
_BUDGETS = {1: 1e10, 2: 3e10, 3: 3e11}
_BUDGET_OTHERWISE = 3e12


class Ending(Enum):
    SETTLED = "settled"  # the free modes have decayed
    TIME = "time"
    STALLED = "stalled"  # the flow has stopped improving
    BROKE = "broke"


@dataclass(frozen=True)
class Recipe:
    """Which flow to follow."""

    problem: Problem
    function: str  # "H" or "S"
    prescription: str
    generator: Generator  # S has an equation only for the gradient generator
    schedule: Schedule
    tolerance: float


class Pass:
    """`states[i]` is the flow at `schedule.times[i]`, and `outlooks[i]` what is left to do from there."""

    def __init__(self, recipe: Recipe, degree: int, accuracy: Accuracy, *, budget: float | None = None) -> None:
        self.recipe, self.degree = recipe, degree
        problem, schedule = recipe.problem, recipe.schedule
        self.chart = problem.chart(degree)
        floor = max(accuracy.floor * (problem.pointwise if recipe.function == "S" else 1.0), problem.rounding / 4)
        initial = problem.initial(self.chart, floor / 3)
        reference = problem.reference(recipe.prescription, self.chart, initial)
        equation: Equation
        if recipe.function == "H":
            equation = HamiltonianFlow(problem, self.chart, initial.k, recipe.generator, reference)
        else:
            equation = GeneratingFlow(problem, self.chart, initial.k, reference, initial.k)
        y = as_rows(initial.coefficients * (recipe.function == "H"), equation.parts)
        self.march = March(
            equation,
            y,
            accuracy._replace(floor=floor),
            limit=np.inf if schedule.open else schedule.end,
            budget=budget or _BUDGETS.get(problem.dofs, _BUDGET_OTHERWISE) * max(1.0, problem.system.dilution / 10),
        )
        self._dropped = initial.dropped
        self.states: list[State] = []
        self.outlooks: list[Outlook] = []
        self.ending: Ending | None = None
        self.cause = ""  # of a breakdown
        self._quiet_since: float | None = None
        self._final: State | None = None

    @property
    def left_out(self) -> float:
        """The largest mode that the cutoff, or the limit on their number, has kept out."""
        return max(self._dropped, self.march.refused)

    def run(self, pause: Callable[[Pass], bool] = lambda _: False) -> Pass:
        """Go on until the pass ends, or `pause` says so."""
        while self.ending is None and self._advance() and not pause(self):
            pass
        return self

    def state(self, index: int) -> State | None:
        """The state at that place in the schedule, even past the ending; None if the flow cannot get there."""
        while index >= len(self.states):
            if not self._advance():
                return None
        return self.states[index]

    def _advance(self) -> bool:
        if self.cause:
            return False
        time = float(self.recipe.schedule.times[len(self.states)])
        try:
            state = self.march.state(time) if self._final is None else self._coast(self._final, time)
        except Breakdown as breakdown:
            self.cause, self.ending = str(breakdown), self.ending or Ending.BROKE
            return False
        self.outlooks.append(outlook(self.recipe.problem, self.chart, state))
        self.states.append(state)
        ending = self._reason_to_end()
        self.ending = self.ending or ending
        return True

    def _reason_to_end(self) -> Ending | None:
        schedule, time = self.recipe.schedule, self.states[-1].time
        settled = self._final is not None or self._has_settled()
        if settled and not self.outlooks[-1].held:
            self._final = self._final or self.states[-1]
        if time >= schedule.end and not schedule.open:
            return Ending.TIME
        if time >= schedule.end and settled:
            return Ending.SETTLED
        return Ending.STALLED if not settled and self._has_stalled() else None

    def _has_settled(self) -> bool:
        tolerance, now, time = self.recipe.tolerance, self.outlooks[-1], self.states[-1].time
        noise = max(tolerance, 5 * self.march.tolerance)
        if now.tail > 0.03 * noise or now.amplitude > max(noise, 1e-4 * self.outlooks[0].amplitude):
            self._quiet_since = self.march.negligible = None
            return False
        # The answer stands. Going on to let the last modes fade is cheap, as long as no new ones come in: with a
        # resonant term left in H, very high modes grow from nothing.
        self.march.negligible = None if now.held else 0.2 * tolerance
        if self._quiet_since is None:
            self._quiet_since = time
        return bool(now.amplitude <= noise or now.held or time >= 2 * self._quiet_since)

    def _has_stalled(self) -> bool:
        """The paper's rule (its Appendix C): the rate of change has passed its minimum."""
        state, now, schedule = self.states[-1], self.outlooks[-1], self.recipe.schedule
        if len(self.states) == len(schedule.times):
            return True
        least_rate = min(earlier.rate for earlier in self.states)
        least_amplitude = min(earlier.amplitude for earlier in self.outlooks)
        if state.rate > 10 * least_rate and now.amplitude > 10 * max(least_amplitude, self.recipe.tolerance):
            return True
        best = int(np.argmin([earlier.tail + earlier.held for earlier in self.outlooks]))
        waited = abs(state.decay[now.obstacle]) * state.time > 20  # a slow mode is given its time
        return bool(state.time >= schedule.end and waited and state.time > 5 * self.states[best].time)

    def _coast(self, final: State, time: float) -> State:
        """A later state of a settled flow. What is left decays by the first-order law, within the tolerance."""
        fade = np.exp(-np.maximum(final.decay, 0.0) * (time - final.time))
        amplitudes = final.amplitudes * fade
        steering = self.recipe.problem.system.wave_vectors(final.k) @ self.chart.gradient(final.reference)
        before, after = (
            np.linalg.norm(jets[0] * steering * (final.decay > 0)) for jets in (final.amplitudes, amplitudes)
        )
        rate = final.rate * float(after / before) if before else 0.0
        if self.recipe.function == "S":
            return replace(final, time=time, rate=rate, amplitudes=amplitudes)
        residual = root_mean_square(amplitudes[0, 1:])
        return replace(final, time=time, rate=rate, amplitudes=amplitudes, jets=amplitudes, residual=residual)
