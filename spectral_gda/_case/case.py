"""A checked case: a Hamiltonian, its coordinates, the tori wanted and the settings of the flow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spectral_gda._case.expression import Expression


@dataclass(frozen=True)
class Coordinate:
    name: str
    momentum: str
    kind: str = "oscillator"
    start: tuple[float, float] = (0.0, 0.0)  # oscillator: the (q, p) from which its equilibrium is sought
    period: float = 2 * np.pi  # angle
    extent: float | None = None  # unbound


@dataclass(frozen=True)
class FiniteDifference:
    points: int = 20
    spacing: float = 0.1 / (2 * np.pi)
    step: float = 0.034
    radius: int = 9


@dataclass(frozen=True)
class FlowSettings:
    """The [flow] table. `None` leaves a choice to the solver."""

    until: float | None = None
    times: tuple[float, ...] | None = None
    tolerance: float | None = None
    prescription: str = "auto"
    generator: str = "gradient"
    evolve: tuple[str, ...] | None = None
    scheme: str = "spectral"
    degree: int | None = None
    cutoff: int | None = None
    finite_difference: FiniteDifference = FiniteDifference()


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    title: str
    coordinates: tuple[Coordinate, ...]
    _hamiltonian: Expression
    _unperturbed: Expression | None
    actions: np.ndarray | None  # (dof,) for one torus, (torus, dof) for a list or a scan, None without [torus]
    scan: tuple[tuple[float, float, int], ...] | None = None
    flow: FlowSettings = FlowSettings()
    hbar: float = 1.0
    units: str | None = None  # of a force field's energies
    parameters: Mapping[str, float] = field(default_factory=dict)
