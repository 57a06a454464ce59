"""What the flow does differently for unbound coordinates: it runs in a box, and stops at a time of its own choosing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.equations.generating import S_TOLERANCE
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.schemes.common import FlowRequest
from spectral_gda._flow.solution import FlowSolution
from spectral_gda._input.case import Case
from spectral_gda._model.box import Box, choose_box, stop_time, survey_all
from spectral_gda._model.kinds import Unbound
from spectral_gda._numerics.modes import transfer

# The box is sized for the velocity of H far out. If that of `unperturbed` differs by more than this fraction, the flow
# spreads at another speed, the box may be too short, and there is a warning.
VELOCITY_MISMATCH = 0.2


def box_for(case: Case, tori: np.ndarray, shared: Box | None = None) -> Box | None:
    """The box for these tori, or None for bound motion. Raises `CaseError` if none of them passes the potential."""
    if all(pair.kind != "unbound" for pair in case.coordinates):
        return None
    if case.flow.scheme == "finite-difference":
        raise CaseError('The finite-difference scheme takes no unbound coordinate. Use scheme = "spectral".')
    if case.flow.generator != "gradient":
        raise CaseError(
            f'generator = "{case.flow.generator}" takes no unbound coordinate: it acts across the whole box at once, '
            'so its result would depend on the box. Use generator = "gradient".'
        )
    scatterers = survey_all(case, tori)
    return shared or choose_box(case, scatterers)


def solve_in_box(scheme: Callable[[FlowRequest], FlowSolution], request: FlowRequest, box: Box) -> FlowSolution:
    """Run `scheme` to a finite stop time, and add the warnings that are particular to a box.

    The flow must not run on to its limit, because the limit in a periodic box is not that of the open line.
    """
    problem, flow = request.problem, request.flow
    extents = np.array([kind.extent if isinstance(kind, Unbound) else np.inf for kind in box.kinds])
    variables = problem.variables(1)
    velocities = variables.gradient(problem.far_out(variables).coefficients[:, 0].real)
    until = stop_time(problem.system.case, extents, velocities)
    solution = scheme(replace(request, flow=replace(flow, until=until)))

    notes = list(solution.warnings)
    if solution.stop_reason == "optimum":
        # The general advice speaks of resonant modes and separatrices, which a box's modes are not.
        notes[:1] = [
            f"The flow could not be followed to t = {until:g}. Its best state is at t = {solution.times[-1]:g}. The "
            "potential is too strong for this momentum, bends paths until they cross, or is not smooth. Try a larger "
            'momentum or a lower `until`; or scheme = "first-order"; or, in one dimension, find_torus.'
        ]
    elif flow.until == np.inf and flow.scheme == "spectral":
        notes.append(
            f"Unbound motion nears its limit only as 1/sqrt(t), so the flow stopped at t = {until:g}. Give a finite "
            '`until`. For the limit itself use find_torus, in one dimension, or scheme = "first-order".'
        )
    if box.leak > S_TOLERANCE * problem.tolerance:
        notes.append(
            f"The potential falls off too slowly for the limit t = inf, which leaves out a tail of {box.leak:.0e}. "
            "Give a finite `until`, at which the tail does not matter, or loosen `tolerance`."
        )
    if request.prescription == "current" and not problem.wholly_unbound:
        notes.append(
            'prescription = "current" takes its frequencies from an average over the box, so S depends on its length. '
            'Use "unperturbed", or leave `prescription` out.'
        )
    gap = np.abs((solution.reference_frequencies - velocities) / extents).max()
    if gap > VELOCITY_MISMATCH * np.abs(velocities / extents).max():
        notes.append("`unperturbed` has another velocity than H far out, so S may depend on the box. Leave it out.")
    choices = solution.choices | ({"until": until} if flow.until is None else {})
    return replace(solution, choices=choices, warnings=tuple(notes))


def open_limit(
    problem: FlowProblem, k: np.ndarray, h: np.ndarray, detuning: np.ndarray, velocities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of s, and of H on the torus, at t = ∞ to first order, from those of H at t = 0.

    On the open line s(q) = -½ ∫ [V(q - vτ) - V(q + vτ)] dτ over τ > 0, which is the paper's G_2. For q within the
    extent, the integrand vanishes after the time T that it takes to cross the perturbation, so the integral may end
    there. In Fourier modes of detuning d, that gives the closed form at a finite t with cos(dT) in place of exp(-d²t).
    The part of H that remains far out, such as a target's own anharmonicity, decays as it does in bound motion.
    """
    crossings = np.array([kind.crossing if isinstance(kind, Unbound) else np.inf for kind in problem.system.kinds])
    series = problem.far_out(problem.variables(1))
    far = transfer(series.coefficients[0], series.k, k)
    removed = 2 * np.sin(detuning / np.abs(velocities / crossings).max() / 2) ** 2 * (h - far) + far * (detuning != 0)
    return 1j * removed / np.where(detuning == 0, 1.0, detuning), h - removed
