"""What a defect means for the energy, and what keeps it from falling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._model.resonance import relative_distance
from spectral_gda._numerics.modes import leading_sign
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.transform import Transform
from spectral_gda._tori import thresholds
from spectral_gda._tori.invariance import Defect


class Resonance(NamedTuple):
    k: np.ndarray
    detuning: float
    amplitude: float  # |H_k| on the torus


def truncation_error(defect: Defect) -> float:
    """A bound on how far `defect.energy` is from the energy of the invariant torus.

    A mode with defect r and divisor d, both relative, shifts it by r² (1/d + 1/d²).
    The second term is the twist's. Close to a resonance that series fails, and the shift is at most r itself.
    With two rotors the sum over the modes can be nearly the true error, so it is doubled.
    """
    torus, units = defect.torus, defect.units
    modes, unresolved, untraced = defect.missing_modes
    energies = units.sizes.prod(axis=0) * units.rates
    resolved = np.hypot(*np.split(np.abs(defect.modes / units.rows), 2))
    own = np.abs(np.where(torus.oscillates, torus.frequencies, 0.0))[:, None]

    def shifts(k: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        divisors = (np.abs(np.abs(k @ torus.frequencies) - own) / units.rates[:, None]).clip(EPSILON)
        if k is torus.k:  # a fundamental has no small divisor: its defect is an error of the frequency
            divisors[np.arange(len(own)), np.where(torus.oscillates, 1 + np.arange(len(own)), 0)] = 1.0
        return np.asarray(energies[:, None] * np.minimum(sizes, sizes**2 * (1 / divisors + 1 / divisors**2)))

    rest = (untraced / thresholds.UNKNOWN_DIVISOR) ** 2 + np.sum(
        (defect.missing_actions / defect.problem.reference) ** 2
    )
    return 2 * float(
        shifts(torus.k, resolved).sum()
        + shifts(modes, unresolved).max(axis=0, initial=0.0).sum()
        + energies.max() * rest
    )


def blocking_resonance(defect: Defect) -> Resonance | None:
    """The mode of H on the torus that deforms it most, among those whose resonance zone may hold it."""
    torus, units = defect.torus, defect.units
    transform = Transform(defect.lattice, 1)
    transform.coefficients(defect.energies[None])
    # A torus that failed may lack the resonant mode's parents, so every low mode counts as one.
    modes, bins = defect.lattice.neighbours(
        np.maximum(defect.amplitudes, thresholds.FAINT * 0.5 ** np.abs(torus.k).sum(axis=1))
    )
    k = np.concatenate([torus.k[1:], modes])
    amplitudes = transform.amplitudes()[np.concatenate([defect.lattice.bins[1:], bins])]
    detunings = k @ torus.frequencies
    # The twist is not known without a torus. This is its size if the frequencies change as much as the actions do.
    bending = (np.abs(k).sum(axis=1) * units.rates.max()) ** 2 / (2 * (units.sizes.prod(axis=0) * units.rates).max())
    suspects = (relative_distance(detunings, amplitudes, bending) < 1) & (
        amplitudes > thresholds.FAINT * amplitudes.max()
    )
    suspects &= np.abs(detunings) < thresholds.NEAR_RESONANCE * np.abs(k) @ units.rates
    if not suspects.any():
        return None
    worst = int(np.argmax(suspects * amplitudes / (np.abs(detunings) + thresholds.FAINT * units.rates.max())))
    sign = leading_sign(k[[worst]])[0]
    return Resonance(sign * k[worst], float(sign * detunings[worst]), float(amplitudes[worst]))
