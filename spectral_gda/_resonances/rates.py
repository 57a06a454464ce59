"""Decay rates, fitted to the saved amplitudes."""

from __future__ import annotations

import numpy as np

from spectral_gda._resonances import thresholds


def fitted_rates(times: np.ndarray, amplitudes: np.ndarray, floor: float) -> np.ndarray:
    """The least-squares r of |H_k| ∝ exp(−r t), for amplitudes (time, mode) above `floor`.

    It is NaN for a mode that the flow made, has too few points, does not fall, or does not fall exponentially.
    """
    peak, top = amplitudes.max(axis=0), amplitudes.argmax(axis=0)
    after = np.arange(len(times))[:, None] >= top
    sunk = np.logical_or.accumulate(after & (amplitudes <= np.maximum(floor, thresholds.DEPTH * peak)), axis=0)
    used = after & ~sunk & (amplitudes[0] >= thresholds.NATIVE * peak) & np.isfinite(times)[:, None]
    count = used.sum(axis=0)

    def centred(values: np.ndarray) -> np.ndarray:
        values = np.where(used, values, 0.0)
        return np.asarray((values - values.sum(axis=0) / count) * used)

    with np.errstate(divide="ignore", invalid="ignore"):
        t, logarithm = centred(times[:, None]), centred(np.log(amplitudes))
        rates = -(t * logarithm).sum(axis=0) / (t * t).sum(axis=0)
        fall = rates * np.ptp(t, axis=0)
        misfit = np.abs(logarithm + rates * t).max(axis=0)
    enough = (count >= thresholds.LEAST_POINTS) & (fall >= thresholds.LEAST_FALL)
    return np.where(enough & (misfit <= thresholds.MISFIT * fall), rates, np.nan)
