"""Generators of the flow: G_k = i w_k (k·∇H⁰) H_k, with one weight w_k for each mode."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._flow.problem import Problem
from spectral_gda._flow.reference import EXACT_RESONANCE, LOW_ORDER
from spectral_gda._model.resonance import parallel

# Given the modes (mode, dof), a function from their detunings at the torus to their weights.
Generator = Callable[[np.ndarray], Callable[[np.ndarray], np.ndarray]]

_UNIFORM_WIDTH = 0.02  # δ, as a share of the frequencies' scale


def gradient(problem: Problem) -> Generator:
    """w = 1, the paper's generator. To first order a mode decays at the rate detuning²."""
    return lambda k: np.ones_like


def uniform(problem: Problem) -> Generator:
    """w = 1 / (detuning² + δ²), so that all modes away from resonance decay at rate 1.

    A mode that is exactly resonant, or holds the torus in its resonance zone, gets no weight, since the flow could
    only distort it.
    """
    waves = problem.system.wave_vectors(problem.k)
    zones = problem.k[trapped(waves, problem.amplitudes, problem.frequencies, problem.curvature)]
    rates, least = problem.system.wave_vectors(problem.frequencies), EXACT_RESONANCE * problem.frequency_scale

    def for_modes(k: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        exact = np.abs(k @ rates) <= least
        free = np.where(parallel(k, zones) | (exact & (np.abs(k).sum(axis=1) <= LOW_ORDER)), 0.0, 1.0)
        squares = uniform_widths(k, problem.frequency_scale) ** 2
        return lambda detuning: free / (detuning * detuning + squares)

    return for_modes


def uniform_widths(k: np.ndarray, frequency_scale: float) -> np.ndarray:
    """δ for each mode. It grows with the order, as does the blur of the detuning by the modes not yet removed.

    With one δ for all, high modes near resonance would be driven so hard that they grow.
    """
    return np.asarray(_UNIFORM_WIDTH * frequency_scale * np.maximum(1.0, np.abs(k).sum(axis=1) / 2))


GENERATORS: dict[str, Callable[[Problem], Generator]] = {"gradient": gradient, "uniform": uniform}


def trapped(waves: np.ndarray, amplitudes: np.ndarray, frequencies: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Which modes hold the torus deep in their resonance zone: detuning² < |H_k M|, with M = kᵀ (∂²H_0/∂P²) k."""
    return np.asarray((waves @ frequencies) ** 2 < amplitudes * np.abs(((waves @ curvature) * waves).sum(axis=1)))
