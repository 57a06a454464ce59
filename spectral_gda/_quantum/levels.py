"""`levels`: the quantum levels of a case of oscillators, by the method that suits it."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError, ConvergenceWarning, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._input.loading import CaseLike, load_case
from spectral_gda._interrupts import interruptible
from spectral_gda._progress import Progress
from spectral_gda._quantum.from_series import RisingOrder
from spectral_gda._quantum.from_tori import Tori
from spectral_gda._quantum.request import LevelRequest, read_request
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.spectrum import spectrum_dataset
from spectral_gda._quantum.tunnelling import flag_tunnelling
from spectral_gda._quantum.well import require_oscillators
from spectral_gda._results.files import PathLike
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._results.output import Output
from spectral_gda._results.storage import save_dataset
from spectral_gda._series.normal_form import read_order, read_window
from spectral_gda._text import values

AFFORDABLE_DOFS = 4  # up to which `auto` tries tori. A molecule of six modes takes them minutes and gigabytes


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
    """The quantum levels of a case of oscillators, with their errors and assignments.

    H is flowed until only its resonant and near-resonant modes are left, and those are diagonalised. A level that
    cannot be trusted has `converged` false, and comes with a `ConvergenceWarning`.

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
    method : {"auto", "series", "tori"}
        The quantum normal form, or flowed tori. "auto" takes the series unless tori do better.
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
        A spectrum, over the dimension `level`. After Ctrl-C it holds the series' last finished order.

    Raises
    ------
    NoTorusError
        If the well does not even hold a ground state.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.levels("barbanis", 3).energy.values.round(5).tolist()
    [0.99552, 1.68699, 2.27813]
    """
    case = load_case(case)
    request = read_request(len(case.coordinates), count, states, below)
    method = values.choice(method, "method", ("auto", "series", "tori"))
    order, window, options = read_order(order), read_window(window), SweepOptions(workers, client, progress)
    file = None if output is None else Output(case, output, "spectrum")
    require_oscillators(case)
    if order is not None or window is not None:
        if method == "tori":
            raise CaseError('`order` and `window` belong to the series; leave them out, or take method = "series"')
        if order is not None and order < 4:
            raise CaseError(f"levels need an order of 4 or more, not {order}: lower ones have no term to judge them by")
        method = "series"
    if method == "tori":
        solution = Tori(case).solve(request, options)
    elif method == "auto" and len(case.coordinates) <= AFFORDABLE_DOFS:
        solution = _better(case, request, options)
    elif found := RisingOrder(case, request, order, window, options.report).solve():
        solution = found
    else:
        raise NoTorusError(
            "Found no level: in the series even the ground state's energy does not rise with its quanta. The well is "
            f"too shallow or too anharmonic for hbar = {case.hbar:g}."
        )
    with interruptible():
        flag_tunnelling(case, solution)
        spectrum = spectrum_dataset(case, solution)
    if file:
        file.save(partial(save_dataset, spectrum), succeeded=True)
    for message in solution.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return spectrum


def _better(case: Case, request: LevelRequest, options: SweepOptions) -> LevelSolution:
    """The series, unless it falls short and tori do better. They are not tried if their terms in ħ² are too large."""
    try:
        rising = RisingOrder(case, request, None, None, options.report)
        series = rising.solve()
    except CaseError:  # H has no Taylor series, or no equilibrium of its own. The tori can do without, or say why not
        series = None
    if series is None:
        return Tori(case).solve(request, options)
    worst = np.inf if series.warnings else series.error.max()
    if rising.was_interrupted or worst <= series.tolerance:
        return series
    try:
        tori = Tori(case)
        if worst <= tori.least_error:
            return series
        return max(series, tori.solve(request, options), key=_merit)
    except (CaseError, NoTorusError):
        return series


def _merit(solution: LevelSolution) -> tuple[int, float]:
    return int(solution.converged.sum()), -solution.error[solution.converged].max(initial=0.0)
