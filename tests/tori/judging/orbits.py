"""Orbits in central potentials, with answers by quadrature."""

import numpy as np

from tests.tori.judging.problem import EPSILON, Answer, Problem, angle, log_uniform, oscillator, pick

# In units of the scale radius, and of the speed that goes with it.
POTENTIALS = {
    "kepler": "-1/{r}",
    "isochrone": "-1/(1 + sqrt(1 + {r}^2))",
    "hernquist": "-1/(1 + {r})",
    "nfw": "-log(1 + {r})/{r}",
    "logarithmic": "log({r}^2 + 0.01)/2",
    "plummer": "-1/sqrt(1 + {r}^2)",
}
KINETIC = {
    "polar": "pr^2/2 + L^2/(2*r^2)",
    "cylindrical": "(pr^2 + pz^2)/2 + L^2/(2*r^2)",
    "spherical": "pr^2/2 + (pth^2 + L^2/sin(th)^2)/(2*r^2)",
}
UNITS = {"": (1.0, 1.0), "kpc, km/s": (8.0, 220.0), "SI": (3.1e20, 2.2e5)}


def planar_orbit(name, radius, eccentricity, points=96):
    """The energy, (J_r, L) and their frequencies, for the apsides radius × (1 ± eccentricity)."""
    potential = eval(f"lambda r: {POTENTIALS[name].format(r='r').replace('^', '**')}", {"sqrt": np.sqrt, "log": np.log})
    if eccentricity == 0:
        r = radius * (1 + np.array([-1e-5, 0, 1e-5], np.longdouble))
        squares = r**3 * potential(r + 1e-40j).imag / 1e-40
        momentum, radial = np.sqrt(squares[1]), np.sqrt((squares[2] - squares[0]) / (r[2] - r[0]) / r[1] ** 3)
        energy = potential(r[1]) + squares[1] / (2 * r[1] ** 2)
        return float(energy), np.array([0, momentum], float), np.array([radial, momentum / r[1] ** 2], float)
    near, far = radius * (1 + np.array([-eccentricity, eccentricity], np.longdouble))
    square = 2 * (potential(far) - potential(near)) / (near**-2 - far**-2)
    energy = potential(far) + square / (2 * far**2)
    # With log r as the cosine of a phase the integrands are periodic and analytic, so the midpoint rule is spectral.
    phase, half = np.arccos(np.longdouble(-1)) * (np.arange(points) + 0.5) / points, np.log(far / near) / 2
    r = np.sqrt(near * far) * np.exp(half * np.cos(phase))
    steps, speed = r * half * np.sin(phase), np.sqrt(2 * (energy - potential(r)) - square / r**2)
    radial = 1 / np.mean(steps / speed)
    azimuthal = radial * np.sqrt(square) * np.mean(steps / speed / r**2)
    return (
        float(energy),
        np.array([np.mean(steps * speed), np.sqrt(square)], float),
        np.array([radial, azimuthal], float),
    )


def orbit(random, coordinates, *, eccentricities=None):
    name, radius = pick(random, list(POTENTIALS)), log_uniform(random, 0.2, 10)
    ranges = [(0, 0), (1e-3, 0.1), *4 * [(0.1, 0.8)], *3 * [(0.8, 0.95)], (0.95, 0.95)]
    eccentricity = random.uniform(*(eccentricities or pick(random, ranges)))
    inclination = 0.0 if coordinates == "polar" or random.random() < 0.1 else random.uniform(1, 70)
    sense, miss, units = pick(random, [1, -1]), pick(random, [0.1, 1, 10]), pick(random, ["", "", "", *UNITS])
    length, speed = UNITS[units]

    energy, (radial, total), (kappa, omega) = planar_orbit(name, radius, eccentricity)
    axial = total * np.cos(np.radians(inclination))
    used = [0, 2] if coordinates == "polar" else [0, 1, 2]
    actions = np.array([radial, total - axial, sense * axial])[used] * length * speed
    frequencies = np.array([kappa, omega, sense * omega])[used] * speed / length
    error = 16 * EPSILON * (abs(energy) * speed**2 + np.abs(actions * frequencies).sum())

    distance = "sqrt(r^2 + z^2)" if coordinates == "cylindrical" else "r"
    potential = POTENTIALS[name].format(r=f"({distance}/{length})" if units else distance)
    pairs, limits = oscillator("r", miss * radius * length), {"r": (0, np.inf)}
    sizes = np.array([[radius * length, radius * length, 1], [omega * radius * speed] * 2 + [total * length * speed]])
    if coordinates == "cylindrical":
        pairs |= oscillator("z")
    if coordinates == "spherical":
        pairs |= oscillator("th", pick(random, [np.pi / 2, 1.5, 1.0]))
        sizes[:, 1], limits["th"] = sizes[:, 2], (0, np.pi)
    return Problem(
        f"{name} a={radius:.2g} e={eccentricity:.3g} i={inclination:.0f}° L{sense:+} start×{miss} {units}".rstrip(),
        f"{KINETIC[coordinates]} + {speed**2}*({potential})",
        pairs | angle("phi", "L"),
        actions,
        sizes[:, used].ravel(),
        Answer(energy * speed**2, frequencies, error),
        limits=limits,
    )
