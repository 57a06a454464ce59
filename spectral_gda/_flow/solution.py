"""What the solver returns for one torus, as plain arrays, and what a caller may pass in to steer it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from spectral_gda._model.box import Box

StopReason = Literal["converged", "reached_time", "optimum", "interrupted", "failed"]


@dataclass(frozen=True)
class ModeHistory:
    """H_k at the saved times, for one of each ±k pair, by rising order from k = 0."""

    k: np.ndarray  # (mode, dof), integers
    coefficients: np.ndarray  # (time, mode), complex
    detuning: np.ndarray  # (mode,)
    jets: np.ndarray  # (mode, term), complex: the last state, unscaled
    powers: np.ndarray  # (term, dof), by rising total degree, so that a lower degree's terms are a prefix
    jet_variable: tuple[str, ...]  # "P" or "sqrt(P)" for each degree of freedom


@dataclass(frozen=True)
class FieldHistory:
    """The generating function and what follows from it, on a tensor grid of q, at the saved times."""

    axes: tuple[np.ndarray, ...]
    S: np.ndarray  # (time, *grid)
    momentum: np.ndarray  # (time, dof, *grid)
    H_on_torus: np.ndarray  # (time, *grid)
    S_rate: np.ndarray  # (time,)


@dataclass(frozen=True)
class FlowSolution:
    """One torus's flow. A `failed` one may have no saved time at all."""

    actions: np.ndarray  # (dof,)
    periods: np.ndarray  # (dof,)
    times: np.ndarray  # (time,); the last is where the flow stopped, and may be inf in the first-order scheme
    energy: np.ndarray  # (time,)
    residual: np.ndarray  # (time,)
    frequencies: np.ndarray  # (time, dof)
    reference_frequencies: np.ndarray  # (dof,): ∂H⁰/∂P at t = 0, which gives the detuning of any mode
    energy_error: float
    stop_reason: StopReason
    warnings: tuple[str, ...] = ()  # each says what fell short, why, and what to try
    choices: dict[str, Any] = field(default_factory=dict)  # [flow] keys as the solver filled them in
    modes: ModeHistory | None = None  # absent when H is not evolved
    fields: FieldHistory | None = None  # absent when S is not evolved


@dataclass(frozen=True)
class Layout:
    """What the tori of a list or a scan have in common, fixed beforehand so that their results can be stacked."""

    times: np.ndarray  # each torus saves those of these times that come before its stop, and then its last state
    grid: tuple[int, ...]  # points along each axis of q
    periods: np.ndarray  # (dof,)
    roots: np.ndarray | None = None  # (dof,): which jets are in √P
    box: Box | None = None  # the periodic box that stands in for the unbound coordinates


# Called after every step, with the time reached and a function that builds the run so far, as `interrupted`. Building
# is costly, so the receiver calls that function only when it means to save. It may do so after a KeyboardInterrupt.
Checkpoint = Callable[[float, Callable[[], FlowSolution]], None]


def never_save(time: float, so_far: Callable[[], FlowSolution]) -> None:
    """The `Checkpoint` of a run that has no file."""
