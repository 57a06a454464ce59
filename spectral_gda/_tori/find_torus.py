"""`find_torus`, for one torus or for a list or a scan of them."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
import xarray as xr

from spectral_gda._errors import ConvergenceWarning, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._progress import Progress
from spectral_gda._results.dataset import ResultVariable
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import open_output
from spectral_gda._results.sweep import Task, sweep
from spectral_gda._results.table import Row, Table
from spectral_gda._results.torus_table import asked_for, warn_of_shortfalls
from spectral_gda._tori.family import Hint
from spectral_gda._tori.refusal import NoTorus
from spectral_gda._tori.single import torus_at
from spectral_gda._tori.torus import Torus
from spectral_gda._tori.trajectories.fates import fates

_COLUMNS = {
    "actions": ResultVariable("torus dof", "actions P of the torus"),
    "energy": ResultVariable("torus", "energy of the torus", is_energy=True),
    "energy_error": ResultVariable("torus", "estimated error of the energy", is_energy=True),
    "frequencies": ResultVariable("torus dof", "frequencies dH/dP", is_energy=True),
    "residual": ResultVariable(
        "torus", "root mean square of H - energy over the torus, or over the best attempt", is_energy=True
    ),
    "stop_reason": ResultVariable("torus", "whether a torus was found"),
    "warning": ResultVariable("torus", "what fell short, or why there is no torus"),
}


def find_torus(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Progress | None = None,
) -> Torus | xr.Dataset:
    """Find the invariant torus with the case's actions, frequencies or energy.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        Of its [flow] settings only `tolerance` counts.
    output : path, optional
        A netCDF file, written as the work goes. An earlier file there is replaced only on success.
    resume : bool
        Go on from what an earlier call for this case saved at `output`.
    workers : int, optional
        Spread the tori over this many new processes.
    client : dask.distributed.Client or str, optional
        Spread them over a Dask cluster, or the one at this address.
    progress : callable, optional
        Called as ``progress(stage, fraction)`` after each torus.

    Returns
    -------
    Torus or xarray.Dataset
        For a list or a scan, a Dataset over `torus` with the same names. A torus that was not found has the
        `stop_reason` "failed" there, and keeps the numbers that were asked for.

    Raises
    ------
    NoTorusError
        If a single torus is not found.

    Warns
    -----
    ConvergenceWarning
        If a torus falls short of the tolerance.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> torus = gda.find_torus(gda.load_case("pendulum").replace(actions=3.0))
    >>> round(torus.energy, 6), torus.frequencies.round(6)
    (4.527886, array([2.981263]))
    """
    case = load_case(case)
    wanted, options = case._wanted(), SweepOptions(workers, client, progress)
    with open_output(case, output, "tori", resume=resume) as file:
        table = Table(case, "tori", _COLUMNS, file.earlier if file else None, asked_for(case))
        if wanted.ndim == 1:
            torus = _single(case, wanted)
            if file:
                table.add(0, row_of(torus))
                file.save(table.write, succeeded=True)
        else:
            sweep(Task(partial(_solve, case._without_tori()), "tori", warm=True), wanted, table, options, file)
    if wanted.ndim == 1:
        for message in torus._warning.splitlines():
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return torus
    result = table.dataset()
    warn_of_shortfalls(result)
    return result


def row_of(torus: Torus) -> Row:
    """The values of `_COLUMNS` for a torus that was found."""
    numbers = {name: getattr(torus, name) for name in _COLUMNS if hasattr(torus, name)}
    return numbers | {"stop_reason": "converged", "warning": torus._warning}


def _single(case: Case, wanted: np.ndarray) -> Torus:
    try:
        return torus_at(case, wanted)
    except NoTorusError as error:
        raise NoTorusError(_explained(error)) from None  # the public class, with a short traceback


def _explained(error: NoTorusError) -> str:
    """The refusal's message, followed by what happens to trajectories with about those actions, if it has any."""
    if isinstance(error, NoTorus) and error.nearby:
        return f"{error} {fates(*error.nearby)}".strip()
    return str(error)


def _solve(case: Case, wanted: np.ndarray, hint: Hint | None) -> tuple[Row, Hint | None]:
    """One row of a scan, and its torus as a start for its neighbours."""
    try:
        torus = torus_at(case, wanted, hint, with_hint=True)
    except NoTorusError as error:
        return {
            "stop_reason": "failed",
            "warning": _explained(error),
            "residual": getattr(error, "residual", np.nan),
        }, None
    return row_of(torus), torus._hint
