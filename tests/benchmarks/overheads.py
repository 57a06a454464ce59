"""What is spent beside the FFTs in one evaluation of the bracket, and beside the imports in one command."""

import subprocess
import sys
import tempfile

import numpy as np

import spectral_gda as gda
from spectral_gda._flow.generators import gradient
from spectral_gda._flow.march import Accuracy
from spectral_gda._flow.passes import Pass, Recipe
from spectral_gda._flow.problem import Problem
from spectral_gda._flow.schedule import Schedule
from spectral_gda._system.system import System
from tests.benchmarks.race import barbanis, best_time, chain


def bracket_over_transforms(case):
    """One evaluation over its FFTs alone, on the modes and at the degree that a default run has at t = 1."""
    degree = int(gda.run(case.replace(evolve=["H"])).degree)
    problem = Problem(System(case, case.actions))
    schedule = Schedule(np.array([0.0, 1.0]), np.ones(2, bool), 1.0, open=False)
    recipe = Recipe(problem, "H", "current", gradient(problem), schedule, problem.tolerance)
    march = Pass(recipe, degree, Accuracy(problem.tolerance / 30)).run().march
    bracket, y = march.equation.bracket, march.stepper.y
    inverse, forward = bracket.inverse.plan, bracket.forward.plan
    _, whole = best_time(lambda: march.equation.slope(y), 1.0)
    inverse.spectrum[:] = 0.0  # the transform destroys its input, which would otherwise overflow
    _, transforms = best_time(lambda: (inverse.inverse(inverse.values), forward.forward(forward.values)), 1.0)
    return whole / transforms


def command_seconds(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *arguments]
        return best_time(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 6.0)[1]


def overhead_figures():
    imports = command_seconds("-c", "import xarray, pyfftw, numba, netCDF4")
    return {
        "bracket over its FFTs, 2 degrees of freedom": bracket_over_transforms(barbanis()[0]),
        "bracket over its FFTs, 3 degrees of freedom": bracket_over_transforms(chain([1, 2, 3])[0]),
        "`--help` over the imports": command_seconds("-m", "spectral_gda", "--help") / imports,
        "`run pullen-edmonds` over the imports": command_seconds("-m", "spectral_gda", "run", "pullen-edmonds")
        / imports,
    }
