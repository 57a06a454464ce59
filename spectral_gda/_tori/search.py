"""From actions to an invariant torus: Newton's method from the best start at hand."""

from __future__ import annotations

import numpy as np

from spectral_gda._tori import thresholds
from spectral_gda._tori.acceptance import Found, Target, accept
from spectral_gda._tori.continuation import Progress, continued, is_coarse_torus
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.field import Field
from spectral_gda._tori.invariance import Defect
from spectral_gda._tori.newton import Attempt, Budget, measure, polish, refine
from spectral_gda._tori.start import Start, unperturbed


@np.errstate(all="ignore")
def search(field: Field, actions: np.ndarray, tolerance: float | None, guess: Embedding | None = None) -> Found:
    """The torus with these actions, given for angles of period 2π. Raises `NoTorus`."""
    start = unperturbed(field, actions)
    target = Target(actions, tolerance, start.scale)
    # In one or two degrees of freedom, a loose tolerance would save next to nothing.
    goal = target.goal if field.dofs > 2 else min(target.goal, Target(actions, None, 1.0).goal)
    attempt, progress = _converge(start, guess, goal)
    budget = Budget(thresholds.WORK * field.dofs * (2 if field.dofs <= thresholds.FEW_ANGLES else 4))
    while attempt.end != "stalled" and budget.left > 0 and not target.is_met_by(attempt.defect):
        before = attempt.defect
        attempt = refine(before, before.size / 4, budget, most_modes=thresholds.MODES[1])
        if attempt.defect is before:
            break
    return accept(target, attempt, progress)


@np.errstate(all="ignore")
def coarse_search(field: Field, actions: np.ndarray, guess: Embedding | None) -> Defect | None:
    """A coarse torus with these actions, if one is found quickly."""
    attempt = _coarse(unperturbed(field, actions), guess, Budget(thresholds.WORK / 3))
    return attempt.defect if is_coarse_torus(attempt) else None


def _coarse(start: Start, guess: Embedding | None, budget: Budget) -> Attempt:
    first = start.torus if guess is None else guess.scaled(start.torus.actions)
    return refine(measure(start.problem, first, budget), thresholds.COARSE, budget)


def _converge(start: Start, guess: Embedding | None, goal: float) -> tuple[Attempt, Progress]:
    """The best attempt, and how far continuation came, if it failed."""

    def finish(coarse: Defect, budget: Budget) -> Attempt:
        fine = refine(coarse, max(goal, 2 * coarse.noise), budget)
        return fine._replace(defect=polish(fine.defect, goal, budget)) if fine.end == "reached" else fine

    budget = Budget(thresholds.WORK * max(start.problem.field.dofs, 2))
    attempt = _coarse(start, guess, budget)
    if is_coarse_torus(attempt):
        attempt = finish(attempt.defect, budget)
    if attempt.defect.keeps_labels and (attempt.defect.size <= thresholds.INVARIANT or attempt.end == "exhausted"):
        return attempt, Progress()
    coarse, progress = continued(start, Budget(thresholds.WORK / 3))
    attempts = [attempt] if coarse is None else [attempt, finish(coarse, Budget(thresholds.WORK))]
    return min(attempts, key=lambda each: (not each.defect.keeps_labels, each.defect.size)), progress
