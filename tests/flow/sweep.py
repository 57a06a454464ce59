"""Seeded random systems, each judged by an answer that the flow did not make.

    python tests/flow/sweep.py [COUNT [FIRST]]

prints a line for each system and then the totals. Separable systems, in disguise, are judged by quadrature. Coupled
ones are judged by a torus that an integrated trajectory has confirmed, and exact resonances by a periodic orbit's
quadrature.
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import spectral_gda as gda

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "cos", "sin", "sqrt", "cosh", "tanh", "log")}
NODES = (np.arange(400) + 0.5) * np.pi / 400

# Each well is y²/2 at the bottom: as a user would type it, free of cancellation, and where its turning points end.
WELLS = [
    ("(Y**2/2 + Y**4/4)", lambda y: y**2 / 2 + y**4 / 4, (-30, 30)),
    ("(1 - exp(-Y))**2/2", lambda y: np.expm1(-y) ** 2 / 2, (-3, 12)),
    ("(Y**2/2 - Y**3/3)", lambda y: y**2 / 2 - y**3 / 3, (-0.5, 1)),
    ("(1 - cos(Y))", lambda y: 2 * np.sin(y / 2) ** 2, (-np.pi, np.pi)),
    (
        "(exp(Y) - Y - 1)",
        lambda y: np.where(
            abs(y) < 0.1, sum(y**n / np.prod(np.arange(1.0, n + 1)) for n in range(2, 14)), np.expm1(y) - y
        ),
        (-50, 5),
    ),
    ("(sqrt(1 + Y**2) - 1)", lambda y: y**2 / (1 + np.sqrt(1 + y**2)), (-50, 50)),
    ("tanh(Y)**2/2", lambda y: np.tanh(y) ** 2 / 2, (-6, 6)),
]


def well_energy(potential, limits, action, softness=0.0):
    """E(J) for (1 + softness y²) p²/2 + V(y), or None above the rim."""

    def area(energy):
        reach = 2 * np.sqrt(2 * energy)
        ends = [
            brentq(
                lambda y: potential(y) - energy,
                0,
                np.sign(end) * reach if reach < 0.3 else end,
                xtol=1e-300,
                rtol=1e-15,
            )
            for end in limits
        ]
        middle, half = np.mean(ends), (ends[1] - ends[0]) / 2
        y = middle + half * np.cos(NODES)
        return half * np.mean(np.sqrt(2 * (energy - potential(y)) / (1 + softness * y * y)) * np.sin(NODES))

    rim = 0.999 * min(float(potential(end)) for end in limits)
    top = min(rim, 2 * action) if action < 0.01 else rim
    return brentq(lambda e: area(e) - action, action / 50, top, xtol=1e-300, rtol=1e-15) if area(top) > action else None


def rotor_energy(potential, momentum):
    """E(P) for p²/2 + V(y) with period 2π, or None inside the separatrix."""
    values = potential(np.arange(4000) * 2 * np.pi / 4000)

    def excess(energy):
        return np.mean(np.sqrt(2 * (energy - values))) - abs(momentum)

    top = values.max() + 1e-3 * np.ptp(values)
    return brentq(excess, top, top + momentum**2, xtol=1e-300, rtol=1e-15) if excess(top) < 0 else None


@dataclass
class Draft:
    """A Hamiltonian in units in which it is of size 1. Coordinates are q0, q1, … and momenta p0, p1, …"""

    family: str
    terms: list = field(default_factory=list)
    kinds: list = field(default_factory=list)
    actions: list = field(default_factory=list)
    energy: float | None = 0.0  # where quadrature gives it
    flow: dict = field(default_factory=dict)

    def add(self, term, kind, action, energy):
        self.terms.append(term)
        self.kinds.append(kind)
        self.actions.append(float(action))
        self.energy = None if energy is None or self.energy is None else self.energy + energy

    def add_well(self, random, frequency, action, y=None, p=None):
        n = len(self.kinds)
        text, potential, limits = WELLS[random.integers(len(WELLS))]
        softness = float(random.choice([0, 0, 0.3]))
        y, p = y or f"q{n}", p or f"p{n}"
        energy = well_energy(potential, limits, action, softness)
        term = f"{frequency!r}*((1 + {softness}*{y}**2)*{p}**2/2 + {text.replace('Y', y)})"
        self.add(term, "oscillator", action, energy and frequency * energy)

    def add_rotor(self, random, strength):
        n, (second, phase) = len(self.kinds), random.uniform(0, 1, 2).tolist()
        momentum = float(random.choice([-1, 1]) * random.uniform(0.7, 2))
        energy = rotor_energy(lambda y: strength * (np.cos(y) + second * np.cos(2 * y + phase) / 2), momentum)
        term = f"p{n}**2/2 + {strength!r}*(cos(q{n}) + {second!r}*cos(2*q{n} + {phase!r})/2)"
        self.add(term, "angle", momentum, energy)

    @property
    def formula(self):
        return " + ".join(self.terms)


def size(random, low, high):
    return float(10 ** random.uniform(low, high))


def one_well(random):
    draft = Draft("one well")
    draft.add_well(random, 1.0, size(random, -9, -2) if random.random() < 0.25 else size(random, -2, 0.3))
    return draft


def one_rotor(random):
    draft = Draft("one rotor")
    draft.add_rotor(random, size(random, -4, 0.5))
    return draft


def frequencies(random, count):
    """The second is now and then at or next to a low resonance with the first."""
    values = [1.0, *random.uniform(0.4, 2.6, count - 1).tolist()]
    if random.random() < 0.35:
        values[1] = float(random.choice([1, 2, 0.5, 1.5]) * (1 + random.choice([-1, 1]) * size(random, -5, -1.3)))
    return values


def separable(random):
    """Two wells in rotated and sheared coordinates, and perhaps a third degree of freedom."""
    draft, third = Draft("separable"), random.random() < 0.3
    turn, shear = random.uniform(-0.5, 0.5, 2).tolist()
    c, s = float(np.cos(turn)), float(np.sin(turn))
    p0 = f"(p0 + {shear * (random.random() < 0.3)!r}*q0)"
    pairs = [
        (f"({c!r}*q0 + {s!r}*q1)", f"({c!r}*{p0} + {s!r}*p1)"),
        (f"({c!r}*q1 - {s!r}*q0)", f"({c!r}*p1 - {s!r}*{p0})"),
    ]
    for frequency, pair in zip(frequencies(random, 2), pairs, strict=True):
        draft.add_well(random, frequency, size(random, -4, -1.8 if third else -1), *pair)
    if third:
        draft.add_rotor(random, size(random, -4, -1.5))
    return draft


def coupled(random):
    """Oscillators and rotors under a few random couplings."""
    count = 3 if random.random() < 0.25 else 2
    draft, strength = Draft("coupled"), size(random, -3.5, -0.5 if count == 2 else -1.6)
    factors = []
    for n, frequency in enumerate(frequencies(random, count)):
        if random.random() < 0.7:
            action = size(random, -7, -2) if random.random() < 0.15 else random.uniform(0.2, 1.5)
            draft.add(f"{frequency!r}*(p{n}**2 + q{n}**2)/2", "oscillator", action, None)
            factors.append([f"q{n}", f"q{n}**2", f"p{n}*q{n}", f"sin(q{n})", f"p{n}**2"])
        else:
            draft.add(f"p{n}**2/2", "angle", frequency, None)
            factors.append([f"cos(q{n})", f"sin(2*q{n})", f"p{n}*cos(q{n})"])
    for _ in range(3):
        chosen = [random.choice(factors[n]) for n in random.integers(count, size=2)]
        extra = f"*q{draft.kinds.index('oscillator')}" if "oscillator" in draft.kinds else ""
        draft.terms.append(f"{strength * random.uniform(-1, 1)!r}*{'*'.join(chosen)}{extra}")
    return draft


def resonant(random):
    """Two equal oscillators. At equal actions the converged H at Q = 0 is the diagonal orbit's energy."""
    draft, (mixed, pure) = Draft("resonant"), (size(random, -3, -0.9) * random.uniform(0.2, 1, 2)).tolist()
    action, quartic = random.uniform(0.3, 1.5), mixed / 4 + pure / 2
    for n in range(2):
        draft.add(f"(p{n}**2 + q{n}**2)/2 + {pure!r}*q{n}**4", "oscillator", action, 0.0)
    draft.terms.append(f"{mixed!r}*q0**2*q1**2")
    draft.energy = well_energy(lambda y: y**2 / 2 + quartic * y**4, (-30, 30), 2 * action)
    return draft


def barrier(random):
    draft, height = Draft("unbound"), size(random, -3, -0.6) * float(random.choice([-1, 1]))
    draft.add(f"p0**2/2 + {height!r}*exp(-(q0 - {random.uniform(-1, 1)!r})**2)", "unbound", random.uniform(1, 2), None)
    return draft


FAMILIES = [one_well, coupled, separable, one_rotor, coupled, one_well, resonant, coupled, separable, barrier]


def disguise(random, draft):
    """The case in other units, with other masses, periods and origins. Returns it and its unit of energy."""
    plain = random.random() < 0.3
    energy, action = (1.0, 1.0) if plain else (size(random, -8, 8), size(random, -8, 8))
    formula, coordinates, actions = draft.formula, {}, []
    for n, kind in enumerate(draft.kinds):
        length = 1.0 if plain else size(random, -3, 3)
        origin = length * random.uniform(-0.2, 0.2) if kind == "oscillator" and draft.actions[n] > 1e-5 else 0.0
        formula = formula.replace(f"q{n}", f"((x{n} - {origin!r})/{length!r})").replace(
            f"p{n}", f"(m{n}*{length / action!r})"
        )
        coordinates[f"x{n}"] = {"momentum": f"m{n}", "kind": kind} | (
            {"period": 2 * np.pi * length} if kind == "angle" else {}
        )
        actions.append(draft.actions[n] * action / (1.0 if kind == "oscillator" else length))
    table = {"hamiltonian": f"{energy!r}*({formula})", "coordinates": coordinates, "torus": {"actions": actions}}
    return gda.load_case(table | {"flow": draft.flow}), energy


def confirmed_energy(draft):
    """The energy of a torus that a trajectory follows and whose loops have the right actions, or None."""
    count, code = len(draft.kinds), compile(draft.formula, "H", "eval")
    names = [f"{letter}{n}" for letter in "qp" for n in range(count)]
    coordinates = {f"q{n}": {"momentum": f"p{n}", "kind": kind} for n, kind in enumerate(draft.kinds)}
    case = gda.load_case({"hamiltonian": draft.formula, "coordinates": coordinates})
    try:
        torus = gda.find_torus(case.replace(actions=draft.actions, tolerance=3e-14 * (sum(draft.actions) + 1e-3)))
    except gda.NoTorusError:
        return None

    def rates(_, state):
        variables = state[:, None] + 1e-40j * np.eye(2 * count)
        gradient = eval(code, FUNCTIONS, dict(zip(names, variables, strict=True))).imag / 1e-40
        return np.concatenate([gradient[count:], -gradient[:count]])

    start = np.concatenate(torus.point(np.full(count, 0.3)))
    end = solve_ivp(rates, (0, 20), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    followed = np.abs(end - np.concatenate(torus.point(0.3 + 20 * torus.frequencies))).max() < 1e-8
    rotors, loops = np.array(draft.kinds) == "angle", []
    for cycle in np.eye(count):
        angles = 0.3 + np.outer(np.arange(256) * 2 * np.pi / 256, cycle)
        q, p = torus.point(angles)
        slope = np.fft.ifft(
            1j * np.fft.fftfreq(256, 1 / 256)[:, None] * np.fft.fft(q - angles * rotors, axis=0), axis=0
        )
        loops.append((p * (slope.real + cycle * rotors)).sum(axis=1).mean())
    return torus.energy if followed and np.allclose(loops, draft.actions, rtol=0, atol=1e-10) else None


@dataclass
class Outcome:
    seed: int
    family: str
    dofs: int
    stop_reason: str
    estimate: float  # errors are in units of the tolerance
    error: float  # NaN if there is no answer to judge by
    faults: list
    seconds: float
    warning: str
    torus_ratio: float  # find_torus's estimate over its error; NaN if it was not judged


def build(seed):
    random = np.random.default_rng(seed)
    draft = FAMILIES[seed % len(FAMILIES)](random)
    if draft.family != "unbound":
        draft.flow = [{}, {"evolve": ["H"]}, {"evolve": ["H"]}, {"generator": "uniform"}][random.integers(4)]
    return draft, *disguise(random, draft)


def judge_torus(draft, case, unit):
    """find_torus's estimate over its true error, where quadrature gives that. NaN if it finds no torus."""
    if draft.family not in ("one well", "one rotor", "separable") or draft.energy is None:
        return np.nan
    try:
        torus = gda.find_torus(case)
    except gda.NoTorusError:
        return np.nan
    # Quadrature itself is good to a few times 1e-15.
    return (torus.energy_error + 4e-15 * abs(torus.energy)) / max(
        abs(torus.energy - unit * draft.energy), 1e-16 * abs(torus.energy)
    )


def judge(seed):
    draft, case, unit = build(seed)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = gda.run(case)
        seconds, said = time.process_time() - start, [warning.category for warning in caught]
        reason, tolerance, estimate = (
            str(result.stop_reason.values),
            float(result.tolerance),
            float(result.energy_error),
        )
        exact = confirmed_energy(draft) if draft.family == "coupled" and reason == "converged" else draft.energy
        torus_ratio = judge_torus(draft, case, unit)
    energy = float(result.energy[-1])
    if draft.family == "resonant":  # each of the resonant modes may be off by the tolerance
        staying = result.H_re[-1].values[result.k.values.sum(axis=1) == 0]
        energy, estimate = 2 * staying.sum() - staying[0], estimate + 2 * tolerance
    error = np.nan if exact is None else abs(energy - unit * exact)
    checks = {
        "the error exceeds its estimate": reason == "converged" and error > estimate + 2e-15 * abs(energy),
        "find_torus errs beyond its estimate": torus_ratio < 1,
        "converged above the tolerance": reason == "converged" and float(result.energy_error) > tolerance,
        "converged with no torus": reason == "converged" and exact is None and draft.family != "coupled",
        "no warning": reason in ("optimum", "failed") and not said,
        "NaN with no warning": not said and any(v.dtype.kind == "f" and v.isnull().any() for v in result.values()),
        "a foreign warning": any(category is not gda.ConvergenceWarning for category in said),
    }
    faults = [fault for fault, found in checks.items() if found]
    warning = str(result.warning.values)
    return Outcome(
        seed,
        draft.family,
        len(draft.kinds),
        reason,
        estimate / tolerance,
        error / tolerance,
        faults,
        seconds,
        warning,
        torus_ratio,
    )


def main(count=240, first=0):
    outcomes = []
    for seed in range(first, first + count):
        outcomes.append(it := judge(seed))
        print(
            f"{seed:4} {it.family:10} {it.dofs} {it.stop_reason:12} estimate {it.estimate:7.1e} error {it.error:7.1e} "
            f"{it.seconds:5.1f} s  {'; '.join(it.faults).upper()} {it.warning[:110]}",
            flush=True,
        )
    judged = [it for it in outcomes if it.stop_reason == "converged" and it.error >= 0 and it.family != "resonant"]
    ratios = [it.estimate / max(it.error, 1e-7) for it in judged]  # 1e-7 of the tolerance is the last bit
    print("stop reasons:", dict(Counter(it.stop_reason for it in outcomes)))
    print(f"faults: {sum(bool(it.faults) for it in outcomes)}; converged and judged: {len(judged)}")
    print("estimate / error, least, quartiles, 90%:", np.percentile(ratios, [0, 25, 50, 75, 90]).round(1))
    tori = [it.torus_ratio for it in outcomes if it.torus_ratio >= 0]
    print(f"the same for {len(tori)} of find_torus:", np.percentile(tori, [0, 25, 50, 75, 90]).round(1))
    print("seconds, median, 90%, most:", np.percentile([it.seconds for it in outcomes], [50, 90, 100]).round(1))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
