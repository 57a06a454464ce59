"""Seeded points of the Hénon-Heiles system for `orbits`, each judged by a tangent vector that the package did not make.

    python tests/orbits/sweep.py [COUNT [FIRST]] [--seeds SEED …] [--workers N] [--output FILE] …

A point is regular if its tangent vector has grown less than 1e5 times at t = 10,000, and chaotic if more than 1e12.
Otherwise it is left out.
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np

if __name__ == "__main__":
    sys.path.insert(1, str(Path(__file__).parents[2]))

import spectral_gda as gda
from tests.seeded import outcomes_of, sweep_parser

HENON_HEILES = {"hamiltonian": "(px^2 + py^2 + x^2 + y^2)/2 + x^2*y - y^3/3", "coordinates": {"x": "px", "y": "py"}}
ENERGIES = {"1/12": 1 / 12, "1/8": 1 / 8, "1/6": 1 / 6}
MOST_UNDECIDED = 0.1


@dataclass
class Outcome:
    seed: int
    family: str
    truth: str  # "regular", "chaotic" or "left out"
    kind: str
    resonance: str
    seconds: float
    message: str

    @property
    def is_false(self):
        return (self.truth, self.kind) in {("regular", "chaotic"), ("chaotic", "regular"), ("chaotic", "resonant")}


def family_of(seed):
    return list(ENERGIES)[seed % len(ENERGIES)]


def on_section(energy, y, py):
    """The point (x, y, px, py) with x = 0 and px > 0. It has a NaN if there is none."""
    with np.errstate(invalid="ignore"):
        return np.array([0.0, y, np.sqrt(2 * energy - py**2 - y**2 + 2 * y**3 / 3), py])


def point_of(seed):
    random = np.random.default_rng(seed)
    while np.isnan(point := on_section(ENERGIES[family_of(seed)], *random.uniform([-0.5, -0.6], [1, 0.6]))).any():
        continue
    return point


@numba.njit
def log_growth(point, duration=10_000.0, step=0.01):
    """The log10 of a tangent vector's growth, integrated by Yoshida's symplectic method of order 4."""
    x, y, px, py = point
    u, v, pu, pv, total = 0.5, 0.5, 0.5, 0.5, 0.0
    outer = 1 / (2 - 2 ** (1 / 3))
    for _ in range(round(duration / step)):
        for h in (outer * step, (1 - 2 * outer) * step, outer * step):
            x, y, u, v = x + h / 2 * px, y + h / 2 * py, u + h / 2 * pu, v + h / 2 * pv
            px, py = px - h * (x + 2 * x * y), py - h * (y + x * x - y * y)
            pu, pv = pu - h * (u + 2 * u * y + 2 * x * v), pv - h * (v + 2 * x * u - 2 * y * v)
            x, y, u, v = x + h / 2 * px, y + h / 2 * py, u + h / 2 * pu, v + h / 2 * pv
        if u * u + v * v > 1e100:
            u, v, pu, pv, total = u * 1e-50, v * 1e-50, pu * 1e-50, pv * 1e-50, total + 50
    return total + np.log10(u * u + v * v + pu * pu + pv * pv) / 2


def judge(seed):
    point = point_of(seed)
    growth, began = log_growth(point), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gda.ConvergenceWarning)
        row = gda.orbits(HENON_HEILES, [point[:2]], [point[2:]]).isel(orbit=0)
    truth = "regular" if growth < 5 else "chaotic" if growth > 12 else "left out"
    texts = (row[name].item() for name in ("kind", "resonance"))
    return Outcome(seed, family_of(seed), truth, *texts, time.process_time() - began, row["warning"].item())


def line(it):
    kind = it.kind.upper() if it.is_false else it.kind
    return f"{it.seed:4} {it.family:5} {it.truth:9} {kind:10} {it.resonance:7} {it.seconds:6.2f} s  {it.message[:170]}"


def main(arguments=None):
    """Returns the exit status, which is 1 after a false kind, or if a tenth of the judged points are undecided."""
    parser = sweep_parser("Give seeded points to orbits, and judge each kind.", "point", 300, list(ENERGIES))
    outcomes = outcomes_of(parser.parse_args(arguments), Outcome, family_of, judge, line)
    for (family, truth, kind), count in sorted(Counter((it.family, it.truth, it.kind) for it in outcomes).items()):
        print(f"{family:5} {truth:9} called {kind:10} {count:4}")
    judged = [it for it in outcomes if it.truth != "left out"]
    undecided, false = sum(it.kind == "undecided" for it in judged), [it.seed for it in judged if it.is_false]
    seconds = [it.seconds for it in outcomes]
    print(f"{len(judged)} judged, {undecided} of them undecided; false: {false or 'none'}")
    print(f"CPU seconds: median {np.median(seconds):.2f}, longest {max(seconds):.1f}, total {sum(seconds):.0f}")
    return int(bool(false) or undecided >= MOST_UNDECIDED * len(judged))


if __name__ == "__main__":
    sys.exit(main())
