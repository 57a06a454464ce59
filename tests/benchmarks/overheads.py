"""What is spent beside the flow of H: on an S that does not exist, on saved times, and on starting a command."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np

import spectral_gda as gda
from tests.benchmarks.timing import best_times


def missing_s_rows(options):
    cases = {
        "Barbanis (2.5, 0.05)": gda.load_case("barbanis").replace(actions=[2.5, 0.05]),
        "water": gda.load_case("water"),
    }
    for name, case in cases.items():
        runs = (partial(gda.run, each) for each in (case, case.replace(evolve=["H"])))
        (result, both), (_, alone) = best_times(*runs, clock=options.clock)
        yield {
            "case": name,
            "last S": "finite" if "S" in result and result.S[-1].notnull().all() else "NaN",
            "default run, seconds": both,
            "H alone, seconds": alone,
            "time for S over time for H": (both - alone) / alone,
        }


def saved_times_rows(options):
    barbanis = gda.load_case("barbanis").replace(actions=[2.5, 2.5], tolerance=1e-9)
    for work, case in (("default run", barbanis), ("H alone", barbanis.replace(evolve=["H"]))):
        stop = gda.run(case).stop_time.item()
        runs = (partial(gda.run, case.replace(times=np.linspace(0, stop, count))) for count in (300, 3000))
        (_, few), (_, many) = best_times(*runs, clock=options.clock)
        yield {"Barbanis": work, "seconds for 300 times": few, "for 3,000": many, "ratio": many / few}


FIRST_COMMANDS = ("run pullen-edmonds", "torus barbanis", "levels barbanis", "section barbanis --energy 2 --count 4")


def start_rows(_options):
    """These are other processes, so the clock is always the wall's."""
    commands = {
        "`import xarray, pyfftw, numba, netCDF4`": ("-c", "import xarray, pyfftw, numba, netCDF4"),
        "`import spectral_gda`": ("-c", "import spectral_gda"),
        "`spectral-gda --help`": ("-m", "spectral_gda", "--help"),
        "`spectral-gda run pullen-edmonds`": ("-m", "spectral_gda", "run", "pullen-edmonds"),
    }
    with tempfile.TemporaryDirectory() as folder:
        start = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        timed = best_times(*(partial(start, [sys.executable, *words]) for words in commands.values()), seconds=15.0)
    for name, (_, seconds) in zip(commands, timed, strict=True):
        yield {"new process": name, "seconds": seconds, "over the first": seconds / timed[0][1]}
    for words in FIRST_COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            began, empty_cache = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
            start([sys.executable, "-m", "spectral_gda", *words.split()], cwd=folder, env=empty_cache)
            seconds = time.perf_counter() - began
        yield {"new process": f"`{words}`, compiling", "seconds": seconds, "over the first": seconds / timed[0][1]}
