"""`run` on water and on a scan past escape, and the cost of the tori that do not converge."""

from collections import Counter
from functools import cache

import numpy as np

import spectral_gda as gda
from spectral_gda._results.queue import JobQueue, parents_of
from tests.benchmarks import timing
from tests.benchmarks.revision import timed_row

SIDE = 12  # tori along each action of the scan past escape


def water_rows(options):
    case = gda.load_case("water")
    yield timed_row("`run water`", timing.time_run(case, options.clock), case, options)


@cache
def scan_past_escape(clock):
    """The case, and for each of its tori the stop reason and its seconds within the scan."""
    case = gda.load_case("barbanis").replace(scan=[[0.5, 9, SIDE], [0.5, 12, SIDE]])
    figures = timing.time_run(case, clock)
    # `progress` says when a torus is done but not which, so the order is replayed.
    schedule = JobQueue(case.actions, parents_of(case.actions), np.zeros(SIDE**2, bool), int)
    seconds = np.empty(SIDE**2)
    for step in figures["steps"]:
        number = schedule.take().number
        seconds[number] = step + (figures["seconds"] - sum(figures["steps"])) / SIDE**2  # with its share of the rest
        schedule.release(number, None)
    return case, np.array(figures["stop_reasons"]), seconds


def escape_rows(options):
    case, reasons, seconds = scan_past_escape(options.clock)
    ours = {"seconds": seconds.sum(), "stop_reasons": reasons.tolist()}
    yield timed_row(f"`run`, {SIDE} × {SIDE} scan of Barbanis", ours, case, options)


def optimum_rows(options):
    _, reasons, seconds = scan_past_escape(options.clock)
    unit = np.median(seconds[reasons == "converged"])
    for reason, count in Counter(reasons.tolist()).most_common():
        own = seconds[reasons == reason]
        yield {
            f"tori of the {SIDE} × {SIDE} scan": f"{count} {reason}",
            "seconds in all": own.sum(),
            "median seconds": np.median(own),
            "median over the median converged": np.median(own) / unit,
            "slowest over the median converged": own.max() / unit,
        }
