"""`reflection`: the probability of reflection above a barrier, for one momentum or a list."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._io.files import PathLike
from spectral_gda._io.tables import Column
from spectral_gda._scattering.distorted_wave import reflection_amplitude
from spectral_gda._sweep.options import Options, Reporter
from spectral_gda._sweep.output import open_output
from spectral_gda._sweep.shortfalls import warn_of_shortfalls
from spectral_gda._sweep.sweep import Task, sweep
from spectral_gda._sweep.table import Row, Table, asked_for
from spectral_gda._tori.far_out import far_momentum
from spectral_gda._tori.wkb import SteadyState

_RELATIVE_ERROR = 1e-3  # of the probability, above which the user is told
_WEAK = 0.25  # the greatest probability that first order in the reflected wave is trusted to give

_COLUMNS = {
    "actions": Column("torus dof", "momentum at infinity"),
    "energy": Column("torus", "energy, H far out"),
    "probability": Column("torus", "distorted-wave probability of reflection"),
    "probability_error": Column(
        "torus", "bound on the numerical error of the probability, not on that of the approximation"
    ),
    "warning": Column("torus", "what fell short, or why there is no probability"),
    "torus": Column("torus", "number of the momentum"),
}


def reflection(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Reporter | None = None,
) -> xr.Dataset:
    """The distorted-wave probability that a particle above the barrier is reflected, from the steady state of S.

    The result has `probability`, its numerical `probability_error` and `energy`, over `torus` for a list of momenta.
    The case may give energies, or velocities as `frequencies`, in place of momenta.
    A momentum of a list that does not clear the barrier gets NaN, and the variable `warning` says so.

    Args:
        case: a `Case` with one coordinate, of kind unbound, or anything that `load_case` takes.
        output: a netCDF file in which to save the result, as it goes.
        resume: go on from what an earlier call for this case saved at `output`.
        workers: spread the momenta over this many new processes.
        client: spread them over a Dask cluster, given as a `Client` or as its scheduler's address.
        progress: called after each momentum, with the name of the stage and the fraction of it that is done.

    Raises `CaseError` if no momentum clears the barrier, and gives a `ConvergenceWarning` for a doubtful probability.
    """
    case = load_case(case)
    if [pair.kind for pair in case.coordinates] != ["unbound"]:
        found = ", ".join(f"{pair.name} ({pair.kind})" for pair in case.coordinates)
        raise CaseError(f'reflection needs one coordinate, of kind = "unbound", but this case has {found}')
    wanted, options = np.atleast_2d(case._wanted("momentum")), Options(workers, client, progress)
    with open_output(case, output, "reflection", resume=resume) as file:
        table = Table(case, "reflection", _COLUMNS, file.earlier if file else None, asked_for(case))
        sweep(Task(partial(_solve, case._without_tori()), "momenta"), wanted, table, options, file)
    result = table.dataset()
    result["warning"] = result["warning"].astype(str)  # as it is when read from its file
    warn_of_shortfalls(result, "momenta")
    return result


def _solve(case: Case, wanted: np.ndarray, _hint: None) -> tuple[Row, None]:
    actions = far_momentum(case, wanted)
    state = SteadyState(case, actions)
    amplitude, doubt = reflection_amplitude(state, case.hbar)
    probability, error, warning = amplitude**2, doubt * (2 * amplitude + doubt), ""
    if probability > _WEAK:
        warning = (
            f"The reflection at energy {state.energy:.6g} is too strong for the distorted-wave approximation, whose "
            f"{probability:.3g} may be far off. It holds further above the barrier, or for a smoother potential."
        )
    elif error > _RELATIVE_ERROR * probability:
        warning = (
            f"The probability at energy {state.energy:.6g} is so small that rounding blurs it: it lies between "
            f"{max(amplitude - doubt, 0.0) ** 2:.4g} and {probability + error:.4g}. Extrapolate its logarithm from "
            "lower energies or a larger hbar."
        )
    row = {"actions": actions, "energy": state.energy, "probability": probability, "probability_error": error}
    return row | {"warning": warning}, None
