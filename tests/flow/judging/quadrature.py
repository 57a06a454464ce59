"""Energies and frequencies of one degree of freedom, by quadrature."""

import numpy as np
from scipy.optimize import brentq

NODES = (np.arange(400) + 0.5) * np.pi / 400
CIRCLE = np.arange(4000) * 2 * np.pi / 4000


def _between_turning_points(potential, limits, energy):
    """Points y, and weights with which a sum over them is the integral over y divided by π."""
    reach = 2 * np.sqrt(2 * energy)
    ends = [
        brentq(
            lambda y: potential(y) - energy, 0, np.sign(end) * reach if reach < 0.3 else end, xtol=1e-300, rtol=1e-15
        )
        for end in limits
    ]
    middle, half = np.mean(ends), (ends[1] - ends[0]) / 2
    return middle + half * np.cos(NODES), half * np.sin(NODES) / len(NODES)


def well_energy(potential, limits, action, softness=0.0):
    """E(J) for (1 + softness y²) p²/2 + V(y), or None above the rim."""

    def area(energy):
        y, weights = _between_turning_points(potential, limits, energy)
        return np.sum(weights * np.sqrt(2 * (energy - potential(y)) / (1 + softness * y * y)))

    rim = 0.999 * min(float(potential(end)) for end in limits)
    top = min(rim, 2 * action) if action < 0.01 else rim
    return brentq(lambda e: area(e) - action, action / 50, top, xtol=1e-300, rtol=1e-15) if area(top) > action else None


def well_frequency(potential, limits, energy, softness=0.0):
    """dE/dJ in the same well."""
    y, weights = _between_turning_points(potential, limits, energy)
    return 1 / np.sum(weights / np.sqrt(2 * (energy - potential(y)) * (1 + softness * y * y)))


def rotor_energy(potential, momentum):
    """E(P) for p²/2 + V(y) with period 2π, or None inside the separatrix."""
    values = potential(CIRCLE)

    def excess(energy):
        return np.mean(np.sqrt(2 * (energy - values))) - abs(momentum)

    top = values.max() + 1e-3 * np.ptp(values)
    return brentq(excess, top, top + momentum**2, xtol=1e-300, rtol=1e-15) if excess(top) < 0 else None


def rotor_frequency(potential, momentum, energy):
    """dE/dP for the same rotor."""
    return np.sign(momentum) / np.mean(1 / np.sqrt(2 * (energy - potential(CIRCLE))))
