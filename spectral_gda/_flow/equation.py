"""What a flow's equation must offer in order to be marched."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spectral_gda._flow.chart import Chart
from spectral_gda._flow.problem import Problem
from spectral_gda._numerics.transform import column_squares


@dataclass(frozen=True)
class State:
    """A flow at one time. Jets are (term, mode), complex, in the chart's scaled variables."""

    time: float
    k: np.ndarray
    jets: np.ndarray  # of the function that is evolved: H, or S - q·P
    mean: np.ndarray  # the jet of H_0
    residual: float
    rate: float  # the root mean square of the generator G
    amplitudes: np.ndarray  # the jets of H_k, or of an estimate of them where H is not evolved
    reference: np.ndarray  # the jet of H⁰
    decay: np.ndarray  # the first-order rate at which the generator removes each mode


def padded(state: State, terms: int) -> State:
    """The state with zeros for the terms that it lacks."""
    if len(state.mean) == terms:
        return state

    def pad(jets: np.ndarray) -> np.ndarray:
        return np.concatenate([jets, np.zeros((terms - len(jets), *jets.shape[1:]))])

    jets, mean, amplitudes, reference = map(pad, (state.jets, state.mean, state.amplitudes, state.reference))
    return replace(state, jets=jets, mean=mean, amplitudes=amplitudes, reference=reference)


class Demand(NamedTuple):
    """Sizes of modes, as energies."""

    inside: np.ndarray
    candidates: np.ndarray  # modes outside the set
    outside: np.ndarray


class Equation(ABC):
    """A flow on one mode set. Its unknown y is a real array (row, mode): jets' real parts, imaginary parts, or both."""

    problem: Problem
    chart: Chart
    k: np.ndarray
    parts: tuple[int, ...]  # of the complex jets that y holds: real (0), imaginary (1)
    weights: np.ndarray  # for each mode, the energy that a unit of y is worth
    essential: np.ndarray  # modes that must stay in the set however small they get
    cost: float  # of one evaluation, in multiplications or so

    @abstractmethod
    def on(self, k: np.ndarray, degree: int) -> Self:
        """The same equation on other modes, at the same degree or a lower one."""

    @abstractmethod
    def slope(self, y: np.ndarray) -> np.ndarray:
        """∂y/∂t, as a new array."""

    @abstractmethod
    def decay(self, y: np.ndarray) -> np.ndarray:
        """For each mode, the rate λ of the linear part -λ y."""

    @abstractmethod
    def residual(self, y: np.ndarray) -> float:
        """How much H varies over the torus, or next to it if an action is zero. Call right after `slope`."""

    @abstractmethod
    def demand(self, y: np.ndarray, term_weights: np.ndarray, horizon: float) -> Demand:
        """How much the modes in the set matter, and those next to it by `horizon`. Call right after `slope`."""

    @abstractmethod
    def state(self, time: float, y: np.ndarray) -> State:
        """All that is read off y at a saved time."""


def as_rows(jets: np.ndarray, parts: tuple[int, ...]) -> np.ndarray:
    """Complex jets as the unknown y, keeping their real (0) or imaginary (1) parts or both."""
    return np.vstack([jets.imag if part else jets.real for part in parts])


def as_jets(y: np.ndarray, parts: tuple[int, ...]) -> np.ndarray:
    """The inverse of `as_rows`."""
    return np.asarray(sum(rows * 1j**part for rows, part in zip(np.split(y, len(parts)), parts, strict=True)) + 0j)


def mode_sizes(y: np.ndarray, term_weights: np.ndarray) -> np.ndarray:
    """The weighted norm of each mode's jet."""
    return np.sqrt(column_squares(y, np.tile(term_weights, len(y) // len(term_weights))))
