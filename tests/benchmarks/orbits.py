"""The integrator beside SciPy's, and `orbits` on a catalogue of stars."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import spectral_gda as gda
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.taylor import TaylorIntegrator
from tests.benchmarks.revision import timed_row
from tests.benchmarks.timing import best_times, time_stars
from tests.orbits.sweep import HENON_HEILES, on_section

DURATION = 200


def henon_heiles(_, z):
    x, y, px, py = z.tolist()
    return px, py, -x - 2 * x * y, -y - x * x + y * y


def galaxy(_, z, a=0.5, b=0.0375):
    radius, height, _, radial, vertical, momentum = z.tolist()
    thickness = (height * height + b * b) ** 0.5
    pull = (1 + (a + b) ** 2) ** 1.5 / (radius * radius + (a + thickness) ** 2) ** 1.5
    forces = momentum**2 / radius**3 - pull * radius, -pull * height * (a + thickness) / thickness, 0.0
    return radial, vertical, momentum / radius**2, *forces


def integrator_rows(options):
    """SciPy gets hand-written equations. We take the loosest tolerance whose error at the end is no larger."""
    systems = {
        "Hénon-Heiles": (HENON_HEILES, henon_heiles, on_section(1 / 12, 0.15, 0)),
        "`galaxy`": ("galaxy", galaxy, np.array([1, 0.02, 0, 0.05, 0.02, 1])),
    }
    for name, (case, velocity, start) in systems.items():
        equations = hamiltonian_of(gda.load_case(case)).equations()

        def ours(tolerance, equations=equations, start=start):
            (integrator := TaylorIntegrator(equations, start, tolerance)).advance(4000, DURATION)
            return integrator.state

        def theirs(tolerance, velocity=velocity, start=start):
            return solve_ivp(velocity, (0, DURATION), start, "DOP853", rtol=tolerance, atol=tolerance / 100).y[:, -1]

        for asked in (1e-8, 1e-12):
            error = np.abs(theirs(asked) - (exact := ours(1e-17))).max()
            matched = next(each for each in 10.0 ** -np.arange(5, 17) if np.abs(ours(each) - exact).max() <= error)
            runs = partial(ours, matched), partial(theirs, asked)
            (_, seconds), (_, other) = best_times(*runs, clock=options.clock, seconds=1.0)
            times = {"ms": 1e3 * seconds, "DOP853, ms": 1e3 * other, "times faster": other / seconds}
            yield {"system": name, "error": error} | times


def star_rows(options):
    case = gda.load_case("galaxy")
    yield timed_row("1,000 cold stars of `galaxy`", time_stars(case, options.clock), case, options, "stars")
