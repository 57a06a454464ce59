"""The anharmonicity constants x_ij of plain VPT2 in closed form.

The levels are Σ ω_i (n_i + ½) + Σ_(i≤j) x_ij (n_i + ½)(n_j + ½), plus a constant. Modes count from 0 in the arrays.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from spectral_gda._molecules.terms import AXES, Derivatives

# A program may leave a term out as a Fermi resonance if its divisor is below the first of these, and Martin's estimate
# φ⁴ / 64Δ³ of its error is above the second. Both are in cm⁻¹, and are looser than Gaussian's 200 and 1.
_RESONANT_DIVISOR, _RESONANT_ERROR = 300.0, 0.1


def potential_part(
    frequencies: np.ndarray, constants: Derivatives, width: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """What the force constants add to x_ij, and how much of that a program may have left out as resonant:

        φ_iijj / 4 − Σ_k φ_iik φ_jjk / 4ω_k − Σ_k (φ_ijk² / 8) Σ_± 1 / (ω_k ± ω_i ± ω_j),

    and a quarter of that for i = j. An element is complex where one of its modes has an imaginary frequency.
    A `width` fades out the terms whose divisors are smaller than it.
    """
    count, omega = len(frequencies), np.where(frequencies > 0, frequencies, -1j * frequencies)
    cubic, quartic = np.zeros((count,) * 3, complex), np.zeros((count, count), complex)
    phases = np.sqrt(np.abs(omega) / omega)  # the constants are given for a real q, which is scaled with |ω|
    for modes, value in constants.items():
        places = [mode - 1 for mode in modes]
        if len(modes) == 3:
            for permuted in itertools.permutations(places):
                cubic[permuted] = value * phases[places].prod()
        elif len(modes) == 4 and modes[0] == modes[1] and modes[2] == modes[3]:
            quartic[places[0], places[2]] = quartic[places[2], places[0]] = value * phases[places].prod()
    slopes = np.einsum("iik->ik", cubic)
    x, doubt = quartic / 4 - slopes / omega @ slopes.T / 4, np.zeros((count, count))
    for first, second in itertools.product((omega, -omega), repeat=2):
        divisors = omega + first[:, None, None] + second[:, None]
        terms = cubic**2 / 8 * divisors.conj() / (abs(divisors) ** 2 + max(width, np.finfo(float).eps) ** 2)
        is_resonant = (abs(divisors) < _RESONANT_DIVISOR) & (abs(terms) ** 2 > _RESONANT_ERROR * abs(divisors))
        x, doubt = x - terms.sum(axis=2), doubt + (abs(terms) * is_resonant).sum(axis=2)
    factors = 1 - 0.75 * np.eye(count)
    return x * factors, doubt * factors


def zeta_array(couplings: list[list[Any]], count: int) -> np.ndarray:
    """The Coriolis rows [axis, i, j, ζ] as an array (i, j, axis) that is antisymmetric in the modes."""
    zetas = np.zeros((count, count, len(AXES)))
    for axis, i, j, zeta in couplings:
        zetas[i - 1, j - 1, AXES.index(axis)], zetas[j - 1, i - 1, AXES.index(axis)] = zeta, -zeta
    return zetas


def coriolis_rows(zetas: np.ndarray, least: float) -> list[list[Any]]:
    """The inverse of `zeta_array`, without the couplings below `least`."""
    return [
        [axis, int(i) + 1, int(j) + 1, float(zetas[i, j, place])]
        for place, axis in enumerate(AXES)
        for i, j in np.argwhere(np.triu(abs(zetas[..., place]) > least))
    ]


def coriolis_weights(frequencies: np.ndarray, zetas: np.ndarray) -> np.ndarray:
    """The weights (i, j, α, β) of the tensor B in the Coriolis part of x_ij, Σ B_αβ ζ^α ζ^β (ω_i/ω_j + ω_j/ω_i)."""
    ratios = frequencies[:, None] / frequencies
    return np.asarray(np.einsum("ij,ija,ijb->ijab", ratios + ratios.T, zetas, zetas))
