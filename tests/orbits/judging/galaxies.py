"""Stars of three Milky Way models (kpc, km/s), and their kinds and actions by a method that the package does not use.

The orbit is integrated in Cartesian coordinates by Dormand and Prince's method, and cut by the plane z = 0. A regular
orbit's crossings fill a curve, whose area is 2π J_R. The integral of p dq from crossing to crossing then gives J_z.
"""

from typing import NamedTuple

import numba
import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import brentq

G = 4.300917e-6
# Two Miyamoto-Nagai discs (mass, a, b), a Hernquist bulge (mass, a), an NFW halo (mass, a), and a flattened
# logarithmic halo (speed, core, flattening).
GALAXIES = {
    "nfw": (6.8e10, 3.0, 0.28, 0, 1, 1, 5e9, 1.0, 5.4e11, 15.62, 0, 1, 1),
    "flat": (1e11, 6.5, 0.26, 0, 1, 1, 3.4e10, 0.7, 0, 1, 165, 12.0, 0.9),
    "two-discs": (4e10, 5.3, 0.25, 4e10, 2.6, 0.8, 1e10, 0.5, 6e11, 18.0, 0, 1, 1),
}
# The dispersions of (vR, vφ, vz), the lag behind the circular speed, and the dispersion of the height.
POPULATIONS = {"thin": ((35, 25, 18), 10, 0.25), "thick": ((65, 50, 40), 45, 0.9), "halo": ((140, 100, 90), None, 3.0)}


def case_of(galaxy):
    m1, a1, b1, m2, a2, b2, bulge, a, halo, scale, speed, core, flattening = GALAXIES[galaxy]
    r = "sqrt(R^2 + z^2)"
    discs = [(m1, a1, b1), (m2, a2, b2)]
    terms = [f"- {G * m}/sqrt(R^2 + ({a} + sqrt(z^2 + {b}^2))^2)" for m, a, b in discs if m]
    terms += [f"- {G * bulge}/({r} + {a})", f"- {G * halo}*log(1 + {r}/{scale})/{r}" * bool(halo)]
    terms += [f"+ {speed}^2/2*log({core}^2 + R^2 + (z/{flattening})^2)" * bool(speed)]
    return {
        "hamiltonian": "(pR^2 + pz^2)/2 + L^2/(2*R^2) " + " ".join(terms),
        "coordinates": {"R": {"momentum": "pR", "start": 8}, "z": "pz", "phi": {"momentum": "L", "kind": "angle"}},
    }


def star_of(galaxy, population, random):
    """(R, z, φ, pR, pz, L) of a star near the Sun."""
    dispersions, lag, height = POPULATIONS[population]
    radius, z = random.normal(8, 1), random.normal(0, height)
    v_r, v_phi, v_z = random.normal(0, dispersions)
    v_phi += (
        0 if lag is None else np.sqrt(radius**2 * _pulls(np.array(GALAXIES[galaxy], float), radius**2, 0.0)[0]) - lag
    )
    return np.array([radius, z, random.uniform(0, 2 * np.pi), v_r, v_z, radius * v_phi])


@numba.njit
def _pulls(c, square, z):
    """-F_R / R and -F_z / z."""
    across = upward = 0.0
    for n in (0, 3):
        height = np.sqrt(z * z + c[n + 2] ** 2)
        distance = square + (c[n + 1] + height) ** 2
        pull = G * c[n] / (distance * np.sqrt(distance))
        across, upward = across + pull, upward + pull * (c[n + 1] + height) / height
    r = np.sqrt(square + z * z)
    pull = G * c[6] / (r * (r + c[7]) ** 2) + G * c[8] * (np.log1p(r / c[9]) / r - 1 / (r + c[9])) / (r * r)
    flat = c[10] ** 2 / (c[11] ** 2 + square + (z / c[12]) ** 2)
    return across + pull + flat, upward + pull + flat / c[12] ** 2


@numba.njit(fastmath=True)
def _step(c, y, h, stages, out, a, b):
    """One step of (x, y, z, vx, vy, vz, ∫ pR dR + pz dz, ∫ z dt). It leaves the slopes in `stages`."""
    for s in range(13):
        for i in range(8):
            total = 0.0
            for j in range(s):
                total += (a[s, j] if s < 12 else b[j]) * stages[j, i]
            out[i] = y[i] + h * total
        square = out[0] ** 2 + out[1] ** 2
        across, upward = _pulls(c, square, out[2])
        for i in range(3):
            stages[s, i], stages[s, 3 + i] = out[3 + i], -out[i] * (across if i < 2 else upward)
        stages[s, 6], stages[s, 7] = (out[0] * out[3] + out[1] * out[4]) ** 2 / square + out[5] ** 2, out[2]


@numba.njit
def _crossings(c, start, count, tolerance, a, b, e5):
    """Rows (R, pR, t, ∫ p dq, ∫ z dt, pericentres so far, highest z) at each upward crossing. NaN once it has left."""
    y, new, stages, rows = np.zeros(8), np.zeros(8), np.zeros((13, 8)), np.full((count, 7), np.nan)
    y[:6] = start
    scales = np.array([8.0, 8.0, 1.0, 200.0, 200.0, 30.0, 1000.0, 1.0])
    t, h, found, pericentres, highest = 0.0, 1e-4, 0, 0.0, 0.0
    while found < count and abs(y[0]) < 1e4:
        _step(c, y, h, stages, new, a, b)
        error = 1e-300
        for i in range(7):
            total = 0.0
            for s in range(13):
                total += e5[s] * stages[s, i]
            error = max(error, abs(h * total) / (scales[i] * tolerance))
        if error <= 1:
            pericentres += (
                y[0] * y[3] + y[1] * y[4] + y[2] * y[5] < 0 <= new[0] * new[3] + new[1] * new[4] + new[2] * new[5]
            )
            highest = max(highest, abs(new[2]))
            if y[2] < 0 <= new[2]:
                part, at = h * y[2] / (y[2] - new[2]), np.zeros(8)
                for _ in range(5):
                    _step(c, y, part, stages, at, a, b)
                    part -= at[2] / at[5]
                radius = np.hypot(at[0], at[1])
                rows[found] = (
                    radius,
                    (at[0] * at[3] + at[1] * at[4]) / radius,
                    t + part,
                    at[6],
                    at[7],
                    pericentres,
                    highest,
                )
                found += 1
            t, y[:] = t + h, new
        h *= min(3.0, max(0.2, 0.85 * error ** (-1 / 6)))
    return rows


def crossings(galaxy, star, count, shift=0.0):
    radius, z, _, v_r, v_z, momentum = star
    start = np.array([radius * (1 + shift), 0, z, v_r, momentum / radius, v_z])
    return _crossings(np.array(GALAXIES[galaxy], float), start, count, 3e-10, DOP853.A, DOP853.B, DOP853.E5)


class Truth(NamedTuple):
    kind: str  # "regular", "trapped", "chaotic", "escaping" or "left out"
    actions: np.ndarray = np.full(2, np.nan)
    error: float = np.nan
    frequencies: np.ndarray = np.full(2, np.nan)


def _weights(count):
    places = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (places * (1 - places)))
    return weights / weights.sum()


def _rotation(rows):
    """The fraction of a turn by which the crossings go round their curve, from the strongest line of their spectrum."""
    weights, steps = _weights(len(rows)), np.arange(len(rows)) - len(rows) / 2
    centred = rows[:, :2] - weights @ rows[:, :2]
    signal = weights * (centred / centred.std(axis=0) @ [1, -1j])
    peak = np.abs(np.fft.fft(signal, 8 * len(rows))).argmax() / (8 * len(rows))

    def slope(rotation):
        waves = signal * np.exp(-2j * np.pi * rotation * steps)
        return (waves.sum().conj() * (steps @ waves)).imag

    bounds = peak - 0.3 / len(rows), peak + 0.3 / len(rows)
    return brentq(slope, *bounds, xtol=1e-16) if slope(bounds[0]) * slope(bounds[1]) < 0 else peak


def _actions(rows, rotation, ratio):
    """(J_R, J_z), and the longest side of the polygon of crossings, in their spread."""
    points = rows[np.argsort(np.arange(len(rows)) * rotation % 1), :2]
    spread = points.std(axis=0)
    points = (points - points.mean(axis=0)) / spread @ [1, -1j]
    sides = np.roll(points, -1) - points
    # Each side is the chord of an arc, whose curvature comes from the angles at its ends.
    bends = 2 * np.angle(sides / np.roll(sides, 1)) / (np.abs(sides) + np.abs(np.roll(sides, 1)))
    area = (points.conj() * sides).imag.sum() / 2 + (np.abs(sides) ** 3 * (bends + np.roll(bends, -1))).sum() / 24
    radial = area * spread.prod() / (2 * np.pi)
    vertical = _weights(len(rows) - 1) @ np.diff(rows[:, 3]) / (2 * np.pi) - ratio * radial
    return np.array([radial, vertical]), np.abs(sides).max()


def truth_of(galaxy, star, count=3000):
    rows = crossings(galaxy, star, count)
    if np.isnan(rows).any():
        return Truth("escaping")
    halves = rows[: count // 2], rows[count // 2 :]
    rotation, wander = _rotation(rows), abs(_rotation(halves[0]) - _rotation(halves[1]))
    if wander > 1e-9:
        shadow = crossings(galaxy, star, count, 1e-11)
        if not np.abs(shadow[:, 0] - rows[:, 0]).max() < 0.1 * rows[:, 0].std():
            return Truth("chaotic")
    period = _weights(count - 1) @ np.diff(rows[:, 2])
    # Only the islands of the 1:1 resonance have a curve that is not symmetric in pR.
    is_lopsided = abs(_weights(count) @ rows[:, 1]) > 0.05 * rows[:, 1].std()
    multiples = np.arange(1, 37) * rotation
    miss = np.abs(multiples - np.rint(multiples)).min()
    if wander < 1e-7 and (is_lopsided or miss < 1e-7):
        return Truth("trapped")

    # The whole turns between crossings come from the pericentres or, if the vertical motion masks those, the epicycle.
    ratio = (rows[-1, 5] - rows[0, 5]) / (count - 1)
    if abs((ratio - rotation + 0.5) % 1 - 0.5) > 0.02:
        ratio = _epicycle(galaxy, rows[:, 0].mean()) * period / (2 * np.pi)
    ratio = rotation + np.rint(ratio - rotation)
    (actions, gap), *parts = (_actions(each, rotation, ratio) for each in (rows, *halves))
    # Next to a resonance both halves have much the same gaps as the whole, so their difference understates the error.
    error = 3 * (max(np.abs(part - actions).max() for part, _ in parts) + 1e-10 * actions.sum())
    if wander > 1e-6 or is_lopsided or gap > 0.7 or not error < 3e-4 * actions.sum():
        return Truth("left out")
    if actions[0] < 0:  # the crossings go backwards round their curve, as those of a saucer do
        return Truth("trapped")
    return Truth("regular", actions, error, 2 * np.pi / period * np.array([ratio, 1]))


def _epicycle(galaxy, radius):
    inner, here, outer = (_pulls(np.array(GALAXIES[galaxy], float), (radius * f) ** 2, 0.0)[0] for f in (0.99, 1, 1.01))
    return np.sqrt(4 * here + (outer - inner) / 0.02)
