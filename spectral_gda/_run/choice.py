"""From the numbers that choose a torus to the actions on which the flow runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._flow.solution import Solution
from spectral_gda._input.case import Case
from spectral_gda._input.messages import vector
from spectral_gda._input.tori import describe_wanted, split_wanted
from spectral_gda._run import thresholds
from spectral_gda._run.matching import matching_actions, miss, reached
from spectral_gda._tori.far_out import far_case, far_momentum
from spectral_gda._tori.single import torus_at


def flow_at(case: Case, wanted: np.ndarray, flow: Callable[[np.ndarray], Solution]) -> Solution:
    """The `flow` at the actions of one row of `Case._wanted`, with a warning if it ends on other numbers.

    Raises `NoTorusError` if neither an invariant torus nor the flow's H_0 has those numbers.
    """
    if not np.isnan(given := split_wanted(wanted)[0]).any():
        return flow(given)
    actions, refusal = _estimate(case, wanted)
    if not case._is_bound:
        # The numbers hold far out. The flow's H_0 is a mean over its box, which differs from them by design.
        if refusal:
            raise refusal
        return flow(actions)
    if refusal:
        if (matched := matching_actions(case, wanted, actions)) is None:
            raise NoTorusError(f"{refusal} Nor does the flow end on these numbers at any actions that were tried.")
        solution = flow(matched)
    else:
        solution = flow(actions)
        # A flow that keeps a resonant mode converges to an H_0 which is not the energy of the invariant torus.
        is_off = case.flow.scheme == "spectral" and solution.stop_reason == "converged" and miss(solution, wanted) > 1
        if is_off and (matched := matching_actions(case, wanted, actions)) is not None:
            solution = flow(matched)
    if len(solution.times) and miss(solution, wanted) > 1:
        return replace(solution, warnings=(*solution.warnings, _shortfall(case, solution, wanted)))
    return solution


def rough_actions(case: Case) -> np.ndarray:
    """Actions (torus, dof) for all of a list, good enough to lay out its result.

    A few tori are found, and the free actions of the others are interpolated. Raises if none can be found.
    """
    wanted, actions = case._wanted(), case._required_actions()
    if not (free := np.isnan(actions)).any():
        return actions
    places, light = np.arange(len(wanted)), case._without_tori()
    samples = places
    if case._is_bound:  # a box must suit every momentum, and those are quickly found
        picks = np.nanargmin, np.nanargmax
        extremes = [pick(column) for column in wanted.T if not np.isnan(column).all() for pick in picks]
        samples = np.union1d(np.linspace(0, places[-1], thresholds.LAYOUT_SAMPLES).astype(int), extremes)
    found: dict[int, np.ndarray] = {}
    errors: list[Exception] = []
    for count, place in enumerate([*samples, *np.setdiff1d(places, samples)]):
        if found and count >= len(samples):
            break
        try:
            found[place] = _estimate(light, wanted[place])[0] if free[place].any() else actions[place]
        except (CaseError, NoTorusError) as error:
            errors.append(error)
    if not found:
        raise errors[0]
    filled = [np.interp(places, list(found), column) for column in np.transpose(list(found.values()))]
    return np.where(free, np.transpose(filled), actions)


def _estimate(case: Case, wanted: np.ndarray) -> tuple[np.ndarray, NoTorusError | None]:
    """The actions of the invariant torus; or else the last that its search reached, and why it stopped there."""
    given = split_wanted(wanted)[0]
    if not case._is_bound and len(given) == 1:
        return far_momentum(case, wanted), None
    try:
        actions, refusal = torus_at(case if case._is_bound else far_case(case, given), wanted).actions, None
    except NoTorusError as error:
        refusal = NoTorusError(str(error))  # the public class, without the search's frames
        if (last := getattr(error, "actions", None)) is None:
            raise refusal from None
        actions = last
    return np.where(np.isnan(given), actions, given), refusal


def _shortfall(case: Case, solution: Solution, wanted: np.ndarray) -> str:
    asked = wanted.copy()
    asked[: len(solution.actions)] = np.nan
    gap = np.nanmax(np.abs(reached(solution) - asked))
    cause = {
        "reached_time": "The actions are chosen for its limit; leave out `until` and `times` to reach that.",
        "converged": "Loosen `tolerance`, or give the actions.",
    }.get(solution.stop_reason, "It has not converged, and comes no nearer than its own error.")
    if case.flow.scheme != "spectral":
        cause = f'The {case.flow.scheme} scheme is an approximation; scheme = "spectral" comes nearer.'
    return (
        f"The flow at actions {vector(solution.actions)} ends {gap:.1e} away from the {describe_wanted(asked)} asked "
        f"for. {cause}"
    )
