"""`action_angle`: the actions and angles of points on regular tori."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from spectral_gda._errors import ConvergenceWarning, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._interrupts import interruptible
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.modes import label
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._orbits.approach import REACH, from_neighbour
from spectral_gda._orbits.locate import Orbit
from spectral_gda._orbits.parts import Parts, described, in_one_period, read_points
from spectral_gda._orbits.placing import place
from spectral_gda._tori.family import Family
from spectral_gda._tori.subsystems import subsystems
from spectral_gda._tori.trajectories.ladder import Effort
from spectral_gda._tori.trajectories.trajectory import Irregular

# This function has no error bars to return, so it warns of actions whose error is over this fraction of their sum.
WARNED_ERROR = 1e-7


def action_angle(case: CaseLike, q: ArrayLike, p: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Give the actions of the invariant torus through each point, and the point's angles on it.

    This is the inverse of `Torus.point`, for the tori of `find_torus`.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        Its own actions play no part.
    q, p : array_like, shape (..., D)
        The case's own coordinates and momenta.

    Returns
    -------
    actions, angles : ndarray, shape (..., D)
        Each angle is from 0 up to its period.

    Raises
    ------
    NoTorusError
        If a point is trapped in a resonance, or lies on no torus that can be found. `orbits` keeps the other points.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> actions, angles = gda.action_angle("pendulum", q=0.0, p=3.0)
    >>> actions.round(6)
    array([2.631985])
    """
    case = load_case(case)
    points = read_points(case, q, p, "action_angle")
    variables = points.reshape(-1, 2, len(case.coordinates)).transpose(1, 2, 0)  # (q or p, dof, point)
    results = np.empty(variables.shape)  # (actions or angles, dof, point)
    shortfalls: list[str] = []
    for indices, part in subsystems(case):
        results[:, indices] = _invert(part, np.concatenate(variables[:, indices]), shortfalls)
    if shortfalls:
        which = f"{len(shortfalls)} of the tori fall short. The first" if len(shortfalls) > 1 else "A torus falls short"
        warnings.warn(f"{which}, {shortfalls[0]}", ConvergenceWarning, stacklevel=2)
    actions, angles = (half.T.reshape(*points.shape[:-1], len(case.coordinates)) for half in results)
    return actions, angles


@np.errstate(all="ignore")
@serial_blas()
def _invert(case: Case, variables: np.ndarray, shortfalls: list[str]) -> np.ndarray:
    """The actions and angles (2, dof, point) of points (variable, point) of one uncoupled part of a case.

    The points are taken by rising energy. Each torus that Newton's method finds also answers for the other points
    within `REACH` of it, and is a start for the next point. `shortfalls` gains a line for each point that falls short.
    """
    count = variables.shape[1]
    results = np.empty((2, len(case.coordinates), count))
    energies = hamiltonian_of(case)(variables)
    waiting = np.ones(count, bool)
    family = None
    for index in np.argsort(energies):
        if not waiting[index]:
            continue
        number = f"point {index}, " if count > 1 else ""
        name = f"through {number}{described(case, variables[:, index])}"
        orbit = _regular_orbit(case, variables[:, index], family, name, has_others=count > 1)
        parts = Parts([list(range(len(case.coordinates)))], [orbit])
        if shortfall := " ".join([parts.shortfall(WARNED_ERROR), *parts.remarks]).strip():
            shortfalls.append(f"{name}: {shortfall}")
        results[:, :, index] = parts.numbers["actions"], parts.numbers["angles"]
        waiting[index] = False
        if orbit.located is None:
            continue
        family, lengths = orbit.located.family, orbit.reading.lengths[:, None]

        # Since dE = ω·dJ, only points of nearly the same energy can be within reach.
        spread = 2 * REACH * np.abs(family.torus.frequencies) @ family.ranges
        near = np.flatnonzero(waiting & (np.abs(energies - energies[index]) <= spread))
        if len(near) and not shortfall:
            actions, angles, distance = place(family, variables[:, near])
            served = distance <= REACH
            results[:, :, near[served]] = actions[:, served] / lengths, in_one_period(angles[:, served]) * lengths
            waiting[near[served]] = False
    return results


@interruptible()
def _regular_orbit(case: Case, point: np.ndarray, family: Family | None, name: str, *, has_others: bool) -> Orbit:
    """The regular orbit through a point. Raises `NoTorusError`, with the point's `name`, if there is none."""
    advice = " `orbits` gives the other points their answers." if has_others else ""
    try:
        orbit = Orbit(case, point, Effort(), whole=True, located=from_neighbour(family, point) if family else None)
    except Irregular as cause:
        raise NoTorusError(f"Found no invariant torus {name}. {cause}{advice}") from None
    if (resonance := orbit.reading.resonance) is not None:
        trap = orbit.reading.remark or f"It is trapped in the resonance ({label(resonance)})."
        raise NoTorusError(
            f"Found no invariant torus {name} that has the case's actions. {trap[:-1]}: `torus_through` gives its "
            f"torus there.{advice}"
        )
    return orbit
