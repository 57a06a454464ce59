"""The solver's entry points: `solve` for one torus, and `shared_layout` for what a scan's tori have in common."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.schedule import fastest_rate, round_times, schedule
from spectral_gda._flow.schemes.common import FlowRequest
from spectral_gda._flow.schemes.finite_difference import solve_finite_difference
from spectral_gda._flow.schemes.first_order import solve_first_order
from spectral_gda._flow.schemes.spectral import solve_spectral
from spectral_gda._flow.shortfall import with_idle_modes
from spectral_gda._flow.solution import Checkpoint, FlowSolution, Layout, never_save
from spectral_gda._flow.unbound import box_for, solve_in_box
from spectral_gda._input.case import Case
from spectral_gda._model.box import Box
from spectral_gda._model.system import System
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._progress import Progress, silent

MOST_DOFS = 12  # a documented limit. With more degrees of freedom, even jets of degree 4 have thousands of terms
# A scan saves fewer times than a single torus does: these in each decade, over this many decades. Both are part of the
# released results.
SCAN_DECADE = (1.0, 2.0, 5.0)
SCAN_DECADES = 6
SCHEMES: dict[str, Callable[[FlowRequest], FlowSolution]] = {
    "spectral": solve_spectral,
    "first-order": solve_first_order,
    "finite-difference": solve_finite_difference,
}


@serial_blas()
def solve(
    case: Case,
    actions: np.ndarray,
    *,
    layout: Layout | None = None,
    progress: Progress = silent,
    checkpoint: Checkpoint = never_save,
    first_degree: int | None = None,
) -> FlowSolution:
    """Follow the flow for the torus `actions`, by the case's scheme.

    `layout` is given for a torus of a scan. The search for the jets' degree starts no lower than `first_degree`,
    or low if that is 0, which says that a neighbour fell short.
    """
    box = box_for(case, np.atleast_2d(actions), layout.box if layout else None)
    scheme = SCHEMES[case.flow.scheme]
    request = FlowRequest(_problem(case, actions, layout, box), case.flow, layout, progress, checkpoint, first_degree)
    return solve_in_box(scheme, request, box) if box else with_idle_modes(scheme(request), request.problem)


def shared_layout(case: Case, tori: np.ndarray) -> Layout:
    """The times, grids and jet variables for all the actions `tori` (torus, dof), judged from a few of them."""
    box = box_for(case, tori)
    problems = []
    for index in np.unique(np.linspace(0, len(tori) - 1, 5).astype(int)):
        with contextlib.suppress(CaseError):
            problems.append(_problem(case, tori[index], None, box))
    problems = problems or [_problem(case, tori[0], None, box)]  # if none can be set up, this raises the reason
    rate = max(fastest_rate(problem) for problem in problems)
    plan = schedule(case.flow, rate)
    if case.flow.scheme == "finite-difference":
        settings = case.flow.finite_difference
        times = settings.step * np.arange(settings.radius + 1)
        grid = (settings.points,) * tori.shape[1]
    else:
        first = plan.inspected[min(1, len(plan.inspected) - 1)] or 1.0
        times = plan.saved if case.flow.times else round_times(first, SCAN_DECADES, SCAN_DECADE)
        grid = (problems[0].limits.grid[0],) * tori.shape[1]
    harmonic = np.array([kind.harmonic for kind in problems[0].system.kinds])
    roots = np.any([problem.roots for problem in problems], axis=0) | (harmonic & (tori == 0).any(axis=0))
    return Layout(times if plan.open else times[times <= plan.end], grid, problems[0].system.periods, roots, box)


def _problem(case: Case, actions: np.ndarray, layout: Layout | None, box: Box | None) -> FlowProblem:
    if len(case.coordinates) > MOST_DOFS:
        raise CaseError(
            f"The flow takes at most {MOST_DOFS} degrees of freedom; this case has {len(case.coordinates)}."
        )
    system = System(case, actions, layout.periods if layout else None, kinds=box.kinds if box else None)
    return FlowProblem(system, case.flow.generator, roots=layout.roots if layout else None)
