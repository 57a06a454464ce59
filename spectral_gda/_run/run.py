"""`run`: from a case to its result."""

from __future__ import annotations

import warnings

import xarray as xr

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._io.files import PathLike
from spectral_gda._io.parts import has_status
from spectral_gda._run.scan import run_scan
from spectral_gda._run.single import run_torus
from spectral_gda._sweep.options import Client, Options, Reporter
from spectral_gda._sweep.output import open_output
from spectral_gda._sweep.shortfalls import warn_of_shortfalls


def run(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Reporter | None = None,
) -> xr.Dataset:
    """Run the flow on a case's torus, or on each torus of its list or scan.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        A torus that is chosen by frequency or energy is found first.
    output : path, optional
        A netCDF file, written as the work goes. An earlier file there is replaced only on success.
    resume : bool
        Go on from what an earlier call for this case saved at `output`.
    workers : int, optional
        Spread the tori over this many new processes.
    client : dask.distributed.Client or str, optional
        Spread them over a Dask cluster, or the one at this address.
    progress : callable, optional
        Called as ``progress(stage, fraction)`` after each step, or each torus of a scan.

    Returns
    -------
    xarray.Dataset
        `energy`, the H_k and S over `time`, with `energy_error` and `stop_reason`. A scan adds the dimension `torus`.

    Raises
    ------
    NoTorusError
        If no actions are found for the frequencies or the energy.

    Warns
    -----
    ConvergenceWarning
        If the result falls short of the tolerance.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> result = gda.run(gda.load_case("pendulum").replace(actions=3.0))
    >>> result.stop_reason.item(), round(result.energy[-1].item(), 6)
    ('converged', 4.527886)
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
