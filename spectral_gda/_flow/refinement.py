"""Choosing the jet degree: pairs of passes at rising degrees, until a pair agrees within the tolerance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.march import ERROR_PER_TOP_TERM, Accuracy
from spectral_gda._flow.passes import Pass, Recipe
from spectral_gda._flow.verdict import Verdict, judge

_HIGHEST_DEGREES = {1: 40, 2: 16, 3: 10, 4: 7, 5: 6, 6: 5}
_LONGEST_JUMPS = {1: 0, 2: 3, 3: 2}  # in degree, from one pair to the next; 0 is for a jump that grows with the degree

Starter = Callable[[Recipe, int, Accuracy], Pass]


def highest_degree(dofs: int) -> int:
    return _HIGHEST_DEGREES.get(dofs, 4)


def refine(recipe: Recipe, start: Starter, *, degree: int | None = None, first_degree: int | None = None) -> Verdict:
    """The flow at `degree`, or else at a low one that meets the tolerance. `start` makes each pass.

    The pair of passes at a degree depends on nothing that came before, so giving that degree repeats the result.
    """
    if degree is not None:
        return _pair(recipe, start, degree)
    highest = highest_degree(recipe.problem.dofs)
    best = _pair(recipe, start, min(first_degree or _first_degree(recipe, start), highest))
    while not best.final and best.fine.degree < highest and best.fine.march.work < best.fine.march.budget / 6:
        try:
            verdict = _pair(recipe, start, min(_next_degree(best), highest))
        except CaseError:
            break  # it does not fit in memory
        # A real minimum stays where it is when the degree rises. Lost resolution does not.
        if not (verdict.final or verdict.improves_on(best)):
            return min(best, verdict, key=lambda it: it.doubt)
        best = verdict
    return best


def _pair(recipe: Recipe, start: Starter, degree: int, care: float = 1.0) -> Verdict:
    # A flow that needs a high degree also takes many steps, whose errors add up.
    step_error = recipe.tolerance / (6 * care * max(1.0, degree / 7) ** 2)
    fine = start(recipe, degree, Accuracy(step_error / 5, 1e-4)).run()
    # Jets below degree 2 have no curvature, so a pass that low is checked from above.
    lower = degree - _gap(degree, recipe.problem.dofs)
    rough = start(recipe, lower if lower >= 2 else degree + 2, Accuracy(step_error, 1e-3))
    verdict = judge(fine, rough)
    # Where even the high terms are smaller than the error, it comes from the steps, and no degree will cure it.
    from_steps = lower >= 2 and fine.march.profile[lower:].max() < verdict.mode_error
    if from_steps and care == 1 and verdict.complete and not verdict.final:
        return _pair(recipe, start, degree, care=10.0)
    return verdict


def _gap(degree: int, dofs: int) -> int:
    """Degrees between the two passes. One angle allows far stronger perturbations, where a degree gains less."""
    return 1 if dofs > 1 else max(2, degree // 5)


def _first_degree(recipe: Recipe, start: Starter) -> int:
    """A guess from a coarse look at the early flow, which is when the jets' high terms are at their largest."""
    dofs = recipe.problem.dofs
    coarse = max(recipe.tolerance, 3e-5 * recipe.problem.residual)
    pilot = start(recipe, 4 if dofs < 3 else 3 if dofs < 7 else 2, Accuracy(coarse))
    pilot.run(pause=lambda it: it.outlooks[-1].amplitude < 0.4 * it.outlooks[0].amplitude)
    profile = pilot.march.profile
    decline = _decline(profile, 2)
    if pilot.cause or decline > 0.5:
        return 3 + _gap(3, dofs)
    # With many actions one degree costs several times the last, so a guess that is too low wastes less.
    error = ERROR_PER_TOP_TERM * profile[-1] / (5 if dofs > 3 else 1)
    checker = pilot.degree + _steps(error, decline, recipe.tolerance)
    checker = int(np.clip(checker, 2, max(highest_degree(dofs) // 2, 3)))
    return checker + _gap(checker, dofs)


def _next_degree(verdict: Verdict) -> int:
    fine = verdict.fine
    dofs = fine.chart.dofs
    gap = _gap(fine.degree, dofs)
    if not verdict.complete:
        return fine.degree + (2 * gap if dofs < 4 else 1)
    steps = _steps(verdict.mode_error, min(_decline(fine.march.profile, 3), 0.6), fine.recipe.tolerance)
    checker = fine.degree - gap + int(np.clip(steps, gap, _LONGEST_JUMPS.get(dofs, 1) or fine.degree // 2 + gap))
    return checker + _gap(checker + 2 * gap, dofs)


def _decline(profile: np.ndarray, span: int) -> float:
    """The factor by which terms shrink from one degree to the next, over the highest `span` degrees."""
    span = min(span, len(profile) - 1)
    return float((profile[-1] / profile[-1 - span]) ** (1 / span)) if profile[-1 - span] else 0.0


def _steps(error: float, decline: float, tolerance: float) -> int:
    """Degrees to add, each of which multiplies `error` by `decline`, to bring it well within the tolerance."""
    return int(np.ceil(np.log(max(error, 1e-300) / (0.7 * tolerance)) / -np.log(max(decline, 1e-3))))
