"""The variational levels of random systems against a plain grid: python -m tests.quantum.variational_sweep [N]"""

import sys
import time

import numpy as np

import spectral_gda as gda
from tests.quantum.grid import random_system


def judged(seed):
    """The errors over `energy_error` and over the mean spacing, whether all levels are there and trusted, and the time.

    The grid's own doubt is taken off each error. A missed or a false level shifts the rest, and so shows as an error.
    """
    system, count = random_system(seed)
    began = time.process_time()
    spectrum = gda.levels(system.case, count, method="variational")
    seconds, (exact, doubt) = time.process_time() - began, system.levels(count)
    errors = np.maximum(np.abs(spectrum.energy.values - exact) - doubt - 1e-13 * np.abs(exact).max(), 0.0)
    spacing = np.ptp(exact) / (count - 1)
    return errors / spectrum.energy_error.values, errors / spacing, bool(spectrum.converged.all()), seconds


if __name__ == "__main__":
    # The estimates were tuned on the seeds below 200.
    seeds = range(200, 200 + int([*sys.argv, 200][1]))
    ratios, errors, trusted, seconds = zip(*map(judged, seeds), strict=True)
    ratios, dofs = np.concatenate(ratios), np.array([len(random_system(seed)[0].names) for seed in seeds])
    print(f"{len(seeds)} systems, {len(seeds) - sum(trusted)} with a flagged level")
    print(
        f"{len(ratios)} levels, {(ratios > 1).sum()} with an error above energy_error, at most {ratios.max():.2g} of it"
    )
    print(f"largest error: {np.concatenate(errors).max():.1e} of the mean spacing")
    for count in np.unique(dofs):
        own = np.array(seconds)[dofs == count]
        print(f"{count} coordinates: {np.median(own):.3f} s in the median, and {own.max():.2f} s at most")
