"""Generators of the flow: G_k = i w_k (k·∇H⁰) H_k, with one weight w_k for each mode."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.reference import LOW_ORDER
from spectral_gda._model.resonance import parallel

# The width δ of the uniform generator, as a fraction of the frequencies' scale. It defines that flow, so it is part of
# the released results and must not be tuned.
UNIFORM_WIDTH = 0.02

# A generator is set up for the modes k. It then takes their detunings on the torus, and returns their weights w_k.
Weights = Callable[[np.ndarray], np.ndarray]


def gradient(problem: FlowProblem, k: np.ndarray) -> Weights:
    """w = 1, the paper's generator. To first order a mode decays at the rate detuning²."""
    ones = np.ones(len(k))
    return lambda detuning: ones


def uniform(problem: FlowProblem, k: np.ndarray) -> Weights:
    """w = 1 / (detuning² + δ²), so that all modes away from resonance decay at the rate 1.

    A mode that is exactly resonant, or traps the torus, gets no weight, since the flow could only distort it.
    """
    exact = np.abs(problem.system.wave_vectors(k) @ problem.frequencies) <= problem.exact_resonance
    free = ~(parallel(k, problem.trapping_modes) | (exact & (np.abs(k).sum(axis=1) <= LOW_ORDER)))
    squares = uniform_widths(k, problem.frequency_scale) ** 2
    return lambda detuning: free / (detuning * detuning + squares)


def uniform_widths(k: np.ndarray, frequency_scale: float) -> np.ndarray:
    """The width δ for each mode, which grows in proportion to the mode's order from order 2 on.

    The modes that are not yet removed make the frequencies vary over the torus, and a detuning k·ω varies in proportion
    to k. With one δ for all modes, high ones near a resonance would be driven so hard that they grow.
    """
    return np.asarray(UNIFORM_WIDTH * frequency_scale * np.maximum(1.0, np.abs(k).sum(axis=1) / 2))


GENERATORS: dict[str, Callable[[FlowProblem, np.ndarray], Weights]] = {"gradient": gradient, "uniform": uniform}
