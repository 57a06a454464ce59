"""What all the schemes have in common: the request that they receive, and the assembly of their solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spectral_gda._flow.equations.base import State
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.schedule import Schedule, fastest_rate, schedule
from spectral_gda._flow.solution import (
    Checkpoint,
    FieldHistory,
    FlowSolution,
    Layout,
    ModeHistory,
    StopReason,
    never_save,
)
from spectral_gda._input.case import FlowSettings
from spectral_gda._numerics.modes import mode_set, transfer, transfer_all
from spectral_gda._progress import Progress, silent


@dataclass(frozen=True)
class FlowRequest:
    """What a scheme is asked to do for one torus. The properties fill in the settings that the case left open."""

    problem: FlowProblem
    flow: FlowSettings
    layout: Layout | None = None
    progress: Progress = silent
    checkpoint: Checkpoint = never_save
    first_degree: int | None = None  # the degree of a neighbour in a scan, or of an interrupted run

    @property
    def evolve(self) -> tuple[str, ...]:
        """The functions to follow: ("H",), ("S",) or ("H", "S")."""
        if self.flow.evolve is not None:
            return tuple(sorted(self.flow.evolve))
        return ("H", "S") if self.problem.dofs <= 3 and self.flow.generator == "gradient" else ("H",)

    @cached_property
    def prescription(self) -> str:
        """`auto` is `current`, except where that has no limit: at an exact resonance, or in unbound motion."""
        if self.flow.prescription != "auto":
            return self.flow.prescription
        problem = self.problem
        return "unperturbed" if problem.unbound or problem.nearest_resonance < problem.exact_resonance else "current"

    @cached_property
    def schedule(self) -> Schedule:
        return schedule(self.flow, fastest_rate(self.problem), self.layout.times if self.layout else None)

    @property
    def choices(self) -> dict[str, Any]:
        """The [flow] keys that every scheme fills in."""
        return {"tolerance": self.problem.tolerance, "prescription": self.prescription, "evolve": list(self.evolve)}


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
    """The solution that saves these `states`. They are states of H if `with_modes`, and otherwise of S."""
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
    """The H_k of all the states, on every mode that any of them has. `reference` are the frequencies of H⁰."""
    k = mode_set(*{id(state.k): state.k for state in states}.values())
    coefficients = transfer_all([(state.jets[0], state.k) for state in states], k)
    jets = variables.unscaled(transfer(states[-1].jets, states[-1].k, k)).T
    coefficients[:, 0] += problem.system.offset
    jets[0, 0] += problem.system.offset
    detuning = problem.system.wave_vectors(k) @ reference
    return ModeHistory(k, coefficients, detuning, np.ascontiguousarray(jets), variables.jets.powers, variables.names)
