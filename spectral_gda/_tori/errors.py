"""What a defect means for the energy, and what keeps it from falling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.modes import leading_sign
from spectral_gda._numerics.transform import Transform
from spectral_gda._tori.invariance import Defect

_MARGIN = 2  # with two rotors, the sum over the modes can be nearly the true error
_UNKNOWN_DIVISOR = 0.1  # for the spill that could not be traced to a mode, which is spread over very many


class Resonance(NamedTuple):
    k: np.ndarray
    detuning: float
    amplitude: float  # |H_k| on the torus


def truncation_error(defect: Defect) -> float:
    """A bound on how far `defect.energy` is from the energy of the invariant torus.

    A mode with defect r and divisor d, both relative, shifts it by r² (1/d + 1/d²).
    The second term is the twist's. Inside a resonance zone, where d² < r, the energy is uncertain by r itself.
    """
    torus, units = defect.torus, defect.units
    modes, spill, untraced = defect.beyond
    energies = units.sizes.prod(axis=0) * units.rates
    inside = np.hypot(*np.split(np.abs(defect.modes / units.rows), 2))
    own = np.abs(np.where(torus.oscillates, torus.frequencies, 0.0))[:, None]

    def shifts(k: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        divisors = (np.abs(np.abs(k @ torus.frequencies) - own) / units.rates[:, None]).clip(1e-30)
        if k is torus.k:  # a fundamental has no small divisor: its defect is an error of the frequency
            divisors[np.arange(len(own)), np.where(torus.oscillates, 1 + np.arange(len(own)), 0)] = 1.0
        return np.asarray(energies[:, None] * np.minimum(sizes, sizes**2 * (1 / divisors + 1 / divisors**2)))

    rest = (untraced / _UNKNOWN_DIVISOR) ** 2 + np.sum((defect.missing_actions / defect.problem.reference) ** 2)
    return _MARGIN * float(
        shifts(torus.k, inside).sum() + shifts(modes, spill).max(axis=0, initial=0.0).sum() + energies.max() * rest
    )


def blocking_resonance(defect: Defect) -> Resonance | None:
    """The mode of H on the torus that is deepest in its resonance zone, if any is in or near one."""
    torus, units = defect.torus, defect.units
    transform = Transform(defect.lattice, 1)
    transform.coefficients(defect.energies[None])
    modes, bins = defect.lattice.neighbours(np.maximum(defect.strength, 0.5 ** np.abs(torus.k).sum(axis=1) * 1e-3))
    k = np.concatenate([torus.k[1:], modes])
    amplitudes = transform.spill()[np.concatenate([defect.lattice.bins[1:], bins])]
    detunings, orders = k @ torus.frequencies, np.abs(k).sum(axis=1)
    # The pendulum's width in frequency, were the twist as large as the frequencies allow.
    energy = float((units.sizes.prod(axis=0) * units.rates).max())
    widths = 2 * orders * units.rates.max() * np.sqrt(amplitudes / energy)
    nearness = np.minimum(widths, 0.1 * np.abs(k) @ units.rates) / (np.abs(detunings) + 1e-30)
    weights = amplitudes * (nearness > 1) / (np.abs(detunings) + 1e-2 * widths + 1e-30)
    weights[amplitudes < 2e-3 * amplitudes.max()] = 0.0
    if not weights.max() > 0:
        return None
    worst = int(np.argmax(weights))
    sign = leading_sign(k[[worst]])[0]
    return Resonance(sign * k[worst], float(sign * detunings[worst]), float(amplitudes[worst]))
