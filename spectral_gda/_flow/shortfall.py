"""The warnings for a flow of H that fell short: by how much, why, and what to try."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spectral_gda._flow.problem import NEAR_RESONANCE, FlowProblem
from spectral_gda._flow.solution import FlowSolution, StopReason
from spectral_gda._flow.stopping import Ending, Inspection
from spectral_gda._numerics.modes import label


def explain(
    final: Inspection, reason: StopReason, ending: Ending, cause: str, problem: FlowProblem, *, degree_given: bool
) -> list[str]:
    """The warning for a run that ends in the state `final`, in a list that is empty if the run met its tolerance.

    `ending`, and the `cause` of a breakdown, say why the flow went no further. The advice names the part of the error
    that is most to blame.
    """
    state, left, errors = final.state, final.remainder, final.errors.modes
    error = f"{errors.total:.1e}, above the tolerance {problem.tolerance:.1e}"
    if errors.excluded_modes >= max(errors) / 3:
        advice = (
            "Raise `cutoff`, or leave it out." if problem.cutoff else "H has too many modes: check that it is smooth."
        )
    elif errors.rounding >= errors.truncation or errors.rounding > problem.tolerance:
        advice = "Rounding allows no better: loosen `tolerance`."
    elif degree_given:
        advice = "Raise `degree`, or leave it out."
    else:
        advice = "A higher jet degree did not help or was too costly. Loosen `tolerance`"
        advice += "." if problem.unbound and problem.dofs > 1 else ", or use find_torus for the energy."
    if reason != "optimum":
        return [] if errors.total <= problem.tolerance else [f"The saved states may be off by {error}. {advice}"]

    stopped = f"The flow did not converge. Its best state is at t = {state.time:g}"
    if left.total <= errors.total and ending in (Ending.DECAYED, Ending.TIME):
        return [f"{stopped}, and may be off by {error}. {advice}"]
    mode = f"({label(state.k[left.obstacle])}), of amplitude {abs(state.hamiltonian[0, left.obstacle]):.2g}"
    if left.trapping > left.free:
        why = f"the torus lies in the resonance zone of mode {mode}, where the flow has no limit"
    else:
        why = f"mode {mode}, is in the way, and later {cause or ending.value}"
        why += ". The torus is too near that resonance or a separatrix, or the perturbation is too strong"
    return [f"{stopped}: {why}. Try other actions, a weaker perturbation, or another `prescription`."]


def with_idle_modes(solution: FlowSolution, problem: FlowProblem) -> FlowSolution:
    """The solution, with a warning if `unperturbed` gives no frequency to a mode that H does turn.

    The generator cannot move such a mode, so the flow takes it for a resonance. The user intends that in secular
    theory, where H turns the mode slowly and the faster modes are removed, so that case gets no warning.
    """
    if solution.choices.get("prescription") != "unperturbed" or problem.unbound or not problem.idle.any():
        return solution
    stuck = problem.k.any(axis=1) & ~problem.k[:, ~problem.idle].any(axis=1) & (problem.amplitudes > problem.tolerance)
    detunings = np.abs(problem.system.wave_vectors(problem.k) @ problem.frequencies)
    if not (stuck & (problem.idle.all() | (detunings > NEAR_RESONANCE * problem.frequency_scale))).any():
        return solution
    largest, pairs = np.argmax(stuck * problem.amplitudes), problem.system.case.coordinates
    names = ", ".join(pair.momentum for pair, is_idle in zip(pairs, problem.idle, strict=True) if is_idle)
    warning = (
        f"`unperturbed` does not depend on {names}, so the flow cannot remove mode ({label(problem.k[largest])}), of "
        f"amplitude {problem.amplitudes[largest]:.2g}. Give `unperturbed` the kinetic energy, or leave it out."
    )
    solution = replace(solution, warnings=(*solution.warnings, warning))
    if solution.stop_reason != "converged":
        return solution
    error = solution.energy_error + 2 * float(problem.amplitudes[stuck].sum())
    return replace(solution, stop_reason="optimum", energy_error=error)
