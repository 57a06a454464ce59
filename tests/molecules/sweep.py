"""Truncated fields against diagonalisation of the whole surface: python -m tests.molecules.sweep [FROM TO]"""

import sys
import warnings

import numpy as np

import spectral_gda as gda
from tests.molecules.surfaces import exact_fundamentals, random_surface, taylor_field


def fundamentals(spectrum):
    """The spectrum at the level that holds the most of each mode's fundamental."""
    weights, quanta = (
        spectrum.eigenvector_re.values**2 + spectrum.eigenvector_im.values**2,
        spectrum.basis_quanta.values,
    )
    states = [np.flatnonzero((quanta == row).all(axis=1))[0] for row in np.eye(quanta.shape[1])]
    return spectrum.isel(level=weights[:, states].argmax(axis=0))


def judged(seed, size=16):
    """Rows (error, estimate, converged) for the ground level and then the fundamentals, by name of the calculation."""
    surface = random_surface(seed)
    (ground, exact), rows = exact_fundamentals(*surface, size), {}
    for name, degree, window in (("plain VPT2", 4, 0), ("degree 4", 4, None), ("degree 6", 6, None)):
        with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
            spectrum = gda.levels({"force_field": taylor_field(*surface, degree)}, states="fundamentals", window=window)
        found = fundamentals(spectrum)
        errors = [np.abs(each - value).min() for each, value in zip(exact, found.excitation.values, strict=True)]
        first = [abs(spectrum.energy.values[0] - ground), spectrum.energy_error.values[0], spectrum.converged.values[0]]
        rows[name] = np.vstack([first, np.column_stack([errors, found.excitation_error, found.converged])])
    return rows


def summary(rows):
    error, estimate, _ = rows[rows[:, 2] > 0].T
    return (
        f"{len(error)} of {len(rows)} unflagged; error {np.median(error):.2g} in the median and {error.max():.2g} at "
        f"most; {(error <= estimate).mean():.1%} within the estimate; estimate over error "
        f"{np.median(estimate / error):.2g} in the median, {np.median(estimate) / np.median(error):.2g} between the "
        f"medians, and {(estimate / error).min():.2g} at least"
    )


if __name__ == "__main__":
    # The estimate's factors were set on the seeds below 600.
    surfaces = [judged(seed) for seed in range(*map(int, sys.argv[1:3] or (1000, 1100)))]
    for name in surfaces[0]:
        print(f"{name}, fundamentals: {summary(np.vstack([rows[name][1:] for rows in surfaces]))}")
        print(f"{name}, ground level: {summary(np.vstack([rows[name][:1] for rows in surfaces]))}")
    both = [rows[name][1:] for rows in surfaces for name in ("degree 4", "degree 6")]
    print(f"both degrees, fundamentals: {summary(np.vstack(both))}")
