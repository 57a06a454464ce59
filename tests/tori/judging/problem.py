"""A problem of the sweep, and what is known of its torus."""

from dataclasses import dataclass, field

import numpy as np

from tests.tori.judging.motion import Motion

EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class Answer:
    energy: float
    frequencies: np.ndarray
    energy_error: float
    frequency_errors: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Problem:
    label: str
    formula: str
    coordinates: dict  # as in a case file
    actions: np.ndarray
    sizes: np.ndarray  # a typical size of each coordinate, then of each momentum
    answer: Answer | None  # None if there is no torus, or if that is undecided
    impossible: bool = False
    choice: dict = field(default_factory=dict)  # what `Case.replace` takes in place of the actions
    limits: dict = field(default_factory=dict)  # the open interval in which a coordinate must stay

    @property
    def motion(self):
        return Motion(self.formula, {name: entry["momentum"] for name, entry in self.coordinates.items()})


def oscillator(name, start=0.0):
    return {name: {"momentum": f"p{name}", "start": np.asarray(start, float).tolist()}}


def angle(name, momentum, period=2 * np.pi):
    return {name: {"momentum": momentum, "kind": "angle", "period": period}}


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def pick(random, options):
    return options[random.integers(len(options))]
