"""The pendulum model of a resonance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from spectral_gda._model.resonance import libration_frequency, relative_distance


class Pendulum(NamedTuple):
    """One value for each mode. Lengths in action space are in units of the wave vector."""

    half_width: np.ndarray
    distance: np.ndarray
    relative_distance: np.ndarray
    libration_frequency: np.ndarray


def pendulum(detuning: np.ndarray, amplitude: np.ndarray, bending: np.ndarray) -> Pendulum:
    """Each mode's zone, from its `detuning` k·ω, its `amplitude` |H_k| and its `bending` M = kᵀ (∂²H_0/∂P²) k.

        half_width = 2 √(2 |H_k| / |M|),    distance = −k·ω / M,    libration_frequency = √(2 |H_k| |M|).

    Where M = 0 the detuning does not change along k, so there is no width or distance: the torus is either in the
    resonance or infinitely far from it.
    """
    curved = np.where(bending == 0, np.nan, bending)
    return Pendulum(
        half_width=2 * np.sqrt(2 * amplitude / np.abs(curved)),
        distance=-detuning / curved + 0.0,  # Adding zero turns −0.0 into 0.0.
        relative_distance=relative_distance(detuning, amplitude, bending),
        libration_frequency=libration_frequency(amplitude, bending),
    )


def before_removal(detuning: np.ndarray, amplitude: np.ndarray, bending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The detuning and the bending as they were before a mode was removed, given those of the torus afterwards.

    That torus circulates past the mode's pendulum, with some elliptic parameter m. Against the bare pendulum, its
    detuning is smaller by π² / (4 E K), and its bending larger by π² E / (4 (1 − m) K³).
    """
    with np.errstate(all="ignore"):
        nearness = 2 * amplitude * np.abs(bending) / detuning**2
    return detuning * np.interp(nearness, _NEARNESS, _DETUNING), bending * np.interp(nearness, _NEARNESS, _BENDING)


# `before_removal` interpolates its two factors in a table over m, which is densest towards the separatrix at m = 1.
# _NEARNESS is 2 |H_k M| / (k·ω)² as the torus has it, and K and E are the complete elliptic integrals.
_M = 1 - np.geomspace(1, 1e-6, 2000)
_K, _E = special.ellipk(_M), special.ellipe(_M)
_NEARNESS = _M * _E / (4 * (1 - _M) * _K)
_DETUNING, _BENDING = 4 * _E * _K / np.pi**2, 4 * (1 - _M) * _K**3 / (np.pi**2 * _E)


def curvature(jet: np.ndarray, powers: np.ndarray, actions: np.ndarray, in_root: np.ndarray, degree: int) -> np.ndarray:
    """∂²H_0/∂P² from the jet of H_0, whose variables are P_j, or √P_j where `in_root`. NaN if the jet is too short."""
    dofs = len(actions)
    at_origin = in_root & (actions == 0)
    if degree < (4 if at_origin.any() else 2):
        return np.full((dofs, dofs), np.nan)
    root = np.sqrt(np.where(in_root & ~at_origin, actions, 1.0))
    slope, bend = np.where(in_root, 0.5 / root, 1.0), np.where(in_root, -0.25 / root**3, 0.0)
    # Derivatives 0, 1 and 2 by P_j of each factor (u_j − u_j at the torus)^power. At the origin, (√P)² is P itself.
    derivatives = np.array([
        powers == 0,
        np.where(at_origin, powers == 2, (powers == 1) * slope),
        np.where(at_origin, 2 * (powers == 4), (powers == 1) * bend + 2 * (powers == 2) * slope**2),
    ])  # fmt: skip
    unit = np.eye(dofs, dtype=int)
    orders = unit[:, None] + unit  # Entry (a, b, j) says how often ∂²/∂P_a∂P_b differentiates the factor j.
    return np.asarray(derivatives[orders, :, np.arange(dofs)].prod(axis=2) @ jet)
