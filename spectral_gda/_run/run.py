"""`run`: from a case to its result."""

from __future__ import annotations

import warnings
from typing import Any

import xarray as xr

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._io.files import PathLike
from spectral_gda._io.parts import has_status
from spectral_gda._run.scan import run_scan
from spectral_gda._run.single import run_torus
from spectral_gda._sweep.options import Options, Reporter
from spectral_gda._sweep.output import open_output
from spectral_gda._sweep.shortfalls import warn_of_shortfalls


def run(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Reporter | None = None,
) -> xr.Dataset:
    """Run the flow on a case's torus, or on each torus of its list or scan, and return the result.

    A torus chosen by frequency or energy is found first, and the result's `actions` are those found.

    Args:
        case: a `Case`, or anything that `load_case` takes.
        output: a netCDF file, written as the run goes. An earlier file there is replaced only on success.
        resume: go on from what an earlier run of this case saved at `output`.
        workers: spread the tori over this many new processes.
        client: spread them over a Dask cluster, given as a `Client` or as its scheduler's address.
        progress: called often, with the name of the stage in hand and the fraction of it that is done.

    Raises `CaseError` on bad input, and `NoTorusError` if no actions are found for the frequencies or the energy.
    Gives a `ConvergenceWarning` for a result that falls short.
    """
    case = load_case(case)
    actions, options = case._required_actions(), Options(workers, client, progress)
    with open_output(case, output, "flow", resume=resume) as file:
        if file and file.earlier is not None and not has_status(file.earlier, "interrupted").any():
            result = file.read()
        else:
            result = (run_torus if actions.ndim == 1 else run_scan)(case, options, file)
    warn_of_shortfalls(result)
    if file and file.saved != file.path and not file.is_displaced:
        message = f"the run failed, so {file.path} is kept as it was, and this result is in {file.saved}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result
