"""What a resonance zone is: the island of the pendulum that one mode makes with the unperturbed H.

A mode k has the detuning k·ω and the amplitude |H_k|. Its `bending` is M = kᵀ (∂²H_0/∂P²) k, the rate at which its
detuning changes as the actions move along k. M is the pendulum's inverse mass.
"""

from __future__ import annotations

import numpy as np


def libration_frequency(amplitude: np.ndarray, bending: np.ndarray) -> np.ndarray:
    """√(2 |H_k| |M|), the frequency of small oscillations about the island's centre."""
    return np.asarray(np.sqrt(2 * amplitude * np.abs(bending)))


def relative_distance(detuning: np.ndarray, amplitude: np.ndarray, bending: np.ndarray) -> np.ndarray:
    """|k·ω| / (2 √(2 |H_k| |M|)), the distance from the resonance in half-widths. Below 1 a torus is in the zone.

    Where M = 0 the detuning does not change along k, so the torus is either at the resonance or infinitely far off.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(detuning == 0, 0.0, np.abs(detuning) / (2 * libration_frequency(amplitude, bending)))


def parallel(k: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Which modes, other than k = 0, lie along one of `directions`. They belong to the same resonance."""
    if not len(directions):
        return np.zeros(len(k), bool)
    lengths = (k * k).sum(axis=1)
    return np.asarray(
        ((k @ directions.T) ** 2 == np.outer(lengths, (directions**2).sum(axis=1))).any(axis=1) & (lengths > 0)
    )


def traps(detuning: np.ndarray, amplitude: np.ndarray, bending: np.ndarray) -> np.ndarray:
    """Which zones leave no torus with these actions: those in which `relative_distance` is below 2/π.

    The mean momentum along a pendulum's separatrix is 2/π of its half-width, and no circulating torus has less.
    """
    return np.asarray(np.abs(detuning) < 2 / np.pi * 2 * libration_frequency(amplitude, bending))
