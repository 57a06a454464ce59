"""Decay rates, fitted to the saved amplitudes."""

from __future__ import annotations

import numpy as np

_DEPTH = 1e-3  # of its peak: further down, a mode is mostly driven by products of slower ones
_NATIVE = 0.5  # of its peak: a mode that starts lower is made by the flow, and fades at the rate of its sources
_LEAST_POINTS = 3
_LEAST_FALL = 0.02  # of ln|H_k|
_MISFIT = 0.1  # the largest departure from the line, as a share of the line's own fall


def fitted_rates(times: np.ndarray, amplitudes: np.ndarray, floor: float) -> np.ndarray:
    """The least-squares r of |H_k| ∝ exp(−r t), for amplitudes (time, mode) above `floor`.

    It is NaN for a mode that the flow made, has too few points, does not fall, or does not fall exponentially.
    """
    peak, top = amplitudes.max(axis=0), amplitudes.argmax(axis=0)
    after = np.arange(len(times))[:, None] >= top
    sunk = np.logical_or.accumulate(after & (amplitudes <= np.maximum(floor, _DEPTH * peak)), axis=0)
    used = after & ~sunk & (amplitudes[0] >= _NATIVE * peak) & np.isfinite(times)[:, None]
    count = used.sum(axis=0)

    def centred(values: np.ndarray) -> np.ndarray:
        values = np.where(used, values, 0.0)
        return np.asarray((values - values.sum(axis=0) / count) * used)

    with np.errstate(divide="ignore", invalid="ignore"):
        t, logarithm = centred(times[:, None]), centred(np.log(amplitudes))
        rates = -(t * logarithm).sum(axis=0) / (t * t).sum(axis=0)
        fall = rates * np.ptp(t, axis=0)
        misfit = np.abs(logarithm + rates * t).max(axis=0)
    return np.where((count >= _LEAST_POINTS) & (fall >= _LEAST_FALL) & (misfit <= _MISFIT * fall), rates, np.nan)
