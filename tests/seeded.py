"""The command line that the seeded sweeps share."""

import argparse
import json
import multiprocessing
import os
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import spectral_gda as gda


def sweep_parser(description, noun, count, families):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("count", type=int, nargs="?", default=count, help=f"how many seeds (default: {count})")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed (default: 0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--family", choices=families, nargs="+", help="only the seeds of these families")
    parser.add_argument("--workers", type=int, default=1, help="how many processes (default: 1)")
    parser.add_argument("--output", type=Path, help=f"write a line of JSON for each {noun} to this file")
    parser.add_argument("--totals", type=Path, help="run nothing, and print the totals of an earlier --output")
    return parser


def outcomes_of(options, record, family_of, judge, line):
    """The outcomes, each a `record`: those saved in `--totals`, or else the seeds', with a `line` printed for each."""
    if options.totals:
        return [record(**json.loads(row)) for row in options.totals.read_text(encoding="utf-8").splitlines()]
    seeds = options.seeds or range(options.first, options.first + options.count)
    seeds = [seed for seed in seeds if not options.family or family_of(seed) in options.family]
    print("judging", Path(gda.__file__).parent, flush=True)
    outcomes = []
    with ExitStack() as stack:
        output = stack.enter_context(open(options.output or os.devnull, "w", encoding="utf-8"))
        each = map
        if options.workers > 1:
            each = stack.enter_context(multiprocessing.get_context("spawn").Pool(options.workers)).imap
        for outcome in each(judge, seeds):
            print(line(outcome), flush=True)
            print(json.dumps(asdict(outcome)), file=output, flush=True)
            outcomes.append(outcome)
    return outcomes
