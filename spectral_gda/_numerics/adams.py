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
    decay: np.ndarray, past: np.ndarray, end: float, until: float, origin: float, out: np.ndarray, factors: np.ndarray
) -> None:
    """The quadrature up to `until` in the step from past[0] to `end`. `past` has the latest time first.

    Row i of `out` (len(past) + 2, mode) gets weight i, and its last row the damping. Weight i is the integral of
    exp(-λ × the time left) times Newton's basis polynomial i in τ = log(t + origin), which vanishes at the latest i
    past times and is 1 at the end. `factors` (2, order) gets the β_i, which carry the differences over to the end, and
    the error constants.
    """
    count, span, start = len(past) + 1, until - past[0], past[0] + origin
    step, x = np.log1p((end - past[0]) / start), span / start
    # Everything is a power series in s, which runs from 0 to 1 over the span. That of τ converges as the powers of x.
    terms = min(max(count + 2, int(-37 / np.log(x)) + 2), 60)
    series = np.empty((count + 2, terms))
    basis, tau, offsets, power = series[:count], series[count], series[count + 1], -1.0
    for n in range(terms):
        basis[0, n], tau[n] = 0.0, power / (n * step) if n else 0.0
        power *= -x
    basis[0, 0] = factors[0, 0] = plain = 1.0  # `plain` is a polynomial's integral without decay
    for i in range(1, count):
        offsets[i - 1] = np.log1p((past[0] - past[i - 1]) / (past[i - 1] + origin)) / step  # how many steps back
        if i > 1:
            factors[0, i - 1] = factors[0, i - 2] * (1 + offsets[i - 2]) / offsets[i - 1]
        before, plain = plain, 0.0
        for n in range(terms):
            total = offsets[i - 1] * basis[i - 1, n]
            for m in range(n):
                total += basis[i - 1, m] * tau[n - m]
            basis[i, n] = total / (1 + offsets[i - 1])
            plain += basis[i, n] / (n + 1)
        factors[1, i] = before / plain - 1

    modes = 1  # without decay, one column serves for all the modes
    for m in range(len(decay)):
        modes = len(decay) if decay[m] else modes
    moments = np.empty((terms, modes))
    _moments(decay, span, out[count], moments)
    for i in range(count):
        for m in range(modes):
            out[i, m] = 0.0
        for n in range(terms if i else 1):
            factor = span * basis[i, n]
            for m in range(modes):
                out[i, m] += factor * moments[n, m]
    for i in range(count + 1):
        for m in range(modes, len(decay)):
            out[i, m] = out[i, 0]


@kernel
def _moments(decay: np.ndarray, span: float, damping: np.ndarray, out: np.ndarray) -> None:
    """exp(-z), and ψ_n = ∫ exp(-z(1 - s)) sⁿ ds from 0 to 1, with z = decay × span.

    They obey z ψ_n = 1 - n ψ_(n-1), which is stable upwards for n < z, and downwards otherwise.
    """
    terms, modes = out.shape
    z, moment = np.empty(modes), np.empty(modes)
    for m in range(modes):
        damping[m], z[m], moment[m] = np.exp(-decay[m] * span), min(decay[m] * span, terms), 0.0
    # Downwards first, by Miller's method: it starts from zero so high up that the error of that start has died away.
    for n in range(terms + 32, 0, -1):
        for m in range(modes):
            moment[m] = (1 - z[m] * moment[m]) * (1 / n)
        for m in range(modes if n <= terms else 0):
            out[n - 1, m] = moment[m]
    # Then upwards, which replaces the moments that the downward recurrence gets wrong.
    for m in range(modes):
        z[m] = 1 / max(decay[m] * span, 1.0)
        moment[m] = (1 - damping[m]) * z[m]
    for n in range(terms):
        for m in range(modes):
            out[n, m] = moment[m] if decay[m] * span > n + 1 else out[n, m]
            moment[m] = (1 - (n + 1) * moment[m]) * z[m]
