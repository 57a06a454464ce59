"""Generators of the flow: G_k = i w_k (k·∇H⁰) H_k, with one weight w_k for each mode."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.reference import LOW_ORDER
from spectral_gda._model.resonance import parallel

UNIFORM_WIDTH = 0.02  # δ of the uniform generator over the frequencies' scale. It is part of the released results

Weights = Callable[[np.ndarray], np.ndarray]  # from the detunings of some modes on the torus to their weights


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
    """δ for each mode. It grows with the order, as does the blur of the detuning by the modes not yet removed.

    With one δ for all, high modes near resonance would be driven so hard that they grow.
    """
    return np.asarray(UNIFORM_WIDTH * frequency_scale * np.maximum(1.0, np.abs(k).sum(axis=1) / 2))


GENERATORS: dict[str, Callable[[FlowProblem, np.ndarray], Weights]] = {"gradient": gradient, "uniform": uniform}
