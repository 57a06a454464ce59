"""How far a flow ends from the energy and frequencies asked for, and Newton's method to close that gap."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.solution import Solution
from spectral_gda._flow.solve import solve
from spectral_gda._flow.thresholds import REACH
from spectral_gda._input.case import Case
from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._input.tori import split_wanted
from spectral_gda._numerics.precision import TINY
from spectral_gda._resonances.pendulum import curvature
from spectral_gda._run import thresholds


def reached(solution: Solution) -> np.ndarray:
    """The flow's actions, last frequencies and last energy, laid out as a row of `Case._wanted`."""
    return np.concatenate([solution.actions, solution.frequencies[-1], solution.energy[-1:]])


def miss(solution: Solution, wanted: np.ndarray, allowed: float | None = None) -> float:
    """The largest gap from what is `wanted`, as a multiple of the error `allowed`, by default the flow's tolerance.

    A frequency counts by the energy that its gap makes over the change of action within which the jets are accurate.
    """
    if not len(solution.times):
        return np.inf
    speeds = np.abs(solution.frequencies[-1])
    scale = np.abs(solution.actions) @ speeds + solution.residual[0]
    allowed = allowed or solution.choices.get("tolerance") or DEFAULT_TOLERANCE * scale
    _, frequencies, energy = split_wanted(np.where(np.isnan(wanted), 0.0, np.abs(reached(solution) - wanted)))
    gap = np.max([energy, frequencies.max() * REACH * scale / max(speeds.max(), TINY)])
    return float(gap / max(allowed, TINY)) if np.isfinite(gap) else np.inf


def matching_actions(case: Case, wanted: np.ndarray, start: np.ndarray) -> np.ndarray | None:
    """The actions at which the flow's H_0 ends on what is `wanted`, or None if they are not found from `start`.

    The flow is that of H alone, to its end. Where it does not converge, an energy need match only within what
    is left of the perturbation. Frequencies get no such allowance, since they then say little of the actions.
    """
    case = case.replace(scheme="spectral", evolve=["H"], until=None, times=None)
    free = np.isnan(split_wanted(wanted)[0])
    best, least, setbacks = None, np.inf, 0
    actions, step = start, np.zeros(len(start))
    for _ in range(thresholds.MOST_FLOWS):
        solution = None
        with suppress(CaseError):  # H may not be defined that far out
            solution = solve(case, actions + step)
        if solution is not None and (gap := miss(solution, wanted)) < least:
            best, least, setbacks, actions = solution, gap, 0, solution.actions
            step = _newton_step(case, solution, wanted, free)
        else:
            setbacks, step = setbacks + 1, step / 2
        if least <= thresholds.AIM or setbacks >= thresholds.MOST_SETBACKS or not step.any():
            break
    if best is None:
        return None
    if best.stop_reason != "converged" and np.isnan(split_wanted(wanted)[1]).all():
        least = min(least, miss(best, wanted, float(best.residual[-1])))
    return best.actions if least <= 1 else None


def _newton_step(case: Case, solution: Solution, wanted: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The change of the actions, from the jet of H_0. It is zero where the free actions do not move what is wanted."""
    modes, actions = solution.modes, solution.actions
    assert modes is not None
    in_root = np.array(modes.jet_variable) == "sqrt(P)"
    hessian = curvature(modes.jets[0].real, modes.powers, actions, in_root, int(modes.powers.sum(axis=1).max()))
    gaps = (wanted - reached(solution))[len(actions) :]
    held = ~np.isnan(gaps)
    step = np.zeros(len(actions))
    with suppress(np.linalg.LinAlgError):
        step[free] = np.linalg.solve(np.vstack([hessian, solution.frequencies[-1]])[np.ix_(held, free)], gaps[held])
    if not np.isfinite(step).all():
        return np.zeros(len(actions))
    falling = case._oscillates & (step < 0)
    return step * float(np.min(thresholds.LARGEST_FALL * actions[falling] / -step[falling], initial=1.0))
