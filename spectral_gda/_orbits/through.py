"""`torus_through`: the invariant torus through a point."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError, ConvergenceWarning, NoTorusError
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._orbits.locate import Orbit
from spectral_gda._orbits.parts import described, parts_through, read_points
from spectral_gda._tori.acceptance import Found
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.invariance import WARNED
from spectral_gda._tori.single import points_of
from spectral_gda._tori.torus import Torus
from spectral_gda._tori.trajectories.ladder import Effort
from spectral_gda._tori.trajectories.trajectory import Irregular

# There is only one orbit to find, so it may take eight times the work of an orbit in a catalogue.
THOROUGH_EFFORT = Effort(patience=8)


def torus_through(case: CaseLike, q: ArrayLike, p: ArrayLike) -> Torus:
    """Find the invariant torus through a point, in a resonance's island or not.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        Its own actions play no part.
    q, p : array_like, shape (D,)
        The point, in the case's own coordinates and momenta.

    Returns
    -------
    Torus
        With ``point(0) = (q, p)``. In an island its `resonance` is set, and its first angle is the libration.

    Raises
    ------
    NoTorusError
        If the orbit is chaotic, escapes, or lies on no torus that can be found.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> torus = gda.torus_through("pendulum", q=0.5, p=0.3)
    >>> torus.resonance, torus.frequencies.round(6)
    ((1,), array([0.978499]))
    """
    case = load_case(case)
    point = read_points(case, q, p, "torus_through")
    if point.size != point.shape[-1]:
        raise CaseError(f"torus_through takes one point, not {point.size // point.shape[-1]}. For many, use `orbits`")
    point = point.ravel()
    try:
        parts = parts_through(case, point, THOROUGH_EFFORT, whole=True)
        tori = [_torus_of(orbit) for orbit in parts.orbits]
    except Irregular as cause:
        raise NoTorusError(f"Found no invariant torus through {described(case, point)}. {cause}") from None
    if shortfall := " ".join(each.shortfall for each, _ in tori if each.shortfall):
        message = f"The torus through {described(case, point)} falls short: {shortfall}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    start = np.empty(len(case.coordinates))
    for indices, (each, angles) in zip(parts.indices, tori, strict=True):
        start[indices] = angles * each.field.lengths
    maps = [(indices, each.field, each.torus) for indices, (each, _) in zip(parts.indices, tori, strict=True)]
    # A Torus must pickle, so its map is built from partials and not from closures.
    points = partial(_points_from_start, partial(points_of, maps), np.argsort(parts.order), start[parts.order])
    # The torus may lie whole periods of H away from the point, and misses it by its own small error. Shift it by both.
    shift = point - points(0 * point, 0 * start[:, None])[:, 0]
    hamiltonian, numbers = hamiltonian_of(case), parts.numbers
    return Torus(
        actions=numbers["actions"],
        energy=float(hamiltonian(point[:, None])[0]) + hamiltonian.offset,
        energy_error=math.fsum(each.energy_error for each, _ in tori),
        frequencies=numbers["frequencies"],
        residual=math.hypot(*(each.residual for each, _ in tori)),
        _points=partial(points, shift),
        resonance=None if parts.resonance is None else tuple(parts.resonance.tolist()),
    )


@np.errstate(all="ignore")
@serial_blas()
def _torus_of(orbit: Orbit) -> tuple[Found, np.ndarray]:
    """The torus of one part, and the point's angles on it. If Newton's method failed, it is the fitted one."""
    reading = orbit.reading
    if located := orbit.located:
        return replace(located.found, torus=located.torus), located.places.angles[:, 0]
    if np.isnan(reading.frequencies).any():
        raise Irregular("undecided", f"{reading.remark} `orbits` gives its actions.")
    field, torus = orbit.fit.origin.field, orbit.fit.torus.stretched(1.0 * (reading.actions != 0))
    points, velocities = torus.motion(probe_angles(field.dofs))
    energies, true_velocities = field.motion(points)
    # A point at rest has no speed but rounding, and so nothing to fall short of.
    misfit = np.linalg.norm(true_velocities - velocities) / np.linalg.norm(true_velocities) if velocities.any() else 0.0
    shortfall = (
        f"its points are invariant only to {misfit:.1g} of their speed, and its actions may be off by "
        f"{reading.actions_error.max():.1g}. It is the Fourier series of its trajectory, which Newton's method could "
        "not refine."
    )
    residual = float(energies.std())
    found = Found(
        field, torus, reading.actions, float(energies.mean()), residual, residual, shortfall * (not misfit <= WARNED)
    )
    return found, np.zeros(field.dofs)


def _points_from_start(
    points: Callable[[np.ndarray], np.ndarray],
    order: np.ndarray,
    start: np.ndarray,
    shift: np.ndarray,
    angles: np.ndarray,
) -> np.ndarray:
    """The `points` of a torus, moved by `shift`, at `angles` (dof, point) that are counted from the angles `start`.

    `order` takes the user's order of the angles, with librations first, back to that of the coordinates.
    """
    return np.asarray(points((angles + start[:, None])[order]) + shift[:, None])
