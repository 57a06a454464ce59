"""The seeded random systems of the sweep, and the units in which they are typed."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import spectral_gda as gda
from tests.flow.judging.quadrature import rotor_energy, rotor_frequency, well_energy, well_frequency

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "cos", "sin", "sqrt", "cosh", "tanh", "log")}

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


@dataclass
class Draft:
    """A Hamiltonian in units in which it is of size 1. Coordinates are q0, q1, … and momenta p0, p1, …"""

    family: str
    terms: list = field(default_factory=list)
    kinds: list = field(default_factory=list)
    actions: list = field(default_factory=list)
    energy: float | None = 0.0  # where quadrature gives it
    flow: dict = field(default_factory=dict)
    frequencies: list = field(default_factory=list)  # where quadrature gives them
    parts: list = field(default_factory=list)  # if H separates, H(q, p) of each degree of freedom in its own pair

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
        self.frequencies.append(energy and frequency * well_frequency(potential, limits, energy, softness))
        self.parts.append(lambda q, p: frequency * ((1 + softness * q * q) * p * p / 2 + potential(q)))

    def add_rotor(self, random, strength):
        n, (second, phase) = len(self.kinds), random.uniform(0, 1, 2).tolist()
        momentum = float(random.choice([-1, 1]) * random.uniform(0.7, 2))

        def potential(y):
            return strength * (np.cos(y) + second * np.cos(2 * y + phase) / 2)

        energy = rotor_energy(potential, momentum)
        term = f"p{n}**2/2 + {strength!r}*(cos(q{n}) + {second!r}*cos(2*q{n} + {phase!r})/2)"
        self.add(term, "angle", momentum, energy)
        self.frequencies.append(energy and rotor_frequency(potential, momentum, energy))
        self.parts.append(lambda q, p: p * p / 2 + potential(q))

    @property
    def formula(self):
        return " + ".join(self.terms)

    def function(self):
        """H(q, p) for sequences q and p of arrays, which may be complex."""
        code, names = compile(self.formula, "H", "eval"), [f"{x}{n}" for x in "qp" for n in range(len(self.kinds))]
        return lambda q, p: eval(code, dict(FUNCTIONS), dict(zip(names, [*q, *p], strict=True)))


class Units(NamedTuple):
    """What a draft's unit of each quantity is in its case."""

    energy: float
    action: float
    lengths: np.ndarray  # of the flow's coordinates, so 1 for an oscillator's angle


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
FAMILY_NAMES = ["one well", "one rotor", "separable", "coupled", "resonant", "unbound"]


def family_of(seed):
    return FAMILY_NAMES[
        [one_well, one_rotor, separable, coupled, resonant, barrier].index(FAMILIES[seed % len(FAMILIES)])
    ]


def disguise(random, draft):
    """The case in other units, with other masses, periods and origins. Returns it and those units."""
    plain = random.random() < 0.3
    energy, action = (1.0, 1.0) if plain else (size(random, -8, 8), size(random, -8, 8))
    formula, coordinates, actions, lengths = draft.formula, {}, [], []
    for n, kind in enumerate(draft.kinds):
        length = 1.0 if plain else size(random, -3, 3)
        origin = length * random.uniform(-0.2, 0.2) if kind == "oscillator" and draft.actions[n] > 1e-5 else 0.0
        formula = formula.replace(f"q{n}", f"((x{n} - {origin!r})/{length!r})").replace(
            f"p{n}", f"(m{n}*{length / action!r})"
        )
        coordinates[f"x{n}"] = {"momentum": f"m{n}", "kind": kind} | (
            {"period": 2 * np.pi * length} if kind == "angle" else {}
        )
        lengths.append(1.0 if kind == "oscillator" else length)
        actions.append(draft.actions[n] * action / lengths[-1])
    table = {"hamiltonian": f"{energy!r}*({formula})", "coordinates": coordinates, "torus": {"actions": actions}}
    return gda.load_case(table | {"flow": draft.flow}), Units(energy, action, np.array(lengths))


def build(seed):
    random = np.random.default_rng(seed)
    draft = FAMILIES[seed % len(FAMILIES)](random)
    if draft.family != "unbound":
        draft.flow = [{}, {"evolve": ["H"]}, {"evolve": ["H"]}, {"generator": "uniform"}][random.integers(4)]
    return draft, *disguise(random, draft)
