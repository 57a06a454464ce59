"""Seeded orbits of integrable systems, with their kinds and actions from closed forms or quadrature."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk


class Known(NamedTuple):
    case: dict
    q: list
    p: list
    kinds: tuple  # those that would be true
    actions: list | None  # of the coordinates that are not cyclic


ANGLE = {"momentum": "L", "kind": "angle"}
KINETIC = {
    "plane": ("pr^2/2 + L^2/(2*r^2)", "r^2", {"r": {"momentum": "pr", "start": 1}, "f": ANGLE}),
    "sphere": (
        "(pr^2 + pt^2/r^2 + L^2/(r*sin(t))^2)/2",
        "r^2",
        {"r": {"momentum": "pr", "start": 1}, "t": {"momentum": "pt", "start": 1.5}, "f": ANGLE},
    ),
    "cylinder": (
        "(pR^2 + pz^2)/2 + L^2/(2*R^2)",
        "(R^2 + z^2)",
        {"R": {"momentum": "pR", "start": 1}, "z": "pz", "f": ANGLE},
    ),
}


def eccentricity(random):
    """Half are spread evenly, and half crowd towards 0.995."""
    return random.uniform(0, 0.9) if random.random() < 0.5 else 1 - 10 ** random.uniform(-2.3, -1)


def central(frame, core, e, inclination, place=0.7, latitude=0.8):
    """An orbit of the isochrone potential, or of Kepler's if `core` is 0, between the radii 1 - e and 1 + e."""
    kinetic, square, coordinates = KINETIC[frame]
    case = {"hamiltonian": f"{kinetic} - 1/({core} + sqrt({core**2} + {square}))", "coordinates": coordinates}

    def potential(r):
        return -1 / (core + np.hypot(core, r))

    low, high, r = 1 - e, 1 + e, 1 - e * np.cos(place)
    momentum = np.sqrt(2 * (potential(high) - potential(low)) / (low**-2 - high**-2))
    energy = potential(high) + momentum**2 / (2 * high**2)
    pr = np.sign(np.sin(place)) * np.sqrt(max(2 * (energy - potential(r)) - momentum**2 / r**2, 0))
    radial = (-2 * energy) ** -0.5 - (momentum + np.sqrt(momentum**2 + 4 * core)) / 2
    if frame == "plane":
        return Known(case, [r, 0], [pr, momentum], ("regular",), [radial])
    cos = np.sin(inclination) * np.sin(latitude)
    sin, axial = np.sqrt(1 - cos**2), momentum * np.cos(inclination)
    pt = -momentum * np.sin(inclination) * np.cos(latitude) / sin
    if frame == "sphere":
        q, p = [r, np.arccos(cos), 0], [pr, pt, axial]
    else:
        q, p = [r * sin, r * cos, 0], [pr * sin + pt / r * cos, pr * cos - pt / r * sin, axial]
    return Known(case, q, p, ("regular",), [radial, momentum - abs(axial)])


def _central(frames, has_core):
    def draw(random):
        core = round(10 ** random.uniform(-1.3, 0.3), 3) if has_core else 0
        angles = np.arccos(random.uniform(-1, 1)), *random.uniform(0, 2 * np.pi, 2)
        return central(random.choice(frames), core, eccentricity(random), *angles)

    return draw


def between(square, low, high):
    """The integral of √square between two of its zeros or poles."""

    def integrand(angle):
        return np.sqrt(max(square(low + (high - low) * np.sin(angle) ** 2), 0)) * (high - low) * np.sin(2 * angle)

    return quad(integrand, 0, np.pi / 2, epsabs=1e-12, epsrel=1e-10, limit=200)[0]


def staeckel(random, a=1.0, c=0.3):
    """Kuzmin and Kutuzov's disc, which separates in the spheroidal coordinates λ ≥ a² ≥ ν ≥ c²."""
    kinetic, _, coordinates = KINETIC["cylinder"]
    formula = f"{kinetic} - 1/sqrt(R^2 + z^2 + {a * a + c * c} + 2*sqrt({(a * c) ** 2} + {c * c}*R^2 + {a * a}*z^2))"
    radius, z = random.uniform(1, 4), random.normal(0, 0.7)
    speed = radius / (radius**2 + (a + c) ** 2) ** 0.75
    pr, pz = speed * random.uniform(-0.5, 0.5, 2)
    axial = radius * speed * np.sqrt(1 - eccentricity(random) ** 2) * random.uniform(0.5, 1)
    total = radius**2 + z**2 + a * a + c * c
    nu, lam = np.sort(np.roots([1, -total, (a * c) ** 2 + (c * radius) ** 2 + (a * z) ** 2]))
    energy = (pr**2 + pz**2 + axial**2 / radius**2) / 2 - 1 / (np.sqrt(lam) + np.sqrt(nu))

    def square(tau, third):
        return (energy - axial**2 / (2 * (tau - a * a)) - third / (tau - c * c) + 1 / (c + np.sqrt(tau))) / (
            2 * (tau - a * a)
        )

    p_lam = pr * radius / (2 * (lam - a * a)) + pz * z / (2 * (lam - c * c))
    third = (square(lam, 0) - p_lam**2) * 2 * (lam - a * a) * (lam - c * c)
    inner, outer, top = (
        brentq(square, *bounds, (third,), xtol=1e-15)
        for bounds in [(a * a + 1e-12, lam), (lam, 1e9), (nu, a * a - 1e-12)]
    )
    actions = [
        n / np.pi * between(lambda tau: square(tau, third), *ends)
        for n, ends in [(1, (inner, outer)), (2, (c * c, top))]
    ]
    return Known(
        {"hamiltonian": formula, "coordinates": coordinates}, [radius, z, 0], [pr, pz, axial], ("regular",), actions
    )


def toda(random):
    """Three particles on a ring, without their centre of mass. The two modes are alike, so their phase may librate."""
    formula = "(px^2 + py^2)/2 + (exp(2*y + 2*sqrt(3)*x) + exp(2*y - 2*sqrt(3)*x) + exp(-4*y))/24"
    q, p = random.uniform(-0.3, 0.3, 2), 10 ** random.uniform(-1, 1) * random.normal(size=2)
    return Known({"hamiltonian": formula, "coordinates": {"x": "px", "y": "py"}}, q, p, ("regular", "resonant"), None)


def pendulum(random):
    """From rest to fast rotation, and to within 1e-10 of the separatrix on either side."""
    m = 1 + random.choice([-1, 1]) * 10 ** random.uniform(-10, 0)
    q = 2 * np.arcsin(np.sqrt(min(m, 1)) * random.uniform(-1, 1))
    p = 2 * np.sqrt(m - np.sin(q / 2) ** 2)
    case = {"hamiltonian": "p^2/2 - cos(q)", "coordinates": {"q": {"momentum": "p", "kind": "angle"}}}
    if m < 1:
        return Known(case, [q], [p], ("resonant",), [8 / np.pi * (ellipe(m) - (1 - m) * ellipk(m))])
    return Known(case, [q], [p], ("regular",), [4 / np.pi * np.sqrt(m) * ellipe(1 / m)])


FAMILIES = {
    "kepler": _central(["plane"], has_core=False),
    "isochrone": _central(["plane"], has_core=True),
    "inclined-kepler": _central(["sphere", "cylinder"], has_core=False),
    "inclined-isochrone": _central(["sphere", "cylinder"], has_core=True),
    "staeckel": staeckel,
    "toda": toda,
    "pendulum": pendulum,
}
