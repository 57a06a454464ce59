"""`action_angle`: the torus through a given point, and the place of the point on it."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError, ConvergenceWarning, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._input.messages import vector
from spectral_gda._io.interrupts import interruptible
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._tori import thresholds
from spectral_gda._tori.acceptance import Found
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.family import Family
from spectral_gda._tori.orbit import orbit_actions
from spectral_gda._tori.periods import copies
from spectral_gda._tori.placing import Places, place
from spectral_gda._tori.search import search
from spectral_gda._tori.start import Start
from spectral_gda._tori.terms import subsystems
from spectral_gda._tori.torus import as_points


def action_angle(case: CaseLike, q: Any, p: Any) -> tuple[np.ndarray, np.ndarray]:
    """The actions of the invariant torus through the point (q, p), and the point's angles on it.

    This is the inverse of `Torus.point`. `q` and `p` are the case's own coordinates and momenta, of shape (..., D), and
    so are the results. Each angle is from 0 up to its period. The case's own actions play no part.

    Raises `NoTorusError` if a point lies on no torus that can be found.
    """
    case = load_case(case)
    if not case._is_bound:
        raise CaseError("action_angle needs bound motion, but the case has a coordinate of kind unbound")
    dofs = len(case.coordinates)
    q, p = as_points(q, "q", dofs), as_points(p, "p", dofs)
    try:
        q, p = np.broadcast_arrays(q, p)
    except ValueError:
        raise CaseError(f"q and p must have one shape, not {q.shape} and {p.shape}") from None
    actions, angles = np.empty(q.shape), np.empty(q.shape)
    shortfalls: list[str] = []
    for places, part in subsystems(case) if q.size else ():
        variables = np.vstack([half[..., places].reshape(-1, len(places)).T for half in (q, p)])
        found = _invert(part, variables, shortfalls)
        actions[..., places], angles[..., places] = (half.T.reshape(*q.shape[:-1], -1) for half in found)
    if shortfalls:
        which = f"{len(shortfalls)} of the tori fall short. The first" if len(shortfalls) > 1 else "A torus falls short"
        warnings.warn(f"{which}, {shortfalls[0]}", ConvergenceWarning, stacklevel=2)
    return actions, angles


@np.errstate(all="ignore")
@interruptible()
@serial_blas()
def _invert(case: Case, variables: np.ndarray, shortfalls: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each torus that is found serves all the points within its reach, and is the start for the next one."""
    dofs, count = len(case.coordinates), variables.shape[1]
    actions, angles = np.empty((dofs, count)), np.empty((dofs, count))
    start = Start(case, variables[dofs:, 0])
    energies = start.field.hamiltonian(variables)
    waiting, family = np.ones(count, bool), None
    for index in np.argsort(energies):
        if not waiting[index]:
            continue
        try:
            if not np.isfinite(energies[index]):
                raise NoTorusError("H is not finite there.")
            found, family, places = _through_any_copy(case, variables[:, index], family)
        except NoTorusError as error:
            raise NoTorusError(f"Found no invariant torus {_named(case, variables, index)}. {error}") from None
        if found.shortfall:
            shortfalls.append(f"{_named(case, variables, index)}: {found.shortfall}")
        waiting[index] = False
        actions[:, [index]], angles[:, [index]] = places.actions, places.angles
        spread = 2 * thresholds.REACH * np.abs(family.torus.frequencies) @ family.ranges
        if len(near := np.flatnonzero(waiting & (np.abs(energies - energies[index]) <= spread))):
            places = place(family, variables[:, near])
            served = places.distance <= thresholds.REACH
            actions[:, near[served]], angles[:, near[served]] = places.actions[:, served], places.angles[:, served]
            waiting[near[served]] = False
    # Rounding must not turn the angle 0 into a whole period.
    angles = np.where(
        np.abs((angles + np.pi) % (2 * np.pi) - np.pi) < thresholds.FULL_ACCURACY, 0.0, angles % (2 * np.pi)
    )
    return actions / start.field.lengths[:, None], angles * start.field.lengths[:, None]


def _named(case: Case, variables: np.ndarray, index: int) -> str:
    names = case._variables
    which = f"point {index}, " if variables.shape[1] > 1 else ""
    return f"through {which}({', '.join(names)}) = {vector(variables[:, index])}"


def _through_any_copy(case: Case, point: np.ndarray, last: Family | None) -> tuple[Found, Family, Places]:
    """The torus through one point, or through the same point some periods away."""
    start, errors = Start(case, point[len(point) // 2 :]), []
    for copy in copies(start.field, point):
        try:
            return _through(start, copy[:, None], last)
        except NoTorusError as error:
            errors.append(error)
    raise errors[0]


def _through(start: Start, point: np.ndarray, last: Family | None) -> tuple[Found, Family, Places]:
    """From the last family, from the linear motion, or from the point's own orbit."""
    if last is not None and (places := place(last, point)).distance[0] < 0.5:
        with contextlib.suppress(NoTorusError):
            return _approach(start, point, places.actions[:, 0], last, places.distance[0])
    x, y = np.split(start.field.from_case(point)[:, 0], 2)
    harmonic = np.where(start.field.oscillates, (x**2 + y**2) / 2, y)
    with contextlib.suppress(NoTorusError):
        return _approach(start, point, harmonic, None, np.inf)
    return _approach(start, point, orbit_actions(start, np.append(x, y), harmonic), None, 0.0)


def _approach(
    start: Start, point: np.ndarray, actions: np.ndarray, family: Family | None, distance: float
) -> tuple[Found, Family, Places]:
    """Newton's method on the actions, with coarse tori until the point is near."""
    field, case, cause = start.field, start.field.system.case, ""
    from_orbit, misses = distance == 0, 0
    for _ in range(thresholds.MOST_TORI):
        coarse = distance >= thresholds.NEAR
        # An action of exactly zero would give the equilibrium itself, which has no tori about it to place a point on.
        actions = np.where(field.oscillates, np.maximum(actions, thresholds.SMALLEST_ACTION), actions)
        try:
            found = search(case, Choice.of_actions(actions / field.lengths), case.flow.tolerance, family, coarse=coarse)
        except NoTorusError as error:
            cause, misses = f"At the actions {vector(actions / field.lengths)} that it suggests, {error}", misses + 1
            if misses >= thresholds.MISSES[bool(family or from_orbit)]:
                break
            # Go back half way to the last torus. With none yet, step away from the separatrix that may have been
            # crossed: a little from the actions of a trajectory, and otherwise to within those that were reached.
            if family:
                actions = (actions + family.torus.actions) / 2
            elif from_orbit:
                actions = actions * (1 + thresholds.NUDGE * (1 - 2 * field.oscillates))
            elif (reached := getattr(error, "actions", None)) is not None and len(field.oscillators):
                actions = reached * field.lengths * (1 - field.oscillates / 3)
            else:
                break
            continue
        assert found.frame is not None
        earlier, family = family, Family(found.frame)
        places = place(family, point)
        actions, distance = places.actions[:, 0], places.distance[0]
        if not coarse and distance <= thresholds.REACH:
            return found, family, places
        if not np.isfinite(distance):
            break
        if coarse and earlier and np.allclose(family.torus.actions, earlier.torus.actions, thresholds.NEAR**2, 0):
            distance = 0.0  # coarse tori have no more to tell
    if family and not misses:
        cause = f"The tori nearby, with the residual {family.residual:.2g}, do not close in on it."
    raise NoTorusError(cause)
