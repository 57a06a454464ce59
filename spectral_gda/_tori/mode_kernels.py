"""The loops over a torus's modes that every step of Newton's method repeats. The modes are the last axis."""

from __future__ import annotations

import math

import numpy as np

from spectral_gda._numerics.compiled import kernel


@kernel
def mode_weights(k: np.ndarray, detunings: np.ndarray, rates: np.ndarray, magnification: np.ndarray) -> np.ndarray:
    """The loop of `Units.weights`."""
    weights, fastest = np.empty((len(rates), len(k))), rates.max()
    for m in range(len(k)):
        weight = 1.0
        for j in range(len(rates)):
            weight = max(weight, magnification[j] if k[m, j] else 1.0)
        for j in range(len(rates)):
            weights[j, m] = math.sqrt(2) * weight * rates[j] / max(min(abs(detunings[m]), fastest), rates[j])
    return weights


@kernel
def part_sizes(eta: np.ndarray, units: np.ndarray, counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The norms (part, mode) of `eta` (part, dof, mode) in `units`, with each mode's weights scaled to at most 1."""
    sizes = np.zeros((len(eta), eta.shape[2]))
    for m in range(eta.shape[2]):
        largest = 0.0
        for j in range(len(weights)):
            largest = max(largest, weights[j, m])
        for part in range(len(eta)):
            for j in range(len(weights)):
                scaled = eta[part, j, m] * (counts[j, m] * weights[j, m] / (largest * units[part, j]))
                sizes[part, m] += scaled.real**2 + scaled.imag**2
    return np.sqrt(sizes)


@kernel
def distortions_of(
    k: np.ndarray, detunings: np.ndarray, eta: np.ndarray, twist: np.ndarray, counts: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """The loop of `Frame.distortions`.

    The rows of `scales` are each angle's share in a small divisor, and the weights of a shift of it and of its action.
    """
    distortions, dofs = np.zeros(len(k)), len(twist)
    for m in range(len(k)):
        small = 0.0
        for j in range(dofs):
            small += abs(k[m, j]) * scales[0, j]
        if not abs(detunings[m]) < small:
            continue
        reciprocal, phase, angle, action = -1j * (1 / detunings[m]), 0j, 0.0, 0.0
        for j in range(dofs):
            shift = eta[0, j, m]
            for i in range(dofs):
                shift += twist[j, i] * eta[1, i, m] * reciprocal
            shift *= reciprocal * counts[j, m] * scales[1, j]
            phase, angle = phase + k[m, j] * shift, max(angle, abs(shift))
            action += abs(eta[1, j, m] * reciprocal) * counts[j, m] * scales[2, j]
        distortions[m] = max(abs(phase), angle) + action if abs(phase) + action < np.inf else np.inf
    return distortions
