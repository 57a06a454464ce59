"""The methods by which levels are found.

A method is a subfolder of this one, and an entry in `METHODS`. `choice.py` says how `auto` chooses among them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._interrupts import interruptible
from spectral_gda._progress import announce_duration
from spectral_gda._quantum.choice import best_levels, check_below
from spectral_gda._quantum.request import LevelRequest
from spectral_gda._quantum.series.beside import complete_for_molecule
from spectral_gda._quantum.series.solve import series_levels
from spectral_gda._quantum.series.states import series_wavefunction
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.states import BasisExpansion, Wavefunction
from spectral_gda._quantum.tori.solve import tori_levels
from spectral_gda._quantum.tori.states import tori_wavefunction
from spectral_gda._quantum.tunnelling import flag_tunnelling
from spectral_gda._quantum.variational.solve import variational_levels
from spectral_gda._quantum.variational.states import variational_wavefunction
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
    "variational": LevelMethod(variational_levels, variational_wavefunction, keeps_to_one_well=False),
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


# Every method diagonalises a dense matrix of a few times the number of levels, again and again. For a thousand levels
# that takes about these seconds, with one coordinate and with more.
SECONDS_FOR_A_THOUSAND = 15.0, 100.0


def solve_levels(case: Case, request: LevelRequest, method: str, options: SweepOptions) -> LevelSolution:
    """The levels by the method that `read_method` gave, with all their flags."""
    if imaginary := case._imaginary_modes:
        raise CaseError(
            f"mode {imaginary[0] + 1} has an imaginary frequency, so the field is a saddle's and has no levels. "
            "For the passage over the barrier, use `transmission`"
        )
    if method == "tori" and request.below:
        check_below(case, request)
    if request.is_counted:
        seconds = SECONDS_FOR_A_THOUSAND[len(case.coordinates) > 1] * (request.count / 1000) ** 2
        announce_duration(f"Finding {request.count:,} levels", seconds)
    solution = (best_levels if method == "auto" else METHODS[method].solve)(case, request, options)
    # The far wells of a truncated field are the polynomial's, so the series judges its barriers itself.
    if METHODS[solution.method].keeps_to_one_well and not case._truncated_order:
        with interruptible():
            flag_tunnelling(case, solution)
    if case._force_field:
        with interruptible():
            complete_for_molecule(case, solution, request.window)
    return solution


def method_of(spectrum: xr.Dataset) -> LevelMethod:
    """The method that made a spectrum. The earliest files have neither `method` nor `order`, and come from tori."""
    name = spectrum["method"].item() if "method" in spectrum else "series" if spectrum.get("order", 0) else "tori"
    return METHODS[values.choice(name, "this spectrum's method", list(METHODS))]
