"""Newton's method for the torus through a point. After each step the actions change so that the point stays on it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._orbits.placing import Places, place
from spectral_gda._orbits.wells import copies
from spectral_gda._text.messages import vector
from spectral_gda._tori.acceptance import FEW_ANGLES, Found, Target, accept
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.continuation import Followed
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.family import Family
from spectral_gda._tori.field import Field
from spectral_gda._tori.frame import Frame
from spectral_gda._tori.invariance import INVARIANT, NEAR_ROUNDING, Defect
from spectral_gda._tori.newton import OVERHEAD, Budget, refine, with_clock_momenta
from spectral_gda._tori.origin import LEAST_ACTION_RATIO, Origin, problem_near
from spectral_gda._tori.refusal import obstacle
from spectral_gda._tori.search import budget_of, search
from spectral_gda._tori.start import SMALLEST_ACTION, has_own_fundamentals
from spectral_gda._tori.step import FAR
from spectral_gda._tori.trajectories.ladder import Effort
from spectral_gda._tori.trajectories.reading import Reading

# Limits on Newton's method from one fitted torus: its work in points of lattices, about a second's, and its modes.
WORK, MODES = 1e6, 40_000
# The distance from a point to a torus is the relative change of the actions that leads to the point. Within this
# distance, the error of a first-order step, which is its square, is lost in the error of the torus.
REACH = 2e-6
# Within this distance, a coarse torus no longer tells where a point's own torus lies.
NEAR = 0.02
_NOT_CLOSING = "the tori nearby, with the residual {:.2g}, do not close in on it."


class Located(NamedTuple):
    """A torus so near to a point that the point's own follows from it to first order."""

    found: Found
    family: Family
    places: Places  # the actions and angles of the point

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies of the torus through the point itself."""
        change = self.places.actions[:, 0] - self.found.actions
        return np.asarray(self.found.torus.frequencies + self.family.twist @ change)

    @property
    def torus(self) -> Embedding:
        """The torus through the point itself."""
        torus = self.family.torus
        return replace(
            torus.along(self.places.actions[:, 0] - torus.actions, self.family.twist), frequencies=self.frequencies
        )


# The error of a point's actions and frequencies is at most this many times the defect of its torus.
ERROR_PER_DEFECT = 10


def reading_of(located: Located) -> Reading:
    """The numbers of the point, as those of a regular torus."""
    field, frame, problem = located.found.field, located.found.frame, located.family.problem
    assert frame is not None
    relative = ERROR_PER_DEFECT * (frame.defect.size + float(located.places.distance[0]) ** 2)
    scales = problem.reference * np.isin(np.arange(field.dofs), field.moving)
    rounding = ERROR_PER_DEFECT * frame.defect.noise
    return Reading(
        field=field,
        actions=located.places.actions[:, 0],
        frequencies=located.frequencies,
        angles=located.places.angles[:, 0],
        actions_error=(relative + rounding) * scales,
        frequencies_error=np.full(field.dofs, (relative + rounding) * problem.rate),
        windings=np.eye(field.dofs, dtype=np.int64),
        floor=float(max(rounding, LEAST_ACTION_RATIO * relative) * scales.max()),
    )


def through(origin: Origin, guess: Embedding, point: np.ndarray, angles: np.ndarray, budget: Budget) -> Located:
    """The torus through `point`, from a `guess` that has it at about these `angles`. Raises `NoTorusError`."""
    field, column, tolerance = origin.field, point[:, None], origin.field.system.case.flow.tolerance
    guess, angles = guess.at_actions(origin.lifted(guess.actions)), angles[:, None]

    def steer(frame: Frame, torus: Embedding) -> Embedding:
        """The torus moved to the actions at which it passes through the point, unless that is too far to trust."""
        nonlocal angles
        places = place(Family(frame, torus), column, angles, (FAR * frame.defect.size) ** 2)
        if not places.distance[0] < 1:
            return torus
        angles = places.angles
        return torus.along(origin.lifted(places.actions[:, 0]) - torus.actions, frame.twist)

    problem = problem_near(origin, Choice.of_actions(guess.actions), guess)
    goal = Target(problem.choice, tolerance).goal(problem)
    attempt = refine(with_clock_momenta(Defect(problem, guess), budget.modes), goal, budget, steer)
    try:
        if (
            attempt.defect.size > max(INVARIANT, NEAR_ROUNDING * attempt.defect.noise)
            and len(field.moving) <= FEW_ANGLES
        ):
            raise NoTorusError
        found = accept(Target(attempt.defect.problem.choice, tolerance), Followed(attempt, 1, None, None))
    except NoTorusError:
        raise NoTorusError(
            f"Newton's method reaches only a defect of {attempt.defect.size:.1g}. {obstacle(attempt)[0]}"
        ) from None
    family = Family(attempt.frame)
    places = place(family, column, angles + field.phases(attempt.defect.torus)[0, :, None])
    if not places.distance[0] <= REACH:
        raise NoTorusError(_NOT_CLOSING.format(family.residual))
    return Located(found, family, places)


def from_fit(origin: Origin, fitted: Embedding, point: np.ndarray, effort: Effort) -> Located:
    """The torus through `point`, starting from the one that was fitted to the point's own trajectory."""
    return through(origin, fitted, point, np.zeros(len(point) // 2), Budget(effort.patience * WORK, MODES))


def from_family(family: Family, point: np.ndarray, budget: Budget, places: Places | None = None) -> Located:
    """The torus through `point`, starting from a `family` nearby. Pass the point's `places` in it if they are known."""
    origin, torus = family.problem.origin, family.torus
    actions, angles, _ = places or place(family, point[:, None], accuracy=NEAR**2)
    guess = torus.along(origin.lifted(actions[:, 0]) - torus.actions, family.twist)
    if not np.isfinite(guess.series).all():
        raise NoTorusError(_NOT_CLOSING.format(family.residual))
    return through(origin, guess, point, angles[:, 0], budget)


# From a neighbour, Newton's method may take about so many steps. More would cost as much as the point's own trajectory.
NEIGHBOUR_STEPS = 8


@np.errstate(all="ignore")
def from_neighbour(family: Family, point: np.ndarray) -> Located | None:
    """The torus through `point`, starting from the regular torus of another point.

    It is None unless a few steps give a torus that meets the tolerance, and whose actions have the same meaning.
    """
    assert family.torus.lattice is not None
    budget = Budget(NEIGHBOUR_STEPS * (OVERHEAD + 2 * family.torus.lattice.size), MODES)
    try:
        located = from_family(family, point, budget)
    except NoTorusError:
        return None
    return None if located.found.shortfall or not has_own_fundamentals(located.family.torus) else located


def harmonic_actions(field: Field, point: np.ndarray) -> np.ndarray:
    """The actions that `point` would have under the linear motion."""
    x, y = np.split(field.from_case(point[:, None])[:, 0], 2)
    return np.where(field.oscillates, (x**2 + y**2) / 2, y)


# All the searches on the way from the linear motion to one point get this work together, about three seconds'.
LINEAR_WORK = 2e6


def from_linear_motion(field: Field, point: np.ndarray, effort: Effort) -> Located:
    """The torus through `point`, starting from its harmonic actions, or those of the same point some periods away.

    `field` is in the normal modes.
    """
    errors, budget = [], Budget(effort.patience * LINEAR_WORK, min(MODES, budget_of(field).modes))
    for copy in copies(field, point):
        try:
            family, places = _coarse_family(field, copy, budget)
            return from_family(family, copy, budget, places)
        except NoTorusError as error:
            errors.append(error)
    raise errors[0]


# A limit on the tori that are sought on the way to one point. Next to a separatrix it takes ten or more.
MOST_TORI = 24
# So many of those searches may fail: while no torus has been found, and once one has.
MISSES = 2, 4


def _coarse_family(field: Field, point: np.ndarray, budget: Budget) -> tuple[Family, Places]:
    """A coarse torus next to the point, and the point's place on it.

    Each torus gives an estimate of the point's actions, at which the next torus is sought.
    """
    actions = harmonic_actions(field, point)
    cause, misses = "", 0
    family: Family | None = None
    for _ in range(MOST_TORI):
        try:
            earlier, family = family, _coarse(field, actions, family, budget)
        except NoTorusError as error:
            cause = f"at the actions {vector(actions / field.lengths)} that it suggests, {error}"
            misses += 1
            if misses >= MISSES[bool(family)] or budget.left <= 0:
                break
            # Go back half way to the last torus. With none yet, go to two thirds of the actions that were reached.
            if family:
                actions = (actions + family.torus.actions) / 2
            elif (reached := getattr(error, "actions", None)) is not None and len(field.oscillators):
                actions = reached * field.lengths * (1 - field.oscillates / 3)
            else:
                break
            continue
        places = place(family, point[:, None])
        actions, distance = places.actions[:, 0], places.distance[0]
        settled = earlier and np.allclose(family.torus.actions, earlier.torus.actions, NEAR**2, 0)
        if distance < NEAR or settled:
            return family, places
        if not np.isfinite(distance):
            break
    raise NoTorusError(_NOT_CLOSING.format(family.residual) if family and not misses else cause)


def _coarse(field: Field, actions: np.ndarray, neighbour: Family | None, budget: Budget) -> Family:
    """The coarse torus of these actions, by the search of `find_torus`."""
    # An action of exactly zero would give the equilibrium itself, which has no tori about it to place a point on.
    actions = np.where(field.oscillates, np.maximum(actions, SMALLEST_ACTION), actions)
    found = search(
        field.system.case, Choice.of_actions(actions / field.lengths), None, neighbour, coarse=True, budget=budget
    )
    if found.frame is None:  # H depends on no angle, so the point's motion is an even rotation
        start = found.field
        origin = Origin(start, found.torus.frequencies, actions)
        return Family(Frame(Defect(problem_near(origin, Choice.of_actions(actions), found.torus), found.torus)))
    return Family(found.frame)
