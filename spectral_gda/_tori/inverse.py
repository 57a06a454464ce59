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
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._tori import thresholds
from spectral_gda._tori.acceptance import Found, NoTorus
from spectral_gda._tori.family import Family
from spectral_gda._tori.field import Field
from spectral_gda._tori.orbit import orbit_actions
from spectral_gda._tori.placing import Places, place
from spectral_gda._tori.search import coarse_search, search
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
@serial_blas()
def _invert(case: Case, variables: np.ndarray, shortfalls: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each torus that is found serves all the points within its reach, and is the start for the next one."""
    dofs, count = len(case.coordinates), variables.shape[1]
    actions, angles = np.empty((dofs, count)), np.empty((dofs, count))
    field = Field(case, variables[dofs:, 0])
    energies = field.hamiltonian(variables)
    waiting, family = np.ones(count, bool), None
    for index in np.argsort(energies):
        if not waiting[index]:
            continue
        if len(field.oscillators) and len(field.rotors):  # then the normal modes depend on the angles' momenta
            own = Field(case, variables[dofs:, index])
            if np.abs(own.matrix - field.matrix).max() > thresholds.NEAR * np.abs(field.matrix).max():
                field, family = own, None
        try:
            if not np.isfinite(energies[index]):
                raise NoTorusError("H is not finite there.")
            found, family, places = _through(field, field.from_case(variables[:, [index]]), case.flow.tolerance, family)
        except NoTorusError as error:
            raise NoTorusError(f"Found no invariant torus {_named(case, variables, index)}. {error}") from None
        if found.shortfall:
            shortfalls.append(f"{_named(case, variables, index)}: {found.shortfall}")
        waiting[index] = False
        actions[:, [index]], angles[:, [index]] = places.actions, places.angles
        spread = 2 * family.reach * np.abs(family.torus.frequencies) @ family.ranges
        if len(near := np.flatnonzero(waiting & (np.abs(energies - energies[index]) <= spread))):
            places = place(family, field.from_case(variables[:, near]))
            served = places.distance <= family.reach
            actions[:, near[served]], angles[:, near[served]] = places.actions[:, served], places.angles[:, served]
            waiting[near[served]] = False
    # Rounding must not turn the angle 0 into a whole period.
    angles = np.where(
        np.abs((angles + np.pi) % (2 * np.pi) - np.pi) < thresholds.FULL_ACCURACY, 0.0, angles % (2 * np.pi)
    )
    return actions / field.lengths[:, None], angles * field.lengths[:, None]


def _named(case: Case, variables: np.ndarray, index: int) -> str:
    names = case._variables
    which = f"point {index}, " if variables.shape[1] > 1 else ""
    return f"through {which}({', '.join(names)}) = {vector(variables[:, index])}"


def _through(
    field: Field, point: np.ndarray, tolerance: float | None, last: Family | None
) -> tuple[Found, Family, Places]:
    """The torus through one point: from the last family, from the harmonic actions, or from the point's own orbit."""
    if last is not None and (places := place(last, point)).distance[0] < 0.5:
        with contextlib.suppress(NoTorusError):
            return _approach(field, point, tolerance, places.actions[:, 0], last, places.distance[0])
    x, y = np.split(point[:, 0], 2)
    harmonic = np.where(field.oscillates, (x**2 + y**2) / 2, y)
    with contextlib.suppress(NoTorusError):
        return _approach(field, point, tolerance, harmonic, None, np.inf)
    return _approach(field, point, tolerance, orbit_actions(field, point[:, 0], harmonic), None, 0.0)


def _approach(
    field: Field,
    point: np.ndarray,
    tolerance: float | None,
    actions: np.ndarray,
    family: Family | None,
    distance: float,
) -> tuple[Found, Family, Places]:
    """Newton's method on the actions, with coarse tori until the point is near."""
    cause, misses = "It may lie in a resonance zone, or be chaotic.", 0
    for _ in range(thresholds.MOST_TORI):
        found, defect = None, None
        if distance >= thresholds.NEAR:
            defect = coarse_search(field, actions, family.at(actions)) if family else None
            defect = defect or coarse_search(field, actions, None)
        else:
            try:
                found = search(field, actions, tolerance, family.at(actions) if family and not misses else None)
                defect = found.defect
            except NoTorus as error:
                cause = f"At the actions {vector(actions / field.lengths)} that it suggests, {error}"
                misses += 1
        if defect is None:
            if misses > 2 or not (family or misses or len(field.oscillators)):
                break
            # Go back half way to the last torus. With none yet, step away from the separatrix that may have been
            # crossed: far from the harmonic actions, and a little from those of a trajectory.
            away = 1 + thresholds.NUDGE * (1 - 2 * field.oscillates) if misses else 1 - field.oscillates / 2
            actions = (actions + family.torus.actions) / 2 if family else away * actions
            continue
        family = Family(defect)
        places = place(family, point)
        actions, distance = places.actions[:, 0], places.distance[0]
        if found and distance <= family.reach:
            return found, family, places
        if not np.isfinite(distance):
            break
    if family and not misses:
        cause += f" The tori nearby, with the residual {family.residual:.2g}, do not close in on it."
    raise NoTorusError(cause)
