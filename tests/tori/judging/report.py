"""The sweep's command line, its line for each problem, and its totals."""

import argparse
import json
import multiprocessing
import os
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import numpy as np

import spectral_gda as gda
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
    solved = f"solved {having - len(missed)} of {having} that have a torus ({_share(outcomes):.1%})"
    yield f"{solved}; missed: {missed or 'none'}"
    for status, name in (("false", "false tori"), ("crashed", "crashes")):
        yield f"{name}: {len(seeds := _seeds(outcomes, status))} {seeds or ''}".rstrip()


def main(arguments=None):
    """Returns the exit status, which is 1 after a false torus or a crash, or if under 99% of the tori are found."""
    parser = argparse.ArgumentParser(description="Give seeded problems to find_torus, and judge each result.")
    parser.add_argument("count", type=int, nargs="?", default=600, help="how many seeds (default: 600)")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed (default: 0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--family", choices=FAMILIES, nargs="+", help="only the seeds of these families")
    parser.add_argument("--workers", type=int, default=1, help="how many processes (default: 1)")
    parser.add_argument("--output", type=Path, help="write a line of JSON for each problem to this file")
    parser.add_argument("--totals", type=Path, help="run nothing, and print the totals of an earlier --output")
    options = parser.parse_args(arguments)

    if options.totals:
        outcomes = [Outcome(**json.loads(row)) for row in options.totals.read_text(encoding="utf-8").splitlines()]
    else:
        seeds = options.seeds or range(options.first, options.first + options.count)
        outcomes = list(_sweep([seed for seed in seeds if family_of(seed) in (options.family or FAMILIES)], options))
    if not outcomes:
        parser.error("there is no problem to judge")
    print(*totals(outcomes), sep="\n")
    return int(any(it.status in ("false", "crashed") for it in outcomes) or _share(outcomes) < LEAST_SOLVED)


def _seeds(outcomes, status):
    return [it.seed for it in outcomes if it.status == status]


def _missed(outcomes):
    return [it.seed for it in outcomes if it.has_torus and it.status != "solved"]


def _share(outcomes):
    return 1 - len(_missed(outcomes)) / max(1, sum(it.has_torus is True for it in outcomes))


def _sweep(seeds, options):
    print("judging", Path(gda.__file__).parent, flush=True)
    with ExitStack() as stack:
        output = stack.enter_context(open(options.output or os.devnull, "w", encoding="utf-8"))
        each = map
        if options.workers > 1:
            each = stack.enter_context(multiprocessing.get_context("spawn").Pool(options.workers)).imap
        for outcome in each(judge, seeds):
            print(line(outcome), flush=True)
            print(json.dumps(asdict(outcome)), file=output, flush=True)
            yield outcome
