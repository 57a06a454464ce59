"""`resonances`: the table of the modes that matter in a result."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._flow.resonances.diagnosis import Diagnosis, Values, diagnose
from spectral_gda._flow.result import ALWAYS_PRESENT, require_axes
from spectral_gda._results.dataset import DOF_AXIS, ResultVariable, build_dataset, without_dimension
from spectral_gda._results.export_form import ExportForm
from spectral_gda._results.files import PathLike
from spectral_gda._results.selection import case_of, torus_blocks
from spectral_gda._results.storage import as_result

# The dimensions are those for a scan. The table of a single torus has no `torus`.
_VARIABLES = {
    "k": ResultVariable("mode dof", "integer wave vector"),
    "order": ResultVariable("mode", "sum of |k_j|"),
    "status": ResultVariable("torus mode", "resonant, near or removed", words=("resonant", "near", "removed")),
    "detuning": ResultVariable("torus mode", "detuning with the last frequencies", is_energy=True),
    "amplitude_initial": ResultVariable("torus mode", "|H_k| at t = 0", is_energy=True),
    "amplitude_final": ResultVariable("torus mode", "|H_k| at the last time", is_energy=True),
    "rate_predicted": ResultVariable("torus mode", "decay rate to first order"),
    "rate_fitted": ResultVariable("torus mode", "decay rate fitted to |H_k|"),
    "half_width": ResultVariable("torus mode", "half-width of the resonance zone, in units of k"),
    "distance": ResultVariable("torus mode", "distance to the exact resonance, in units of k"),
    "relative_distance": ResultVariable("torus mode", "|distance| / half_width"),
    "libration_frequency": ResultVariable("torus mode", "frequency of small librations in the zone", is_energy=True),
    "zone": ResultVariable("mode", "the mode of lowest order along this k"),
    "overlaps": ResultVariable("torus mode", "the other zones that hold the torus, if this one does"),
    "strongest": ResultVariable("torus", "mode of the strongest resonance", optional=True),
    "mode": ResultVariable("mode", "Fourier mode k"),
    "dof": DOF_AXIS,
    "actions": ALWAYS_PRESENT["actions"]._replace(optional=True),
    "stop_reason": ALWAYS_PRESENT["stop_reason"]._replace(optional=True),
    "torus": ResultVariable("torus", "number of the torus", optional=True),
}
SEPARATOR = "; "  # between the zones in `overlaps`

# The table is made from these variables of a flow: those that the tori of a scan share, and those that each one has.
_SHARED = ("time", "k", "period", "powers", "jet_variable")
_OWN = (
    *("actions", "amplitude", "frequencies", "reference_frequencies", "H_jet_re"),
    *("tolerance", "prescription", "degree", "stop_time", "stop_reason"),
)


def resonances(result: xr.Dataset | PathLike) -> xr.Dataset:
    """List the modes that matter in a flow, with their decay rates and resonance zones.

    Parameters
    ----------
    result : xarray.Dataset or path
        A result of `run` that evolved H, or its file.

    Returns
    -------
    xarray.Dataset
        Over `mode`, resonant ones first: `status`, the predicted and fitted rates, and the pendulum estimates. For a
        list or a scan these run over `torus` too, and `strongest` names each torus's strongest resonance.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> result = gda.run(gda.load_case("pullen-edmonds").replace(evolve=["H"], tolerance=1e-4))
    >>> first = gda.resonances(result).isel(mode=0)
    >>> first.mode.item(), first.status.item()
    ('2,-2', 'resonant')
    """
    result = as_result(result)
    if result.attrs["content"] == "resonances":
        return result
    table = resonance_table(result)
    if "torus" not in result.dims and (reason := result["stop_reason"].item()) in ("failed", "interrupted"):
        warnings.warn(
            f"this run is marked {reason!r}, so the table describes its state at t = {result['stop_time'].item():g} "
            "and not the flow's end. Run it again, or see the result's `warning`",
            ConvergenceWarning,
            stacklevel=2,
        )
    return table


def resonance_table(result: xr.Dataset) -> xr.Dataset:
    """The table that `resonances` returns, without the warning about an unfinished run."""
    _check(result)
    case = case_of(result)
    found = [diagnose(torus, case) for torus in _tori(result)]
    labels, k = result["mode"].values.astype(str), result["k"].values
    rows = _listed(found, k)
    zones = labels[rows][zone_leaders(k[rows])]

    columns = {name: np.array([each.columns[name][rows] for each in found]) for name in found[0].columns}
    inside = (columns["relative_distance"] < 1) & (columns["status"] == "resonant")
    columns["overlaps"] = np.array([overlaps(zones, row) for row in inside]).astype(str)
    values = {"k": k[rows], "order": abs(k[rows]).sum(axis=1), "zone": zones, "mode": labels[rows]}
    values["dof"] = result["dof"].values
    if "torus" in result.dims:
        variables = _VARIABLES
        values |= columns | {name: result[name].values for name in ("actions", "stop_reason", "torus")}
        strongest = [each.strongest for each in found]
        values["strongest"] = np.array(["" if row is None else labels[row] for row in strongest])
    else:
        variables = without_dimension(_VARIABLES, "torus")
        values |= {name: column[0] for name, column in columns.items()}
    inherited = {name: result.attrs.get(name, "") for name in ("title", "case")}
    return build_dataset("resonances", case, variables, values, inherited)


def _check(result: xr.Dataset) -> None:
    if result.attrs["content"] != "flow":
        raise CaseError(f"resonances are read from a result of `run`, and this is a {result.attrs['content']!r} result")
    require_axes(result)
    if "mode" not in result.dims:
        raise CaseError(
            "this result has no H_k to find resonances in: its run did not evolve H, or stopped before it began"
        )
    for name in (*_SHARED, *_OWN):
        if name not in result.variables:
            raise CaseError(f"this result has been cut down, and lacks the variable `{name}`")


def _tori(result: xr.Dataset) -> Iterator[Values]:
    """The variables of each torus in turn. A scan that is on disk is read a block at a time."""
    shared = {name: result[name].values for name in _SHARED}
    if "torus" not in result.dims:
        yield shared | {name: result[name].values for name in _OWN}
        return
    for block in torus_blocks(result):
        part = {name: result[name][block].values for name in _OWN}
        for index in range(len(part["actions"])):
            yield shared | {name: values[index] for name, values in part.items()}


def _listed(found: list[Diagnosis], k: np.ndarray) -> np.ndarray:
    """The modes that matter at any torus: resonant ones, then near ones, then the rest, each by falling strength."""
    ranks, strengths = np.array([each.rank for each in found]), np.array([each.strength for each in found])
    rank = ranks.min(axis=0)
    strength = np.where(ranks == rank, strengths, 0.0).max(axis=0)
    (rows,) = np.nonzero(strength)
    # The strengths are rounded, so that modes which a symmetry makes equal keep their order from run to run.
    return rows[np.lexsort((-np.log(strength[rows]).round(4), rank[rows]))]


def zone_leaders(k: np.ndarray) -> np.ndarray:
    """For each row of `k`, the row of the mode of lowest order along the same direction, which names the zone."""
    multiples = np.gcd.reduce(k, axis=1)
    leaders: dict[bytes, int] = {}
    rows = np.empty(len(k), int)
    for row in np.argsort(multiples, kind="stable"):
        rows[row] = leaders.setdefault((k[row] // multiples[row]).tobytes(), row)
    return rows


def overlaps(zones: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """For each mode whose zone holds the torus, the other zones that hold it too (Chirikov's criterion).

    `zones` names the zone of each mode, and `inside` says whether the torus is within that mode's half-width.
    """
    holding = list(dict.fromkeys(zones[inside].tolist()))
    others = {zone: SEPARATOR.join(other for other in holding if other != zone) for zone in holding}
    return np.array([others.get(zone, "") for zone in zones.tolist()], object)


def table_rows(table: xr.Dataset) -> Iterator[dict[str, Any]]:
    """One row for each mode; or in a scan one for each torus, with the mode of its strongest resonance."""
    labels = table["mode"].values.tolist()
    columns = {str(name): variable for name, variable in table.data_vars.items() if "mode" in variable.dims}
    values = {name: variable.values for name, variable in columns.items()}
    if "torus" not in table.dims:
        for row, label in enumerate(labels):
            yield {"mode": label} | {name: column[row] for name, column in values.items()}
        return
    places = {label: row for row, label in enumerate(labels)}
    own = {name: table[name].values for name in ("torus", "actions", "stop_reason")}
    for index, label in enumerate(table["strongest"].values.tolist()):
        entries = dict.fromkeys(["mode", *columns])
        if label:
            entries["mode"] = label
            for name, column in values.items():
                entries[name] = (column[index] if "torus" in columns[name].dims else column)[places[label]]
        yield {name: column[index] for name, column in own.items()} | entries


RESONANCES_EXPORT = ExportForm(_VARIABLES, table_rows)


def overlapping(row: dict[str, Any]) -> list[str]:
    """The zones that overlap at this row's torus, its own first; none if its own overlaps no other."""
    return [str(row["zone"]), *str(row["overlaps"]).split(SEPARATOR)] if row["overlaps"] else []
