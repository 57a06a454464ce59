"""`levels`: the quantum levels of a case, by the method that suits it."""

from __future__ import annotations

import warnings
from functools import partial

import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._interrupts import interruptible
from spectral_gda._progress import Progress
from spectral_gda._quantum.methods import read_method, solve_levels
from spectral_gda._quantum.request import read_request
from spectral_gda._quantum.spectrum import spectrum_dataset
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import Output
from spectral_gda._results.storage import save_dataset


def levels(
    case: CaseLike,
    count: int = 10,
    *,
    states: str | ArrayLike | None = None,
    below: float | str | None = None,
    method: str = "auto",
    order: int | None = None,
    window: float | None = None,
    output: PathLike | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The quantum levels of a case of oscillators and angles, with their errors and assignments.

    H is diagonalised as it stands, or else flowed until only its resonant and near-resonant modes are left. A level
    that cannot be trusted has `converged` false, and comes with a `ConvergenceWarning`.

    Parameters
    ----------
    case : Case, or anything that `load_case` takes
        Its actions play no part.
    count : int
        How many of the lowest levels, unless `states` or `below` is given.
    states : "fundamentals", or a list of quanta, optional
        Gives the ground level, and each level that has a tenth or more of one of these states.
    below : float, optional
        Gives every level with a smaller excitation.
    method : {"auto", "variational", "series", "tori"}
        Diagonalisation of the whole H on a basis that grows, or for one well its quantum normal form or its flowed
        tori. "auto" takes the cheapest that meets the tolerance, and keeps to the well at `start` unless that tunnels.
    order : int, optional
        The series' highest degree. By default it rises until the levels settle, or the next order costs too much.
    window : float, optional
        The difference in energy within which states of the series stay coupled. Order 4 with window 0 is plain VPT2.
    output : path, optional
        A netCDF file in which to save the spectrum.
    workers : int, optional
        Spread the tori over this many new processes.
    client : dask.distributed.Client or str, optional
        Spread them over a Dask cluster.
    progress : callable, optional
        Called with the name of the stage and the fraction of it that is done.

    Returns
    -------
    xarray.Dataset
        A spectrum, over the dimension `level`. After Ctrl-C it holds the last finished basis or order.

    Raises
    ------
    NoTorusError
        If H, or its well, does not even hold a ground state.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.levels("barbanis", 3).energy.values.round(5).tolist()
    [0.99552, 1.68699, 2.27813]
    """
    case = load_case(case)
    request = read_request(len(case.coordinates), count, states, below, order, window)
    method, options = read_method(method, request), SweepOptions(workers, client, progress)
    file = None if output is None else Output(case, output, "spectrum")
    solution = solve_levels(case, request, method, options)
    with interruptible():
        spectrum = spectrum_dataset(case, solution)
    if file:
        file.save(partial(save_dataset, spectrum), succeeded=True)
    for message in solution.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return spectrum
