"""From a seed to a problem."""

from dataclasses import replace
from functools import partial

import numpy as np

from tests.tori.judging.orbits import KINETIC, orbit
from tests.tori.judging.paul import paul_trap, unstable_paul_trap
from tests.tori.judging.penning import penning_trap, unstable_penning_trap
from tests.tori.judging.problem import pick
from tests.tori.judging.trojans import trojan, unstable_trojan


def chosen(random):
    """One action is left free. The energy, and an orbit's radial frequency, are monotonic in it."""
    if random.random() < 0.2:
        while (problem := trojan(random, masses=(1e-4, 3e-3), at_rest=0)).answer is None:
            continue
        return _choose(problem, 1, energy=problem.answer.energy)
    problem = orbit(random, pick(random, ["polar", *KINETIC]), eccentricities=(0.1, 0.9))
    if random.random() < 0.5:
        return _choose(problem, 0, energy=problem.answer.energy)
    return _choose(problem, 0, frequency=problem.answer.frequencies[0])


def impossible_choice(random):
    """No orbit has less energy, or a higher radial frequency, than the circular one of its angular momentum."""
    problem = orbit(random, "polar", eccentricities=(0, 0))
    energy, (radial, azimuthal) = problem.answer.energy, problem.answer.frequencies
    excess = random.uniform(0.01, 0.5)
    choices = [{"energy": energy - excess * azimuthal * problem.actions[1]}, {"frequency": radial * (1 + excess)}]
    return replace(_choose(problem, 0, **pick(random, choices)), answer=None, impossible=True)


def without_torus(random):
    makers = [unstable_paul_trap, unstable_paul_trap, unstable_penning_trap, unstable_trojan, impossible_choice]
    return pick(random, makers)(random)


def _choose(problem, free, *, energy=None, frequency=None):
    places = range(len(problem.actions))
    choice = {"actions": ["free" if j == free else float(problem.actions[j]) for j in places]}
    if frequency is None:
        choice["energy"] = float(energy)
    else:
        choice["frequencies"] = [float(frequency) if j == free else "free" for j in places]
    return replace(problem, label=f"by {'frequency' if energy is None else 'energy'}: {problem.label}", choice=choice)


FAMILIES = {
    **{coordinates: partial(orbit, coordinates=coordinates) for coordinates in KINETIC},
    "trojan": trojan,
    "paul": paul_trap,
    "penning": penning_trap,
    "chosen": chosen,
    "none": without_torus,
}
# The seeds take these in turn.
TURNS = [*FAMILIES, *KINETIC, "trojan", "paul", "polar", "trojan"]


def family_of(seed):
    return TURNS[seed % len(TURNS)]


def build(seed):
    with np.errstate(all="ignore"):
        return FAMILIES[family_of(seed)](np.random.default_rng(seed))
