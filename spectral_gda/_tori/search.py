"""From the numbers that choose a torus to the torus: Newton's method from the best start at hand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._numerics.modes import mode_set
from spectral_gda._tori.acceptance import FEW_ANGLES, Found, Target, accept, at_rest
from spectral_gda._tori.choice import Choice, first_actions
from spectral_gda._tori.continuation import MOST_STAGES, WARM_STAGES, Followed, follow, from_neighbour, from_rest
from spectral_gda._tori.family import Family
from spectral_gda._tori.field import Field
from spectral_gda._tori.invariance import INVARIANT, Defect
from spectral_gda._tori.newton import Budget, refine
from spectral_gda._tori.origin import problem_near
from spectral_gda._tori.series_start import series_torus
from spectral_gda._tori.shooting import shot_torus
from spectral_gda._tori.start import NEARLY_LINEAR, Start

# The work of one path, in points of lattices. The most eccentric orbits in two angles need half of it.
WORK = 4e7
# More modes than this would take gigabytes.
MOST_MODES = 400_000
# With four, five and more angles a torus has at first only so many modes, which take seconds. See `_finished`.
MANY_ANGLES_MODES = 6000, 3000, 1500


@np.errstate(all="ignore")
def search(
    case: Case,
    wanted: Choice,
    tolerance: float | None,
    neighbour: Family | None = None,
    *,
    coarse: bool = False,
    budget: Budget | None = None,
) -> Found:
    """The torus of a case, with `wanted` in the user's units. A `coarse` one is only a start. Raises `NoTorus`."""
    if neighbour is not None:
        target = Target(_in_units_of(neighbour.problem.field, wanted), tolerance, coarse, budget)
        if not _is_at_rest(neighbour.problem.field, target.choice):
            followed = _from_neighbour(neighbour, target, WARM_STAGES)
            if followed.fraction == 1:
                return accept(target, _finished(target, followed))
    actions = first_actions(case, wanted)
    start = Start(case, actions)
    target = Target(_in_units_of(start.field, wanted), tolerance, coarse, budget)
    if _is_at_rest(start.field, target.choice):
        return at_rest(target, start)
    actions = actions * start.field.lengths
    followed = _with_trajectories(start, target, actions) or _from_rest(start, target, actions)
    return accept(target, _finished(target, followed))


# A path that has taken this much work, a few seconds', is on tori with so many modes that trajectories are quicker.
WORK_BEFORE_SHOOTING = 2e6
# A path that ends on a torus with fewer modes than this was not stopped by their number.
SHARP = 1000


def _with_trajectories(start: Start, target: Target, actions: np.ndarray) -> Followed | None:
    """For two oscillators: the path if it is short, or else the torus from trajectories. None if neither serves."""
    field, choice = start.field, target.choice
    if target.budget or not choice.by_actions or len(field.oscillators) != 2 or len(field.drivers):
        return None
    brief = Budget(WORK_BEFORE_SHOOTING, MOST_MODES)
    followed = _from_rest(start, replace(target, budget=brief), actions)
    if followed.fraction == 1 and followed.attempt and followed.attempt.end != "exhausted":
        return followed
    otherwise = followed if brief.left > 0 else None  # a path that ran out of work deserves more
    if followed.last is None or len(followed.last.defect.torus.k) < SHARP:
        return otherwise
    actions = start.lifted(actions)
    if (guess := shot_torus(field, field.aligned(followed.last.defect.torus), actions, MOST_MODES)) is None:
        return otherwise
    guess = guess.on_modes(mode_set(start.seeds, guess.k))
    problem = problem_near(start, choice.with_actions(actions), guess)
    attempt = refine(Defect(problem, guess), target.goal(problem), budget_of(field))
    return Followed(attempt, 1.0, attempt, None) if attempt.is_close and attempt.defect.size <= INVARIANT else otherwise


def _in_units_of(field: Field, wanted: Choice) -> Choice:
    actions, frequencies = wanted.actions * field.lengths, wanted.frequencies / field.lengths
    return Choice(np.concatenate([actions, frequencies, [wanted.energy - field.constant]]))


def _is_at_rest(field: Field, choice: Choice) -> bool:
    """Whether the linear motion is the exact answer, as it is for an equilibrium or a circular orbit."""
    moving = len(field.drivers) or field.system.unperturbed or choice.actions[field.oscillators].any()
    return choice.by_actions and not moving


def _from_rest(start: Start, target: Target, actions: np.ndarray) -> Followed:
    """A torus chosen by other numbers than its actions is reached from one on which the free oscillators are small."""
    field, choice = start.field, target.choice
    if choice.by_actions:
        actions, budget = start.lifted(actions), target.budget or budget_of(field)
        if guess := series_torus(start, actions, budget.modes):
            problem = problem_near(start, choice.with_actions(actions), guess)
            attempt = refine(Defect(problem, guess), target.goal(problem), budget)
            if attempt.is_close:
                return Followed(attempt, 1.0, attempt, None)
        return follow(
            from_rest(start, choice.with_actions(actions), actions), target.goal, target.budget or budget_of(field)
        )
    free = np.isnan(choice.actions)
    # Beside a large oscillation, a far smaller one is the harder to follow.
    small = np.maximum(start.linear_actions, NEARLY_LINEAR * actions[field.oscillators].max(initial=0.0))
    if choice.held[-1]:
        energy = field.motion(start.torus(start.lifted(actions)).points(np.zeros((field.dofs, 1))))[0]
        small = np.fmin(small, np.abs((choice.energy - energy) / start.frequencies))
    actions = start.lifted(np.where(free & field.oscillates, np.where(np.isfinite(small), small, 1.0), actions))
    # An angle that keeps its frequency all the way stays clear of the resonances on either side.
    turning = free & ~np.isnan(choice.frequencies) & np.isin(np.arange(field.dofs), field.drivers)
    first = Choice(
        np.concatenate([np.where(turning, np.nan, actions), np.where(turning, choice.frequencies, np.nan), [np.nan]])
    )
    if (turning == free).all() and (first.held == choice.held).all():
        return follow(from_rest(start, first, actions), target.goal, target.budget or budget_of(field))
    followed = follow(from_rest(start, first, actions), lambda _: INVARIANT, target.budget or budget_of(field))
    if followed.fraction < 1 or followed.last is None:
        return followed._replace(attempt=None)
    family = Family(followed.last.frame)
    onward = _from_neighbour(family, target, MOST_STAGES)
    return onward._replace(last=onward.last or followed.last)


def _from_neighbour(family: Family, target: Target, stages: int) -> Followed:
    choice, torus, origin = target.choice, family.torus, family.problem.origin
    mismatch = choice.mismatch(torus.actions, torus.frequencies, family.energy)
    expected = np.nan_to_num(torus.actions + choice.change(mismatch, torus.frequencies, family.twist))
    choice = choice.with_actions(origin.lifted(np.where(np.isnan(choice.actions), expected, choice.actions)))
    return follow(from_neighbour(family, choice), target.goal, target.budget or budget_of(origin.field), stages)


def budget_of(field: Field) -> Budget:
    rank = len(field.moving)
    limits = MANY_ANGLES_MODES[: max(rank - FEW_ANGLES, 0)]
    return Budget(WORK, limits[-1] if limits else MOST_MODES)


def _finished(target: Target, followed: Followed) -> Followed:
    """With many angles the modes are limited at first. Their number then rises as far as the tolerance needs."""
    attempt, budget = followed.attempt, target.budget or Budget(WORK, MOST_MODES)
    while (
        attempt
        and attempt.is_close
        and attempt.end != "stalled"
        and budget.left > 0
        and not target.is_met_by(attempt.frame)
    ):
        defect = attempt.defect
        attempt = refine(defect, defect.size / 4, budget)
        if attempt.end != "reached" or attempt.defect is defect:
            attempt = min(attempt, followed.attempt, key=lambda each: each.defect.size)
            return followed._replace(attempt=attempt)
        followed = followed._replace(attempt=attempt)
    return followed
