"""The series against the channels, on seeded barriers. For the figures: python -m tests.barrier.sweep [COUNT]"""

import sys
import warnings

import numpy as np

import spectral_gda as gda
from tests.barrier.systems import random_barrier, shallow_barrier


def judged(case, name="cumulative", **asked):
    """The series' true and stated relative errors, and the true ones of order 4. They are empty if it warns."""
    with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
        found = gda.transmission(case, **asked, method="series")
        if found["warning"].item():
            return np.zeros((3, 0))
        fourth = gda.transmission(case, **asked, order=4, window=0)
        exact = gda.transmission(case, **asked, method="channels")[name]
    return np.array([abs(found[name] - exact), found[f"{name}_error"], abs(fourth[name] - exact)]) / exact.values


def report(title, outcomes):
    errors, estimates, fourth = np.hstack(outcomes)
    print(f"{title}: {len(errors)} values without a warning, {np.mean(errors <= estimates):.1%} within their error")
    print(f"  stated / true error: median {np.median(estimates / errors):.1f}, least {(estimates / errors).min():.2g}")
    print(f"  median error: {np.median(errors):.1e}, and {np.median(fourth):.1e} at order 4", flush=True)


if __name__ == "__main__":
    # The estimate's factors were set on other seeds.
    seeds = range(200, 200 + int([*sys.argv, 100][1]))
    shallow, deep = ([family(seed) for seed in seeds] for family in (shallow_barrier, random_barrier))
    report("N, shallow", [judged(each.case, energies=each.energies) for each in shallow])
    report(
        "flux, shallow", [judged(each.case, "thermal_flux", temperatures=each.temperatures) for each in shallow[::4]]
    )
    report("N", [judged(each.case, energies=each.energies) for each in deep])
