"""How `auto` chooses: first which levels to give, and then the cheapest method that gives them well enough."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._progress import silent
from spectral_gda._quantum.request import LevelRequest, TooManyLevels, require_bound
from spectral_gda._quantum.series.solve import SeriesSolver, series_levels
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.tori.solve import ToriSolver, tori_levels
from spectral_gda._quantum.tunnelling import ground_splitting, surveyed
from spectral_gda._quantum.variational.solve import VariationalSolver, variational_levels
from spectral_gda._quantum.variational.targets import DEFAULT_TOLERANCE
from spectral_gda._quantum.variational.wells import Landscape
from spectral_gda._results.options import SweepOptions

# Two values of a plan's `amplitudes`. Up to the first, diagonalising takes no longer than a few orders of the series.
# The second is some ten seconds' work and a gigabyte.
CHEAP, AFFORDABLE = 1e5, 1e7
MOST_POINTS = 3000  # a larger grid of one coordinate takes over half a minute


def best_levels(case: Case, request: LevelRequest, options: SweepOptions) -> LevelSolution:
    """The levels that `auto` gives. Which they are depends on the case alone, and not on how many are asked for."""
    require_bound(case)
    if case._truncated_order:  # any other method gives the levels of the polynomial
        return series_levels(case, request, options)
    if not case._oscillates.all():
        return variational_levels(case, request, options)
    landscape = surveyed(case)
    is_one_well = landscape is not None and len(landscape.energies) == 1
    if landscape is None or not (is_one_well or _needs_all_wells(landscape)):
        return _levels_of_one_well(case, request, options)
    try:
        solver = VariationalSolver(case, request)
        plan = solver.plan
        if is_one_well and (plan.amplitudes > AFFORDABLE or max(len(grid.points) for grid in plan.grids) > MOST_POINTS):
            with _unless_it_fails():
                return _levels_of_one_well(case, request, options)
        elif is_one_well and plan.amplitudes > CHEAP and landscape.dofs > 1:
            series = _series_within(case, request, options, DEFAULT_TOLERANCE * plan.spacing)
            if series:
                return series
        return solver.solve(options.report)
    except TooManyLevels:
        raise
    except (CaseError, NoTorusError) as cause:  # no level is bound for ever, or the basis is too large
        with _unless_it_fails():
            return _levels_of_one_well(case, request, options)
        raise cause from None


@contextlib.contextmanager
def _unless_it_fails() -> Iterator[None]:
    """Go on after a method that does not apply. A request for too many levels is refused all the same."""
    try:
        yield
    except TooManyLevels:
        raise
    except (CaseError, NoTorusError):
        pass


def check_below(case: Case, request: LevelRequest) -> None:
    """Refuse a `below` that takes in too many levels, by a quicker count than the tori would make in climbing to it."""
    with _unless_it_fails():
        if surveyed(case):
            VariationalSolver(case, request)
        else:
            SeriesSolver(case, dataclasses.replace(request, order=4), silent).solve()


def _needs_all_wells(landscape: Landscape) -> bool:
    """Whether `start` is in none of several wells, or the ground level of its well tunnels by over the tolerance."""
    case, hamiltonian = landscape.case, landscape.hamiltonian
    hessian = hamiltonian.matrix(hamiltonian.derivatives(case._start[:, None], 2).hessian[:, 0])
    if not (np.isfinite(hessian).all() and (hessian.diagonal() > 0).all()):
        return True
    scales = hessian.diagonal() ** -0.5
    if np.linalg.eigvalsh(hessian * scales * scales[:, None])[0] <= 0:
        return True
    try:
        splitting, quantum = ground_splitting(landscape)
    except CaseError:  # the well has no normal modes
        return True
    return splitting > (case.flow.tolerance or DEFAULT_TOLERANCE * quantum)


def _series_within(case: Case, request: LevelRequest, options: SweepOptions, tolerance: float) -> LevelSolution | None:
    """The levels of the series, if they meet the case's tolerance or else this one."""
    try:
        solver = SeriesSolver(case.replace(tolerance=case.flow.tolerance or tolerance), request, options.report)
        series = solver.solve()
    except CaseError:
        return None
    is_good = series and not series.warnings and series.energy_error.max() <= series.tolerance
    return series if is_good or solver.was_interrupted else None


# `auto` tries tori for up to this many oscillators. A molecule of six modes takes them minutes and gigabytes.
AFFORDABLE_DOFS = 4


def _levels_of_one_well(case: Case, request: LevelRequest, options: SweepOptions) -> LevelSolution:
    """The levels of the series, unless it falls short and tori do better.

    Tori are not tried if the terms in ħ² that they leave out are already larger than the error of the series.
    """
    if len(case.coordinates) > AFFORDABLE_DOFS:
        return series_levels(case, request, options)
    series = None
    with _unless_it_fails():  # H may have no Taylor series, or no equilibrium. The tori can do without, or say why not
        solver = SeriesSolver(case, request, options.report)
        series = solver.solve()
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
