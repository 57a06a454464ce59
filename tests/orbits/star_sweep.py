"""Seeded stars of three galaxies for `orbits`, each judged by a long trajectory from another integrator.

    python -m tests.orbits.star_sweep [COUNT [FIRST]] [--accuracy A] [--cache FOLDER] [--family NAME …] …

Of every seven seeds five are thin-disc stars, one is of the thick disc and one of the halo. judging/galaxies.py has
the judge. A star that it cannot call regular, trapped, chaotic or escaping is left out.
"""

import pickle
import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

import spectral_gda as gda
from tests.orbits.judging.galaxies import GALAXIES, POPULATIONS, case_of, star_of, truth_of
from tests.seeded import outcomes_of, sweep_parser

KINDS = {"regular": "regular", "trapped": "resonant", "chaotic": "chaotic", "escaping": "escaping"}
LEAST_FOUND = {"thin": 0.99, "thick": 0.97, "halo": 0.95}  # of the regular stars, with actions to 1e-4


@dataclass
class Outcome:
    seed: int
    family: str
    truth: str
    kind: str
    error: float  # this and the next two are fractions of J_R + J_z
    estimate: float
    judges_error: float
    is_within: bool
    seconds: float
    message: str

    @property
    def is_false(self):
        return self.truth in KINDS and self.kind not in (KINDS[self.truth], "undecided")


def family_of(seed):
    return (["thin"] * 5 + ["thick", "halo"])[seed % 7]


@cache
def loaded(galaxy):
    return gda.load_case(case_of(galaxy))


def star_and_truth(seed, folder=None):
    galaxy = list(GALAXIES)[seed % len(GALAXIES)]
    star = star_of(galaxy, family_of(seed), np.random.default_rng(seed))
    if folder is None:
        return galaxy, star, truth_of(galaxy, star)
    if not (path := folder / f"star-{seed}.pickle").exists():
        path.write_bytes(pickle.dumps(truth_of(galaxy, star)))
    return galaxy, star, pickle.loads(path.read_bytes())


def judge(seed, accuracy=None, folder=None):
    galaxy, star, truth = star_and_truth(seed, folder)
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gda.ConvergenceWarning)
        row = gda.orbits(loaded(galaxy), [star[:3]], [star[3:]], accuracy=accuracy).isel(orbit=0)
    errors, estimates, total = (
        np.abs(row.actions.values[:2] - truth.actions),
        row.actions_error.values[:2],
        truth.actions.sum(),
    )
    figures = (float(each / total) for each in (errors.max(), estimates.max(), truth.error))
    is_within = bool((errors <= estimates + truth.error).all())
    seconds = time.process_time() - began
    return Outcome(seed, family_of(seed), truth.kind, row.kind.item(), *figures, is_within, seconds, row.warning.item())


def line(it):
    kind = it.kind.upper() if it.is_false else it.kind
    figures = f"{it.error:8.1e} of {it.estimate:8.1e} {it.seconds:6.2f} s"
    return f"{it.seed:4} {it.family:5} {it.truth:9} {kind:10} {figures}  {it.message[:120]}"


def main(arguments=None):
    """Returns the exit status, which is 1 after a false kind, or if too few actions or errors are right."""
    parser = sweep_parser("Give seeded stars to orbits, and judge each.", "star", 1400, list(POPULATIONS))
    parser.add_argument("--accuracy", type=float, help="the accuracy to ask for")
    parser.add_argument("--cache", type=Path, help="keep the judge's answers in this folder")
    options = parser.parse_args(arguments)
    outcomes = outcomes_of(
        options, Outcome, family_of, partial(judge, accuracy=options.accuracy, folder=options.cache), line
    )
    for (family, truth, kind), count in sorted(Counter((it.family, it.truth, it.kind) for it in outcomes).items()):
        print(f"{family:5} {truth:9} called {kind:10} {count:4}")
    false = [it.seed for it in outcomes if it.is_false]
    failed, answered = bool(false), []
    for family in {it.family: None for it in outcomes if it.truth == "regular"}:
        regular = [it for it in outcomes if it.family == family and it.truth == "regular"]
        good = sum(it.kind == "regular" and it.error <= (options.accuracy or 1e-4) for it in regular)
        seconds = [it.seconds for it in outcomes if it.family == family]
        print(
            f"{family:5} {good} of {len(regular)} regular stars have their actions; median error "
            f"{np.nanmedian([it.error for it in regular]):.0e}; CPU seconds: median {np.median(seconds):.3f}, "
            f"mean {np.mean(seconds):.3f}"
        )
        failed |= good < LEAST_FOUND[family] * len(regular)
        answered += [it for it in regular if it.kind == "regular"]
    within = np.mean([it.is_within for it in answered])
    ratios = [it.estimate / it.error for it in answered if it.error > 3 * it.judges_error]
    print(f"{within:.1%} within actions_error, which is {np.median(ratios):.1f} times the error in {len(ratios)} known")
    print(f"false: {false or 'none'}")
    return int(failed or within < 0.98)


if __name__ == "__main__":
    sys.exit(main())
