"""The sweep's command line, its line for each problem, and its totals."""

from collections import Counter

import numpy as np

from tests.seeded import outcomes_of, sweep_parser
from tests.tori.judging.families import FAMILIES, family_of
from tests.tori.judging.judges import QUANTITIES, Outcome, judge

LEAST_SOLVED = 0.99
EXPECTED = {True: "", False: " [no torus]", None: " [undecided]"}


def line(it):
    ratios = ", ".join(f"{quantity} {ratio:.2g}" for quantity, ratio in it.ratios.items() if ratio)
    notes = [ratios, "; ".join(it.faults).upper(), it.message[:160].replace("\n", " ")]
    head = f"{it.seed:4} {it.family:11} {it.status:7} {it.seconds:6.2f} s  {it.label}{EXPECTED[it.has_torus]}"
    return " | ".join([head, *filter(None, notes)])


def totals(outcomes):
    yield f"{'error / bound':14} judged   median      90%    worst  at seed"
    for quantity in QUANTITIES:
        if ratios := {it.seed: it.ratios[quantity] for it in outcomes if quantity in it.ratios}:
            spread = " ".join(
                f"{x:8.2g}" for x in np.percentile(list(ratios.values()), [50, 90, 100], method="nearest")
            )
            yield f"{quantity:14} {len(ratios):6} {spread} {max(ratios, key=ratios.get):8}"
    yield f"{'family':11} problems  have a torus  solved  false  undecided  CPU s: median  longest    total"
    for family in FAMILIES:
        if members := [it for it in outcomes if it.family == family]:
            kinds, seconds = Counter(it.has_torus for it in members), [it.seconds for it in members]
            yield (
                f"{family:11} {len(members):8} {kinds[True]:13} {kinds[True] - len(_missed(members)):7} "
                f"{len(_seeds(members, 'false')):6} {kinds[None]:10} {np.median(seconds):14.2f} {max(seconds):8.1f} "
                f"{sum(seconds):8.0f}"
            )
    yield f"CPU seconds of judging: {sum(it.judging_seconds for it in outcomes):.0f}"
    having, missed = sum(it.has_torus is True for it in outcomes), _missed(outcomes)
    solved = f"solved {having - len(missed)} of {having} that have a torus ({_fraction_solved(outcomes):.1%})"
    yield f"{solved}; missed: {missed or 'none'}"
    for status, name in (("false", "false tori"), ("crashed", "crashes")):
        yield f"{name}: {len(seeds := _seeds(outcomes, status))} {seeds or ''}".rstrip()


def main(arguments=None):
    """Returns the exit status, which is 1 after a false torus or a crash, or if under 99% of the tori are found."""
    parser = sweep_parser("Give seeded problems to find_torus, and judge each result.", "problem", 600, FAMILIES)
    outcomes = outcomes_of(parser.parse_args(arguments), Outcome, family_of, judge, line)
    if not outcomes:
        parser.error("there is no problem to judge")
    print(*totals(outcomes), sep="\n")
    return int(any(it.status in ("false", "crashed") for it in outcomes) or _fraction_solved(outcomes) < LEAST_SOLVED)


def _seeds(outcomes, status):
    return [it.seed for it in outcomes if it.status == status]


def _missed(outcomes):
    return [it.seed for it in outcomes if it.has_torus and it.status != "solved"]


def _fraction_solved(outcomes):
    return 1 - len(_missed(outcomes)) / max(1, sum(it.has_torus is True for it in outcomes))
