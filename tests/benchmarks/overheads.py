"""What is spent beside the FFTs in one evaluation of the bracket, and beside the imports in one command."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import spectral_gda as gda
from spectral_gda._flow.generators import gradient
from spectral_gda._flow.march import Accuracy
from spectral_gda._flow.passes import Pass, Recipe
from spectral_gda._flow.problem import Problem
from spectral_gda._flow.schedule import Schedule
from spectral_gda._model.system import System
from tests.benchmarks.race import barbanis, best_times, chain


def bracket_over_transforms(case):
    """One evaluation over its FFTs alone, on the modes and at the degree that a default run has at t = 1."""
    degree = int(gda.run(case.replace(evolve=["H"])).degree)
    problem = Problem(System(case, case.actions))
    schedule = Schedule(np.array([0.0, 1.0]), np.ones(2, bool), 1.0, open=False)
    recipe = Recipe(problem, "H", "current", gradient(problem), schedule, problem.tolerance)
    march = Pass(recipe, degree, Accuracy(problem.tolerance / 30)).run().march
    bracket, y = march.equation.bracket, march.stepper.y
    inverse, forward = bracket.inverse.plan, bracket.forward.plan

    def transforms():
        inverse.inverse(inverse.values)
        forward.forward(forward.values)

    (_, whole), (_, alone) = best_times(lambda: march.equation.slope(y), transforms, seconds=2.0)
    return whole / alone


def overhead_figures():
    commands = [
        ("-c", "import xarray, pyfftw, numba, netCDF4"),
        ("-m", "spectral_gda", "--help"),
        ("-m", "spectral_gda", "run", "pullen-edmonds"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        start = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        timed = best_times(*(partial(start, [sys.executable, *words]) for words in commands), seconds=15.0)
    imports, helping, running = (seconds for _, seconds in timed)
    return {
        "bracket over its FFTs, 2 degrees of freedom": bracket_over_transforms(barbanis()[0]),
        "bracket over its FFTs, 3 degrees of freedom": bracket_over_transforms(chain([1, 2, 3])[0]),
        "`--help` over the imports": helping / imports,
        "`run pullen-edmonds` over the imports": running / imports,
    }
