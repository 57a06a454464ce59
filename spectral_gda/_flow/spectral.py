"""The spectral scheme: the full flows of H and S, with every numerical choice made here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spectral_gda._flow.equation import State
from spectral_gda._flow.fields import field_history, mismatch
from spectral_gda._flow.generators import GENERATORS
from spectral_gda._flow.march import Accuracy
from spectral_gda._flow.passes import Pass, Recipe
from spectral_gda._flow.records import assemble
from spectral_gda._flow.refinement import highest_degree, refine
from spectral_gda._flow.request import Request
from spectral_gda._flow.schedule import Schedule
from spectral_gda._flow.solution import Progress, Solution, StopReason
from spectral_gda._flow.verdict import S_SLACK, Verdict, warnings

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
            follower, shortfall = self._follow(verdict)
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

    def _follow(self, verdict: Verdict) -> tuple[Pass, list[str]]:
        """S up to the time at which H stopped, at the lowest degree at which the two agree."""
        fine = verdict.fine
        goal = S_SLACK * max(self.problem.tolerance, verdict.mode_error)
        times, saved = (
            array[: verdict.index + 1] for array in (fine.recipe.schedule.times, fine.recipe.schedule.saved)
        )
        schedule = Schedule(times, saved, float(times[-1]), open=False)
        recipe = replace(fine.recipe, function="S", schedule=schedule, tolerance=goal / 10)
        degree = max(2, int(np.count_nonzero(np.minimum.accumulate(fine.march.profile[1:]) > 30 * goal)) + 1)
        degree = min(degree, fine.degree)
        # A resonant term that stays in H keeps every degree of S at work.
        taper = fine.states[verdict.index].residual < 1e-3 * fine.states[0].residual
        best: tuple[tuple[int, float], Pass] | None = None
        while True:
            follower = self._start(recipe, degree, Accuracy(goal / (30 if best is None else 150), 1e-4, taper))
            follower.state(verdict.index)
            pairs = zip(follower.states, fine.states, strict=False)
            gap = max((mismatch(self.problem.system, follower.chart, s, h) for s, h in pairs), default=np.inf)
            missed = len(times) - len(follower.states)
            improved = best is None or (missed, 2 * gap) < best[0]
            if best is None or (missed, gap) < best[0]:
                best = (missed, gap), follower
            if (
                not improved
                or (not missed and gap <= 3 * goal)
                or missed
                or degree >= highest_degree(self.problem.dofs)
            ):
                break
            degree += max(1 + (gap > 30 * goal), degree // 4)
        (missed, gap), follower = best
        if missed:
            lost = times[len(follower.states)]
            return follower, [
                f"S could not be followed to t = {lost:g}, and is NaN from there: {follower.cause}. That happens when "
                'the torus bends too far, or an action is small or zero. H is not affected; evolve = ["H"] leaves S out.'
            ]
        if gap > 30 * goal:
            return follower, [f"H_on_torus agrees with the flow of H only to {gap:.1e}. H is not affected."]
        return follower, []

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
        fields = source and field_history(self.problem.system, kept(source.states), len(states), self.grid)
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
