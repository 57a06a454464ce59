"""Putting labels on a flow's arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._flow.solution import Solution
from spectral_gda._input.case import Case
from spectral_gda._io.variables import VARIABLES, Record, grid_dimensions, record_of
from spectral_gda._io.writing import format_attributes


def torus_dataset(case: Case, solution: Solution) -> xr.Dataset:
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


def mode_labels(k: np.ndarray) -> np.ndarray:
    """Labels such as "2,-2" for the rows of `k`."""
    return np.array([",".join(map(str, row)) for row in k.tolist()], dtype=str)
