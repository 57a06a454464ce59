"""The variables of a transmission result, and how it is exported."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._barrier.request import BarrierRequest
from spectral_gda._input.case import Case
from spectral_gda._results.dataset import ResultVariable, build_dataset
from spectral_gda._results.export_form import ExportForm


def _optional(dims: str, long_name: str, *, is_energy: bool = False) -> ResultVariable:
    return ResultVariable(dims, long_name, is_energy=is_energy, optional=True)


VARIABLES = {
    "cumulative": _optional("energy", "cumulative probability of transmission, N(E)"),
    "cumulative_error": _optional("energy", "estimated error of N(E)"),
    "reflected": _optional("energy incoming outgoing", "probability of reflection"),
    "transmitted": _optional("energy incoming outgoing", "probability of transmission"),
    "threshold_left": _optional("incoming", "energy of the channel at minus infinity", is_energy=True),
    "threshold_right": _optional("outgoing", "energy of the channel at plus infinity", is_energy=True),
    "kappa": _optional("temperature", "tunnelling factor"),
    "kappa_error": _optional("temperature", "estimated error of the tunnelling factor"),
    "thermal_flux": _optional("temperature", "rate times the reactants' partition function"),
    "thermal_flux_error": _optional("temperature", "estimated error of the thermal flux"),
    "saddle_level": ResultVariable("", "lowest level of the saddle", is_energy=True),
    "saddle_level_error": ResultVariable("", "estimated error of that level", is_energy=True),
    "method": ResultVariable("", "method that was used", words=("channels", "series")),
    "order": ResultVariable("", "order of the series at the saddle, or 0 if there is none"),
    "warning": ResultVariable("", "what fell short"),
    "energy": _optional("energy", "total energy", is_energy=True),
    "temperature": _optional("temperature", "temperature"),
    "incoming": _optional("incoming", "number of the incoming channel"),
    "outgoing": _optional("outgoing", "number of the outgoing channel"),
}


@dataclass
class Findings:
    """What a method has found: the `values` of the result's variables, and what to tell the user."""

    values: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    no_kappa: str = ""  # why there is no κ, if there is none


def transmission_dataset(case: Case, request: BarrierRequest, findings: Findings) -> xr.Dataset:
    """The result. It has no variable over energies, or over temperatures, unless some were asked for."""
    values = {"saddle_level": np.nan, "saddle_level_error": np.nan, "order": 0, **findings.values}
    values |= {"energy": request.energies, "temperature": request.temperatures, "warning": " ".join(findings.warnings)}
    absent = {dim for dim in ("energy", "temperature") if not len(values[dim])}
    values = {name: value for name, value in values.items() if absent.isdisjoint(VARIABLES[name].dims.split())}
    result = build_dataset("transmission", case, VARIABLES, values)
    if "temperature" in result:
        result["temperature"].attrs |= {"units": "K"} if case.units else {"long_name": "thermal energy kT"}
        for name in ("thermal_flux", "thermal_flux_error") * bool(case.units):
            result[name].attrs["units"] = "s-1"
        if findings.no_kappa:
            result["kappa"].attrs["comment"] = f"There is no kappa. {findings.no_kappa}"
    return result


def rows_over(result: xr.Dataset, dim: str) -> Iterator[dict[str, Any]]:
    """One row for each energy, or for each temperature, with every variable that depends on it."""
    if dim in result.coords:
        table = result if dim in result.dims else result.expand_dims(dim)
        names = [name for name in table.data_vars if VARIABLES.get(str(name), VARIABLES["order"]).dims.startswith(dim)]
        columns = {str(name): table[name].values for name in (dim, *names)}
        for index in range(table.sizes[dim]):
            yield {name: column[index] for name, column in columns.items()}


def _csv_rows(result: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The energies' rows and then the temperatures', under the same columns. Each pair of channels has its own."""

    def flat(row: dict[str, Any]) -> dict[str, Any]:
        return {"_".join(map(str, (name, *at))): each for name in row for at, each in np.ndenumerate(row[name])}

    dims = ("energy", "temperature")
    blank = {name: None for dim in dims for name in flat(next(rows_over(result, dim), {}))}
    common = {
        name: result[name].values.flat[0] for name in ("saddle_level", "method", "order", "warning") if name in result
    }
    for dim in dims:
        for row in rows_over(result, dim):
            yield blank | flat(row) | common


TRANSMISSION_EXPORT = ExportForm(VARIABLES, _csv_rows)
