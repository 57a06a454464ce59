"""The spectral scheme: the flow of H or S at a degree that meets the tolerance, and then S beside H."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spectral_gda._flow.accuracy import Outcome, solve_to_tolerance
from spectral_gda._flow.degree import GAIN
from spectral_gda._flow.equations.base import State
from spectral_gda._flow.fields import GeneratingFunction, field_history
from spectral_gda._flow.generating_function import solve_for_s
from spectral_gda._flow.integrate import Flow, Observer
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import NEAR_RESONANCE
from spectral_gda._flow.remainder import NEGLIGIBLE
from spectral_gda._flow.schemes.common import FlowRequest, assemble
from spectral_gda._flow.shortfall import explain
from spectral_gda._flow.solution import FlowSolution, StopReason, never_save
from spectral_gda._flow.stopping import Ending, Inspection, stop_reason
from spectral_gda._progress import silent

# S may take so many times the work of H: for one torus, and in a scan, whose time the strongest tori would dominate.
S_EFFORT = 8, 1


def solve_spectral(request: FlowRequest) -> FlowSolution:
    problem, settings = request.problem, request.flow
    outcome = _solve(request, request.prescription)
    reason = stop_reason(outcome.final, request.schedule, problem.tolerance)
    # Next to a resonance of the unperturbed H, `current` has no limit where `unperturbed` nearly has one.
    chosen = (settings.prescription, request.prescription) == ("auto", "current") and problem.has_unperturbed
    chosen = chosen and not outcome.arrived
    if reason == "optimum" and chosen and problem.nearest_resonance < NEAR_RESONANCE * problem.frequency_scale:
        other = _solve(request, "unperturbed")
        # It must do clearly better, or chance would choose between two flows that have different limits.
        if _removable(other) < GAIN * _removable(outcome):
            outcome, reason = other, stop_reason(other.final, request.schedule, problem.tolerance)

    flow, history, final = outcome.flow, outcome.history, outcome.final
    ended = outcome.probe if history.ending is Ending.TIME and not outcome.arrived else history
    notes = explain(final, reason, ended.ending, ended.cause, problem, degree_given=settings.degree is not None)
    error = final.errors.energy.total + (0.0 if reason == "reached_time" else final.remainder.total)
    states = _saved(flow, history.states, final.state.time)
    record = partial(_record, request, flow, history.variables, states)
    s = None
    if request.evolve == ("H", "S"):
        inspected, saved_so_far = flow.schedule.inspected.tolist(), partial(record, error=error)

        def report(degree: int, time: float) -> None:
            fraction = bisect_left(inspected, time) / len(history.inspections)
            request.checkpoint(time, saved_so_far)
            request.progress(f"S, degree {degree}", min(fraction, 1.0))

        accuracy = max(problem.tolerance, final.errors.modes.total)
        effort = S_EFFORT[request.layout is not None]
        so_far = replace(flow, schedule=flow.schedule.until(final.state.time))
        s, shortfall = solve_for_s(so_far, history, accuracy, effort, report)
        notes += shortfall
    harmonics = (outcome.probe.highest_harmonic, history.highest_harmonic, 0 if s is None else int(np.abs(s.k).max()))
    return record(s, reason, error, notes, {"cutoff": settings.cutoff or max(*harmonics, 1)})


def _removable(outcome: Outcome) -> float:
    """What a flow leaves that a better one need not. The errors of its steps and modes are its own choice."""
    final = outcome.final
    return final.errors.modes.truncation + final.remainder.free + outcome.flow.problem.tolerance


# With two samples of G in each inspected interval, S can match this many digits of H. More need three.
DIGITS_OF_TWO_SAMPLES = 9


def _solve(request: FlowRequest, prescription: str) -> Outcome:
    problem, schedule = request.problem, request.schedule
    if request.evolve == ("H", "S") and not problem.unbound:  # S will need samples of G
        digits = np.log10(max(problem.residual / problem.tolerance, 1.0))
        schedule = replace(schedule, parts=2 + int(digits > DIGITS_OF_TWO_SAMPLES))
    flow = Flow(problem, request.evolve[0], prescription, schedule)
    return solve_to_tolerance(flow, request.flow.degree, request.first_degree, partial(_observer, request))


def _observer(request: FlowRequest, flow: Flow, degree: int, stage: str) -> Observer | None:
    if request.progress is silent and request.checkpoint is never_save:
        return None

    def observe(time: float, states: Sequence[State], inspections: Sequence[Inspection]) -> None:
        def so_far() -> FlowSolution:
            kept = _saved(flow, states, inspections[-1].state.time)
            return _record(request, flow, flow.problem.variables(degree), kept)

        request.checkpoint(time, so_far)
        request.progress(stage, _fraction(flow, inspections))

    return observe


def _fraction(flow: Flow, inspections: Sequence[Inspection]) -> float:
    """How much of an integration is done: by time if it has an end, or else by how far the modes have fallen."""
    if not flow.schedule.open:
        return len(inspections) / len(flow.schedule.inspected)
    first, now = inspections[0].remainder.free, inspections[-1].remainder.free
    goal = NEGLIGIBLE * flow.problem.tolerance
    return float(np.clip(np.log(first / max(now, goal)) / np.log(first / goal), 0.0, 1.0)) if first > goal else 1.0


def _saved(flow: Flow, states: Sequence[State], end: float) -> list[State]:
    saved = set(flow.schedule.saved)
    return [state for state in states if state.time == end or (state.time < end and state.time in saved)]


def _record(
    request: FlowRequest,
    flow: Flow,
    variables: JetVariables,
    states: Sequence[State],
    s: GeneratingFunction | None = None,
    reason: StopReason = "interrupted",
    error: float = np.inf,
    notes: Sequence[str] = (),
    choices: dict[str, Any] | None = None,
) -> FlowSolution:
    s = GeneratingFunction.of(states) if s is None and flow.function == "S" else s
    grid = request.layout.grid if request.layout else None
    return assemble(
        flow.problem,
        variables,
        states,
        with_modes=flow.function == "H",
        fields=None if s is None else field_history(flow.problem.system, s, len(states), grid),
        stop_reason=reason,
        energy_error=error,
        warnings=notes,
        choices=request.choices | {"prescription": flow.prescription, "degree": variables.degree} | (choices or {}),
    )
