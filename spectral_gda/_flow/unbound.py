"""What the flow does differently for unbound coordinates: it runs in a box, and stops at a time of its own choosing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spectral_gda._case.case import Case
from spectral_gda._errors import CaseError
from spectral_gda._flow.problem import Problem
from spectral_gda._flow.request import Request
from spectral_gda._flow.solution import Solution
from spectral_gda._flow.verdict import S_SLACK
from spectral_gda._system.box import Box, choose_box, stop_time, survey_all
from spectral_gda._system.kinds import Unbound


def box_for(case: Case, tori: np.ndarray, shared: Box | None = None) -> Box | None:
    """The box for these tori, or None for bound motion. Raises `CaseError` if none of them passes the potential."""
    if all(pair.kind != "unbound" for pair in case.coordinates):
        return None
    if case.flow.scheme == "finite-difference":
        raise CaseError('The finite-difference scheme takes no unbound coordinate. Use scheme = "spectral".')
    if case.flow.generator != "gradient":
        raise CaseError(
            f'generator = "{case.flow.generator}" takes no unbound coordinate: it acts across the whole box at once, so '
            'its result would depend on the box. Use generator = "gradient".'
        )
    scatterers = survey_all(case, tori)
    return shared or choose_box(case, scatterers)


def solve_in_box(scheme: Callable[[Request], Solution], request: Request, box: Box) -> Solution:
    """Run `scheme` to the stop time. A box has a limit of its own, which is not that of the open line."""
    problem, flow = request.problem, request.flow
    extents = np.array([kind.extent if isinstance(kind, Unbound) else np.inf for kind in box.kinds])
    until = stop_time(problem.system.case, extents, _far_velocities(problem))
    solution = scheme(replace(request, flow=replace(flow, until=until)))
    choices = {"until": until} if flow.until is None else {}
    return replace(solution, choices=solution.choices | choices, warnings=solution.warnings + _notes(request, box, until))


def _far_velocities(problem: Problem) -> np.ndarray:
    chart = problem.chart(1)
    return chart.gradient(problem.far_out(chart).coefficients[:, 0].real)


def _notes(request: Request, box: Box, until: float) -> tuple[str, ...]:
    problem, flow = request.problem, request.flow
    notes = []
    if flow.until == np.inf and flow.scheme == "spectral":
        notes.append(
            f"Unbound motion nears its limit only as 1/sqrt(t), so the flow stopped at t = {until:g}. Give a finite "
            '`until`. For the limit itself use find_torus, in one dimension, or scheme = "first-order".'
        )
    if box.leak > S_SLACK * problem.tolerance:
        notes.append(
            f"The potential falls off too slowly for the limit t = inf, which leaves out a tail of up to {box.leak:.1e}. "
            "Give a finite `until`, at which the tail does not matter, or loosen `tolerance`."
        )
    if request.prescription == "current" and not problem.wholly_unbound:
        notes.append(
            'prescription = "current" steers by an average over the box, so S depends on its length. '
            'Use "unperturbed", or leave `prescription` out.'
        )
    return tuple(notes)
