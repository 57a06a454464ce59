"""A torus of two oscillators, held as one closed curve on it and the trajectories from there.

An eccentric orbit has thousands of harmonics in one angle, and few in the other. So only a *ring* is held: the closed
curve Z(θ) along the second angle, where the first is 0. In one period T of the first angle, the flow must turn it:

    Φ_T(Z(θ)) = Z(θ + ρ).

Newton's method solves that. The trajectories from the ring's points then cover the torus, and a Fourier transform gives
every mode at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from spectral_gda._numerics.modes import leading_sign, mode_set, transfer
from spectral_gda._numerics.taylor import Steps, TaylorIntegrator
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.field import Field
from spectral_gda._tori.invariance import WARNED
from spectral_gda._tori.spectrum import largest
from spectral_gda._tori.trajectories.reading import Reading


class Ring(NamedTuple):
    points: np.ndarray  # (variable, point), in the case's variables, at an odd number of even angles θ
    period: float
    rotation: float


# A ring starts with so many points, and doubles them up to the second number while its harmonics have not died away.
FEWEST_POINTS, MOST_POINTS = 37, 320
# The first ring is fitted to so many periods of a trajectory, which go round it even if it turns slowly.
PERIODS = 400


def ring_through(reading: Reading, long: int, short: int) -> Ring | None:
    """The ring through the start of a trajectory, fitted to its points after each period of the angle `long`."""
    assert reading.trajectory is not None
    field, period = reading.field, 2 * np.pi / abs(reading.frequencies[long])
    rotation, states = period * reading.frequencies[short], [reading.trajectory.point]
    for _ in range(PERIODS):
        states.append(_flown(field, states[-1], period)[1])
    if not np.isfinite(states).all():
        return None
    waves = np.exp(1j * np.outer(rotation * np.arange(len(states)), fft.fftfreq(FEWEST_POINTS, 1 / FEWEST_POINTS)))
    points = np.repeat(states[0][:, None], FEWEST_POINTS, axis=1)
    points[field.places] = fft.ifft(np.linalg.lstsq(waves, np.array(states)[:, field.places])[0].T).real * FEWEST_POINTS
    points[field.cyclic] = 0.0
    return Ring(points, period, rotation)


def _resampled(points: np.ndarray, count: int) -> np.ndarray:
    """The same closed curve (row, point) at more points. A ring has an odd number, so no harmonic is half resolved."""
    return np.asarray(fft.irfft(fft.rfft(points, norm="forward"), count, norm="forward"))


def extrapolated(known: dict[float, Ring], place: float) -> Ring:
    """The ring at `place`, on the polynomial through those that are known at other places."""
    count = max(ring.points.shape[1] for ring in known.values())
    rings = [ring._replace(points=_resampled(ring.points, count)) for ring in known.values()]
    weights = [np.prod([(place - other) / (own - other) for other in known if other != own]) for own in known]
    points, period, rotation = (np.tensordot(weights, np.array(parts), 1) for parts in zip(*rings, strict=True))
    return Ring(points, float(period), float(rotation))


# No trajectory of one period takes more steps than this, unless it is lost.
LONGEST = 2000


def _flown(field: Field, state: np.ndarray, period: float) -> tuple[Steps, np.ndarray]:
    """The steps of one period, and the state at its end, which is NaN if it was not reached."""
    equations = field.hamiltonian.equations(tangent=len(state) > 2 * field.dofs)
    integrator = TaylorIntegrator(equations, state, 1e-9 if len(state) > 2 * field.dofs else 1e-15)
    steps = integrator.advance(LONGEST, period)
    return steps, integrator.state + (0.0 if integrator.time == period else np.nan)


# A ring gets at most so many of Newton's steps, and is given up if its defect grows to the size of the orbit.
MOST_STEPS = 12
# A defect that stops falling below this is put down to rounding, or to a lack of harmonics.
ROUGH = 1e-3


def closed(field: Field, ring: Ring, actions: np.ndarray, goal: float) -> Ring | None:
    """The ring with these two actions, to a relative `goal`, by Newton's method. None if that fails."""
    before = np.inf
    for _ in range(MOST_STEPS):
        size, stepped = _stepped(field, ring, actions, goal)
        is_stalled = size > before / 2  # by rounding, or for lack of harmonics
        if size <= goal or (is_stalled and size < ROUGH):
            count = ring.points.shape[1]
            tail = np.abs(fft.rfft(ring.points[field.places])[:, -3:]).max(axis=1) / (count * _scales(field, ring))
            if tail.max() <= max(goal, size / 100) or 2 * count > MOST_POINTS:
                return ring
            return closed(field, ring._replace(points=_resampled(ring.points, 2 * count + 1)), actions, goal)
        if not size < 1:  # the defect need not fall at every step
            return None
        ring, before = stepped, size
    return None


def _scales(field: Field, ring: Ring) -> np.ndarray:
    """The units of the oscillators' variables: their spreads round the ring, plus those over one period of time."""
    steps = _flown(field, ring.points[:, 0], ring.period)[0]
    states = steps.at(np.linspace(0, steps.times[-1], FEWEST_POINTS))[field.places]
    return np.asarray(states.std(axis=1) + ring.points[field.places].std(axis=1)) * 3


# The damping of a step, over the size of its defect. Far more would slow the first steps down.
DAMPING = 0.1
# It never falls below this, which is far above the errors of the tangent vectors.
LEAST_DAMPING = 1e-5


def _stepped(field: Field, ring: Ring, actions: np.ndarray, goal: float) -> tuple[float, Ring]:
    """The size of the ring's defect, and the ring after one of Newton's steps if that is above the `goal`."""
    rows, count, scales = field.places, ring.points.shape[1], _scales(field, ring)
    harmonics, own = fft.fftfreq(count, 1 / count), ring.points[rows]
    turn, slope = (
        linalg.circulant(fft.ifft(each).real) for each in (np.exp(1j * harmonics * ring.rotation), 1j * harmonics)
    )
    runs = [_flown(field, point, ring.period) for point in ring.points.T]
    ends, (dq, dp) = np.array([end for _, end in runs]).T, np.split(own @ slope.T, 2)

    # The ring encloses the second action. Along a trajectory, ∫ p dq = 2π J_1 + ρ J_2.
    second = float((own[2:] * dq).sum() / count)
    first = (np.mean([_area(field, steps) for steps, _ in runs]) - ring.rotation * second) / (2 * np.pi)
    lacking, unit = actions - [first, second], actions.sum()
    defect = (own @ turn.T - ends[rows]) / scales[:, None]
    wanted = np.append(
        defect.ravel(), np.sqrt(count) * np.array([lacking[1], lacking @ [2 * np.pi, ring.rotation]]) / unit
    )
    size = float(np.linalg.norm(wanted) / np.sqrt(count))
    if not goal < size < np.inf:
        return size, ring

    # The unknowns are the changes of the points over their scales, and those of log T and ρ.
    matrix = np.zeros((4 * count + 2, 4 * count + 2))
    matrix[:-2, :-2] = -np.kron(np.eye(4), turn)
    for point in range(count):
        for column, row in enumerate(rows):
            state = np.append(ring.points[:, point], scales[column] * (np.arange(2 * field.dofs) == row))
            matrix[point:-2:count, column * count + point] += (
                _flown(field, state, ring.period)[1][2 * field.dofs + rows] / scales
            )
    by_q, by_p = np.split(field.hamiltonian.derivatives(ends, 1).gradient[rows], 2)
    matrix[:-2, -2] = (np.vstack([by_p, -by_q]) * ring.period / scales[:, None]).ravel() / np.sqrt(count)
    matrix[:-2, -1] = -(own @ (turn @ slope).T / scales[:, None]).ravel() / np.sqrt(count)
    # The last row holds the energy, since T dE = 2π dJ_1 + ρ dJ_2.
    gradients = np.vstack([-dp, dq]), ring.period * field.hamiltonian.derivatives(ring.points, 1).gradient[rows]
    matrix[-2:, :-2] = [(each * scales[:, None]).ravel() / (unit * np.sqrt(count)) for each in gradients]
    if not np.isfinite(matrix).all():
        return np.inf, ring
    # The origin of both angles is free, and so is every orbit of Kepler's problem. Levenberg's damping, by the size of
    # the defect, leaves all such directions alone and still converges quadratically.
    left, values, right = linalg.svd(matrix)
    change = right.T @ (values / (values**2 + (DAMPING * size + LEAST_DAMPING) ** 2) * (left.T @ wanted))
    points = ring.points.copy()
    points[rows] += change[:-2].reshape(4, count) * scales[:, None]
    # The period is sensitive to the energy, which the step keeps equal round the ring only to first order.
    energy = field.hamiltonian(ring.points).mean() + (gradients[1] * (points[rows] - own)).sum() / (count * ring.period)
    for _ in range(3):
        energies, gradient, _ = field.hamiltonian.derivatives(points, 1)
        normals = gradient[rows] * scales[:, None] ** 2
        points[rows] += normals * (energy - energies) / (normals * gradient[rows]).sum(axis=0)
    return size, Ring(
        points, ring.period * np.exp(change[-2] / np.sqrt(count)), ring.rotation + change[-1] / np.sqrt(count)
    )


def _area(field: Field, steps: Steps) -> float:
    """∫ p dq of the oscillators, from the steps' series."""
    powers = np.arange(steps.series.shape[2])
    q, p = np.split(steps.series[:, field.places], 2, axis=1)
    return float((p @ (powers / np.maximum(powers + powers[:, None], 1)) * q).sum())


# The trajectories are sampled at most so many times in all, which takes some hundreds of megabytes.
MOST_SAMPLES = 1 << 22
# A mode below this fraction of its variable's spread is the rounding of the trajectories.
NOISE = 3e-15


def swept(field: Field, ring: Ring, long: int, short: int, most: int) -> Embedding:
    """The Fourier series of the torus that the ring sweeps out in one period."""
    count, cyclic = ring.points.shape[1], field.cyclic
    runs = [_flown(field, point, ring.period) for point in ring.points.T]
    shortest = min(np.diff(steps.times)[:-1].min() for steps, _ in runs)
    length = fft.next_fast_len(int(min(2 * ring.period / shortest, MOST_SAMPLES / count)))
    fractions, harmonics = np.arange(length) / length, fft.fftfreq(count, 1 / count)
    samples = np.stack([field.from_case(steps.at(fractions * ring.period)) for steps, _ in runs], axis=1)
    frequencies = np.zeros(field.dofs)
    frequencies[[long, short]] = np.array([2 * np.pi, ring.rotation]) / ring.period

    # A cyclic angle gains as much in a period as its mean rate and the turning of the ring account for.
    gains = fft.fft(np.array([end[cyclic] for _, end in runs]).T / field.lengths[cyclic, None]) / count
    frequencies[cyclic] = gains[:, 0].real / ring.period
    divisors = np.exp(1j * harmonics * ring.rotation) - 1
    samples[cyclic] -= frequencies[cyclic, None, None] * ring.period * fractions
    samples[cyclic] += fft.ifft(count * gains / np.where(np.abs(divisors) > WARNED, divisors, np.inf)).real[:, :, None]

    shear = np.exp(-1j * np.outer(harmonics * ring.rotation, fractions)) / (count * length)
    values = np.array([fft.fft(fft.fft(row, axis=0) * shear)[:, : length // 2].ravel() for row in samples])
    k = np.zeros((values.shape[1], field.dofs), np.int64)
    k[:, long], k[:, short] = np.tile(np.arange(length // 2), count), np.repeat(harmonics, length // 2)
    # A mode counts for its part in the velocities, in which the defect is measured.
    speeds = np.maximum(np.abs(k @ frequencies) / frequencies[long], 1.0) * ((k[:, long] > 0) | (k[:, short] > 0))
    spreads = np.linalg.norm(values[field.places, 1:], axis=1, keepdims=True)
    sizes = np.linalg.norm(np.vstack([values[field.places] / spreads, values[cyclic]]), axis=0)
    kept = largest(sizes * (sizes > NOISE) * speeds, WARNED / 30, most - 1)
    kept[0] = True
    k, signs = k[kept], leading_sign(k[kept])
    modes = mode_set(k)
    series = np.zeros((1 + field.dofs, 2 * field.dofs, len(modes)), complex)
    series[0] = transfer(values[:, kept].real + 1j * signs * values[:, kept].imag, k * signs[:, None], modes)
    return Embedding(modes, series, frequencies, field.oscillates)
