"""The plot of H on the deformed torus, which the flow flattens."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Coordinate
from spectral_gda._plot import canvas, labels, style
from spectral_gda._results.selection import case_of
from spectral_gda._text import values

SHARES_LEFT = (0.5, 0.15)  # of the flattening, at the times shown between the first and the last
MOST_TIMES = 12  # the most panels that can be read
_NAME = r"$H(q, \partial S/\partial q)$"


def draw(
    result: xr.Dataset, ax: Axes, *, times: str | Sequence[float] | None = None, plane: labels.Plane | None = None
) -> None:
    """`H_on_torus` at several times, on one colour scale; with one degree of freedom, as curves.

    `times` picks the nearest saved times. With more than two coordinates, `plane` names the two that are drawn, and the
    others are held at 0.
    """
    coordinates = case_of(result).coordinates
    drawn = (
        [0, 1][: len(coordinates)] if plane is None else list(labels.chosen_plane(plane, [c.name for c in coordinates]))
    )
    held = [pair for j, pair in enumerate(coordinates) if j not in drawn]
    energy = labels.until_stop(result)["H_on_torus"]
    energy = energy.isel(time=np.isfinite(energy.values).reshape(len(energy), -1).any(axis=1))
    energy = energy.sel({f"q_{pair.name}": 0.0 for pair in held}, method="nearest")
    label = canvas.with_units(_NAME, energy) + "".join(f", {_axis_name(pair)} = 0" for pair in held)
    if not len(energy):
        labels.say(ax, "the flow of S did not start")
        return
    energy = energy.isel(
        time=_typical_times(energy.values) if times is None else _nearest(times, energy["time"].values)
    )
    pairs, periods = [coordinates[j] for j in drawn], result["period"].values[drawn]
    for pair, period in zip(pairs, periods, strict=True):
        if pair.kind != "unbound":
            energy = _closed(energy, f"q_{pair.name}", period)
    panels = _curves(energy, ax, label) if len(pairs) == 1 else _maps(energy, ax, label, pairs)
    for panel in panels:
        for which, pair, period in zip("xy", pairs, periods, strict=False):
            panel.set(**{f"{which}label": _axis_name(pair)})
            if pair.kind != "unbound":
                labels.angle_ticks(panel, which, period)
    for panel in panels if len(panels) > 1 else ():
        panel.label_outer()


def _axis_name(pair: Coordinate) -> str:
    return labels.symbol(r"\theta", pair.name) if pair.kind == "oscillator" else pair.name


def _typical_times(energy: np.ndarray) -> Any:
    """The first and the last times, and two between them at which the surface is well on its way."""
    if len(energy) <= 2 + len(SHARES_LEFT):
        return slice(None)
    left = np.nanmean((energy - energy[-1]).reshape(len(energy), -1) ** 2, axis=1) ** 0.5
    chosen = [0]
    for still, share in zip(range(len(SHARES_LEFT), 0, -1), SHARES_LEFT, strict=True):
        start = chosen[-1] + 1
        chosen.append(start + int(np.argmin(np.abs(left[start : len(energy) - still] - share * left[0]))))
    return [*chosen, len(energy) - 1]


def _nearest(times: Any, saved: np.ndarray) -> np.ndarray:
    given = times.split(",") if isinstance(times, str) else np.ravel(np.asarray(times, object)).tolist()
    if not 1 <= len(given) <= MOST_TIMES:
        raise CaseError(f"times must list from 1 to {MOST_TIMES} values, not {len(given)}")
    wanted = [values.real(time, "times", infinite=True) for time in given]
    return np.unique([len(saved) - 1 if time == np.inf else np.argmin(np.abs(saved - time)) for time in wanted])


def _closed(energy: xr.DataArray, dim: str, period: float) -> xr.DataArray:
    """The first values again after one period, so that the picture fills it."""
    axis = energy[dim].values
    return energy.isel({dim: [*range(len(axis)), 0]}).assign_coords({dim: np.append(axis, axis[0] + period)})


def _curves(energy: xr.DataArray, ax: Axes, label: str) -> list[Axes]:
    for state, colour in zip(energy, canvas.time_colours(len(energy)), strict=True):
        ax.plot(state[state.dims[0]], state, color=colour, label=labels.time_name(state["time"].item()))
    ax.set_ylabel(label)
    ax.margins(x=0)
    canvas.caption(ax, "H on the deformed torus")
    canvas.side_legend(ax)
    return [ax]


def _maps(energy: xr.DataArray, ax: Axes, label: str, pairs: list[Coordinate]) -> list[Axes]:
    count = len(energy)
    columns = count if count < 4 else math.ceil(math.sqrt(count))
    panels = canvas.panels(ax, -(-count // columns), columns)
    for spare in panels[count:]:
        spare.remove()
    x, y = (f"q_{pair.name}" for pair in pairs)
    norm = Normalize(np.nanmin(energy), np.nanmax(energy))
    for panel, state in zip(panels, energy.transpose("time", y, x), strict=False):
        shown = panel.pcolormesh(
            state[x], state[y], state, norm=norm, cmap=style.SEQUENTIAL, shading="gouraud", rasterized=True
        )
        panel.set_box_aspect(1 if count < 4 else None)
        spread = np.nanmax(state) - np.nanmin(state)
        panel.set_title(f"{labels.time_name(state['time'].item())},  range {spread:.3g}", fontsize="small")
    canvas.colour_bar(shown, panels[:count], label, location="bottom" if 1 < count < 4 else "right")
    return panels[:count]
