"""The variables of the results of `orbits` and `section`, and how those results are exported."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._input.case import Case
from spectral_gda._input.tables.carried import CarriedColumn
from spectral_gda._results.dataset import CARRIED, ResultVariable, carried_names, rows_along
from spectral_gda._results.export_form import ExportForm

# To add a variable to `orbits` and `section`, declare it here, as `optional` so that earlier files still resume. Then
# give it its value in catalogue.py: in `_row_of` if it comes from the orbit's torus, or in `_known_in_advance` if it
# follows from the starting point.
ORBIT_VARIABLES = {
    "kind": ResultVariable(
        "orbit",
        "regular, resonant, chaotic, escaping or undecided",
        missing="undecided",
        words=("regular", "resonant", "chaotic", "escaping", "undecided"),
    ),
    "resonance": ResultVariable("orbit", "wave vector of the resonance that traps the orbit", missing=""),
    "energy": ResultVariable("orbit", "H on the orbit", is_energy=True),
    "actions": ResultVariable("orbit dof", "actions of the orbit's torus; in an island, the libration's comes first"),
    "angles": ResultVariable("orbit dof", "angles of the starting point, on a regular torus"),
    "frequencies": ResultVariable("orbit dof", "frequencies of the orbit's torus", is_energy=True),
    "warning": ResultVariable("orbit", "why there is no torus, or what it falls short of"),
    "q_start": ResultVariable("orbit dof", "coordinates of the starting point"),
    "p_start": ResultVariable("orbit dof", "momenta of the starting point"),
    "orbit": ResultVariable("orbit", "number of the orbit"),
    "actions_error": ResultVariable("orbit dof", "estimate of the error of the actions", optional=True),
    "frequencies_error": ResultVariable(
        "orbit dof", "estimate of the error of the frequencies", is_energy=True, optional=True
    ),
}
# What a section has besides those. It has `limits` only if they were given.
SECTION_VARIABLES = {
    "q": ResultVariable("orbit crossing dof", "coordinates at each crossing of the surface"),
    "p": ResultVariable("orbit crossing dof", "momenta at each crossing of the surface"),
    "surface": ResultVariable("", "the surface of section"),
    "limits": ResultVariable("axis end", "bounds of the starting points: the coordinate's, then the momentum's"),
}


def carried_variables(case: Case, columns: Sequence[CarriedColumn]) -> dict[str, tuple[ResultVariable, np.ndarray]]:
    """The declaration and the values of each other column of a table, under a name that nothing else has."""
    own = ORBIT_VARIABLES | SECTION_VARIABLES
    vectors = [name for name, variable in own.items() if "dof" in variable.dims.split()]
    # `stop_reason` is no variable of these results, but a result that has one is resumed by it.
    taken = {*own, *(dim for variable in own.values() for dim in variable.dims.split()), "title", "stop_reason"}
    taken |= {f"{vector}_{pair.name}" for vector in vectors for pair in case.coordinates}  # the columns of the CSV
    given = {column.name for column in columns}
    variables = {}
    for column in columns:
        name = column.name
        while name in taken or name in variables or (name != column.name and name in given):
            name = f"input_{name}"
        unit = f", in {column.unit}" if column.unit else ""
        variables[name] = ResultVariable("orbit", f"{CARRIED} {column.name}{unit}"), column.values
    return variables


def _crossing_rows(cut: xr.Dataset) -> Iterator[dict[str, Any]]:
    """One row for each crossing of a section."""
    for orbit in rows_along(cut, "orbit", ["orbit", "kind", "resonance", "energy", "q", "p", *carried_names(cut)]):
        for crossing in np.flatnonzero(np.isfinite(orbit["q"][:, 0])).tolist():
            yield orbit | {"q": orbit["q"][crossing], "p": orbit["p"][crossing], "crossing": crossing}


ORBITS_EXPORT = ExportForm(ORBIT_VARIABLES)
SECTION_EXPORT = ExportForm(ORBIT_VARIABLES | SECTION_VARIABLES, _crossing_rows)
