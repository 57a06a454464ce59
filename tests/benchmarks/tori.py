"""`find_torus` on water and on a scan, and what its refusals cost."""

from contextlib import suppress
from functools import partial

import spectral_gda as gda
from tests.benchmarks.revision import timed_row
from tests.benchmarks.timing import best_times, time_find_torus


def torus_rows(options):
    cases = {
        "`water`": gda.load_case("water"),
        "25 × 25 scan of Barbanis": gda.load_case("barbanis").replace(scan=[[0.5, 4, 25], [0.5, 4, 25]]),
    }
    for work, case in cases.items():
        yield timed_row(work, time_find_torus(case, options.clock), case, options, "find_torus")


def is_found(case):
    with suppress(gda.NoTorusError):
        return bool(gda.find_torus(case))
    return False


def refusal_rows(options):
    golden = gda.load_case("two-waves").replace(actions=["free", 0], frequencies=[(3 - 5**0.5) / 2, "free"])
    pairs = {
        "Barbanis (2.5, 2.5) and (8, 8)": ("barbanis", {"actions": [2.5, 2.5]}, {"actions": [8, 8]}),
        "Barbanis (0.5, 0.5) and (60, 60)": ("barbanis", {"actions": [0.5, 0.5]}, {"actions": [60, 60]}),
        "pendulum at 2 and 1": ("pendulum", {"actions": [2]}, {"actions": [1]}),
        "two waves at 0.3 and 1.005": ("two-waves", {}, {"actions": [1.005, 0]}),
        "`galaxy`, and with actions (0.4, 0.2, 0.5)": ("galaxy", {}, {"actions": [0.4, 0.2, 0.5]}),
        "golden torus at 0.02 and 0.028": (golden, *({"parameters": {"a": e, "b": e}} for e in (0.02, 0.028))),
    }
    for name, (case, *changes) in pairs.items():
        searches = (partial(is_found, gda.load_case(case).replace(**each)) for each in changes)
        (first, found), (second, refused) = best_times(*searches, clock=options.clock, seconds=1.0)
        ratio = refused / found if first and not second else "not a torus and a refusal"
        yield {"case": name, "found, seconds": found, "refused, seconds": refused, "ratio": ratio}
