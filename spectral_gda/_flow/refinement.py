"""Choosing the jet degree: passes at rising degrees, until two of them agree within the tolerance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.march import Accuracy
from spectral_gda._flow.passes import Ending, Pass, Recipe
from spectral_gda._flow.verdict import Verdict, judge

_HIGHEST_DEGREES = {1: 40, 2: 16, 3: 10, 4: 7, 5: 6, 6: 5}
_ERROR_PER_TOP_TERM = 0.02  # a pass's error, as a share of its jets' highest terms; measured values are 0.002 to 0.1

Starter = Callable[[Recipe, int, Accuracy], Pass]


def highest_degree(dofs: int) -> int:
    return _HIGHEST_DEGREES.get(dofs, 4)


def refine(recipe: Recipe, start: Starter, *, degree: int | None = None, first_degree: int | None = None) -> Verdict:
    """The flow at `degree`, or else at the lowest one that meets the tolerance. `start` makes each pass.

    The pair of passes at a degree depends on nothing that came before, so giving that degree repeats the result.
    """
    dofs, tolerance = recipe.problem.dofs, recipe.tolerance
    highest = highest_degree(dofs)
    automatic = degree is None
    degree = degree or min(first_degree or _above(2 if dofs > 3 else 3, dofs), highest)
    best: Verdict | None = None
    while True:
        try:
            rough = start(recipe, _below(degree, dofs), Accuracy(tolerance / 12, 1e-3))
            if automatic and degree < highest and _too_low(rough.run(pause=_too_low)):
                degree = _next_degree(rough, _ERROR_PER_TOP_TERM * rough.march.profile[-1], degree)
                continue
            verdict = judge(start(recipe, degree, Accuracy(tolerance / 80, 1e-4)).run(), rough)
        except CaseError:
            if best is None:
                raise
            return best  # a higher degree does not fit in memory
        done = verdict.accurate and verdict.fine.ending in (Ending.SETTLED, Ending.TIME)
        done = verdict.stop_reason == "converged" and verdict.accurate if not done else _is_last(verdict)
        # A real minimum stays where it is when the degree rises. Lost resolution does not.
        improved = best is None or _better(verdict, best)
        if best is None or done or improved:
            best = verdict
        if done or not (automatic and improved) or degree >= highest:
            return best
        degree = _next_degree(rough, verdict.mode_error, degree)


def _is_last(verdict: Verdict) -> bool:
    return verdict.stop_reason != "optimum" or verdict.index == len(verdict.fine.states) - 1


def _better(verdict: Verdict, best: Verdict) -> bool:
    if verdict.stop_reason != "optimum" and best.stop_reason == "optimum":
        return True
    if _is_last(verdict) and _is_last(best) and verdict.fine.ending is best.fine.ending is Ending.SETTLED:
        return verdict.mode_error < 0.7 * best.mode_error
    return verdict.doubt < 0.7 * best.doubt


def _gap(degree: int, dofs: int) -> int:
    return 1 if dofs > 3 else max(2, degree // 5)


def _below(degree: int, dofs: int) -> int:
    """The degree of the pass that checks one at `degree`. Below 2 there is no curvature, so it is then a higher one."""
    lower = degree - _gap(degree, dofs)
    return lower if lower >= 2 else degree + 2


def _above(degree: int, dofs: int) -> int:
    return degree + _gap(degree + 2, dofs)


def _decline(rough: Pass) -> float:
    """The factor by which terms shrink from one degree to the next."""
    profile, span = rough.march.profile, min(rough.degree - 1, 3)
    return float((profile[-1] / profile[-1 - span]) ** (1 / span)) if profile[-1 - span] else 1.0


def _too_low(rough: Pass) -> bool:
    """Whether the flow is well under way, and its highest terms show that the degree cannot meet the tolerance."""
    under_way = bool(rough.outlooks) and rough.outlooks[-1].amplitude < 0.3 * rough.outlooks[0].amplitude
    hopeless = _ERROR_PER_TOP_TERM * rough.march.profile[-1] > 10 * rough.recipe.tolerance
    return under_way and hopeless and _decline(rough) < 0.5 and len(rough.states) <= _first_under_way(rough) + 1


def _first_under_way(rough: Pass) -> int:
    return next(i for i, outlook in enumerate(rough.outlooks) if outlook.amplitude < 0.3 * rough.outlooks[0].amplitude)


def _next_degree(rough: Pass, error: float, degree: int) -> int:
    """The degree whose check pass should meet the tolerance, given the error of `rough`."""
    dofs = rough.recipe.problem.dofs
    decline = float(np.clip(_decline(rough), 0.02, 0.5))
    steps = np.ceil(np.log(max(error / (0.5 * rough.recipe.tolerance), 1.0)) / -np.log(decline))
    wanted = _above(rough.degree + int(np.clip(steps, 1, max(rough.degree, 4))), dofs)
    return min(max(wanted, degree + 1), highest_degree(dofs))
