"""The Dataset that holds a spectrum. Its variables are part of the file format."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._case.case import Case
from spectral_gda._errors import CaseError
from spectral_gda._result.files import PathLike
from spectral_gda._result.reading import read_dataset
from spectral_gda._result.writing import format_attributes

# Each variable's dimensions and description, and whether it is an energy.
VARIABLES = {
    "energy": ("level", "energy of the level", True),
    "excitation": ("level", "height above the ground level", True),
    "energy_error": ("level", "estimated distance from the exact quantum level", True),
    "quanta": ("level dof", "quanta of the leading basis state", False),
    "weight": ("level", "weight of the leading basis state", False),
    "converged": ("level", "whether the level can be trusted", False),
    "basis_quanta": ("state dof", "quanta of the basis state", False),
    "eigenvector_re": ("level state", "real part of the amplitude of the basis state", False),
    "eigenvector_im": ("level state", "imaginary part of the amplitude of the basis state", False),
    "harmonic_frequencies": ("dof", "frequency of the normal mode", True),
    "stop_time": ("", "flow time t of the basis", False),
    "tolerance": ("", "numerical error aimed at", True),
}


def spectrum_dataset(case: Case, values: Mapping[str, Any]) -> xr.Dataset:
    variables: dict[str, Any] = {}
    for name, (dims, long_name, is_energy) in VARIABLES.items():
        units = {"units": case.units} if is_energy and case.units else {}
        variables[name] = (dims.split(), values[name], {"long_name": long_name} | units)
    variables["level"] = ("level", np.arange(len(values["energy"])), {"long_name": "number of the level, from 0"})
    variables["dof"] = ("dof", np.array([c.name for c in case.coordinates]), {"long_name": "coordinate"})
    return xr.Dataset(variables, attrs=format_attributes("spectrum", case))


def as_spectrum(spectrum: xr.Dataset | PathLike) -> xr.Dataset:
    """A spectrum, from its Dataset or its file."""
    if isinstance(spectrum, str | os.PathLike):
        spectrum = read_dataset(spectrum, content="spectrum")
    if not isinstance(spectrum, xr.Dataset) or spectrum.attrs.get("content") != "spectrum":
        raise CaseError("expected a spectrum: the Dataset that `levels` returns, or the path of a saved one")
    if missing := [name for name in (*VARIABLES, "level") if name not in spectrum.variables]:
        raise CaseError(f"this spectrum has lost its variable {missing[0]!r}")
    return spectrum
