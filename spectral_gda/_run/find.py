"""`find_torus`, for one torus or for a list or a scan of them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._io.files import PathLike
from spectral_gda._io.tables import Column
from spectral_gda._orbits.diagnosis import fates
from spectral_gda._sweep.options import Options, Reporter
from spectral_gda._sweep.output import open_output
from spectral_gda._sweep.shortfalls import warn_of_shortfalls
from spectral_gda._sweep.sweep import Task, sweep
from spectral_gda._sweep.table import Row, Table, asked_for
from spectral_gda._tori.refusal import NoTorus
from spectral_gda._tori.single import Hint, torus_at
from spectral_gda._tori.torus import Torus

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
    resume: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Reporter | None = None,
) -> Any:
    """Find the invariant torus with the case's actions, frequencies or energy, and return it as a `Torus`.

    For a list or a scan it returns an `xarray.Dataset` over `torus`, with the same names. A torus that was
    not found is recorded there with the `stop_reason` "failed", and keeps the numbers that were asked for.

    Args:
        case: a `Case`, or anything that `load_case` takes. Of its [flow] settings only `tolerance` counts.
        output: a netCDF file in which to save the numbers. A list or a scan is saved as it goes.
        resume: go on from what an earlier search of this case saved at `output`.
        workers: spread the tori over this many new processes.
        client: spread them over a Dask cluster, given as a `Client` or as its scheduler's address.
        progress: called after each torus, with the name of the stage and the fraction of it that is done.

    Raises `NoTorusError` if a single torus is not found, and gives a `ConvergenceWarning` for one that falls short.
    """
    case = load_case(case)
    wanted, options = case._wanted(), Options(workers, client, progress)
    with open_output(case, output, "tori", resume=resume) as file:
        table = Table(case, "tori", _COLUMNS, file.earlier if file else None, asked_for(case))
        if wanted.ndim == 1:
            torus = _single(case, wanted)
            table.add(0, row_of(torus))
            if file:
                file.save(table.write, succeeded=True)
        else:
            sweep(Task(partial(_solve, case._without_tori()), "tori", warm=True), wanted, table, options, file)
    result = table.dataset()
    warn_of_shortfalls(result)
    return torus if wanted.ndim == 1 else result


def row_of(torus: Torus) -> Row:
    """The values of `_COLUMNS` for a torus that was found."""
    numbers = {name: getattr(torus, name) for name in _COLUMNS if hasattr(torus, name)}
    return numbers | {"stop_reason": "converged", "warning": torus._warning}


def _single(case: Case, wanted: np.ndarray) -> Torus:
    try:
        return torus_at(case, wanted)
    except NoTorusError as error:
        raise NoTorusError(_explained(error)) from None  # the public class, without the search's frames


def _explained(error: NoTorusError) -> str:
    """The refusal, and what the trajectories nearby add to it."""
    return f"{error} {fates(*error.nearby)}".strip() if isinstance(error, NoTorus) and error.nearby else str(error)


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
