"""The amplitude for reflection above a barrier, to first order in what the WKB waves leave out."""

from __future__ import annotations

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.panels import Panels
from spectral_gda._tori.wkb import SteadyState


def reflection_amplitude(state: SteadyState, hbar: float) -> tuple[float, float]:
    """|r| and an estimate of its numerical error, where

        r = (m/ħ) ∫ V_eff exp(2iS/ħ) dx / p,        V_eff = -(ħ²/2m) [¾ (p'/p)² - p''/2p].

    With the phase φ = 2S/ħ as the variable, and by parts, that is r = ∫ g (g + i) exp(iφ) dφ, with g = -½ d(ln v)/dφ
    and v the velocity. This form needs no p'', and also holds for a mass that varies, ordered as p (1/2m) p.
    """
    _check_quadratic(state)

    def phase_rate(x: np.ndarray) -> np.ndarray:
        *_, velocity, _, _, half_inverse_mass = state.expansion(x, 2)
        return np.asarray(np.abs(velocity / half_inverse_mass) / hbar)

    phase = Panels(phase_rate, state.edges)

    def coupling(phi: np.ndarray) -> np.ndarray:
        _, h_x, velocity, _, h_xp, half_inverse_mass = state.expansion(phase.inverse(phi), 2)
        acceleration = h_xp - 2 * half_inverse_mass * h_x / velocity  # dv/dx at constant energy
        g = -0.5 * acceleration / velocity * hbar * np.abs(half_inverse_mass / velocity)
        return np.asarray(g * (g + 1j))

    amplitude, error = Panels(coupling, np.unique(phase.integral(phase.edges)), absolute=True).oscillating_integral()
    return abs(amplitude), error


def _check_quadratic(state: SteadyState) -> None:
    jets = jet_algebra(2, 4)
    second, third, fourth = np.abs(state.expansion(state.edges, 4)[jets.index(np.array([[0, 2], [0, 3], [0, 4]]))])
    momentum = np.abs(state.momentum(state.edges)).max()
    if (third * momentum + fourth * momentum**2 >= 1e-10 * second).any():
        raise CaseError(
            "reflection needs an H that is quadratic in the momentum, such as p^2/(2*m) + V(x), since its formula "
            "comes from Schrödinger's equation. find_torus and run take any H."
        )
