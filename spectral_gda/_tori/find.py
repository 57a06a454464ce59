"""`find_torus`, for one torus or for a list or a scan of them."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from spectral_gda._errors import CaseError, ConvergenceWarning, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._io.files import PathLike, check_output
from spectral_gda._io.tables import Column, table_dataset
from spectral_gda._io.writing import save_dataset
from spectral_gda._sweep.batch import Reporter, check_batch_options, collect, required_actions, shortfall
from spectral_gda._tori.single import torus_at
from spectral_gda._tori.torus import Torus

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Any]

_COLUMNS = {
    "actions": Column("torus dof", "actions P of the torus"),
    "energy": Column("torus", "energy of the torus", is_energy=True),
    "energy_error": Column("torus", "bound on the error of the energy", is_energy=True),
    "frequencies": Column("torus dof", "frequencies dH/dP", is_energy=True),
    "residual": Column(
        "torus", "root mean square of H - energy over the torus, or over the best attempt", is_energy=True
    ),
    "stop_reason": Column("torus", "whether a torus was found"),
    "warning": Column("torus", "what fell short, or why there is no torus"),
}


def find_torus(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: Reporter | None = None,
) -> Any:
    """Find the invariant torus with the case's actions, and return it as a `Torus`.

    For a list or a scan of actions it returns an `xarray.Dataset` over `torus`, with the same names. A torus that was
    not found is recorded there with the `stop_reason` "failed".

    Args:
        case: a `Case`, or anything that `load_case` takes. Of its [flow] settings only `tolerance` counts.
        output: a netCDF file in which to save the numbers.
        workers: spread the tori over this many new processes.
        client: spread them over a Dask cluster, given as a `Client` or as its scheduler's address.
        progress: called after each torus, with the name of the stage and the fraction of it that is done.

    Raises `NoTorusError` if a single torus is not found, and gives a `ConvergenceWarning` for one that falls short.
    """
    case = load_case(case)
    actions = required_actions(case)
    check_batch_options(workers, client, progress)
    path = None if output is None else check_output(output)
    if actions.ndim == 1:
        try:
            torus = torus_at(case, actions)
        except NoTorusError as error:
            raise NoTorusError(str(error)) from None  # the public class, without the search's frames
        if path:
            save_dataset(_dataset(case, [row_of(torus)]).isel(torus=0), path)
        if torus._warning:
            warnings.warn(torus._warning, ConvergenceWarning, stacklevel=2)
        return torus

    rows = collect(
        partial(_row_at, case.replace(actions=None)),  # the tasks need not each carry the whole scan
        list(actions),
        workers=workers,
        client=client,
        lost=partial(_failed, message="The process that sought this torus died each time."),
        on_done=lambda count: progress and progress("tori", count / len(actions)),
    )
    if all("refused" in row for row in rows):
        raise CaseError(rows[0]["warning"])
    scan = _dataset(case, rows)
    if path:
        save_dataset(scan, path)
    if short := [text for text in scan["warning"].values if text]:
        failed = int((scan["stop_reason"] == "failed").sum())
        message = shortfall(len(short), len(rows), "tori", example=short[0], tally=f"{failed} failed")
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return scan


def row_of(torus: Torus) -> Row:
    """The values of `_COLUMNS` for a torus that was found."""
    numbers = {name: getattr(torus, name) for name in _COLUMNS if hasattr(torus, name)}
    return numbers | {"stop_reason": "converged", "warning": torus._warning}


def _row_at(case: Case, actions: np.ndarray) -> Row:
    try:
        return row_of(torus_at(case, actions))
    except NoTorusError as error:
        return _failed(actions, str(error)) | {"residual": getattr(error, "residual", np.nan)}
    except CaseError as error:  # an equilibrium, say, may be stable at some momenta of a scan and not at others
        return _failed(actions, str(error)) | {"refused": True}


def _failed(actions: np.ndarray, message: str) -> Row:
    missing = {name: np.full(len(actions), np.nan) if "dof" in each.dims else np.nan for name, each in _COLUMNS.items()}
    return missing | {"actions": actions, "stop_reason": "failed", "warning": message}


def _dataset(case: Case, rows: list[Row]) -> xr.Dataset:
    values = {
        name: np.array([row[name] for row in rows], object if isinstance(rows[0][name], str) else float)
        for name in _COLUMNS
    }
    return table_dataset("tori", case, _COLUMNS, values)
