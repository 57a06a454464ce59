"""The sweep's command line, its line for each system, and its totals."""

from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from tests.flow.judging.judges import QUANTITIES, Outcome, judge
from tests.flow.judging.systems import FAMILY_NAMES, family_of
from tests.seeded import outcomes_of, sweep_parser


def line(it):
    ratios = ", ".join(f"{quantity} {ratio:.2g}" for quantity, ratio in it.ratios.items())
    optimum = "" if it.optimum_ratio is None else f" error/estimate {it.optimum_ratio:.2g}"
    return (
        f"{it.seed:4} {it.family:9} {it.dofs} {it.stop_reason:12} {it.seconds:5.1f} s  {ratios}{optimum} "
        f"{'; '.join(it.faults).upper()} {it.warning[:80]!s}".replace("\n", " ").rstrip()
    )


def totals(outcomes):
    yield f"{'error / bound':14} judged faults   median      90%    worst  at seed"
    for quantity in QUANTITIES:
        if ratios := {it.seed: it.ratios[quantity] for it in outcomes if quantity in it.ratios}:
            values = np.array(list(ratios.values()))
            spread = " ".join(f"{x:8.2g}" for x in np.percentile(values, [50, 90, 100], method="nearest"))
            yield f"{quantity:14} {len(values):6} {(values > 1).sum():6} {spread} {max(ratios, key=ratios.get):8}"
    for quantity in ("H_k", "S"):
        counts = [(it.times_judged[quantity], it.times) for it in outcomes if quantity in it.times_judged]
        judged, saved = np.reshape(counts, (-1, 2)).T.astype(int)
        yield (
            f"{quantity} was judged at {judged.sum()} of {saved.sum()} saved times, "
            f"and at all of them in {(judged == saved).sum()} of {len(saved)} runs"
        )
    evolved = [it for it in outcomes if it.whole_s is not None]
    yield f"S is whole and has no warning in {sum(it.whole_s for it in evolved)} of {len(evolved)} runs that evolve it"
    if ratios := [it.optimum_ratio for it in outcomes if it.optimum_ratio is not None]:
        yield (
            f"error / energy_error of {len(ratios)} runs that ended in optimum: median {np.median(ratios):.2g}, "
            f"worst {max(ratios):.2g}, above 1 in {sum(ratio > 1 for ratio in ratios)}"
        )
    for family in FAMILY_NAMES:
        if members := [it for it in outcomes if it.family == family]:
            reasons = ", ".join(f"{n} {name}" for name, n in sorted(Counter(it.stop_reason for it in members).items()))
            yield f"{family:9} {sum(it.seconds for it in members):6.0f} s  {reasons}"
    seconds = [it.seconds for it in outcomes]
    median, most, longest = np.percentile(seconds, [50, 90, 100])
    yield (
        f"CPU seconds of run: median {median:.2f}, 90% {most:.2f}, longest {longest:.1f}, total {sum(seconds):.0f}; "
        f"of judging: {sum(it.judging_seconds for it in outcomes):.0f}"
    )
    yield f"faults in {len(outcomes)} systems: {({it.seed: it.faults for it in outcomes if it.faults}) or 'none'}"


def main(arguments=None):
    """Returns the exit status, which is 1 if any system has a fault."""
    parser = sweep_parser("Run seeded random systems, and judge each result.", "system", 240, FAMILY_NAMES)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the references for the next sweep")
    parser.add_argument("--skip-find-torus", action="store_true", help="do not judge find_torus")
    options = parser.parse_args(arguments)
    one = partial(judge, cache=options.cache, find_torus=not options.skip_find_torus)
    outcomes = outcomes_of(options, Outcome, family_of, one, line)
    if not outcomes:
        parser.error("there is no system to judge")
    print(*totals(outcomes), sep="\n")
    return int(any(it.faults for it in outcomes))
