"""From a flow's states to the arrays of a `FlowSolution`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spectral_gda._flow.equations.base import State
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.solution import FieldHistory, FlowSolution, ModeHistory, StopReason
from spectral_gda._numerics.modes import mode_set, transfer, transfer_all


def assemble(
    problem: FlowProblem,
    variables: JetVariables,
    states: Sequence[State],
    *,
    with_modes: bool,
    fields: FieldHistory | None,
    stop_reason: StopReason,
    energy_error: float,
    choices: dict[str, Any],
    warnings: Sequence[str] = (),
) -> FlowSolution:
    """`states` are those to save, of H if `with_modes` and else of S."""
    system = problem.system
    reference = variables.gradient(states[0].reference) if states else problem.frequencies
    return FlowSolution(
        actions=system.actions,
        periods=system.periods,
        times=np.array([state.time for state in states]),
        energy=system.offset + np.array([state.mean[0] for state in states]),
        residual=np.array([state.residual for state in states]),
        frequencies=np.array([variables.gradient(state.mean) for state in states]).reshape(-1, system.dofs),
        reference_frequencies=reference,
        energy_error=energy_error,
        stop_reason=stop_reason,
        warnings=tuple(warnings),
        choices=choices,
        modes=_mode_history(problem, variables, states, reference) if with_modes and states else None,
        fields=fields,
    )


def _mode_history(
    problem: FlowProblem, variables: JetVariables, states: Sequence[State], reference: np.ndarray
) -> ModeHistory:
    k = mode_set(*{id(state.k): state.k for state in states}.values())
    coefficients = transfer_all([(state.jets[0], state.k) for state in states], k)
    jets = variables.unscaled(transfer(states[-1].jets, states[-1].k, k)).T
    coefficients[:, 0] += problem.system.offset
    jets[0, 0] += problem.system.offset
    detuning = problem.system.wave_vectors(k) @ reference
    return ModeHistory(k, coefficients, detuning, np.ascontiguousarray(jets), variables.jets.powers, variables.names)
