"""Generators of the flow: G_k = i w_k (k·∇H⁰) H_k, with one weight w_k for each mode."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._flow.problem import Problem
from spectral_gda._flow.reference import EXACT_RESONANCE

# Given the modes (mode, dof), a function from their detunings at the torus to their weights.
Generator = Callable[[np.ndarray], Callable[[np.ndarray], np.ndarray]]

UNIFORM_WIDTH = 0.02  # δ, as a share of the frequencies' scale


def gradient(problem: Problem) -> Generator:
    """w = 1, the paper's generator. To first order a mode decays at the rate detuning²."""
    return lambda k: np.ones_like


def uniform(problem: Problem) -> Generator:
    """w = 1 / (detuning² + δ²), so that all modes away from resonance decay at rate 1.

    A mode that holds the torus in its resonance zone gets no weight: the flow could only distort it.
    """
    width = UNIFORM_WIDTH * problem.frequency_scale
    waves = problem.system.wave_vectors(problem.k)
    zones = problem.k[trapped(waves, problem.amplitudes, problem.frequencies, problem.curvature)]

    def for_modes(k: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        free = ~parallel(k, zones)
        least = EXACT_RESONANCE * problem.frequency_scale
        return lambda detuning: (free & (np.abs(detuning) > least)) / (detuning * detuning + width * width)

    return for_modes


GENERATORS: dict[str, Callable[[Problem], Generator]] = {"gradient": gradient, "uniform": uniform}


def trapped(waves: np.ndarray, amplitudes: np.ndarray, frequencies: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Which modes hold the torus deep in their resonance zone: detuning² < |H_k M|, with M = kᵀ (∂²H_0/∂P²) k."""
    return np.asarray((waves @ frequencies) ** 2 < amplitudes * np.abs(((waves @ curvature) * waves).sum(axis=1)))


def parallel(k: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Which modes, other than k = 0, lie along one of `directions`. They belong to the same resonance."""
    if not len(directions):
        return np.zeros(len(k), bool)
    lengths = (k * k).sum(axis=1)
    return np.asarray(
        ((k @ directions.T) ** 2 == np.outer(lengths, (directions**2).sum(axis=1))).any(axis=1) & (lengths > 0)
    )
