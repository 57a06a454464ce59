"""S beside H: taken to the times that H reached, at a degree that makes the two agree."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spectral_gda._flow.adapt import Accuracy
from spectral_gda._flow.degree import GAIN, degrees_needed, next_degree
from spectral_gda._flow.equations.generating import S_TOLERANCE
from spectral_gda._flow.error import decline
from spectral_gda._flow.fields import GeneratingFunction, mismatch
from spectral_gda._flow.integrate import Flow, History, integrate
from spectral_gda._flow.on_grid import ComputedS, GridSolver, Reporter
from spectral_gda._flow.stopping import FAINT
from spectral_gda._numerics.modes import transfer_all
from spectral_gda._numerics.orders import Trial, best_trial, raise_order

# A mismatch with H of this many times the goal is not worth another attempt. Twice as much gets a warning.
S_GOOD_ENOUGH = 5
# S is given as NaN once its mismatch with H is beyond this fraction of the first residual.
S_UNSOUND = 0.01


def solve_for_s(
    flow: Flow, h: History, accuracy: float, effort: float, report: Reporter
) -> tuple[GeneratingFunction, list[str]]:
    """S at the saved times of `flow`, for as long as it is sound, and any warning.

    `accuracy` is that of H. S may take `effort` times the work of H.
    """
    problem, times = flow.problem, np.union1d(flow.schedule.saved, flow.schedule.end)
    goal = S_TOLERANCE * accuracy
    bound = max(goal, S_UNSOUND * problem.residual * problem.system.dilution)
    trial = _in_a_box(flow, h, goal, report) if problem.unbound else _on_a_grid(flow, h, goal, bound, effort, report)
    sound = trial.mismatch <= bound
    s = trial.s.at(sound & np.isin(trial.s.times, times))

    notes, worst = [], trial.mismatch[sound].max(initial=0.0)
    if len(s.times) < len(times):
        cause = trial.cause or "it no longer agreed with the flow of H"
        if np.isinf(trial.mismatch).any():
            cause = "H(q, ∂S/∂q) was no longer finite, as happens when an oscillator's action is driven to zero"
        notes.append(f"S could not be followed to t = {times[len(s.times)]:g}, and is NaN from there: {cause}.")
    if worst > 2 * S_GOOD_ENOUGH * goal:
        notes.append(f"H_on_torus agrees with the flow of H only to {worst:.1e}.")
    advice = 'H is not affected. Set evolve = ["H"] to leave S out'
    advice += "." if problem.unbound and problem.dofs > 1 else ", or use find_torus."
    if problem.cutoff and np.abs(s.k).max() >= problem.cutoff - 1:
        advice = "S has modes up to the cutoff: raise `cutoff`, or leave it out."
    return s, [" ".join([*notes, advice])] if notes else []


def _attempt(trial: ComputedS, degree: int, flow: Flow, goal: float, ratio: float) -> Trial[ComputedS]:
    if trial.s.times[-1] < flow.schedule.end or np.isinf(error := float(trial.mismatch[-1])):
        return Trial(trial, degree, np.inf, degree)
    return Trial(trial, degree, error, next_degree(degree, error / (S_GOOD_ENOUGH * goal), ratio, flow.problem.dofs))


def _in_a_box(flow: Flow, h: History, goal: float, report: Reporter) -> ComputedS:
    """By Eq. (39), since a box has too many modes to sum G at scattered angles."""
    problem = flow.problem
    flow, accuracy = replace(flow, function="S"), Accuracy(goal / S_TOLERANCE)

    def attempt(degree: int) -> Trial[ComputedS]:
        history = integrate(flow, [degree], accuracy, observe=lambda time, *_: report(degree, time))
        s, checked = GeneratingFunction.of(history.states), [each.state for each in history.inspections]
        by_action = transfer_all([(history.variables.gradient(state.jets), state.k) for state in checked], s.k)
        gaps = mismatch(problem.system, s, by_action, [each.state for each in h.inspections])
        return _attempt(ComputedS(s, gaps, history.cause), degree, flow, goal, decline(history.sizes))

    first = max(2, int(np.count_nonzero(h.sizes[1:] > S_TOLERANCE * goal)))
    return best_trial(raise_order(attempt, min(first, h.variables.degree), h.variables.degree, gain=GAIN)).result


# The work of H counts as at least this fraction of its limit, which is a fraction of a second.
S_CHEAP = 1 / 64


def _on_a_grid(flow: Flow, h: History, goal: float, bound: float, effort: float, report: Reporter) -> ComputedS:
    """By Eq. (36).

    A pilot of degree 2 on a small grid shows whether S exists, and what degree and grid each accuracy needs. Loosen the
    goal until its work is affordable. Then raise the degree until S agrees with H to that goal, or gains little.
    """
    problem, solver = flow.problem, GridSolver(flow, h, bound, report)
    budget, coarse = effort * max(h.work, S_CHEAP * problem.budget), max(goal, FAINT * problem.residual)
    while 4 * coarse < bound and solver.work(2, coarse) > budget / 4:
        coarse *= 4
    pilot = solver.solve(2, coarse)
    highest, ratio = h.variables.degree, decline(h.sizes) / min(1.0, h.distance)
    error = bound if np.isinf(pilot.mismatch[-1]) else float(pilot.mismatch[-1])

    def degree_for(goal: float) -> int:
        return min(2 + degrees_needed(error / goal, ratio), highest)

    # Where S ends, or cannot have the accuracy that is wanted, it gets less work than H took.
    if np.isinf(pilot.mismatch[-1]) or solver.work(degree_for(goal), goal) > budget:
        budget = h.work / 2
    while goal < error and solver.work(degree_for(goal), goal) > budget:
        goal *= 4
    if goal >= error:
        return pilot
    highest += solver.work(highest + 1, goal) <= budget  # S, unlike H, still gains from one more degree
    trials = raise_order(
        lambda d: _attempt(solver.solve(d, goal), d, flow, goal, ratio), degree_for(goal), highest, gain=GAIN
    )
    best = best_trial(trials).result
    return max(best, pilot, key=lambda trial: np.count_nonzero(trial.mismatch <= bound))
