"""Seeded barriers with one or two bound modes, and the energies and temperatures at which they are judged."""

from typing import NamedTuple

import numpy as np

import spectral_gda as gda
from tests.barrier.answers import line

SHAPES = {
    "eckart": "sech(x)^2",
    "gaussian": "exp(-x^2)",
    "skewed": "sech(x)^2*(1 + 0.3*tanh(x))",
    "bell": "1/(1 + x^2/4)^4",
}


class Problem(NamedTuple):
    case: gda.Case
    energies: np.ndarray
    temperatures: np.ndarray


def shallow_barrier(seed):
    """One bound mode, strongly coupled to a barrier that is only one to four of its own quanta high."""
    uniform = np.random.default_rng([25, seed]).uniform
    height, mass, w = uniform(2, 6), uniform(1, 5), uniform(0.6, 1.6)
    barrier = f"({height} + {uniform(-0.8, 0.8)}*u + {uniform(-0.25, 0.25) * w * w}*u^2)*sech(x)^2"
    well, step = f"(pu^2 + {w * w}*u^2)/2 + {uniform(0, 0.02)}*u^4", uniform(-0.5, 0.5) * (seed % 2)
    case = line(f"p^2/{2 * mass} + {well} + {barrier} + {step}*tanh(x)", u="pu")
    return Problem(case, w / 2 + height * np.array([0.3, 0.55, 0.8, 1.0, 1.3]), _temperatures(height, mass))


def _temperatures(height, mass):
    """Multiples of the crossover to deep tunnelling."""
    return np.sqrt(2 * height / mass) / (2 * np.pi) * np.array([0.8, 1.2, 2.0])


def random_barrier(seed):
    """Every third has two bound modes, and half of those are at or near a 1:1 or 2:1 resonance."""
    random = np.random.default_rng([24, seed])
    uniform = random.uniform
    height, mass, shape = uniform(3, 8), uniform(2, 10), random.choice(list(SHAPES))
    drop = uniform(-0.3, 0.3) * height * random.integers(2)
    frequencies = [uniform(0.7, 1.6)]
    if seed % 3 == 2:
        ratio = random.choice([1, 2]) + uniform(-0.03, 0.03) * random.integers(2)
        frequencies.append(frequencies[0] * (ratio if random.integers(2) else uniform(1.15, 1.85)))
    names = ["u", "v"][: len(frequencies)]
    wells, couplings = [], []
    for name, w in zip(names, frequencies, strict=True):
        cubic = uniform(-0.03, 0.03)
        wells.append(f"{w}*((p{name}^2 + {name}^2)/2 + {cubic}*{name}^3 + {uniform(0.002, 0.008) + cubic**2}*{name}^4)")
        couplings.append(f"{w * uniform(-0.4, 0.4)}*{name} + {w * uniform(-0.15, 0.15)}*{name}^2")
        couplings.append(f"{w * uniform(-0.2, 0.2) * random.integers(2)}*{name}*tanh(x)")
    if len(names) == 2:
        wells.append(f"{uniform(-0.03, 0.03)}*u^2*v + {uniform(0, 0.01)}*u^2*v^2")
        couplings.append(f"{uniform(-0.05, 0.05)}*u*v")
    formula = f"p^2/{2 * mass} + {' + '.join(wells)} + ({height} + {' + '.join(couplings)})*({SHAPES[shape]})"
    coordinates = {"x": {"momentum": "p", "kind": "unbound"}} | {name: f"p{name}" for name in names}
    title = f"{shape}, seed {seed}"
    case = gda.load_case(
        {"title": title, "hamiltonian": f"{formula} + {drop}*(1 + tanh(x))/2", "coordinates": coordinates}
    )
    top = height + drop / 2 + sum(frequencies) / 2
    depth = height - abs(drop) / 2
    energies = top + np.array([-0.6 * depth, -0.35 * depth, -0.12 * depth, uniform(-0.2, 0.2), uniform(0.5, 1.5)])
    return Problem(case, energies, _temperatures(height, mass))
