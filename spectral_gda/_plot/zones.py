"""The resonance zones that a scan crosses, for its map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from spectral_gda._flow.resonances.table import resonance_table, zone_leaders
from spectral_gda._numerics.modes import modes_up_to
from spectral_gda._results.dataset import mode_labels
from spectral_gda._results.selection import case_of

HIGHEST_ORDER = {1: 1, 2: 12, 3: 6}  # of the lines sought without H_k, by degrees of freedom; 4 for more
CLEARED = 0.03  # of the first residual: a torus with less than this outside one zone fits the pendulum model
# A zone is drawn if a torus lies this deep in it, in half-widths, or if this share of the tori lie in it at all.
# A fringe that only a few tori touch is more likely an error in their curvature.
DEEP, MANY = 0.2, 0.1


class Zone(NamedTuple):
    """One value for each torus. The zone is where |detuning| < reach, which is where |distance| < half_width."""

    mode: str
    detuning: np.ndarray
    reach: np.ndarray


def zones_crossed(scan: xr.Dataset, *, most: int) -> list[Zone]:
    """The zones whose line or interior the tori meet, strongest first. Without H_k, they are bare lines."""
    usable = np.isin(scan["stop_reason"].values, ("converged", "reached_time"))
    if "amplitude" in scan:
        table = resonance_table(scan)
        usable |= (scan["stop_reason"].values == "optimum") & _one_zone_left(table, scan["residual"].values[:, 0])
        names, k = table["mode"].values, table["k"].values
        detunings, reaches = table["detuning"].values, 2 * np.nan_to_num(table["libration_frequency"].values)
        order = np.argsort(-reaches[usable].sum(axis=0), kind="stable")
    else:
        k = modes_up_to(scan.sizes["dof"], HIGHEST_ORDER.get(scan.sizes["dof"], 4))[1:]
        periods = [pair.period if pair.kind == "angle" else 2 * np.pi for pair in case_of(scan).coordinates]
        frequencies = (scan["frequencies"].isel(time=-1) if "time" in scan.dims else scan["frequencies"]).values
        names, detunings = mode_labels(k), frequencies @ (2 * np.pi * k / periods).T
        reaches, order = np.zeros_like(detunings), np.arange(len(k))
    detunings = np.where(usable[:, None], detunings, np.nan)
    met = (
        ((detunings > 0).any(axis=0) & (detunings < 0).any(axis=0))
        | (np.abs(detunings) < DEEP * reaches).any(axis=0)
        | ((np.abs(detunings) < reaches).sum(axis=0) > MANY * usable.sum())
    )
    rows = order[met[order]]
    rows = rows[np.sort(np.unique(zone_leaders(k[rows]), return_index=True)[1])]
    return [Zone(str(names[row]), detunings[:, row], reaches[:, row]) for row in rows[:most]]


def _one_zone_left(table: xr.Dataset, first_residual: np.ndarray) -> np.ndarray:
    """Where the flow cleared all but one zone. The pendulum model, which gives the widths, holds only there."""
    squares = 2 * table["amplitude_final"].values ** 2
    by_zone = np.zeros_like(squares)
    np.add.at(by_zone.T, zone_leaders(table["k"].values), squares.T)
    return np.asarray(squares.sum(axis=1) - by_zone.max(axis=1, initial=0.0) <= (CLEARED * first_residual) ** 2)
