"""The compiled arithmetic of the exponential Adams method that `stepper.py` describes and controls.

The notation is that of Shampine and Gordon. The modified divided differences Φ_i are arrays (order, row, mode), and the
solution y is (row, mode). `damping` is exp(-λh) for each mode. The quadrature `weights` (order, mode) come from
`integrals`. In `correct` and `errors`, `row_weights` and `weights` are instead the scales of the error's norm.
"""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.compiled import kernel


@kernel
def stretches(time: float, past: np.ndarray) -> np.ndarray:
    """The factors β_i that carry the differences from past[0] over to `time`. `past` has the latest time first."""
    factors = np.ones(len(past))
    for i in range(1, len(past)):
        factors[i] = factors[i - 1] * (time - past[i - 1]) / (past[0] - past[i])
    return factors


@kernel
def push(differences: np.ndarray, stretch: np.ndarray, value: np.ndarray) -> None:
    """Update the differences in place with a new value: Φ_0 = value, and Φ_(i+1) = Φ_i - β_i Φ_i(old)."""
    flat, carry = differences.reshape(len(differences), -1), value.ravel().copy()
    for i in range(len(stretch)):
        for n in range(len(carry)):
            old = flat[i, n]
            flat[i, n] = carry[n]
            carry[n] -= stretch[i] * old
    for n in range(len(carry)):
        flat[len(stretch), n] = carry[n]


@kernel
def extrapolate(
    differences: np.ndarray, stretch: np.ndarray, weights: np.ndarray, damping: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The predictor, damping y + Σ weight_i β_i Φ_i, and the part of the corrector that is already known.

    The corrector is base + gain N, where gain is the last row of `weights` and N is evaluated at the end of the step.
    So base is the predictor less gain times the extrapolated N, which is Σ β_i Φ_i.
    """
    out, base, gain = np.empty_like(y), np.empty_like(y), weights[-1]
    for row in range(len(y)):
        for m in range(len(damping)):
            out[row, m] = damping[m] * y[row, m]
            base[row, m] = 0.0
        for i in range(len(stretch)):
            for m in range(len(damping)):
                term = stretch[i] * differences[i, row, m]
                out[row, m] += weights[i, m] * term
                base[row, m] += term
        for m in range(len(damping)):
            base[row, m] = out[row, m] - gain[m] * base[row, m]
    return out, base


@kernel
def correct(
    rhs: np.ndarray,
    decay: np.ndarray,
    y: np.ndarray,
    base: np.ndarray,
    gain: np.ndarray,
    row_weights: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Apply the corrector to the guess `y`. Returns base + gain N, and its weighted distance from `y`.

    `rhs` is the derivative at `y`, and is turned in place into N = rhs + λ y.
    """
    out, total = np.empty_like(y), 0.0
    for row in range(len(y)):
        for m in range(len(gain)):
            rhs[row, m] += decay[m] * y[row, m]
            out[row, m] = base[row, m] + gain[m] * rhs[row, m]
            total += ((out[row, m] - y[row, m]) * row_weights[row] * weights[m]) ** 2
    return out, total**0.5


@kernel
def take(differences: np.ndarray, columns: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Copy column `columns[m]` of the differences to column m of `out`, skipping negative entries."""
    for i in range(len(differences)):
        for row in range(differences.shape[1]):
            for m, column in enumerate(columns):
                if column >= 0:
                    out[i, row, m] = differences[i, row, column]
    return out


@kernel
def interpolate(differences: np.ndarray, weights: np.ndarray, damping: np.ndarray, y: np.ndarray) -> np.ndarray:
    """y within a step that has been taken, from y at its start and the differences at its end."""
    out = damping * y
    for row in range(len(y)):
        for i in range(len(weights)):
            for m in range(len(damping)):
                out[row, m] += (weights[i, m] - (weights[i - 1, m] if i else 0.0)) * differences[i, row, m]
    return out


@kernel
def errors(
    differences: np.ndarray,
    lowest: int,
    highest: int,
    constants: np.ndarray,
    integrals: np.ndarray,
    row_weights: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The weighted error that the last step would have had at each order from `lowest` to `highest`."""
    out = np.empty(highest + 1 - lowest)
    for i in range(lowest, highest + 1):
        total = 0.0
        for row in range(len(row_weights)):
            for m in range(len(weights)):
                total += (differences[i, row, m] * integrals[i, m] * row_weights[row] * weights[m]) ** 2
        out[i - lowest] = constants[i] * total**0.5
    return out


@kernel
def integrals(
    decay: np.ndarray, h: float, offsets: np.ndarray, part: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The quadrature over the first `part` of a step: its damping, its weights (order, mode) and error constants.

    Weight i is the integral of exp(-λ × the time left) times Newton's basis polynomial i. That polynomial vanishes at
    the latest i past times, which lie `offsets` steps back, and is 1 at the end of the step.
    """
    count = len(offsets) + 1
    # Row i holds the coefficients of polynomial i in powers of s, which runs from 0 to 1 over the part of the step.
    # `plain` has their integrals without decay, from which the error constants follow.
    basis = np.zeros((count, count))
    basis[0, 0] = 1.0
    plain, constants = np.ones(count), np.ones(count)
    for i in range(1, count):
        plain[i] = 0.0
        for n in range(i + 1):
            raised = basis[i - 1, n - 1] * part if n else 0.0
            basis[i, n] = (raised + offsets[i - 1] * basis[i - 1, n]) / (1 + offsets[i - 1])
            plain[i] += basis[i, n] / (n + 1)
        constants[i] = plain[i - 1] / plain[i] - 1

    # The moments ψ_n = ∫ exp(-z(1 - s)) sⁿ ds obey z ψ_n = 1 - n ψ_(n-1). The recurrence is stable upwards for n < z,
    # and downwards otherwise. Without decay, one column serves for all the modes.
    modes = len(decay) if decay.any() else 1
    z, damping = np.empty(modes), np.empty(modes)
    moments, moment = np.empty((count, modes)), np.zeros(modes)
    for m in range(modes):
        z[m] = decay[m] * h * part
        damping[m] = np.exp(-z[m])
    # Downwards first, by Miller's method: it starts from zero so high up that the error of that start has died away.
    for n in range(count + 36, 0, -1):
        for m in range(modes):
            moment[m] = (1 - min(z[m], count) * moment[m]) * (1 / n)
        if n <= count:
            for m in range(modes):
                moments[n - 1, m] = moment[m]
    # Then upwards, which replaces the moments that the downward recurrence gets wrong.
    for m in range(modes):
        value = (1 - damping[m]) / z[m] if z[m] > 1 else 0.0
        for n in range(count):
            if z[m] <= n + 1:
                break
            moments[n, m] = value
            value = (1 - (n + 1) * value) / z[m]
    weights = np.zeros((count, modes))
    for i in range(count):
        for n in range(i + 1):
            for m in range(modes):
                weights[i, m] += h * part * basis[i, n] * moments[n, m]
    if modes < len(decay):
        return np.ones(len(decay)), weights * np.ones(len(decay)), constants
    return damping, weights, constants
