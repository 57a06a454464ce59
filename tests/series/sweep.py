"""Seeded systems for `normal_form`, from weak to far too strong, each judged by its torus.

    python tests/series/sweep.py [COUNT [FIRST]] [--seeds SEED …] [--family NAME …] [--output FILE] …

One oscillator is judged by quadrature. More are judged by `find_torus`, which shares no code with the series below
four degrees of freedom, and which must then meet a far tighter tolerance. Each system is run with the order left to the
solver, and with a random one.
"""

import sys
import tomllib
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

if __name__ == "__main__":
    sys.path.insert(1, str(Path(__file__).parents[2]))

import spectral_gda as gda
from tests.seeded import outcomes_of, sweep_parser

FAMILIES = ["well", "polynomial", "near resonance", "polynomial", "smooth"]
WELLS = ["x**2/2 + {c}*x**3 + 0.1*x**4", "x**2/2 + {c}*x**6", "1 - cos(x)", "exp(x) - x - 1", "sqrt(1 + x**2) - 1"]
TOLERANCE = 1e-9  # the default, of Σ|ω J|


@dataclass
class Outcome:
    seed: int
    family: str
    formula: str
    actions: list
    runs: list = field(default_factory=list)  # (order, chosen, warned, error, estimate), in units of the tolerance


def family_of(seed):
    return FAMILIES[seed % len(FAMILIES)]


def by_quadrature(potential, action):
    """The energy of one oscillator, or NaN if its well does not hold that action."""
    xs = np.linspace(-3, 3, 6001)
    values = potential(xs)
    tops = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] > values[2:])) + 1
    left, right = xs[tops[xs[tops] < 0]].max(initial=-3), xs[tops[xs[tops] > 0]].min(initial=3)
    phases = np.pi * (np.arange(4000) + 0.5) / 4000

    def excess(energy):
        low, high = (brentq(lambda x: potential(x) - energy, 0, end, xtol=1e-300, rtol=1e-15) for end in (left, right))
        x = (low + high) / 2 + (high - low) / 2 * np.cos(phases)
        return np.mean(np.sqrt(np.abs(2 * (energy - potential(x)))) * np.sin(phases)) * (high - low) / 2 - action

    rim = 0.999 * min(potential(left), potential(right))
    return (
        brentq(excess, action / 100, rim, xtol=1e-300, rtol=1e-15)
        if rim > action / 100 < action + excess(rim) > action
        else np.nan
    )


def build(seed):
    """The case, its true energy or NaN, and that answer's own error."""
    random, family = np.random.default_rng(seed), family_of(seed)
    strength = 10 ** random.uniform(-3, 0.5)
    if family == "well":
        text = WELLS[random.integers(len(WELLS))].format(c=round(random.uniform(0.02, 0.3), 3))
        energy = by_quadrature(eval(f"lambda x: {text}", vars(np).copy()), strength)
        case = gda.load_case({"hamiltonian": f"p^2/2 + {text}", "coordinates": {"x": "p"}})
        return case.replace(actions=[strength]), energy, 2e-15 + 1e-13 * strength
    names = "xyz"[: random.choice([2, 2, 3])]
    frequencies = np.append(1.0, random.uniform(0.3, 2.5, len(names) - 1))
    if family == "near resonance":
        frequencies[1] = random.choice([1, 2, 3, 1.5, 2 / 3]) * (
            1 + random.choice([-1, 1]) * 10 ** random.uniform(-3.5, -1.3)
        )
    terms = [f"{frequency}*(p{name}^2 + {name}^2)/2" for name, frequency in zip(names, frequencies, strict=True)]
    for degree in (3, 3, 3, 4, 4):
        factors = random.choice([*names, *names, *names, f"p{names[0]}"], degree)
        terms.append(f"{random.normal(0, 0.1):.3f}*{'*'.join(factors)}")
    if family == "smooth":
        terms.append(f"0.2*(1 - cos(x - y)) + 0.05*x^2*tanh({names[-1]})")
    case = gda.load_case({"hamiltonian": " + ".join(terms), "coordinates": {name: f"p{name}" for name in names}})
    case = case.replace(actions=strength / 3 * random.uniform(0.2, 1, len(names)))
    try:
        torus = gda.find_torus(case.replace(tolerance=1e-11 * strength))
    except gda.NoTorusError:
        return case, np.nan, 0.0
    return case, torus.energy, torus.energy_error


def judge(seed):
    with warnings.catch_warnings(action="ignore"):
        case, truth, doubt = build(seed)
    outcome = Outcome(seed, family_of(seed), tomllib.loads(case.to_toml())["hamiltonian"], case.actions.tolist())
    for order in (None, int(np.random.default_rng(seed).choice([4, 5, 6, 8, 10, 12]))):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            form = gda.normal_form(case, order)
            energy = form.energy(case.actions)
        unit = TOLERANCE * np.abs(form.frequencies(0 * case.actions)) @ case.actions
        error = max(abs(energy - truth) - doubt, 0.0) if np.isfinite(truth) else np.nan
        outcome.runs.append(
            (form.order, order is None, bool(caught), error / unit, form.energy_error(case.actions) / unit)
        )
    return outcome


def faults(outcome):
    """The runs that err beyond their estimate without a warning."""
    return [run for run in outcome.runs if not run[2] and run[3] > run[4]]


def line(it):
    runs = (
        f"order {order}{' warned' * warned}: {error:.1e} of {estimate:.1e}"
        for order, _, warned, error, estimate in it.runs
    )
    return f"{it.seed:4} {it.family:15} J={max(it.actions):.1e} | {' | '.join(runs)}{' FAULT' * bool(faults(it))}"


def main(arguments=None):
    """Returns the exit status, which is 1 after a fault, or if over a tenth of the good energies were warned of."""
    parser = sweep_parser("Give seeded systems to normal_form, and judge each energy.", "system", 200, FAMILIES)
    outcomes = outcomes_of(parser.parse_args(arguments), Outcome, family_of, judge, line)
    _, chosen, warned, errors, estimates = np.array([run for it in outcomes for run in it.runs]).T
    for name, runs in (("chosen order", chosen == 1), ("given order", chosen == 0)):
        quiet, good = runs & (warned == 0), runs & (errors <= 1)
        ratios = (errors / estimates)[quiet & np.isfinite(errors)]
        print(
            f"{name}: {quiet.sum()} of {runs.sum()} without a warning, {len(ratios)} of them judged; "
            f"error over estimate {np.median(ratios):.2g} in the median and {ratios.max():.2g} at most; "
            f"{(good & quiet).sum()} of the {good.sum()} within the tolerance came without a warning"
        )
    failed, good = [it.seed for it in outcomes if faults(it)], errors <= 1
    print("faults:", failed or "none")
    return int(bool(failed) or warned[good].mean() > 0.1)


if __name__ == "__main__":
    sys.exit(main())
