"""Every variable of a flow's result, declared once. To add an output, add a line here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectral_gda._flow.solution import Solution
from spectral_gda._input.case import Case
from spectral_gda._io.writing import variable_attributes

# One torus's variables by name, on its own times and modes, and the axes of its grid.
Record = dict[str, np.ndarray]

GRID = "*grid"  # stands for one dimension for each coordinate


@dataclass(frozen=True)
class Variable:
    name: str
    dims: str  # separated by spaces
    long_name: str
    value: Callable[[Any], Any]  # of the Solution, or of its `part`
    part: str | None = None  # "modes" or "fields": the variable is absent when that part is
    shared: bool = False  # by the tori of a scan, so that it gains no `torus` dimension
    is_energy: bool = False  # a force field has ħ = 1, so its frequencies are energies too
    missing: Any = np.nan  # for a torus that has no value

    @property
    def is_history(self) -> bool:
        """Whether it runs over times or modes, on which the tori of a scan differ."""
        return not self.shared and not {"time", "mode"}.isdisjoint(self.dims.split())

    def dimensions(self, case: Case, *, many: bool) -> tuple[str, ...]:
        dims = ["torus"] if many and not self.shared else []
        for dim in self.dims.split():
            dims += grid_dimensions(case) if dim == GRID else [dim]
        return tuple(dims)

    def attributes(self, case: Case) -> dict[str, str]:
        return variable_attributes(self.long_name, case, is_energy=self.is_energy)


def _choice(name: str, long_name: str, missing: Any, *, is_energy: bool = False) -> Variable:
    def value(solution: Solution) -> Any:
        chosen = solution.choices.get(name)
        return missing if chosen is None else type(missing)(chosen)

    return Variable(name, "", long_name, value, is_energy=is_energy, missing=missing)


# fmt: off
VARIABLES = {variable.name: variable for variable in (
    Variable("time", "time", "flow parameter t", lambda s: s.times, shared=True),
    Variable("actions", "dof", "actions P of the torus", lambda s: s.actions),
    Variable("period", "dof", "period L of the angle", lambda s: s.periods, shared=True),
    Variable("energy", "time", "energy H_0", lambda s: s.energy, is_energy=True),
    Variable("energy_error", "", "estimated error of the last energy", lambda s: s.energy_error, is_energy=True),
    Variable("residual", "time", "root mean square of H - H_0 over the torus", lambda s: s.residual, is_energy=True),
    Variable("frequencies", "time dof", "frequencies dH_0/dP", lambda s: s.frequencies, is_energy=True),
    Variable("reference_frequencies", "dof", "frequencies of the generator's Hamiltonian at t = 0",
             lambda s: s.reference_frequencies, is_energy=True),
    Variable("stop_reason", "", "why the flow stopped", lambda s: s.stop_reason, missing="interrupted"),
    Variable("stop_time", "", "t at which the flow stopped", lambda s: s.times[-1] if len(s.times) else np.nan),
    Variable("warning", "", "what fell short, one warning a line",
             lambda s: "\n".join(" ".join(warning.split()) for warning in s.warnings), missing=""),
    _choice("tolerance", "tolerance used", np.nan, is_energy=True),
    _choice("prescription", "prescription used", ""),
    _choice("degree", "jet degree used (0: none)", 0),
    _choice("cutoff", "mode cutoff used (0: none)", 0),

    Variable("k", "mode dof", "integer wave vector", lambda m: m.k, "modes", shared=True),
    Variable("detuning", "mode", "detuning at t = 0", lambda m: m.detuning, "modes", is_energy=True),
    Variable("H_re", "time mode", "real part of H_k", lambda m: m.coefficients.real, "modes", is_energy=True),
    Variable("H_im", "time mode", "imaginary part of H_k", lambda m: m.coefficients.imag, "modes", is_energy=True),
    Variable("amplitude", "time mode", "|H_k|", lambda m: abs(m.coefficients), "modes", is_energy=True),
    Variable("H_jet_re", "mode term", "real part of the Taylor coefficients of the last H_k",
             lambda m: m.jets.real, "modes", is_energy=True),
    Variable("H_jet_im", "mode term", "imaginary part of the Taylor coefficients of the last H_k",
             lambda m: m.jets.imag, "modes", is_energy=True),
    Variable("powers", "term dof", "powers of the jet variables", lambda m: m.powers, "modes", shared=True),
    Variable("jet_variable", "dof", "variable of the Taylor expansion", lambda m: m.jet_variable, "modes", shared=True),

    Variable("S", f"time {GRID}", "generating function S - q.P", lambda f: f.S, "fields"),
    Variable("momentum", f"time dof {GRID}", "momentum dS/dq", lambda f: f.momentum, "fields"),
    Variable("H_on_torus", f"time {GRID}", "H(q, dS/dq) of the original Hamiltonian",
             lambda f: f.H_on_torus, "fields", is_energy=True),
    Variable("S_rate", "time", "root mean square of dS/dt over the grid", lambda f: f.S_rate, "fields"),
)}
# fmt: on


def grid_dimensions(case: Case) -> list[str]:
    return [f"q_{coordinate.name}" for coordinate in case.coordinates]


def record_of(solution: Solution, case: Case) -> Record:
    """The variables that `solution` has values for. One that saved no time has no history, modes or grid."""
    started = len(solution.times) > 0
    record = {}
    for name, variable in VARIABLES.items():
        source = getattr(solution, variable.part) if variable.part else solution
        if source is not None and (started or not (variable.part or "time" in variable.dims)):
            record[name] = np.asarray(variable.value(source))
    if started and solution.fields is not None:
        record.update(zip(grid_dimensions(case), solution.fields.axes, strict=True))
    return record
