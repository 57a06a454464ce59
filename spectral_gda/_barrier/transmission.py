"""`transmission`: the probability of passing a barrier, and the thermal rate that follows from it."""

from __future__ import annotations

import warnings
from functools import partial

import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._barrier.methods import METHODS, Barrier
from spectral_gda._barrier.request import read_request
from spectral_gda._barrier.result import transmission_dataset
from spectral_gda._errors import ConvergenceWarning
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._progress import Progress
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import Output
from spectral_gda._results.storage import save_dataset
from spectral_gda._text import values


def transmission(
    case: CaseLike,
    energies: ArrayLike | None = None,
    *,
    temperatures: ArrayLike | None = None,
    method: str = "auto",
    order: int | None = None,
    window: float | None = None,
    threshold: float | None = None,
    output: PathLike | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Give the probability of passing through or over a barrier, and the tunnelling factor of its thermal rate.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        It has one unbound coordinate, or a saddle with one unstable direction, such as a transition state's force
        field. Its `tolerance`, if it gives one, is the relative error allowed.
    energies : array_like, optional
        Total energies. Those of a force field count from the potential at its saddle. Without energies or
        temperatures, they span the first few steps of N(E).
    temperatures : array_like, optional
        In kelvin for a force field, and otherwise as the energy kT.
    method : {"auto", "channels", "series"}
        Exact coupled channels, or the quantum normal form at the saddle. "auto" takes the channels where they apply
        and are affordable, unless `order` or `window` is given.
    order : int, optional
        The series' highest degree. By default it rises until the answer settles, or is that of a truncated field.
    window : float, optional
        The difference in energy within which the saddle's states stay coupled. Order 4 with window 0 is second-order
        semiclassical transition state theory.
    threshold : float, optional
        Nothing passes below this energy. It stands for the reactants, of which a force field knows nothing.
    output : path, optional
        A netCDF file in which to save the result.
    workers : int, optional
        Spread the channels' batches of energies over this many new processes.
    client : dask.distributed.Client or str, optional
        Spread them over a Dask cluster, or the one at this address.
    progress : callable, optional
        Called with the name of the stage and the fraction of it that is done.

    Returns
    -------
    xarray.Dataset
        `cumulative`, which is N(E), over `energy`; and `kappa` and `thermal_flux` over `temperature`. Each has its
        error. The channels also give `reflected` and `transmitted`, from state to state.

    Raises
    ------
    CaseError
        If the method does not apply, as where there is no saddle or the potential does not settle far out.

    Warns
    -----
    ConvergenceWarning
        If a value has not settled, or depends on energies or states that the series cannot reach.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.transmission("eckart", [0.5, 1.0])["cumulative"].values.round(6).tolist()
    [0.11579, 0.639484]
    """
    case = load_case(case)
    request = read_request(case, energies, temperatures, order, window, threshold)
    method, options = values.choice(method, "method", METHODS), SweepOptions(workers, client, progress)
    file = None if output is None else Output(case, output, "transmission")
    request, findings = Barrier(case).solve(request, method, options)
    result = transmission_dataset(case, request, findings)
    if file:
        file.save(partial(save_dataset, result), succeeded=True)
    for message in findings.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result
