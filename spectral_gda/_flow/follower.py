"""S beside H: its own flow, taken to the times that H reached, and checked against H."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectral_gda._flow.fields import mismatch
from spectral_gda._flow.march import Accuracy
from spectral_gda._flow.passes import Pass
from spectral_gda._flow.refinement import Starter, highest_degree
from spectral_gda._flow.schedule import Schedule
from spectral_gda._flow.verdict import S_SLACK, Verdict

_WARN_ABOVE = 1000.0  # tolerances
_FIRST_DEGREE_IN_A_BOX = 7  # there S needs far fewer degrees than H does


class _Attempt(NamedTuple):
    missed: int  # times that it did not reach
    gap: float  # its largest mismatch with H
    flow: Pass


def follow(verdict: Verdict, start: Starter, *, in_scan: bool) -> tuple[Pass, list[str]]:
    """The pass of S that agrees best with the verdict's H, and any warning. A scan's tori get less effort each."""
    follower = _Follower(verdict, start, in_scan)
    best = follower.best()
    return best.flow, _shortfall(best, follower.accuracy)


class _Follower:
    def __init__(self, verdict: Verdict, start: Starter, in_scan: bool) -> None:
        self.leader, self.start, self.in_scan = verdict.fine, start, in_scan
        self.states = verdict.fine.states[: verdict.index + 1]
        recipe, count = verdict.fine.recipe, len(self.states)
        self.problem = problem = recipe.problem
        self.accuracy = max(problem.tolerance, verdict.mode_error)
        self.goal = S_SLACK * self.accuracy * (10 if in_scan else 3 if problem.dofs > 2 else 1)
        self.effort = (1 / 60 if in_scan else 1 / 6) / (2.5 if problem.dofs > 2 and not problem.unbound else 1)
        self.highest = highest_degree(problem.dofs) // (3 if in_scan else 2)
        schedule = Schedule(recipe.schedule.times[:count], recipe.schedule.saved[:count], self.states[-1].time, False)
        self.recipe = replace(recipe, function="S", schedule=schedule, tolerance=self.goal / 10)

    def best(self) -> _Attempt:
        problem, chart, goal = self.problem, self.leader.chart, self.goal
        needed = int(np.count_nonzero(np.minimum.accumulate(self.leader.march.profile[1:]) > 10 * goal)) + 1
        needed = min(needed, _FIRST_DEGREE_IN_A_BOX) if problem.unbound else needed
        # S ends where the torus reaches an action of zero, and its jets long before.
        cramped = (chart.radius > (0.6 if problem.dofs < 3 else 0.35) * chart.centre)[chart.roots].any()
        if cramped or needed > self.highest + 2:
            return self._sketch()
        best = self._attempt(max(2, min(needed, self.highest, chart.degree)), goal / 30, self.effort)
        if best.missed:
            return min(best, self._sketch(), key=_rank)
        while best.gap > 3 * goal and self._has_room(best.flow):
            degree = best.flow.degree + max(1 + (best.gap > 30 * goal), best.flow.degree // 3)
            # Next to a resonance the slow modes still need the degrees that were shed.
            latest = self._attempt(degree, goal / 100, self.effort, shed=problem.unbound)
            earlier, best = best, min(best, latest, key=_rank)
            if best.gap > 0.5 * earlier.gap:
                break
        return best

    def _has_room(self, flow: Pass) -> bool:
        return flow.degree < self.highest and flow.march.work < self.effort * flow.march.budget / 2

    def _sketch(self) -> _Attempt:
        """Low jets and few modes get much further, and the steady state does not depend on the degree."""
        step_error = max(self.goal, 1e-5 * self.problem.residual * 5 ** (self.problem.dofs - 2))
        return self._attempt(2, step_error, self.effort / (1 if self.in_scan else 4))

    def _attempt(self, degree: int, step_error: float, effort: float, *, shed: bool = True) -> _Attempt:
        # A resonant term that stays in H keeps every degree of S at work.
        taper = shed and self.states[-1].residual < 1e-2 * self.states[0].residual
        flow = self.start(self.recipe, degree, Accuracy(step_error, 1e-4, taper, effort))
        flow.state(len(self.states) - 1)
        system = self.problem.system
        gaps = [mismatch(system, flow.chart, s, h) for s, h in zip(flow.states, self.states, strict=False)]
        if flow.cause:  # the last states before a breakdown are not worth showing
            bound = max(0.01 * self.problem.residual * system.dilution, self.goal)
            sound = np.count_nonzero(np.maximum.accumulate([*gaps, np.inf]) < bound)
            del flow.states[sound:], gaps[sound:]
        return _Attempt(len(self.states) - len(flow.states), max(gaps, default=np.inf), flow)


def _rank(attempt: _Attempt) -> tuple[int, float]:
    return attempt.missed, attempt.gap


def _shortfall(attempt: _Attempt, accuracy: float) -> list[str]:
    flow = attempt.flow
    notes = []
    if attempt.missed:
        lost = flow.recipe.schedule.times[len(flow.states)]
        notes.append(f"S could not be followed to t = {lost:g}, and is NaN from there: {flow.cause}.")
    if flow.states and attempt.gap > _WARN_ABOVE * accuracy:
        notes.append(f"H_on_torus agrees with the flow of H only to {attempt.gap:.1e}.")
    cause = "The torus bends too far for a grid in q, as it does when one action is small. H is not affected."
    if flow.left_out and flow.recipe.problem.cutoff:
        cause = "S needs more modes than H does: raise `cutoff`, or leave it out."
    return [" ".join([*notes, cause, 'Set evolve = ["H"] to leave S out, or use find_torus.'])] if notes else []
