"""Seeded integrable orbits for `orbits`, up to an eccentricity of 0.995, against closed forms and quadrature.

python -m tests.orbits.integrable_sweep [COUNT [FIRST]] [--family NAME …] [--output FILE] …
"""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np

import spectral_gda as gda
from tests.orbits.judging.integrable import FAMILIES
from tests.seeded import outcomes_of, sweep_parser

WANTED = 1e-6  # of the sum of the actions


@dataclass
class Outcome:
    seed: int
    family: str
    kind: str
    is_false: bool
    error: float  # 0 where no action is known
    estimate: float
    seconds: float
    message: str


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def judge(seed):
    known, began = FAMILIES[family_of(seed)](np.random.default_rng(seed)), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gda.ConvergenceWarning)
        row = gda.orbits(known.case, [known.q], [known.p]).isel(orbit=0)
    kind, error, estimate = row.kind.item(), 0.0, 0.0
    if known.actions:
        own = slice(len(known.actions))
        error = float(np.abs(row.actions.values[own] - known.actions).max() / sum(known.actions))
        estimate = float(row.actions_error.values[own].max() / sum(known.actions))
    is_false = kind not in (*known.kinds, "undecided")
    return Outcome(
        seed, family_of(seed), kind, is_false, error, estimate, time.process_time() - began, row.warning.item()
    )


def line(it):
    kind = it.kind.upper() if it.is_false else it.kind
    figures = f"{it.error:8.1e} of {it.estimate:8.1e} {it.seconds:6.2f} s"
    return f"{it.seed:4} {it.family:18} {kind:10} {figures}  {it.message[:120]}"


def main(arguments=None):
    """Returns the exit status, which is 1 after a false kind."""
    parser = sweep_parser("Give seeded integrable orbits to orbits, and judge each.", "orbit", 500, list(FAMILIES))
    outcomes = outcomes_of(parser.parse_args(arguments), Outcome, family_of, judge, line)
    print(f"{'family':18} orbits undecided  to 1e-6  beyond their estimate too  median seconds")
    for family in {it.family: None for it in outcomes}:
        members = [it for it in outcomes if it.family == family]
        undecided = sum(it.kind == "undecided" for it in members)
        good = sum(it.kind != "undecided" and it.error <= WANTED for it in members)
        seconds = np.median([it.seconds for it in members])
        beyond = sum(it.error > max(WANTED, it.estimate) for it in members)
        print(f"{family:18} {len(members):6} {undecided:9} {good:8} {beyond:26} {seconds:15.3f}")
    false = [it.seed for it in outcomes if it.is_false]
    print(f"false: {false or 'none'}")
    return int(bool(false))


if __name__ == "__main__":
    sys.exit(main())
