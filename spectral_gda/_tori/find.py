"""`find_torus`, for one torus or for a list or a scan of them."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from spectral_gda._case.case import Case
from spectral_gda._case.loading import CaseLike, load_case
from spectral_gda._errors import CaseError, ConvergenceWarning, NoTorusError
from spectral_gda._result.files import PathLike, check_output
from spectral_gda._result.writing import format_attributes, save_dataset
from spectral_gda._runs.tasks import check_cluster_options, map_tasks
from spectral_gda._tori.single import torus_at
from spectral_gda._tori.torus import Torus

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Any]

# name: (whether it has an entry for each coordinate, whether it is an energy, long name)
_VARIABLES = {
    "actions": (True, False, "actions P of the torus"),
    "energy": (False, True, "energy of the torus"),
    "energy_error": (False, True, "bound on the error of the energy"),
    "frequencies": (True, True, "frequencies dH/dP"),
    "residual": (False, True, "root mean square of H - energy over the torus, or over the best attempt"),
    "stop_reason": (False, False, "whether a torus was found"),
    "warning": (False, False, "what fell short, or why there is no torus"),
}


def find_torus(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[str, float], None] | None = None,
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
    if case.actions is None:
        raise CaseError("the case names no torus: give `actions` or `scan` under [torus], or --actions")
    if progress is not None and not callable(progress):
        raise CaseError(f"progress must be a function of (stage, fraction), not {progress!r}")
    check_cluster_options(workers, client)
    path = None if output is None else check_output(output)
    if case.actions.ndim == 1:
        try:
            torus = torus_at(case, case.actions)
        except NoTorusError as error:
            raise NoTorusError(str(error)) from None  # the public class, without the search's frames
        if path:
            save_dataset(_dataset(case, [row_of(torus)]).isel(torus=0), path)
        if torus._warning:
            warnings.warn(torus._warning, ConvergenceWarning, stacklevel=2)
        return torus

    rows: dict[int, Row] = {}
    task = partial(_row_at, case.replace(actions=None))  # the tasks need not each carry the whole scan
    lost = partial(_failed, message="The process that sought this torus died each time.")
    with contextlib.closing(map_tasks(task, list(case.actions), workers=workers, client=client, lost=lost)) as done:
        for index, row in done:
            rows[index] = row
            if progress:
                progress("tori", len(rows) / len(case.actions))
    if all("refused" in row for row in rows.values()):
        raise CaseError(rows[0]["warning"])
    scan = _dataset(case, [rows[index] for index in range(len(rows))])
    if path:
        save_dataset(scan, path)
    if short := [text for text in scan["warning"].values if text]:
        failed = int((scan["stop_reason"] == "failed").sum())
        warnings.warn(
            f"{len(short)} of {len(rows)} tori fell short ({failed} failed); the variable `warning` says why for each. "
            f"The first: {short[0]}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return scan


def row_of(torus: Torus) -> Row:
    """The values of `_VARIABLES` for a torus that was found."""
    numbers = {name: getattr(torus, name) for name in _VARIABLES if hasattr(torus, name)}
    return numbers | {"stop_reason": "converged", "warning": torus._warning}


def _row_at(case: Case, actions: np.ndarray) -> Row:
    try:
        return row_of(torus_at(case, actions))
    except NoTorusError as error:
        return _failed(actions, str(error)) | {"residual": getattr(error, "residual", np.nan)}
    except CaseError as error:  # an equilibrium, say, may be stable at some momenta of a scan and not at others
        return _failed(actions, str(error)) | {"refused": True}


def _failed(actions: np.ndarray, message: str) -> Row:
    missing = {name: np.full(len(actions), np.nan) if each else np.nan for name, (each, _, _) in _VARIABLES.items()}
    return missing | {"actions": actions, "stop_reason": "failed", "warning": message}


def _dataset(case: Case, rows: list[Row]) -> xr.Dataset:
    import xarray as xr

    variables = {
        name: (
            ("torus", "dof") if each else ("torus",),
            np.array([row[name] for row in rows], object if isinstance(rows[0][name], str) else float),
            {"long_name": long_name} | ({"units": case.units} if is_energy and case.units else {}),
        )
        for name, (each, is_energy, long_name) in _VARIABLES.items()
    }
    names = ("dof", [pair.name for pair in case.coordinates], {"long_name": "degree of freedom"})
    return xr.Dataset(variables, {"dof": names}, format_attributes("tori", case))
