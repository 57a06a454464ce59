"""From actions to an invariant torus: Newton's method from the best start at hand."""

from __future__ import annotations

import numpy as np

from spectral_gda._tori.continuation import ROUGH, Reach, continued
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.field import Field
from spectral_gda._tori.invariance import Defect
from spectral_gda._tori.newton import Effort, Outcome, measure, polish, refine
from spectral_gda._tori.start import Start, unperturbed
from spectral_gda._tori.verdict import INVARIANT, Found, Request, judge

_EFFORT = 1.5e8  # for each degree of freedom: a second or two
_EASY_MODES = 6000  # more are taken only if the tolerance itself needs them
_MOST_MODES = 60_000


@np.errstate(all="ignore")
def search(field: Field, actions: np.ndarray, tolerance: float | None, guess: Embedding | None = None) -> Found:
    """The torus with these actions, given for angles of period 2π. Raises `NoTorus`."""
    start = unperturbed(field, actions)
    request = Request(actions, tolerance, start.scale)
    effort = Effort(_EFFORT * max(field.dofs, 2))
    # In one or two degrees of freedom, a loose tolerance would save next to nothing.
    goal = request.goal if field.dofs > 2 else min(request.goal, Request(actions, None, 1.0).goal)
    outcome, reach = _converge(start, guess, goal, effort)
    effort.left = _EFFORT * field.dofs * (2 if field.dofs <= 3 else 4)
    while outcome.end != "stalled" and effort.left > 0 and not request.is_met_by(outcome.defect):
        before, outcome = outcome, refine(outcome.defect, outcome.defect.size / 5, effort, most_modes=_MOST_MODES)
        if outcome.defect is before.defect:
            break
    return judge(request, outcome, reach)


@np.errstate(all="ignore")
def rough_search(field: Field, actions: np.ndarray, guess: Embedding | None) -> Defect | None:
    """A rough torus with these actions, if one is found quickly."""
    defect = _rough(unperturbed(field, actions), guess, Effort(_EFFORT / 10)).defect
    return defect if defect.keeps_labels and defect.size <= 30 * ROUGH else None


def _rough(start: Start, guess: Embedding | None, effort: Effort) -> Outcome:
    first = start.torus if guess is None else guess.scaled(start.torus.actions)
    return refine(measure(start.problem, first, effort), ROUGH, effort, most_modes=_EASY_MODES)


def _converge(start: Start, guess: Embedding | None, goal: float, effort: Effort) -> tuple[Outcome, Reach]:
    """The best attempt, and how far continuation came, if it failed."""

    def finish(rough: Defect) -> Outcome:
        fine = refine(rough, max(goal, 2 * rough.noise), effort, most_modes=_EASY_MODES)
        return fine._replace(defect=polish(fine.defect, goal, effort)) if fine.end == "reached" else fine

    def merit(attempt: Outcome) -> tuple[bool, float]:
        return not attempt.defect.keeps_labels, attempt.defect.size

    outcome = _rough(start, guess, effort)
    if merit(outcome) <= (False, 10 * ROUGH):
        outcome = finish(outcome.defect)
    if merit(outcome) <= (False, INVARIANT) or (outcome.end == "full" and outcome.defect.keeps_labels):
        return outcome, Reach()
    effort.left = _EFFORT / 3
    rough, reach = continued(start, effort)
    effort.left = _EFFORT
    return (outcome if rough is None else min(outcome, finish(rough), key=merit)), reach
