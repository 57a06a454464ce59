"""Timing by the public API. As a script, it times a case with whichever release of the package Python finds."""

import itertools
import json
import sys
import time
import warnings

import numpy as np

import spectral_gda as gda

CLOCKS = {"wall": time.perf_counter, "cpu": time.process_time}


def best_times(*functions, clock="wall", seconds=4.0):
    """Each function's value and least time. They take turns, so that a machine whose speed drifts treats them alike.

    Each is called at least twice, so the least time is a warm one.
    """
    now, values, times, begun = CLOCKS[clock], {}, [[] for _ in functions], time.perf_counter()
    while len(times[0]) < 2 or time.perf_counter() - begun < seconds:
        for index, function in enumerate(functions):
            start = now()
            values[index] = function()
            times[index].append(now() - start)
    return [(values[index], min(spent)) for index, spent in enumerate(times)]


def time_run(case, clock):
    """The warm time of `run` and its stop reasons. A list is run once, after its first torus alone has warmed up.

    For a list, `steps` are the times from one finished torus to the next.
    """
    if case.actions.ndim == 1:
        ((result, seconds),) = best_times(lambda: gda.run(case), clock=clock, seconds=0.0)
        return {"seconds": seconds, "stop_reasons": [result.stop_reason.item()]}
    gda.run(case.replace(actions=case.actions[:1]))
    now, stamps = CLOCKS[clock], []
    start = now()
    result = gda.run(case, progress=lambda *_: stamps.append(now()))
    seconds, steps = now() - start, [after - before for before, after in itertools.pairwise(stamps)]
    return {"seconds": seconds, "stop_reasons": result.stop_reason.values.tolist(), "steps": steps}


def time_find_torus(case, clock):
    """The time of one `find_torus` and its stop reasons, after a small scan has warmed up."""
    gda.find_torus(gda.load_case("barbanis").replace(scan=[[0.5, 1, 4], [0.5, 1, 4]]))
    start = CLOCKS[clock]()
    result = gda.find_torus(case)
    reasons = ["converged"] if case.actions.ndim == 1 else result.stop_reason.values.tolist()
    return {"seconds": CLOCKS[clock]() - start, "stop_reasons": reasons}


def time_stars(case, clock, count=1000):
    """The time of `orbits` for cold stars of a disc, after a few have warmed up."""
    random = np.random.default_rng(1)
    radii, heights, phases, *speeds = random.normal(
        [1, 0, 3, 0, 0, 1], [0.1, 0.01, 1, 0.05, 0.025, 0.035], (count, 6)
    ).T
    q, p = np.column_stack([radii, heights, phases]), np.column_stack([speeds[0], speeds[1], radii * speeds[2]])

    gda.orbits(case, q[:20], p[:20])
    start = CLOCKS[clock]()
    return {"stop_reasons": gda.orbits(case, q, p).kind.values.tolist(), "seconds": CLOCKS[clock]() - start}


TIMERS = {"run": time_run, "find_torus": time_find_torus, "stars": time_stars}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gda.ConvergenceWarning)
    print(json.dumps(TIMERS[sys.argv[2]](gda.load_case(sys.stdin.read()), sys.argv[1]) | {"package": gda.__file__}))
