"""The plots of H at a few times of a flow: `surface` draws it over the angles, and `spectrum` over the wave vectors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Coordinate
from spectral_gda._plot import canvas, labels, style
from spectral_gda._results.selection import case_of
from spectral_gda._text import values

_SURFACE_LABEL = r"$H(q, \partial S/\partial q)$"


def draw_surface(
    result: xr.Dataset, ax: Axes, *, times: str | Sequence[float] | None = None, plane: labels.Plane | None = None
) -> None:
    """`H_on_torus` at several times, on one colour scale; with one degree of freedom, as curves.

    `times` picks the nearest saved times. With more than two coordinates, `plane` names the two that are drawn, and the
    others are held at 0.
    """
    coordinates = case_of(result).coordinates
    if plane is None:
        drawn = list(range(min(2, len(coordinates))))
    else:
        drawn = list(labels.chosen_plane(plane, [pair.name for pair in coordinates]))
    held = [pair for j, pair in enumerate(coordinates) if j not in drawn]
    energy = labels.until_stop(result)["H_on_torus"]
    energy = energy.isel(time=np.isfinite(energy.values).reshape(len(energy), -1).any(axis=1))
    energy = energy.sel({f"q_{pair.name}": 0.0 for pair in held}, method="nearest")
    label = canvas.with_units(_SURFACE_LABEL, energy) + "".join(f", {_axis_name(pair)} = 0" for pair in held)
    if not len(energy):
        labels.say(ax, "the flow of S did not start")
        return
    energy = energy.isel(
        time=_typical_times(energy.values) if times is None else _nearest_times(times, energy["time"].values)
    )
    pairs, periods = [coordinates[j] for j in drawn], result["period"].values[drawn]
    for pair, period in zip(pairs, periods, strict=True):
        if pair.kind != "unbound":
            energy = _closed(energy, f"q_{pair.name}", period)
    panels = _surface_curves(energy, ax, label) if len(pairs) == 1 else _surface_maps(energy, ax, label, pairs)
    for panel in panels:
        for which, pair, period in zip("xy", pairs, periods, strict=False):
            panel.set(**{f"{which}label": _axis_name(pair)})
            if pair.kind != "unbound":
                labels.angle_ticks(panel, which, period)
    for panel in panels if len(panels) > 1 else ():
        panel.label_outer()


def _axis_name(pair: Coordinate) -> str:
    return labels.symbol(r"\theta", pair.name) if pair.kind == "oscillator" else pair.name


# Between the first time and the last, the surface is shown when these fractions of its flattening are still to come.
FRACTIONS_LEFT = (0.5, 0.15)


def _typical_times(energy: np.ndarray) -> Any:
    """An index for the times to draw by default: the first, the last, and one for each of `FRACTIONS_LEFT`."""
    if len(energy) <= 2 + len(FRACTIONS_LEFT):
        return slice(None)
    left = np.nanmean((energy - energy[-1]).reshape(len(energy), -1) ** 2, axis=1) ** 0.5
    chosen = [0]
    for still_to_choose, fraction in zip(range(len(FRACTIONS_LEFT), 0, -1), FRACTIONS_LEFT, strict=True):
        start = chosen[-1] + 1
        chosen.append(start + int(np.argmin(np.abs(left[start : len(energy) - still_to_choose] - fraction * left[0]))))
    return [*chosen, len(energy) - 1]


# More panels than this are too small to read.
MOST_TIMES = 12


def _nearest_times(times: Any, saved: np.ndarray) -> np.ndarray:
    """The indices of the saved times nearest to the user's `times`, which are numbers or a text such as "0,0.1"."""
    given = times.split(",") if isinstance(times, str) else np.ravel(np.asarray(times, object)).tolist()
    if not 1 <= len(given) <= MOST_TIMES:
        raise CaseError(f"times must list from 1 to {MOST_TIMES} values, not {len(given)}")
    wanted = [values.real(time, "times", infinite=True) for time in given]
    return np.unique([len(saved) - 1 if time == np.inf else np.argmin(np.abs(saved - time)) for time in wanted])


def _closed(energy: xr.DataArray, dim: str, period: float) -> xr.DataArray:
    """Repeat the first values along `dim` after one period, so that the picture fills the whole period."""
    axis = energy[dim].values
    return energy.isel({dim: [*range(len(axis)), 0]}).assign_coords({dim: np.append(axis, axis[0] + period)})


def _surface_curves(energy: xr.DataArray, ax: Axes, label: str) -> list[Axes]:
    """Draw H against its one coordinate, as a curve for each time. Returns the one panel."""
    for state, colour in zip(energy, canvas.time_colours(len(energy)), strict=True):
        ax.plot(state[state.dims[0]], state, color=colour, label=labels.time_name(state["time"].item()))
    ax.set_ylabel(label)
    ax.margins(x=0)
    canvas.caption(ax, "H on the deformed torus")
    canvas.side_legend(ax)
    return [ax]


def _surface_maps(energy: xr.DataArray, ax: Axes, label: str, pairs: list[Coordinate]) -> list[Axes]:
    """Draw H over two coordinates, in a panel for each time. Returns the panels."""
    count = len(energy)
    columns = count if count < 4 else math.ceil(math.sqrt(count))
    panels = canvas.panels(ax, math.ceil(count / columns), columns)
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


# The colour scale ends at this fraction of the largest mode. On a deeper scale the modes that matter look alike.
COLOUR_DEPTH = 1e-7
_ZERO_DETUNING: dict[str, Any] = {"linestyle": "--", "color": style.ALERT, "linewidth": 1, "label": "zero detuning"}


def draw_spectrum(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """|H_k| over the k-plane before the flow, at each mode's peak and after it, with the line of zero detuning.

    One degree of freedom gives |H_k| against k. Three or more give each mode's order against its detuning, unless
    `plane` names two coordinates: then each cell holds the largest |H_k| along the other axes.
    """
    names = result["dof"].values.tolist()
    axes = None if plane is None else labels.chosen_plane(plane, names)
    result = labels.until_stop(result)
    times = result["time"].values
    history = np.nan_to_num(result["amplitude"].values) * result["k"].values.any(axis=1)  # without the mean, H_0
    top = history.max(initial=0.0)
    floor = max(result["tolerance"].item(), COLOUR_DEPTH * top)
    kept = (history > floor).any(axis=0)
    label = canvas.with_units("$|H_k|$", result["amplitude"])
    if not kept.any():
        labels.say(ax, "no mode is above the tolerance")
        ax.set(xlabel="$k$", ylabel=label)
        return
    k, history = result["k"].values[kept], np.where(history > floor, history, 0.0)[:, kept]
    stages = {
        f"Before: {labels.time_name(times[0])}": history[0],
        "Peak of each mode": history.max(axis=0),
        f"After: {labels.time_name(times[-1])}": history[-1],
    }
    if len(names) == 1:
        _modes_as_bars(ax, k[:, 0], stages, floor)
        ax.set_ylabel(label)
        return

    panels = canvas.panels(ax, 1, len(stages))
    first, last = 2 * np.pi / result["period"].values * [result["reference_frequencies"], result["frequencies"][-1]]
    scale = {"norm": LogNorm(floor, top), "cmap": style.AMPLITUDES}
    for panel, (name, amplitudes), rates in zip(panels, stages.items(), (first, last, last), strict=True):
        if panel is not ax:
            panel.sharex(ax)
        if axes is None and len(names) > 2:
            shown = _modes_by_detuning(panel, k, amplitudes, rates, scale)
            panel.set_xlabel(canvas.with_units("|detuning|", result["detuning"]))
        else:
            x, y = axes or (0, 1)
            shown = _modes_on_plane(panel, k[:, [x, y]], amplitudes, rates[[x, y]], scale)
            panel.set(xlabel=labels.symbol("k", names[x]), ylabel=labels.symbol("k", names[y]))
        if not amplitudes.any():
            labels.say(panel, f"all below {floor:.2g}")
        if panel is not ax:
            panel.set_ylabel("")
            panel.tick_params(labelleft=False)
        canvas.caption(panel, name)
    ax.legend(loc=_free_corner(first, axes), **style.LEGEND)
    label = label if axes is None or len(names) == 2 else f"largest {label} along the other axes"
    canvas.colour_bar(shown, panels, label, location="bottom")


def _free_corner(rates: np.ndarray, plane: tuple[int, int] | None) -> Any:
    """The upper corner that the line of zero detuning does not pass through."""
    rising = (plane is not None or len(rates) == 2) and np.prod(rates[list(plane or (0, 1))]) < 0
    return "upper left" if rising else "upper right"


def _modes_as_bars(ax: Axes, k: np.ndarray, stages: dict[str, np.ndarray], floor: float) -> None:
    """For one degree of freedom, draw a bar for each mode at each of the `stages`."""
    width = np.gcd.reduce(k) / (len(stages) + 1)
    ax.set_yscale("log")
    colours = (style.COLOURS[0], style.PALE, style.COLOURS[2])
    for shift, (name, amplitudes), colour in zip((-1, 0, 1), stages.items(), colours, strict=True):
        label = name if amplitudes.any() else f"{name}, all below {floor:.2g}"
        ax.bar(k + shift * width, amplitudes, width, color=colour, label=label)
    ax.set(xlabel="$k$", xlim=(0, None), ylim=(floor, max(amplitudes.max() for amplitudes in stages.values())))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.top_legend(ax, rows=len(stages))
    canvas.caption(ax, "Fourier spectrum")


def _modes_on_plane(ax: Axes, k: np.ndarray, amplitudes: np.ndarray, rates: np.ndarray, scale: dict[str, Any]) -> Any:
    """Colour the cells ±k (mode, 2) by amplitude, and draw the line k·rates = 0. Returns the coloured mesh."""
    reach = int(style.MARGIN * np.abs(k).max()) + 1
    cells = np.zeros((2 * reach + 1,) * 2)
    for sign in (1, -1):
        np.maximum.at(cells, tuple((reach + sign * k).T[::-1]), amplitudes)
    edges = np.arange(-reach - 0.5, reach + 1)
    shown = ax.pcolormesh(edges, edges, np.ma.masked_equal(cells, 0), rasterized=True, **scale)
    ax.plot(*np.outer([rates[1], -rates[0]], [-2, 2]) * reach / (np.hypot(*rates) or 1.0), **_ZERO_DETUNING)
    ax.set(xlim=edges[[0, -1]], ylim=edges[[0, -1]], box_aspect=1)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, symmetric=True))
    return shown


def _modes_by_detuning(
    ax: Axes, k: np.ndarray, amplitudes: np.ndarray, rates: np.ndarray, scale: dict[str, Any]
) -> Any:
    """Draw each mode at its detuning and its order, coloured by amplitude. Returns the coloured points."""
    detunings, orders = np.abs(k @ rates), np.abs(k).sum(axis=1)
    rows = [row for row in np.argsort(amplitudes) if amplitudes[row]]
    shown = ax.scatter(detunings[rows], orders[rows], c=amplitudes[rows], ec=style.DARK, lw=style.THIN, **scale)
    ax.axvline(0, zorder=0, **_ZERO_DETUNING)
    ax.set(ylim=(0, style.MARGIN * orders.max() + 0.5), ylabel=r"order $\Sigma\,|k_j|$")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return shown
