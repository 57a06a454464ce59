"""`excitation_error` against diagonalisation, on random force fields: python -m tests.quantum.field_sweep [FROM TO]"""

import sys
import warnings

import numpy as np

import spectral_gda as gda
from tests.quantum.fields import Basis, lowest, random_field, states_within

COUNT, ROUNDING = 8, 1e-9  # of a diagonalised level
SIZES = {2: 200, 3: 600, 4: 1500, 5: 2500, 6: 3500}  # of the basis, by the number of modes


def exact_excitations(field):
    """Those on a pruned basis, and how far they move if its last two fifths are left out."""
    weights = np.sqrt(np.array(field["frequencies"]) / min(field["frequencies"]))
    size, most = SIZES[len(weights)], 8
    while len(states := states_within(weights, most)) < size:
        most += 1
    matrix = Basis(states[:size]).hamiltonian(field)
    fine, coarse = (lowest(matrix[:end, :end], COUNT) for end in (size, size * 3 // 5))
    return fine - fine[0], np.abs(fine - coarse) + abs(fine[0] - coarse[0])


def judged(seed, **options):
    """Rows (error, estimate, converged) for the excited levels that diagonalisation knows well enough to judge."""
    field = random_field(seed)
    with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
        spectrum = gda.levels({"force_field": field}, COUNT, **options)
    exact, doubt = (each[: spectrum.sizes["level"]] for each in exact_excitations(field))
    error, estimate = np.abs(spectrum.excitation.values - exact), spectrum.excitation_error.values
    # A false level, from where the potential falls away, shifts the numbers of all above it.
    known = (np.maximum.accumulate(doubt) < 1) & (doubt + ROUNDING < np.maximum(error, estimate) / 3)
    return np.column_stack([error, estimate, spectrum.converged.values])[known][1:]


if __name__ == "__main__":
    # The estimate's factors were set on the seeds below 500.
    rows = []
    for seed in range(*map(int, sys.argv[1:3] or (500, 700))):
        rows += judged(seed).tolist()
        error, estimate, trusted = np.reshape(rows, (-1, 3)).T
        ratios = (error / estimate)[trusted > 0]
        if len(ratios):
            print(
                f"to seed {seed}: {len(ratios)} unflagged levels judged, {(ratios <= 1).mean():.1%} within the "
                f"estimate; error over estimate {np.median(ratios):.2g} in the median and {ratios.max():.2g} at most; "
                f"{(trusted[error < 1] == 0).sum()} of the {(error < 1).sum()} that are good to 1 are flagged",
                flush=True,
            )
