"""The spectral scheme: the full flows of H and S, with every numerical choice made here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spectral_gda._flow.equation import State
from spectral_gda._flow.fields import field_history
from spectral_gda._flow.follower import follow
from spectral_gda._flow.generators import GENERATORS
from spectral_gda._flow.march import Accuracy
from spectral_gda._flow.passes import Pass, Recipe
from spectral_gda._flow.records import assemble
from spectral_gda._flow.refinement import refine
from spectral_gda._flow.request import Request
from spectral_gda._flow.solution import Progress, Solution, StopReason
from spectral_gda._flow.verdict import Verdict, warnings

_NEAR_MISS = 0.1  # of the frequencies' scale


def solve_spectral(request: Request) -> Solution:
    return _Run(request).solve()


class _Run:
    """Leads with H, or with S if it is alone. S then follows H to the same times."""

    def __init__(self, request: Request) -> None:
        self.request, self.problem, self.flow = request, request.problem, request.flow
        self.grid = request.layout.grid if request.layout else None
        self.leader: Verdict | None = None

    def solve(self) -> Solution:
        request = self.request
        verdict = self._lead(request.prescription)
        fall_back = self.flow.prescription == "auto" and request.prescription == "current"
        if fall_back and verdict.stop_reason == "optimum" and self._near_miss():
            other = self._lead("unperturbed")
            if _headway(other) < 0.5 * _headway(verdict):
                verdict = other
        self.leader = verdict
        notes = warnings(verdict, degree_given=self.flow.degree is not None)
        follower = None
        if request.evolve == ("H", "S"):
            follower, shortfall = follow(verdict, self._start, in_scan=request.layout is not None)
            notes += shortfall
        harmonic = max(verdict.highest_harmonic, follower.march.highest_harmonic if follower else 1, 1)
        cutoff = {"cutoff": self.flow.cutoff or harmonic}
        return self._solution(
            verdict.fine, verdict.index, follower, verdict.stop_reason, verdict.energy_error, notes, cutoff
        )

    def _near_miss(self) -> bool:
        """Whether a low-order resonance is near, under an unperturbed H that differs from H_0."""
        return bool(self.problem.system.oscillators or self.problem.system.unperturbed) and (
            self.problem.nearest_resonance < _NEAR_MISS
        )

    def _lead(self, prescription: str) -> Verdict:
        request, problem = self.request, self.problem
        generator = GENERATORS[self.flow.generator](problem)
        recipe = Recipe(problem, request.evolve[0], prescription, generator, request.schedule, problem.tolerance)
        return refine(recipe, self._start, degree=self.flow.degree, first_degree=request.first_degree)

    def _start(self, recipe: Recipe, degree: int, accuracy: Accuracy) -> Pass:
        current = Pass(recipe, degree, accuracy)
        if (watch := self.request.watch) is not None:
            stage, partial = f"{recipe.function}, degree {degree}", self._partial(current)
            current.march.on_step = lambda time: watch(Progress(stage, time, _fraction(current), partial))
        return current

    def _partial(self, current: Pass) -> Callable[[], Solution]:
        leader = self.leader

        def build() -> Solution:
            index = len(current.states) - 1
            if leader is None:
                return self._solution(current, index, None, "interrupted", np.inf, [], {})
            return self._solution(leader.fine, index, current, "interrupted", leader.mode_error, [], {})

        return build

    def _solution(
        self,
        lead: Pass,
        index: int,
        follower: Pass | None,
        stop_reason: StopReason,
        energy_error: float,
        notes: Sequence[str],
        choices: dict[str, Any],
    ) -> Solution:
        def kept(states: list[State]) -> list[State]:
            return [state for i, state in enumerate(states[: index + 1]) if i == index or lead.recipe.schedule.saved[i]]

        states = kept(lead.states)
        with_modes = lead.recipe.function == "H"
        source = follower if with_modes else lead
        fields = field_history(self.problem.system, kept(source.states), len(states), self.grid) if source else None
        return assemble(
            self.problem,
            lead.chart,
            states,
            with_modes=with_modes,
            fields=fields,
            stop_reason=stop_reason,
            energy_error=energy_error,
            warnings=notes,
            choices=self.request.choices | {"prescription": lead.recipe.prescription, "degree": lead.degree} | choices,
        )


def _headway(verdict: Verdict) -> float:
    """What is left of the modes that a flow could remove."""
    return verdict.mode_error + verdict.fine.outlooks[verdict.index].tail


def _fraction(current: Pass) -> float:
    """The share of the pass that is done, by time if it has an end, and by how far the modes have fallen."""
    schedule = current.recipe.schedule
    if not schedule.open:
        return len(current.states) / len(schedule.times)
    first, now, goal = current.outlooks[0].tail, current.outlooks[-1].tail, 1e-3 * current.recipe.tolerance
    return float(np.clip(np.log(first / max(now, goal)) / np.log(first / goal), 0.0, 1.0)) if first > goal else 1.0
