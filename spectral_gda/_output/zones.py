"""The resonance zones that a scan crosses, for its map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from spectral_gda._core.modes import mode_set
from spectral_gda._resonances.table import resonance_table
from spectral_gda._result.dataset import mode_labels

_HIGHEST_ORDER = {1: 1, 2: 12, 3: 6}  # of the lines sought without H_k, by degrees of freedom


class Zone(NamedTuple):
    """One value for each torus. The zone is where |detuning| < reach, which is where |distance| < half_width."""

    mode: str
    detuning: np.ndarray
    reach: np.ndarray


def zones_crossed(scan: xr.Dataset, usable: np.ndarray, *, most: int) -> list[Zone]:
    """The zones whose line or interior the `usable` tori meet, strongest first. Without H_k, they are bare lines."""
    if "amplitude" in scan:
        table = resonance_table(scan)
        names, k = table["mode"].values, table["k"].values
        detunings, reaches = table["detuning"].values, 2 * np.nan_to_num(table["libration_frequency"].values)
        order = np.argsort(-reaches[usable].sum(axis=0), kind="stable")
    else:
        k = _low_orders(scan.sizes["dof"])
        periods = [pair.period if pair.kind == "angle" else 2 * np.pi for pair in scan.gda.case.coordinates]
        frequencies = (scan["frequencies"].isel(time=-1) if "time" in scan.dims else scan["frequencies"]).values
        names, detunings = mode_labels(k), frequencies @ (2 * np.pi * k / periods).T
        reaches, order = np.zeros_like(detunings), np.arange(len(k))
    detunings = np.where(usable[:, None], detunings, np.nan)
    met = ((detunings > 0).any(axis=0) & (detunings < 0).any(axis=0)) | (np.abs(detunings) < reaches).any(axis=0)
    zones: dict[bytes, Zone] = {}
    for row in order[met[order]]:
        direction = k[row] // np.gcd.reduce(k[row])
        zones.setdefault(direction.tobytes(), Zone(str(names[row]), detunings[:, row], reaches[:, row]))
    return list(zones.values())[:most]


def _low_orders(dofs: int) -> np.ndarray:
    """One of each pair ±k, by rising order."""
    steps = np.vstack([np.eye(dofs, dtype=np.int64), -np.eye(dofs, dtype=np.int64)])
    k = np.zeros((1, dofs), np.int64)
    for _ in range(_HIGHEST_ORDER.get(dofs, 4)):
        k = mode_set(k, (k[:, None] + steps).reshape(-1, dofs))
    return k[1:]
