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
    """The pass of S that agrees best with the verdict's H, and any warning. The tori of a scan get less effort each."""
    fine, count = verdict.fine, verdict.index + 1
    problem, schedule = fine.recipe.problem, fine.recipe.schedule
    accuracy = max(problem.tolerance, verdict.mode_error)
    goal = S_SLACK * accuracy * (10 if in_scan else 3 if problem.dofs > 2 else 1)
    schedule = Schedule(schedule.times[:count], schedule.saved[:count], fine.states[verdict.index].time, open=False)
    recipe = replace(fine.recipe, function="S", schedule=schedule, tolerance=goal / 10)
    taper = fine.flattens
    effort = (1 / 60 if in_scan else 1 / 6) / (2.5 if problem.dofs > 2 and not problem.unbound else 1)

    def attempt(degree: int, step_error: float, effort: float = effort) -> _Attempt:
        flow = start(recipe, degree, Accuracy(step_error, 1e-4, taper, effort))
        flow.state(verdict.index)
        pairs = zip(flow.states, fine.states, strict=False)
        gaps = [mismatch(problem.system, flow.chart, s, h) for s, h in pairs]
        if flow.cause:  # the last states before a breakdown are not worth showing
            sound = np.maximum.accumulate([*gaps, np.inf]) < max(
                0.01 * problem.residual * problem.system.dilution, goal
            )
            del flow.states[sound.sum() :], gaps[sound.sum() :]
        return _Attempt(count - len(flow.states), max(gaps, default=np.inf), flow)

    def sketch() -> _Attempt:
        """Low jets and few modes get much further, and the steady state does not depend on the degree."""
        return attempt(2, max(goal, 1e-5 * problem.residual * 5 ** (problem.dofs - 2)), effort / (1 if in_scan else 4))

    needed = int(np.count_nonzero(np.minimum.accumulate(fine.march.profile[1:]) > 10 * goal)) + 1
    needed = min(needed, _FIRST_DEGREE_IN_A_BOX) if problem.unbound else needed
    highest = highest_degree(problem.dofs) // (3 if in_scan else 2)
    # S ends where the torus reaches an action of zero, and its jets long before.
    cramped = (fine.chart.radius > (0.6 if problem.dofs < 3 else 0.35) * fine.chart.centre)[fine.chart.roots].any()
    if cramped or needed > highest + 2:
        best = sketch()
        return best.flow, _shortfall(best, accuracy)
    best = attempt(max(2, min(needed, highest, fine.degree)), goal / 30)
    if best.missed:
        best = min(best, sketch(), key=lambda it: it[:2])
        return best.flow, _shortfall(best, accuracy)
    while (
        best.flow.degree < highest
        and best.gap > 3 * goal
        and best.flow.march.work < effort * best.flow.march.budget / 2
    ):
        degree = best.flow.degree
        latest = attempt(degree + max(1 + (best.gap > 30 * goal), degree // 3), goal / 100)
        earlier, best = best, min(best, latest, key=lambda it: it[:2])
        if best.gap > 0.5 * earlier.gap:
            break
    return best.flow, _shortfall(best, accuracy)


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
