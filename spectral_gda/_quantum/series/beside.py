"""A force field's levels from any method, set beside those of the series at the orders that a molecule cares for."""

from __future__ import annotations

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._progress import silent
from spectral_gda._quantum.request import LevelRequest
from spectral_gda._quantum.series.errors import coarse_levels
from spectral_gda._quantum.series.matching import best_matches, leading_states
from spectral_gda._quantum.series.solve import MATCHING_SHARE, SeriesSolver
from spectral_gda._quantum.solution import LevelSolution


def complete_for_molecule(case: Case, solution: LevelSolution, window: float | None) -> None:
    """Give the solution its `excitation_vpt2`, and errors that allow for what a truncated field lacks.

    The series has done both already, unless it went beyond the order that such a field determines.
    """
    levels = solution.levels
    if solution.excitation_vpt2 is None:
        solution.excitation_vpt2 = np.full(len(levels.energy), np.nan)
        if fourth := _series_of(case, solution, 4, window):
            energies = np.append(fourth.levels.energy, np.nan)[best_matches(levels, fourth.levels)[0]]
            solution.excitation_vpt2 = energies - fourth.levels.energy[0]
    own_order = case._truncated_order
    if own_order is None or 0 < solution.order <= own_order:
        return
    errors = np.full((2, len(levels.energy)), np.inf)
    if own := _series_of(case, solution, own_order, window):
        places = best_matches(levels, own.levels, MATCHING_SHARE)[0]
        shifts = levels.energy - own.levels.energy[places]
        sizes = [abs(shifts) + own.energy_error[places], abs(shifts - shifts[0]) + own.excitation_error[places]]
        errors = np.where(places >= 0, sizes, np.inf)
    solution.energy_error = np.maximum(solution.energy_error, errors[0])
    solution.excitation_error = np.maximum(solution.excitation_error, errors[1])
    solution.converged &= ~coarse_levels(solution, abs(np.array(case._definition["force_field"]["frequencies"])))
    what = f"order {solution.order}" if solution.order else f'method = "{solution.method}"'
    solution.warnings.append(
        f"This truncated field fixes the molecule's levels only to order {own_order}, so {what} converges to the "
        "levels of the polynomial, which are usually further from the molecule's."
    )


def _series_of(case: Case, solution: LevelSolution, order: int, window: float | None) -> LevelSolution | None:
    """The levels of the series that hold the leading states of the solution's."""
    states = leading_states(solution.levels)
    return SeriesSolver(case, LevelRequest(len(states), states=states, order=order, window=window), silent).solve()
