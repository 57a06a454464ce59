"""Running the flow on a torus that is chosen by its frequencies or its energy, when the flow itself needs actions.

The actions are those of the invariant torus with these numbers. Where there is none, or where the flow converges to
other numbers, they are found by Newton's method on the flow's own H_0.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._flow.problem import REACH
from spectral_gda._flow.resonances.pendulum import curvature
from spectral_gda._flow.solution import FlowSolution
from spectral_gda._flow.solve import solve
from spectral_gda._input.case import Case
from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._input.tori import describe_wanted, split_wanted
from spectral_gda._numerics.precision import TINY
from spectral_gda._text.messages import vector
from spectral_gda._tori.single import torus_at
from spectral_gda._tori.unbound import far_case, far_momentum


def _final_numbers(solution: FlowSolution) -> np.ndarray:
    """The flow's actions, last frequencies and last energy, laid out as a row of `Case._wanted`."""
    return np.concatenate([solution.actions, solution.frequencies[-1], solution.energy[-1:]])


def _mismatch(solution: FlowSolution, wanted: np.ndarray, allowed: float | None = None) -> float:
    """The largest gap from what is `wanted`, as a multiple of the error `allowed`, by default the flow's tolerance.

    The tolerance is an energy. So a gap in a frequency is turned into one, by multiplying it by the change of action
    over which the jets are meant to be accurate.
    """
    if not len(solution.times):
        return np.inf
    speeds = np.abs(solution.frequencies[-1])
    scale = np.abs(solution.actions) @ speeds + solution.residual[0]
    allowed = allowed or solution.choices.get("tolerance") or DEFAULT_TOLERANCE * scale
    _, frequencies, energy = split_wanted(np.where(np.isnan(wanted), 0.0, np.abs(_final_numbers(solution) - wanted)))
    gap = np.max([energy, frequencies.max() * REACH * scale / max(speeds.max(), TINY)])
    return float(gap / max(allowed, TINY)) if np.isfinite(gap) else np.inf


# Each try costs a flow of H. Three or four are usual, so many more than that mean that no torus has these numbers.
MOST_FLOWS = 12
# A try that comes no nearer halves the step. After this many in a row, the flow's own error is taken to be the limit.
MOST_SETBACKS = 2
# The search aims at this fraction of the tolerance. The rest is left for the run itself, whose steps may differ.
AIM = 0.5


def _matching_actions(case: Case, wanted: np.ndarray, start: np.ndarray) -> np.ndarray | None:
    """The actions at which the flow's H_0 ends on what is `wanted`, or None if they are not found from `start`.

    The flow is that of H alone, to its end. Where it does not converge, an energy need match only within what
    is left of the perturbation. Frequencies get no such allowance, since they then say little of the actions.
    """
    case = case.replace(scheme="spectral", evolve=["H"], until=None, times=None)
    free = np.isnan(split_wanted(wanted)[0])
    best, least, setbacks = None, np.inf, 0
    actions, step = start, np.zeros(len(start))
    for _ in range(MOST_FLOWS):
        solution = None
        with suppress(CaseError):  # H may not be defined at those actions.
            solution = solve(case, actions + step)
        if solution is not None and (gap := _mismatch(solution, wanted)) < least:
            best, least, setbacks, actions = solution, gap, 0, solution.actions
            step = _newton_step(case, solution, wanted, free)
        else:
            setbacks, step = setbacks + 1, step / 2
        if least <= AIM or setbacks >= MOST_SETBACKS or not step.any():
            break
    if best is None:
        return None
    if best.stop_reason != "converged" and np.isnan(split_wanted(wanted)[1]).all():
        least = min(least, _mismatch(best, wanted, float(best.residual[-1])))
    return best.actions if least <= 1 else None


# One step lowers an oscillator's action by at most this fraction of it, so that the action stays positive.
LARGEST_FALL = 0.9


def _newton_step(case: Case, solution: FlowSolution, wanted: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The change of the actions, from the jet of H_0. It is zero where the free actions do not move what is wanted."""
    modes, actions = solution.modes, solution.actions
    assert modes is not None
    in_root = np.array(modes.jet_variable) == "sqrt(P)"
    hessian = curvature(modes.jets[0].real, modes.powers, actions, in_root, int(modes.powers.sum(axis=1).max()))
    gaps = (wanted - _final_numbers(solution))[len(actions) :]
    held = ~np.isnan(gaps)
    step = np.zeros(len(actions))
    with suppress(np.linalg.LinAlgError):
        step[free] = np.linalg.solve(np.vstack([hessian, solution.frequencies[-1]])[np.ix_(held, free)], gaps[held])
    if not np.isfinite(step).all():
        return np.zeros(len(actions))
    falling = case._oscillates & (step < 0)
    return step * float(np.min(LARGEST_FALL * actions[falling] / -step[falling], initial=1.0))


def flow_at(case: Case, wanted: np.ndarray, flow: Callable[[np.ndarray], FlowSolution]) -> FlowSolution:
    """The `flow` at the actions of one row of `Case._wanted`, with a warning if it ends on other numbers.

    Raises `NoTorusError` if neither an invariant torus nor the flow's H_0 has those numbers.
    """
    if not np.isnan(given := split_wanted(wanted)[0]).any():
        return flow(given)
    actions, refusal = _estimate(case, wanted)
    if not case._is_bound:
        # The numbers hold far from the potential. The flow's H_0 is a mean over the box, so it is not compared.
        if refusal:
            raise refusal
        return flow(actions)
    if refusal:
        if (matched := _matching_actions(case, wanted, actions)) is None:
            raise NoTorusError(f"{refusal} Nor does the flow end on these numbers at any actions that were tried.")
        solution = flow(matched)
    else:
        solution = flow(actions)
        # A flow that keeps a resonant mode converges to an H_0 which is not the energy of the invariant torus.
        is_off = (
            case.flow.scheme == "spectral" and solution.stop_reason == "converged" and _mismatch(solution, wanted) > 1
        )
        if is_off and (matched := _matching_actions(case, wanted, actions)) is not None:
            solution = flow(matched)
    if len(solution.times) and _mismatch(solution, wanted) > 1:
        return replace(solution, warnings=(*solution.warnings, _shortfall(case, solution, wanted)))
    return solution


# This many tori, spread evenly along a list, are found beforehand. So are those with the extremes of what is asked for.
LAYOUT_SAMPLES = 5


def rough_actions(case: Case) -> np.ndarray:
    """Actions (torus, dof) for all of a list, good enough to choose the times and the grid that its tori share.

    A few tori are found, and the free actions of the others are interpolated. Raises if none can be found.
    """
    wanted, actions = case._wanted(), case._required_actions()
    if not (free := np.isnan(actions)).any():
        return actions
    places, bare_case = np.arange(len(wanted)), case._without_tori()
    samples = places  # The box of an unbound coordinate must suit every momentum, and those are quickly found.
    if case._is_bound:
        picks = np.nanargmin, np.nanargmax
        extremes = [pick(column) for column in wanted.T if not np.isnan(column).all() for pick in picks]
        samples = np.union1d(np.linspace(0, places[-1], LAYOUT_SAMPLES).astype(int), extremes)
    found: dict[int, np.ndarray] = {}
    errors: list[Exception] = []
    # If none of the samples can be found, the other tori are tried until one is.
    for count, place in enumerate([*samples, *np.setdiff1d(places, samples)]):
        if found and count >= len(samples):
            break
        try:
            found[place] = _estimate(bare_case, wanted[place])[0] if free[place].any() else actions[place]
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
        refusal = NoTorusError(str(error))  # This copy has the public class, and holds none of the search's arrays.
        if (last := getattr(error, "actions", None)) is None:
            raise refusal from None
        actions = last
    return np.where(np.isnan(given), actions, given), refusal


def _shortfall(case: Case, solution: FlowSolution, wanted: np.ndarray) -> str:
    """The warning for a flow that ends on other frequencies, or another energy, than those `wanted`."""
    asked = wanted.copy()
    asked[: len(solution.actions)] = np.nan
    gap = np.nanmax(np.abs(_final_numbers(solution) - asked))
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
