"""What a scheme is asked to do for one torus, with the automatic settings filled in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.schedule import Schedule, fastest_rate, schedule
from spectral_gda._flow.solution import Checkpoint, Layout, never_save
from spectral_gda._input.case import FlowSettings
from spectral_gda._progress import Progress, silent


@dataclass(frozen=True)
class FlowRequest:
    problem: FlowProblem
    flow: FlowSettings
    layout: Layout | None = None
    progress: Progress = silent
    checkpoint: Checkpoint = never_save
    first_degree: int | None = None

    @property
    def evolve(self) -> tuple[str, ...]:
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
