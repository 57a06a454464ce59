"""Orbits with fewer frequencies than their tori: those with a pair at rest, periodic ones, and closed ones.

Their trajectories do not fill a torus, so each is read as the limit of neighbours that do.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.field import Field
from spectral_gda._tori.trajectories.detuning import depths, detuned
from spectral_gda._tori.trajectories.ladder import Effort, Periodic, Unread
from spectral_gda._tori.trajectories.reading import Reading
from spectral_gda._tori.trajectories.trajectory import Irregular, Trajectory

# Reads the orbit through a point in a field.
Reader = Callable[[Field, np.ndarray], Reading]

# A pair is at rest if it moves by less than this many rounding errors. Its action is then below 1e-17 of the case's
# scale, and the integrator could not follow it cleanly.
AT_REST = 1e7
# Rounding errors are sampled at so many copies of a point.
ROUNDING_SAMPLES = 4


def at_rest(field: Field, pairs: Sequence[int], states: np.ndarray) -> tuple[int, ...]:
    """Those of the `pairs` that are at rest in all of these states (variable, state)."""
    hamiltonian, own = field.hamiltonian, np.array(pairs, int)
    _, gradient, hessian = hamiltonian.derivatives(states, 2)
    errors = hamiltonian.rounding_errors(np.tile(states, ROUNDING_SAMPLES), 1, inputs_too=True)[1:]
    curvatures = np.abs(hamiltonian.matrix(hessian.T)).max(axis=0).diagonal()
    # Weighted so, the squares of a pair's two slopes add up to the energy of its oscillation, times both curvatures.
    weights = np.where(curvatures > 0, curvatures, 1.0)[[field.dofs + own, own]]
    motion, noise = (
        (weights * (each**2).max(axis=1)[[own, field.dofs + own]]).sum(axis=0) for each in (gradient, errors)
    )
    return tuple(own[motion <= AT_REST**2 * noise].tolist())


def check_stable(field: Field, point: np.ndarray) -> None:
    """Raise `Irregular` unless the point, at which every pair is at rest, is a stable equilibrium with frequencies."""
    if not len(rows := np.concatenate([field.moving, field.dofs + field.moving])):
        raise Irregular("undecided", "It is at rest, and H has no scale there by which to hold a torus.")
    matrix = field.linearised(field.hamiltonian.derivatives(point[:, None], 2).hessian[:, 0])[np.ix_(rows, rows)]
    rates = np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.zeros(1)
    least = np.sqrt(EPSILON) * np.abs(rates).max()  # a double eigenvalue is known only so well
    if rates.real.max() > least:
        raise Irregular(
            "undecided",
            f"It is at rest at an unstable equilibrium, which grows at the rate {rates.real.max():.4g}. So it lies on "
            "a separatrix, and on no torus.",
        )
    if np.abs(rates).min() <= least:
        raise Irregular("undecided", "It is at rest at an equilibrium that has no harmonic frequency.")


def even_rotation(field: Field, point: np.ndarray) -> Reading:
    """The torus where H depends on no coordinate, so that the momenta are the actions."""
    place = field.from_case(point[:, None])
    frequencies = field.motion(place)[1][: field.dofs, 0]
    angles, actions = np.split(place[:, 0], 2)
    errors = field.rounding(np.tile(place, ROUNDING_SAMPLES))[1][: field.dofs]
    return Reading(
        field, actions, frequencies, angles, 0 * actions, 4 * errors, np.eye(field.dofs, dtype=np.int64), 0.0
    )


# A pair at rest is moved by this fraction of the orbit's size, which changes the actions by the square of that.
FAINT_NUDGE = 1e-7
# The pair is unstable if it then gains this fraction of the actions.
STRAYED = 1e-9


def with_resting_pairs(
    read: Reader, field: Field, point: np.ndarray, held: Sequence[int], rest: Reading | None
) -> Reading:
    """The torus of an orbit whose `held` pairs are at rest. `rest` is the reading of the others, if any move.

    The pairs are set oscillating faintly, which gives their frequencies.
    """
    own, dofs = list(held), field.dofs
    curvatures = np.abs(
        field.hamiltonian.matrix(field.hamiltonian.derivatives(point[:, None], 2).hessian[:, 0]).diagonal()
    )
    aspects = np.nan_to_num(np.sqrt(curvatures[dofs:] / curvatures[:dofs]), nan=1.0, posinf=1.0)
    scale = float(np.abs(rest.actions[rest.counted]).sum()) if rest else 0.0
    lengths = np.where(field.oscillates, np.sqrt(scale * aspects), field.lengths)[own] + 10 * np.abs(point[own])
    nudged = point.copy()
    nudged[own] += FAINT_NUDGE * np.where(lengths > 0, lengths, FAINT_NUDGE)
    try:
        reading = read(field, nudged)
    except (Irregular, Periodic):
        if rest is None:
            raise
    else:
        faint = np.abs(reading.actions[own])
        if (
            rest is None
            or not scale
            or (faint.max() <= STRAYED * scale and reading.windings[own].any(axis=0).sum() <= len(own))
        ):
            # The actions of the pairs that move are better known from the orbit itself, unless an island renames them.
            known = rest if rest and np.array_equal(rest.windings, reading.windings) else reading
            actions, angles, errors = known.actions.copy(), known.angles.copy(), known.actions_error.copy()
            actions[own], angles[own], errors[own] = 0.0, 0.0, faint
            floor = known.floor + float(faint.max())
            return replace(reading, actions=actions, angles=angles, actions_error=errors, floor=floor)
    assert rest is not None
    unknown = np.where(np.isin(np.arange(dofs), own), np.nan, 0.0)
    names = " and ".join(field.system.names[j] for j in own)
    return replace(
        rest,
        frequencies=rest.frequencies + unknown,
        frequencies_error=rest.frequencies_error + unknown,
        remark=f"It keeps {names} at rest, and no torus was found beside it to give the frequency of {names}.",
    )


# A periodic orbit is moved by this fraction of its size. The lines that this excites stand clear of the side lobes.
NUDGE = 1e-3


def about_periodic_orbit(read: Reader, trajectory: Trajectory) -> Reading:
    """The torus that shrinks to a periodic orbit: the mean of two neighbours on either side, right to second order.

    Raises `Periodic` if those are periodic too.
    """
    field, point = trajectory.field, trajectory.point
    pairs = np.setdiff1d(trajectory.moving, field.clocks)
    moves = np.isin(np.arange(len(point)) % field.dofs, pairs)
    sizes = np.minimum(np.ptp(trajectory.seen.states, axis=1) / 2, field.periods / (2 * np.pi)) * moves
    step = NUDGE * sizes * (1 + probe_angles(len(point))[:, 0] / (2 * np.pi)) / 2
    try:
        readings = [read(field, point + sign * step) for sign in (1, -1)]
    except Irregular as cause:
        text = str(cause)
        raise Irregular("undecided", f"It is periodic, and no torus was found about it. Next to it: {text}") from None
    return _combined(
        readings, np.array([0.5, 0.5]), np.array([0.5, 0.5]) + 10 * NUDGE * np.array([1, -1]), 10 * NUDGE**2
    )


# The closed orbits are made to precess by changing the potential by at most these fractions. Smaller ones would take
# too many turns to resolve. The weights extrapolate to 0: by all of them, and by all but the last as a check.
DETUNINGS = 0.012 * np.array([1, -1, 2, -2])
EXTRAPOLATIONS = np.array([[4, 4, -1, -1], [6, 2, -2, 0]]) / 6
# Each of those orbits is read until its error is below that of the extrapolation.
CLOSED = Effort(accuracy=2e-7)


def in_closed_system(read: Reader, trajectory: Trajectory) -> Reading:
    """The torus of an orbit whose neighbours are all closed, as Kepler's are: the limit of tori that precess."""
    field, (states, times) = trajectory.field, trajectory.seen
    sizes = depths(field, states)
    # Start where the change is least, so that it leaves the energy nearly as it is.
    first = int(sizes[: 1 + len(sizes) // 2].argmin())
    try:
        strengths = DETUNINGS / sizes.max() if 0 < sizes.max() < np.inf else ()
        readings = [read(detuned(field, strength), states[:, first]) for strength in strengths]
    except (Irregular, Periodic):
        readings = []
    if not readings:
        raise Unread("It is closed, and so are its neighbours, so no trajectory shows its torus.")
    weights, check = EXTRAPOLATIONS
    # The check lacks the cubic term, which is larger than the quartic one that remains by about the detuning.
    limit = _combined(readings, weights, weights + 4 * DETUNINGS.max() * (check - weights), 0.0)
    remark = "It is closed, and so are its neighbours, so other choices of its actions would serve as well." * bool(
        limit.librations
    )
    return replace(
        limit,
        field=field,
        angles=limit.angles - limit.frequencies * times[first] if not remark else np.nan * limit.angles,
        librations=(),
        resonance=None,
        trajectory=None,
        remark=remark,
    )


def _combined(readings: list[Reading], weights: np.ndarray, check: np.ndarray, relative_error: float) -> Reading:
    """The weighted sum of some readings.

    Its errors add their own, its gap to the sum with the weights `check`, and `relative_error` times its size.
    """
    first = readings[0]
    if any(not np.array_equal(each.windings, first.windings) for each in readings):
        raise Irregular("undecided", "It is periodic, and the tori on either side of it are of different kinds.")
    fields = {}
    for name in ("actions", "frequencies"):
        values, errors = (np.array([getattr(each, key) for each in readings]) for key in (name, f"{name}_error"))
        size = np.abs(values[0, first.field.moving]).sum() * (errors[0] > 0)
        fields[name] = np.where(np.ptp(values, axis=0) > 0, weights @ values, values[0])
        fields[f"{name}_error"] = np.abs(weights) @ errors + np.abs((weights - check) @ values) + relative_error * size
    turned = np.angle(np.exp(1j * (np.array([each.angles for each in readings]) - first.angles)))
    return replace(first, angles=first.angles + weights @ turned, **fields)
