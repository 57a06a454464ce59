"""The integrator beside SciPy's, and `orbits` on catalogues of stars, beside galpy."""

import resource
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import spectral_gda as gda
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._numerics.taylor import TaylorIntegrator
from tests.benchmarks.revision import timed_row
from tests.benchmarks.timing import CLOCKS, best_times, time_stars
from tests.orbits.judging.galaxies import GALAXIES, G, case_of, star_of, truth_of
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


STARS = {"thin": 60, "thick": 30, "halo": 30}
LENGTH, SPEED = 8.0, 220.0  # galpy's units, in kpc and km/s


def galpy_rows(options):
    """Regular stars of the galaxy "nfw". The errors are fractions of J_R + J_z, against the sweep's judge."""
    from galpy import actionAngle, potential

    mass, a, b, *_, bulge, core, halo, scale, _, _, _ = GALAXIES["nfw"]
    unit = G / (LENGTH * SPEED**2)
    galaxy = (
        potential.MiyamotoNagaiPotential(mass * unit, a / LENGTH, b / LENGTH)
        + potential.HernquistPotential(2 * bulge * unit, core / LENGTH)
        + potential.NFWPotential(halo * unit, scale / LENGTH)
    )
    case, now = gda.load_case(case_of("nfw")), CLOCKS[options.clock]

    def in_galpy(method):
        def actions(stars):
            radius, z, phi, v_r, v_z, momentum = stars.T
            found = method(radius / LENGTH, v_r / SPEED, momentum / radius / SPEED, z / LENGTH, v_z / SPEED, phi)
            return np.column_stack([found[0], found[2]]) * LENGTH * SPEED

        return actions

    def staeckel(*star):
        focus = actionAngle.estimateDeltaStaeckel(galaxy, star[0], star[3], no_median=True)
        return actionAngle.actionAngleStaeckel(pot=galaxy, delta=0.4, c=True)(*star, delta=focus)

    def ours(stars, accuracy=None):
        return gda.orbits(case, stars[:, :3], stars[:, 3:], accuracy=accuracy).actions.values[:, :2]

    methods = {
        "`orbits`": ours,
        "`accuracy=1e-3`": partial(ours, accuracy=1e-3),
        "`actionAngleIsochroneApprox`": in_galpy(actionAngle.actionAngleIsochroneApprox(pot=galaxy, b=0.8)),
        "`actionAngleStaeckel`": in_galpy(staeckel),
    }
    for population, count in STARS.items():
        random = np.random.default_rng(7)
        stars = np.array([star_of("nfw", population, random) for _ in range(count)])
        truths = [truth_of("nfw", star) for star in stars]
        # The judge's section cannot tell one kind of 1:1 island from a regular torus, and its actions are others.
        kinds = gda.orbits(case, stars[:, :3], stars[:, 3:], accuracy=1e-3).kind.values
        kept = (kinds != "resonant") & [truth.kind == "regular" for truth in truths]
        stars, exact = stars[kept], np.array([truth.actions for truth in truths])[kept]
        for name, method in methods.items():
            method(stars[:2])
            start = now()
            errors = np.nan_to_num(np.abs(method(stars) - exact).max(axis=1) / exact.sum(axis=1), nan=1.0)
            figures = {"ms a star": 1e3 * (now() - start) / len(stars), "median error": np.median(errors)}
            yield {"stars": f"{len(stars)} {population}", "method": name} | figures | {"worst": errors.max()}


def catalogue_rows(options):
    """The peak memory of this process after ever longer catalogues of thin-disc stars. Run this part on its own."""
    case, random = gda.load_case(case_of("nfw")), np.random.default_rng(7)
    for count in (100, 1000, 10_000):
        stars = np.array([star_of("nfw", "thin", random) for _ in range(count)])
        start = CLOCKS[options.clock]()
        gda.orbits(case, stars[:, :3], stars[:, 3:], accuracy=1e-3)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        yield {"stars": f"{count:,}", "seconds": CLOCKS[options.clock]() - start, "peak MB": peak}
