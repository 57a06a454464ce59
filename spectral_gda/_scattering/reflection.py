"""`reflection`: the probability of reflection above a barrier, for one momentum or a list."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spectral_gda._case.case import Case
from spectral_gda._case.loading import CaseLike, load_case
from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._result.files import PathLike, check_output
from spectral_gda._result.writing import format_attributes, save_dataset
from spectral_gda._runs.tasks import check_cluster_options, map_tasks
from spectral_gda._scattering.distorted_wave import reflection_amplitude
from spectral_gda._system.scatterer import NoPassageError
from spectral_gda._tori.wkb import SteadyState

if TYPE_CHECKING:
    import xarray as xr

_RELATIVE_ERROR = 1e-3  # of the probability, above which the user is told
_WEAK = 0.25  # the greatest probability that first order in the reflected wave is trusted to give

_LONG_NAMES = {
    "energy": "energy, H far out",
    "probability": "distorted-wave probability of reflection",
    "probability_error": "bound on the numerical error of the probability, not on that of the approximation",
    "warning": "what fell short, or why there is no probability",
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
    progress: Callable[[str, float], None] | None = None,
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
    if case.actions is None:
        raise CaseError("the case names no momentum: give `actions` or `scan` under [torus], or --actions")
    if progress is not None and not callable(progress):
        raise CaseError(f"progress must be a function of (stage, fraction), not {progress!r}")
    check_cluster_options(workers, client)
    path = None if output is None else check_output(output)

    momenta = np.atleast_2d(case.actions)
    rows = [_Row()] * len(momenta)
    task = partial(_row_at, case.replace(actions=None))
    with contextlib.closing(map_tasks(task, list(momenta), workers=workers, client=client)) as done:
        for count, (index, row) in enumerate(done, 1):
            rows[index] = row
            if progress:
                progress("momenta", count / len(rows))
    if all(np.isnan(row.probability) for row in rows):
        raise CaseError(rows[int(np.argmax(np.abs(momenta)))].warning)

    result = _dataset(case, momenta, rows)
    result = result if case.actions.ndim == 2 else result.isel(torus=0, drop=True)
    if path:
        save_dataset(result, path)
    if short := [row.warning for row in rows if row.warning]:
        lead = f"{len(short)} of {len(rows)} momenta fell short; the variable `warning` says why for each. The first: "
        warnings.warn(lead * (len(rows) > 1) + short[0], ConvergenceWarning, stacklevel=2)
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
    import xarray as xr

    variables: dict[str, Any] = {"actions": (("torus", "dof"), momenta.copy(), {"long_name": "momentum at infinity"})}
    for name, column in zip(_Row._fields, zip(*rows, strict=True), strict=True):
        variables[name] = ("torus", np.array(column), {"long_name": _LONG_NAMES[name]})
    axes = {
        "torus": ("torus", np.arange(len(rows)), {"long_name": "number of the momentum"}),
        "dof": ("dof", [case.coordinates[0].name], {"long_name": "coordinate"}),
    }
    return xr.Dataset(variables, axes, format_attributes("reflection", case))
