"""`energy_error` against the true error, on random systems. For the figures: python -m tests.quantum.sweep [N]"""

import sys
import warnings

import numpy as np

import spectral_gda as gda
from tests.quantum.exact import random_polynomial

# By degrees of freedom: the levels asked for, and two sizes of the harmonic basis.
_PLANS = {1: (12, 40, 50), 2: (15, 22, 26), 3: (8, 11, 13)}


def error_ratios(seed, of="energy"):
    """True error over `energy_error` or `excitation_error`, for unflagged levels on which diagonalisation settles."""
    system = random_polynomial(seed)
    count, *sizes = _PLANS[len(system.frequencies)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gda.ConvergenceWarning)
        spectrum = gda.levels(system.case, count, method="tori")
    coarse, exact = (system.levels(spectrum.sizes["level"], size) for size in sizes)
    error, doubt = np.abs(spectrum[of].values - exact + (of == "excitation") * exact[0]), np.abs(coarse - exact)
    # A false level, from where the potential falls away, shifts the numbers of all above it.
    judged = spectrum.converged.values & (np.maximum.accumulate(doubt) < 1e-3) & (doubt < 0.1 * error + 1e-13)
    judged[0] &= of == "energy"
    return error[judged] / spectrum[f"{of}_error"].values[judged]


if __name__ == "__main__":
    # The estimate's safety factors were set on the seeds below 200.
    seeds = range(200, 200 + int([*sys.argv, 200][1]))
    for of in ("excitation", "energy"):
        ratios = np.concatenate([error_ratios(seed, of) for seed in seeds])
        print(f"{len(ratios)} levels, {(ratios > 1).sum()} with an error above {of}_error")
        print(f"error / {of}_error: median {np.median(ratios):.2f}, largest {ratios.max():.2f}", flush=True)
