"""`reflection`: the probability of reflection above a barrier, for one momentum or a list."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._io.files import PathLike, check_output
from spectral_gda._io.tables import Column, table_dataset
from spectral_gda._io.writing import save_dataset
from spectral_gda._model.scatterer import NoPassageError
from spectral_gda._scattering.distorted_wave import reflection_amplitude
from spectral_gda._sweep.batch import Reporter, check_batch_options, collect, required_actions, shortfall
from spectral_gda._tori.wkb import SteadyState

if TYPE_CHECKING:
    import xarray as xr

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


class _Row(NamedTuple):
    energy: float = np.nan
    probability: float = np.nan
    probability_error: float = np.nan
    warning: str = ""


def reflection(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: Reporter | None = None,
) -> xr.Dataset:
    """The distorted-wave probability that a particle above the barrier is reflected, from the steady state of S.

    The result has `probability`, its numerical `probability_error` and `energy`, over `torus` for a list of momenta.
    A momentum of a list that does not clear the barrier gets NaN, and the variable `warning` says so.

    Args:
        case: a `Case` with one coordinate, of kind unbound, or anything that `load_case` takes.
        output: a netCDF file in which to save the result.
        workers: spread the momenta over this many new processes.
        client: spread them over a Dask cluster, given as a `Client` or as its scheduler's address.
        progress: called after each momentum, with the name of the stage and the fraction of it that is done.

    Raises `CaseError` if no momentum clears the barrier, and gives a `ConvergenceWarning` for a doubtful probability.
    """
    case = load_case(case)
    if [pair.kind for pair in case.coordinates] != ["unbound"]:
        found = ", ".join(f"{pair.name} ({pair.kind})" for pair in case.coordinates)
        raise CaseError(f'reflection needs one coordinate, of kind = "unbound", but this case has {found}')
    actions = required_actions(case, "momentum")
    check_batch_options(workers, client, progress)
    path = None if output is None else check_output(output)

    momenta = np.atleast_2d(actions)
    rows = collect(
        partial(_row_at, case.replace(actions=None)),
        list(momenta),
        workers=workers,
        client=client,
        on_done=lambda count: progress and progress("momenta", count / len(momenta)),
    )
    if all(np.isnan(row.probability) for row in rows):
        raise CaseError(rows[int(np.argmax(np.abs(momenta)))].warning)

    result = _dataset(case, momenta, rows)
    result = result if actions.ndim == 2 else result.isel(torus=0, drop=True)
    if path:
        save_dataset(result, path)
    if short := [row.warning for row in rows if row.warning]:
        message = shortfall(len(short), len(rows), "momenta", example=short[0]) if len(rows) > 1 else short[0]
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _row_at(case: Case, actions: np.ndarray) -> _Row:
    try:
        state = SteadyState(case, actions)
    except NoPassageError as refusal:
        return _Row(warning=str(refusal))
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
    return _Row(state.energy, probability, error, warning)


def _dataset(case: Case, momenta: np.ndarray, rows: list[_Row]) -> xr.Dataset:
    values = dict(zip(_Row._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    values |= {"actions": momenta.copy(), "torus": np.arange(len(rows))}
    return table_dataset("reflection", case, _COLUMNS, values)
