"""Putting labels on a flow's arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._flow.solution import FlowSolution
from spectral_gda._input.case import Case
from spectral_gda._results.dataset import format_attributes, mode_labels, variable_attributes

# One torus's variables by name, on its own times and modes, and the axes of its grid.
Record = dict[str, np.ndarray]

GRID = "*grid"  # stands for one dimension for each coordinate


@dataclass(frozen=True)
class FlowVariable:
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


def _choice(name: str, long_name: str, missing: Any, *, is_energy: bool = False) -> FlowVariable:
    def value(solution: FlowSolution) -> Any:
        chosen = solution.choices.get(name)
        return missing if chosen is None else type(missing)(chosen)

    return FlowVariable(name, "", long_name, value, is_energy=is_energy, missing=missing)


# fmt: off
VARIABLES = {variable.name: variable for variable in (
    FlowVariable("time", "time", "flow parameter t", lambda s: s.times, shared=True),
    FlowVariable("actions", "dof", "actions P of the torus", lambda s: s.actions),
    FlowVariable("period", "dof", "period L of the angle", lambda s: s.periods, shared=True),
    FlowVariable("energy", "time", "energy H_0", lambda s: s.energy, is_energy=True),
    FlowVariable("energy_error", "", "estimated error of the last energy", lambda s: s.energy_error, is_energy=True),
    FlowVariable("residual", "time", "root mean square of H - H_0 over the torus",
                 lambda s: s.residual, is_energy=True),
    FlowVariable("frequencies", "time dof", "frequencies dH_0/dP", lambda s: s.frequencies, is_energy=True),
    FlowVariable("reference_frequencies", "dof", "frequencies of the generator's Hamiltonian at t = 0",
             lambda s: s.reference_frequencies, is_energy=True),
    FlowVariable("stop_reason", "", "why the flow stopped", lambda s: s.stop_reason, missing="interrupted"),
    FlowVariable("stop_time", "", "t at which the flow stopped", lambda s: s.times[-1] if len(s.times) else np.nan),
    FlowVariable("warning", "", "what fell short, one warning a line",
             lambda s: "\n".join(" ".join(warning.split()) for warning in s.warnings), missing=""),
    _choice("tolerance", "tolerance used", np.nan, is_energy=True),
    _choice("prescription", "prescription used", ""),
    _choice("degree", "jet degree used (0: none)", 0),
    _choice("cutoff", "mode cutoff used (0: none)", 0),

    FlowVariable("k", "mode dof", "integer wave vector", lambda m: m.k, "modes", shared=True),
    FlowVariable("detuning", "mode", "detuning at t = 0", lambda m: m.detuning, "modes", is_energy=True),
    FlowVariable("H_re", "time mode", "real part of H_k", lambda m: m.coefficients.real, "modes", is_energy=True),
    FlowVariable("H_im", "time mode", "imaginary part of H_k", lambda m: m.coefficients.imag, "modes", is_energy=True),
    FlowVariable("amplitude", "time mode", "|H_k|", lambda m: abs(m.coefficients), "modes", is_energy=True),
    FlowVariable("H_jet_re", "mode term", "real part of the Taylor coefficients of the last H_k",
             lambda m: m.jets.real, "modes", is_energy=True),
    FlowVariable("H_jet_im", "mode term", "imaginary part of the Taylor coefficients of the last H_k",
             lambda m: m.jets.imag, "modes", is_energy=True),
    FlowVariable("powers", "term dof", "powers of the jet variables", lambda m: m.powers, "modes", shared=True),
    FlowVariable("jet_variable", "dof", "variable of the Taylor expansion",
                 lambda m: m.jet_variable, "modes", shared=True),

    FlowVariable("S", f"time {GRID}", "generating function S - q.P", lambda f: f.S, "fields"),
    FlowVariable("momentum", f"time dof {GRID}", "momentum dS/dq", lambda f: f.momentum, "fields"),
    FlowVariable("H_on_torus", f"time {GRID}", "H(q, dS/dq) of the original Hamiltonian",
             lambda f: f.H_on_torus, "fields", is_energy=True),
    FlowVariable("S_rate", "time", "root mean square of dS/dt over the grid", lambda f: f.S_rate, "fields"),
)}
# fmt: on


def grid_dimensions(case: Case) -> list[str]:
    return [f"q_{coordinate.name}" for coordinate in case.coordinates]


def record_of(solution: FlowSolution, case: Case) -> Record:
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


def torus_dataset(case: Case, solution: FlowSolution) -> xr.Dataset:
    """The result of a case with one torus."""
    values = record_of(solution, case)
    if "time" not in values:  # one empty slot, so that `isel(time=-1)` works on every result
        nothing = np.full(1, np.nan)
        values |= {"time": np.zeros(1), "energy": nothing, "residual": nothing.copy()}
        values["frequencies"] = np.full((1, len(case.coordinates)), np.nan)
    # The choices of an unfinished run are not final: with them filled in, a rerun would stop short.
    return label(case, values, {} if solution.stop_reason == "interrupted" else solution.choices)


def label(case: Case, values: Record, choices: Mapping[str, Any]) -> xr.Dataset:
    """The Dataset of `values`, which in a scan have their `torus` axis already."""
    many = values["actions"].ndim == 2
    variables: dict[str, Any] = {
        name: (variable.dimensions(case, many=many), values[name], variable.attributes(case))
        for name, variable in VARIABLES.items()
        if name in values
    }
    axes = {"dof": (np.array([coordinate.name for coordinate in case.coordinates]), "coordinate")}
    if many:
        axes["torus"] = (np.arange(len(values["actions"])), "number of the torus")
    if "k" in values:
        axes["mode"] = (mode_labels(values["k"]), "Fourier mode k")
    for dim, coordinate in zip(grid_dimensions(case), case.coordinates, strict=True):
        if dim in values:
            is_mode = coordinate.kind == "oscillator"
            axes[dim] = (values[dim], f"angle of the mode {coordinate.name}" if is_mode else coordinate.name)
    variables |= {dim: (dim, axis, {"long_name": long_name}) for dim, (axis, long_name) in axes.items()}
    attributes = format_attributes("flow", case.replace(**choices) if choices else case)
    return xr.Dataset(variables, attrs=attributes | {"case_as_given": case.to_toml()})
