"""The variables of a result of `run`, their values for one torus, and what a reader may count on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._results.dataset import (
    DOF_AXIS,
    ResultVariable,
    Variables,
    build_dataset,
    mode_labels,
    without_dimension,
)

if TYPE_CHECKING:  # Reading a result needs this module, and should not wait for the solver to be imported.
    from spectral_gda._flow.solution import FlowSolution

# The dimensions are those of a scan. The result of a single torus has no `torus`.
ALWAYS_PRESENT = {
    "time": ResultVariable("time", "flow parameter t"),
    "actions": ResultVariable("torus dof", "actions P of the torus"),
    "period": ResultVariable("dof", "period L of the angle"),
    "energy": ResultVariable("torus time", "energy H_0", is_energy=True),
    "energy_error": ResultVariable("torus", "estimated error of the last energy", is_energy=True),
    "residual": ResultVariable("torus time", "root mean square of H - H_0 over the torus", is_energy=True),
    "frequencies": ResultVariable("torus time dof", "frequencies dH_0/dP", is_energy=True),
    "reference_frequencies": ResultVariable(
        "torus dof", "frequencies of the generator's Hamiltonian at t = 0", is_energy=True
    ),
    "stop_reason": ResultVariable("torus", "why the flow stopped"),
    "stop_time": ResultVariable("torus", "t at which the flow stopped"),
    "warning": ResultVariable("torus", "what fell short, one warning a line"),
    "tolerance": ResultVariable("torus", "tolerance used", is_energy=True),
    "prescription": ResultVariable("torus", "prescription used", missing=""),
    "degree": ResultVariable("torus", "jet degree used (0: none)", missing=0),
    "cutoff": ResultVariable("torus", "mode cutoff used (0: none)", missing=0),
}
_OF_H = {
    "k": ResultVariable("mode dof", "integer wave vector"),
    "detuning": ResultVariable("torus mode", "detuning at t = 0", is_energy=True),
    "H_re": ResultVariable("torus time mode", "real part of H_k", is_energy=True),
    "H_im": ResultVariable("torus time mode", "imaginary part of H_k", is_energy=True),
    "amplitude": ResultVariable("torus time mode", "|H_k|", is_energy=True),
    "H_jet_re": ResultVariable(
        "torus mode term", "real part of the Taylor coefficients of the last H_k", is_energy=True
    ),
    "H_jet_im": ResultVariable(
        "torus mode term", "imaginary part of the Taylor coefficients of the last H_k", is_energy=True
    ),
    "powers": ResultVariable("term dof", "powers of the jet variables"),
    "jet_variable": ResultVariable("dof", "variable of the Taylor expansion"),
}


def flow_variables(case: Case) -> dict[str, ResultVariable]:
    """All the declarations. Those of S depend on the case, since its grid has a dimension for each coordinate."""
    grid = " ".join(grid_dimensions(case))
    of_S = {
        "S": ResultVariable(f"torus time {grid}", "generating function S - q.P"),
        "momentum": ResultVariable(f"torus time dof {grid}", "momentum dS/dq"),
        "H_on_torus": ResultVariable(f"torus time {grid}", "H(q, dS/dq) of the original Hamiltonian", is_energy=True),
        "S_rate": ResultVariable("torus time", "root mean square of dS/dt over the grid"),
    }
    axes = {
        "dof": DOF_AXIS,
        "torus": ResultVariable("torus", "number of the torus"),
        "mode": ResultVariable("mode", "Fourier mode k"),
    }
    for dim, pair in zip(grid_dimensions(case), case.coordinates, strict=True):
        axes[dim] = ResultVariable(dim, f"angle of the mode {pair.name}" if pair.kind == "oscillator" else pair.name)
    # Which of these a result has depends on whether the run evolves H, S or both.
    others = _OF_H | of_S | axes
    return ALWAYS_PRESENT | {name: variable._replace(optional=True) for name, variable in others.items()}


def grid_dimensions(case: Case) -> list[str]:
    return [f"q_{pair.name}" for pair in case.coordinates]


def flow_row(case: Case, solution: FlowSolution) -> dict[str, Any]:
    """One torus's values, on its own times, modes and terms. A flow that saved no time has none of those three."""
    row: dict[str, Any] = {
        "actions": solution.actions,
        "period": solution.periods,
        "energy_error": solution.energy_error,
        "reference_frequencies": solution.reference_frequencies,
        "stop_reason": solution.stop_reason,
        "stop_time": np.nan,
        "warning": "\n".join(" ".join(warning.split()) for warning in solution.warnings),
    }
    for name in ("tolerance", "prescription", "degree", "cutoff"):
        chosen, missing = solution.choices.get(name), ALWAYS_PRESENT[name].missing
        row[name] = missing if chosen is None else type(missing)(chosen)
    if not len(solution.times):
        return row

    row |= {
        "time": solution.times,
        "stop_time": solution.times[-1],
        "energy": solution.energy,
        "residual": solution.residual,
        "frequencies": solution.frequencies,
    }
    if (modes := solution.modes) is not None:
        row |= {
            "k": modes.k,
            "detuning": modes.detuning,
            "H_re": modes.coefficients.real,
            "H_im": modes.coefficients.imag,
            "amplitude": abs(modes.coefficients),
            "H_jet_re": modes.jets.real,
            "H_jet_im": modes.jets.imag,
            "powers": modes.powers,
            "jet_variable": np.array(modes.jet_variable),
        }
    if (fields := solution.fields) is not None:
        row |= {"S": fields.S, "momentum": fields.momentum, "H_on_torus": fields.H_on_torus, "S_rate": fields.S_rate}
        row.update(zip(grid_dimensions(case), fields.axes, strict=True))
    return row


def torus_dataset(case: Case, solution: FlowSolution) -> xr.Dataset:
    """The result of a case with one torus."""
    values = flow_row(case, solution)
    if "time" not in values:  # It gets one empty time, so that `isel(time=-1)` works on every result.
        values |= {"time": np.zeros(1), "energy": np.full(1, np.nan), "residual": np.full(1, np.nan)}
        values["frequencies"] = np.full((1, len(case.coordinates)), np.nan)
    if "k" in values:
        values["mode"] = mode_labels(values["k"])
    # The choices of an unfinished run are not final: with them filled in, a rerun would stop short.
    choices = {} if solution.stop_reason == "interrupted" else solution.choices
    return flow_dataset(case, without_dimension(flow_variables(case), "torus"), values, choices)


def flow_dataset(case: Case, variables: Variables, values: Mapping[str, Any], choices: Mapping[str, Any]) -> xr.Dataset:
    """A result whose attribute `case` has the solver's `choices` filled in, and whose `case_as_given` has not."""
    chosen = case.replace(**choices) if choices else case
    return build_dataset("flow", chosen, variables, values, {"case_as_given": case.to_toml()})


def own_times(times: np.ndarray, stop_time: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One torus's times up to its stop, without the repeats that pad a scan, and their places among `times`."""
    return np.unique(np.fmin(times, stop_time), return_index=True)


def require_axes(result: xr.Dataset) -> None:
    """Refuse a result of `run` from which a selection such as isel(time=0) has removed an axis. Others pass."""
    if result.attrs["content"] != "flow":
        return
    for dim in ("torus", "time", "mode", "dof"):
        is_removed = dim in result.coords and dim not in result.dims
        if result.sizes.get(dim) == 0 or (is_removed and dim != "torus"):  # One torus of a scan is a result too.
            raise CaseError(
                f"this result has lost its axis `{dim}`. Select along it with a list, as in isel({dim}=[0])"
            )
