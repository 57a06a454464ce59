"""The compiled arithmetic of the exponential Adams method that `stepper.py` describes and controls.

The notation is that of Shampine and Gordon. The modified divided differences Φ_i are arrays (row, order, mode), which
may have room for more modes, and the solution y is (row, mode). `damping` is exp(-λh) for each mode. The quadrature
`weights` (order, mode) come from `integrals`. In `correct` and `error_at`, `row_weights` and `weights` are instead the
scales of the error's norm.
"""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.compiled import kernel


@kernel
def push(differences: np.ndarray, stretch: np.ndarray, value: np.ndarray) -> None:
    """Update the differences in place with a new value: Φ_0 = value, and Φ_(i+1) = Φ_i - β_i Φ_i(old)."""
    carry = np.empty(value.shape[1])
    for row in range(len(value)):
        for m in range(len(carry)):
            carry[m] = value[row, m]
        for i in range(len(stretch)):
            factor, held = stretch[i], differences[row, i]
            for m in range(len(carry)):
                old = held[m]
                held[m] = carry[m]
                carry[m] -= factor * old
        for m in range(len(carry)):
            differences[row, len(stretch), m] = carry[m]


@kernel
def extrapolate(
    differences: np.ndarray,
    stretch: np.ndarray,
    weights: np.ndarray,
    damping: np.ndarray,
    y: np.ndarray,
    out: np.ndarray,
    base: np.ndarray,
) -> None:
    """Put the predictor, damping y + Σ weight_i β_i Φ_i, in `out`, and the known part of the corrector in `base`.

    The corrector is base + gain N, where gain is the last row of `weights` and N is evaluated at the end of the step.
    So base is the predictor less gain times the extrapolated N, which is Σ β_i Φ_i.
    """
    gain = weights[-1]
    for row in range(len(y)):
        for m in range(len(damping)):
            out[row, m] = damping[m] * y[row, m]
            base[row, m] = 0.0
        for i in range(len(weights) - 1):
            factor = stretch[i]
            for m in range(len(damping)):
                term = factor * differences[row, i, m]
                out[row, m] += weights[i, m] * term
                base[row, m] += term
        for m in range(len(damping)):
            base[row, m] = out[row, m] - gain[m] * base[row, m]


@kernel
def correct(
    rhs: np.ndarray,
    decay: np.ndarray,
    y: np.ndarray,
    base: np.ndarray,
    gain: np.ndarray,
    row_weights: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> float:
    """Apply the corrector to the guess `y`: put base + gain N in `out`, and return its weighted distance from `y`.

    `rhs` is the derivative at `y`, and is turned in place into N = rhs + λ y.
    """
    total = 0.0
    for row in range(len(y)):
        squares = 0.0
        for m in range(len(gain)):
            rhs[row, m] += decay[m] * y[row, m]
            out[row, m] = base[row, m] + gain[m] * rhs[row, m]
            squares += ((out[row, m] - y[row, m]) * weights[m] * row_weights[row]) ** 2
        total += squares
    return total**0.5


@kernel
def take(differences: np.ndarray, held: int, columns: np.ndarray, out: np.ndarray) -> None:
    """Copy column `columns[m]` of the first `held` differences to column m of `out`, or zero if it is negative.

    `out` may be `differences`.
    """
    taken = np.empty(len(columns))
    for row in range(len(differences)):
        for i in range(held):
            for m in range(len(columns)):
                taken[m] = differences[row, i, columns[m]] if columns[m] >= 0 else 0.0
            for m in range(len(columns)):
                out[row, i, m] = taken[m]


@kernel
def interpolate(
    differences: np.ndarray, weights: np.ndarray, damping: np.ndarray, y: np.ndarray, out: np.ndarray
) -> None:
    """y within a step that has been taken, from y at its start and the differences at its end."""
    for row in range(len(y)):
        for m in range(len(damping)):
            out[row, m] = damping[m] * y[row, m] + weights[0, m] * differences[row, 0, m]
        for i in range(1, len(weights)):
            for m in range(len(damping)):
                out[row, m] += (weights[i, m] - weights[i - 1, m]) * differences[row, i, m]


@kernel
def error_at(
    differences: np.ndarray, order: int, integrals: np.ndarray, row_weights: np.ndarray, weights: np.ndarray
) -> float:
    """The weighted error that the last step would have had at this order, but for that order's constant."""
    total = 0.0
    for row in range(len(row_weights)):
        for m in range(len(weights)):
            total += (differences[row, order, m] * integrals[order, m] * row_weights[row] * weights[m]) ** 2
    return total**0.5


@kernel
def integrals(
    decay: np.ndarray, past: np.ndarray, end: float, until: float, out: np.ndarray, factors: np.ndarray
) -> None:
    """The quadrature up to `until` in the step from past[0] to `end`. `past` has the latest time first.

    Row i of `out` (len(past) + 2, mode) gets weight i, and its last row the damping. Weight i is the integral of
    exp(-λ × the time left) times Newton's basis polynomial i, which vanishes at the latest i past times and is 1 at the
    end. `factors` (2, order) gets the β_i, which carry the differences over to the end, and the error constants.
    """
    count, h = len(past) + 1, end - past[0]
    part, stretch, constants, weights, damping = (until - past[0]) / h, factors[0], factors[1], out, out[count]
    stretch[0] = 1.0
    for i in range(1, len(past)):
        stretch[i] = stretch[i - 1] * (end - past[i - 1]) / (past[0] - past[i])

    # Row i holds the coefficients of polynomial i in powers of s, which runs from 0 to 1 over the part of the step.
    # `plain` is its integral without decay, from which the error constants follow.
    basis, plain = np.empty((count, count)), 1.0
    basis[0, 0] = 1.0
    for i in range(1, count):
        offset, before, plain = (past[0] - past[i - 1]) / h, plain, 0.0
        for n in range(i + 1):
            raised = basis[i - 1, n - 1] * part if n else 0.0
            basis[i, n] = (raised + (offset * basis[i - 1, n] if n < i else 0.0)) / (1 + offset)
            plain += basis[i, n] / (n + 1)
        constants[i] = before / plain - 1

    # The moments ψ_n = ∫ exp(-z(1 - s)) sⁿ ds obey z ψ_n = 1 - n ψ_(n-1). The recurrence is stable upwards for n < z,
    # and downwards otherwise. Without decay, one column serves for all the modes.
    modes = 1
    for m in range(len(decay)):
        modes = len(decay) if decay[m] else modes
    moments = np.empty((count + 2, modes))
    z, moment = moments[count], moments[count + 1]
    for m in range(modes):
        damping[m], z[m], moment[m] = np.exp(-decay[m] * h * part), min(decay[m] * h * part, count), 0.0
    # Downwards first, by Miller's method: it starts from zero so high up that the error of that start has died away.
    for n in range(count + 36, 0, -1):
        for m in range(modes):
            moment[m] = (1 - z[m] * moment[m]) * (1 / n)
        if n <= count:
            for m in range(modes):
                moments[n - 1, m] = moment[m]
    # Then upwards, which replaces the moments that the downward recurrence gets wrong.
    for m in range(modes):
        exponent = decay[m] * h * part
        value = (1 - damping[m]) / exponent if exponent > 1 else 0.0
        for n in range(count):
            if exponent <= n + 1:
                break
            moments[n, m] = value
            value = (1 - (n + 1) * value) / exponent
    for i in range(count):
        for m in range(modes):
            weights[i, m] = 0.0
        for n in range(i + 1):
            factor = h * part * basis[i, n]
            for m in range(modes):
                weights[i, m] += factor * moments[n, m]
    for i in range(count + 1):
        for m in range(modes, len(decay)):
            out[i, m] = out[i, 0]
