"""The series against the channels, on seeded barriers. For the figures: python -m tests.barrier.sweep [COUNT]"""

import sys
import warnings

import numpy as np

import spectral_gda as gda
from tests.barrier.systems import random_barrier


def judged(seed):
    """The true and the stated relative errors of N by the series, and the true ones of order 4. Empty if it warns."""
    case, energies, _ = random_barrier(seed)
    with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
        found = gda.transmission(case, energies, method="series")
        fourth = gda.transmission(case, energies, order=4, window=0)
        exact = gda.transmission(case, energies, method="channels")
    errors, fourth_errors = (np.abs(each["cumulative"] - exact["cumulative"]) for each in (found, fourth))
    rows = np.array([errors, found["cumulative_error"], fourth_errors]) / exact["cumulative"].values
    return rows[:, :0] if found["warning"].item() else rows


if __name__ == "__main__":
    # The estimate's factors were set on seeds from 1000 on.
    outcomes = []
    for seed in range(int([*sys.argv, 100][1])):
        outcomes.append(judged(seed))
        print(seed, *(" ".join(f"{value:.1e}" for value in row) for row in outcomes[-1]), sep=" | ", flush=True)
    errors, estimates, fourth = np.hstack(outcomes)
    print(f"{len(errors)} values without a warning, {np.mean(errors <= estimates):.1%} within cumulative_error")
    print(f"stated / true error: median {np.median(estimates / errors):.1f}, least {(estimates / errors).min():.2g}")
    print(f"median error: {np.median(errors):.1e}, and {np.median(fourth):.1e} at order 4")
