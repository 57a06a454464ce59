"""Newton's method for the torus through a point. After each step the actions change so that the point stays on it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._orbits.periods import NEAR, copies
from spectral_gda._orbits.placing import Places, place
from spectral_gda._text.messages import vector
from spectral_gda._tori.acceptance import FEW_ANGLES, Found, Target, accept
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.continuation import Followed
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.family import Family
from spectral_gda._tori.field import Field
from spectral_gda._tori.floquet import INVARIANT
from spectral_gda._tori.frame import Frame
from spectral_gda._tori.invariance import OVERHEAD, Defect, problem_near
from spectral_gda._tori.newton import Budget, refine
from spectral_gda._tori.origin import Origin
from spectral_gda._tori.refusal import obstacle
from spectral_gda._tori.search import budget_of, search
from spectral_gda._tori.series_start import WARNED
from spectral_gda._tori.start import SMALLEST_ACTION
from spectral_gda._tori.step import FAR
from spectral_gda._tori.trajectories.labels import Labelled, is_plainly_regular
from spectral_gda._tori.unbound import NEAR_ROUNDING


class Effort(NamedTuple):
    patience: float  # times `WORK` and `AFFORDABLE`
    slack: float  # times the defect that `find_torus` aims for


# Newton's method. Distances are relative changes of the actions.
WORK, MODES = 1e6, 40_000  # for one fit: about a second
WARM_WORK = 8  # steps on a neighbour's lattice. More would cost as much as the point's own trajectory
REACH = 2e-6  # the distance whose square is lost in the error of a torus
MOST_TORI = 24  # on the way to one point from the linear motion; those next to a separatrix take ten or more
MISSES = 2, 4  # searches on the way that may fail: from the harmonic actions, and from better ones
_NOT_CLOSING = "the tori nearby, with the residual {:.2g}, do not close in on it."


class Located(NamedTuple):
    """A torus so near to a point that the point's own follows from it to first order."""

    found: Found
    family: Family
    places: Places  # of the point
    resonance: np.ndarray | None = None

    @property
    def frequencies(self) -> np.ndarray:
        change = self.places.actions[:, 0] - self.found.actions
        return np.asarray(self.found.torus.frequencies + self.family.twist @ change)

    @property
    def torus(self) -> Embedding:
        """The point's own."""
        torus = self.family.torus
        return replace(
            torus.along(self.places.actions[:, 0] - torus.actions, self.family.twist), frequencies=self.frequencies
        )


def through(
    origin: Origin, guess: Embedding, point: np.ndarray, angles: np.ndarray, budget: Budget, slack: float
) -> Located:
    """The torus through `point`, from a `guess` that has it at about these `angles`. Raises `NoTorusError`."""
    field, column, tolerance = origin.field, point[:, None], origin.field.system.case.flow.tolerance
    guess, angles = guess.at_actions(origin.lifted(guess.actions)), angles[:, None]

    def steer(frame: Frame, torus: Embedding) -> Embedding:
        nonlocal angles
        places = place(Family(frame, torus), column, angles, (FAR * frame.defect.size) ** 2)
        if not places.distance[0] < 1:
            return torus
        angles = places.angles
        return torus.along(origin.lifted(places.actions[:, 0]) - torus.actions, frame.twist)

    problem = problem_near(origin, Choice.of_actions(guess.actions), guess)
    goal = Target(problem.choice, tolerance).goal(problem)
    attempt = refine(Defect(problem, guess), max(goal, min(slack * goal, WARNED / 3)), budget, steer)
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


def from_fit(labelled: Labelled, point: np.ndarray, effort: Effort) -> Located:
    """From the torus of the point's own trajectory."""
    budget = Budget(effort.patience * WORK, MODES)
    located = through(labelled.origin, labelled.torus, point, np.zeros(len(point) // 2), budget, effort.slack)
    return located._replace(resonance=labelled.resonance)


def from_family(
    family: Family, point: np.ndarray, budget: Budget, slack: float, places: Places | None = None
) -> Located:
    """From tori that are not far off, among which the point may have been given its `places`."""
    origin, torus = family.problem.origin, family.torus
    actions, angles, _ = places or place(family, point[:, None], accuracy=NEAR**2)
    guess = torus.along(origin.lifted(actions[:, 0]) - torus.actions, family.twist)
    if not np.isfinite(guess.series).all():
        raise NoTorusError(_NOT_CLOSING.format(family.residual))
    return through(origin, guess, point, angles[:, 0], budget, slack)


@np.errstate(all="ignore")
def from_neighbour(family: Family, point: np.ndarray, effort: Effort) -> Located | None:
    """From the regular torus of another point, if a few steps give a torus about which there is no doubt."""
    assert family.torus.lattice is not None
    budget = Budget(WARM_WORK * (OVERHEAD + 2 * family.torus.lattice.size), MODES)
    try:
        located = from_family(family, point, budget, effort.slack)
    except NoTorusError:
        return None
    return None if located.found.shortfall or not is_plainly_regular(located.family.torus) else located


def harmonic_actions(field: Field, point: np.ndarray) -> np.ndarray:
    x, y = np.split(field.from_case(point[:, None])[:, 0], 2)
    return np.where(field.oscillates, (x**2 + y**2) / 2, y)


def from_linear_motion(field: Field, point: np.ndarray, effort: Effort) -> Located:
    """From the harmonic actions of the point, or of the same point some periods away. `field` is in the modes."""
    errors = []
    for copy in copies(field, point):
        try:
            family, places = _coarse_family(field, copy)
            return from_family(family, copy, budget_of(field), effort.slack, places)
        except NoTorusError as error:
            errors.append(error)
    raise errors[0]


def _coarse_family(field: Field, point: np.ndarray) -> tuple[Family, Places]:
    """Tori next to the point, by continuation to the actions that each last torus suggests for it."""
    actions, cause, misses = harmonic_actions(field, point), "", 0
    family: Family | None = None
    for _ in range(MOST_TORI):
        try:
            earlier, family = family, _coarse(field, actions, family)
        except NoTorusError as error:
            cause, misses = f"at the actions {vector(actions / field.lengths)} that it suggests, {error}", misses + 1
            if misses >= MISSES[bool(family)]:
                break
            # Go back half way to the last torus. With none yet, go to within the actions that were reached.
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


def _coarse(field: Field, actions: np.ndarray, neighbour: Family | None = None) -> Family:
    # An action of exactly zero would give the equilibrium itself, which has no tori about it to place a point on.
    actions = np.where(field.oscillates, np.maximum(actions, SMALLEST_ACTION), actions)
    found = search(field.system.case, Choice.of_actions(actions / field.lengths), None, neighbour, coarse=True)
    if found.frame is None:  # H depends on no angle, so the point's motion is an even rotation
        start = found.field
        origin = Origin(start, found.torus.frequencies, actions)
        return Family(Frame(Defect(problem_near(origin, Choice.of_actions(actions), found.torus), found.torus)))
    return Family(found.frame)


def continues_the_modes(labelled: Labelled, point: np.ndarray) -> bool:
    """Whether the torus that is grown from the linear motion to the same actions passes through the point."""
    field = labelled.origin.field
    try:
        family = _coarse(field, labelled.torus.actions)
    except NoTorusError:
        return False
    return bool(place(family, point[:, None], field.phases(labelled.torus)[0, :, None]).distance[0] < NEAR)
