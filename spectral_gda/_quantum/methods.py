"""The methods by which levels are found, and how `auto` chooses among them.

A method is a subfolder of this one, and an entry in `METHODS`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._interrupts import interruptible
from spectral_gda._quantum.request import LevelRequest
from spectral_gda._quantum.series.solve import SeriesSolver, series_levels, vpt2_excitations
from spectral_gda._quantum.series.states import series_wavefunction
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.states import BasisExpansion, Wavefunction
from spectral_gda._quantum.tori.solve import ToriSolver, tori_levels
from spectral_gda._quantum.tori.states import tori_wavefunction
from spectral_gda._quantum.tunnelling import flag_tunnelling
from spectral_gda._results.options import SweepOptions
from spectral_gda._text import values


class LevelMethod(NamedTuple):
    """What `levels` and `wavefunction` need of a method."""

    # Finds the levels. It raises `CaseError` for a case that the method does not take.
    solve: Callable[[Case, LevelRequest, SweepOptions], LevelSolution]
    # Rebuilds one level's wavefunction from the case, the saved spectrum, and that level's eigenvector.
    wavefunction: Callable[[Case, xr.Dataset, BasisExpansion], Wavefunction]
    # Whether it sees only the well at `start`, so that its levels must be checked for tunnelling to others.
    keeps_to_one_well: bool


# The keys are the values of the argument `method`, and of a spectrum's variable `method`.
METHODS = {
    "series": LevelMethod(series_levels, series_wavefunction, keeps_to_one_well=True),
    "tori": LevelMethod(tori_levels, tori_wavefunction, keeps_to_one_well=True),
}


def read_method(method: object, request: LevelRequest) -> str:
    """The name of a method, or "auto". An order or a window selects the series."""
    name = values.choice(method, "method", ("auto", *METHODS))
    if request.order is None and request.window is None:
        return name
    if name not in ("auto", "series"):
        raise CaseError('`order` and `window` belong to the series; leave them out, or take method = "series"')
    if request.order is not None and request.order < 4:
        raise CaseError(
            f"levels need an order of 4 or more, not {request.order}: lower ones have no term to judge them by"
        )
    return "series"


def solve_levels(case: Case, request: LevelRequest, method: str, options: SweepOptions) -> LevelSolution:
    """The levels by the method that `read_method` gave, with all their flags."""
    if imaginary := case._imaginary_modes:
        raise CaseError(
            f"mode {imaginary[0] + 1} has an imaginary frequency, so the field is a saddle's and has no levels. "
            "For the passage over the barrier, use `transmission`"
        )
    if method == "auto" and case._truncated_order:  # any other method gives the levels of the polynomial
        method = "series"
    solution = (_best_levels if method == "auto" else METHODS[method].solve)(case, request, options)
    if METHODS[solution.method].keeps_to_one_well:
        with interruptible():
            flag_tunnelling(case, solution)
    if case._force_field and solution.excitation_vpt2 is None:
        with interruptible():
            solution.excitation_vpt2 = vpt2_excitations(case, solution.levels)
    return solution


# `auto` tries tori for up to this many oscillators. A molecule of six modes takes them minutes and gigabytes.
AFFORDABLE_DOFS = 4


def _best_levels(case: Case, request: LevelRequest, options: SweepOptions) -> LevelSolution:
    """The levels of the series, unless it falls short and tori do better.

    Tori are not tried if the terms in ħ² that they leave out are already larger than the error of the series.
    """
    if len(case.coordinates) > AFFORDABLE_DOFS:
        return series_levels(case, request, options)
    try:
        solver = SeriesSolver(case, request, options.report)
        series = solver.solve()
    except CaseError:  # H has no Taylor series, or no equilibrium of its own. The tori can do without, or say why not
        series = None
    if series is None:
        return tori_levels(case, request, options)
    worst = np.inf if series.warnings else series.error.max()
    if solver.was_interrupted or worst <= series.tolerance:
        return series
    try:
        tori = ToriSolver(case)
        if worst <= tori.least_error:
            return series
        return max(series, tori.solve(request, options), key=_merit)
    except (CaseError, NoTorusError):
        return series


def _merit(solution: LevelSolution) -> tuple[int, float]:
    """The better solution has more trusted levels, or as many with a smaller error."""
    return int(solution.converged.sum()), -solution.error[solution.converged].max(initial=0.0)


def method_of(spectrum: xr.Dataset) -> LevelMethod:
    """The method that made a spectrum. The earliest files have neither `method` nor `order`, and come from tori."""
    name = spectrum["method"].item() if "method" in spectrum else "series" if spectrum.get("order", 0) else "tori"
    return METHODS[values.choice(name, "this spectrum's method", list(METHODS))]
