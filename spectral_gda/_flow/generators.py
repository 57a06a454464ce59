"""Generators of the flow: G_k = i w_k (k·∇H⁰) H_k, with one weight w_k for each mode."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.reference import LOW_ORDER
from spectral_gda._model.resonance import parallel
from spectral_gda._numerics.compiled import kernel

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
    free, squares = np.empty(len(k)), np.empty(len(k))
    _widths(k, problem.wave_unit * problem.frequencies, problem.exact_resonance, problem.frequency_scale, free, squares)
    if len(problem.trapping_modes):
        free[parallel(k, problem.trapping_modes)] = 0.0
    return lambda detuning: free / (detuning * detuning + squares)


def uniform_widths(k: np.ndarray, frequency_scale: float) -> np.ndarray:
    """The width δ for each mode."""
    squares = np.empty(len(k))
    _widths(
        np.ascontiguousarray(k, np.int64), np.zeros(k.shape[1]), 0.0, float(frequency_scale), squares.copy(), squares
    )
    return np.sqrt(squares)


@kernel
def _widths(
    k: np.ndarray, rates: np.ndarray, exact: float, scale: float, free: np.ndarray, squares: np.ndarray
) -> None:
    """δ² for each mode, and whether it is free: of high order, or with k·rates beyond `exact`.

    δ grows in proportion to the mode's order from order 2 on. The modes that are not yet removed make the frequencies
    vary over the torus, and a detuning k·ω varies in proportion to k. With one δ for all modes, high ones near a
    resonance would be driven so hard that they grow.
    """
    for m in range(len(k)):
        order, detuning = 0, 0.0
        for j in range(len(rates)):
            order, detuning = order + abs(k[m, j]), detuning + k[m, j] * rates[j]
        free[m] = order > LOW_ORDER or abs(detuning) > exact
        squares[m] = (UNIFORM_WIDTH * scale * max(1.0, order / 2)) ** 2


GENERATORS: dict[str, Callable[[FlowProblem, np.ndarray], Weights]] = {"gradient": gradient, "uniform": uniform}
