"""The plot of |H_k| over the wave vectors: before the flow, at each mode's peak, and after."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from spectral_gda._plot import canvas, labels, style

DEPTH = 1e-7  # of the largest mode: on a deeper colour scale the modes that matter look alike
_LINE: dict[str, Any] = {"linestyle": "--", "color": style.ALERT, "linewidth": 1, "label": "zero detuning"}


def draw(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """|H_k| over the k-plane before the flow, at each mode's peak and after it, with the line of zero detuning.

    One degree of freedom gives |H_k| against k. Three or more give each mode's order against its detuning, unless
    `plane` names two coordinates: then each cell holds the largest |H_k| along the other axes.
    """
    names = result["dof"].values.tolist()
    axes = None if plane is None else labels.chosen_plane(plane, names)
    result = labels.until_stop(result)
    times, history = result["time"].values, np.nan_to_num(result["amplitude"].values) * result["k"].values.any(axis=1)
    top = history.max(initial=0.0)
    floor = max(result["tolerance"].item(), DEPTH * top)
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
        _bars(ax, k[:, 0], stages, floor)
        ax.set_ylabel(label)
        return

    panels = canvas.panels(ax, 1, len(stages))
    first, last = 2 * np.pi / result["period"].values * [result["reference_frequencies"], result["frequencies"][-1]]
    scale = {"norm": LogNorm(floor, top), "cmap": style.AMPLITUDES}
    for panel, (name, amplitudes), rates in zip(panels, stages.items(), (first, last, last), strict=True):
        if panel is not ax:
            panel.sharex(ax)
        if axes is None and len(names) > 2:
            shown = _by_detuning(panel, k, amplitudes, rates, scale)
            panel.set_xlabel(canvas.with_units("|detuning|", result["detuning"]))
        else:
            x, y = axes or (0, 1)
            shown = _on_plane(panel, k[:, [x, y]], amplitudes, rates[[x, y]], scale)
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


def _bars(ax: Axes, k: np.ndarray, stages: dict[str, np.ndarray], floor: float) -> None:
    width = np.gcd.reduce(k) / (len(stages) + 1)
    ax.set_yscale("log")
    colours = (style.COLOURS[0], style.PALE, style.COLOURS[2])
    for shift, (name, heights), colour in zip((-1, 0, 1), stages.items(), colours, strict=True):
        label = name + f", all below {floor:.2g}" * (not heights.any())
        ax.bar(k + shift * width, heights, width, color=colour, label=label)
    ax.set(xlabel="$k$", xlim=(0, None), ylim=(floor, max(heights.max() for heights in stages.values())))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.top_legend(ax, rows=len(stages))
    canvas.caption(ax, "Fourier spectrum")


def _on_plane(ax: Axes, k: np.ndarray, amplitudes: np.ndarray, rates: np.ndarray, scale: dict[str, Any]) -> Any:
    reach = int(style.MARGIN * np.abs(k).max()) + 1
    cells = np.zeros((2 * reach + 1,) * 2)
    for sign in (1, -1):
        np.maximum.at(cells, tuple((reach + sign * k).T[::-1]), amplitudes)
    edges = np.arange(-reach - 0.5, reach + 1)
    shown = ax.pcolormesh(edges, edges, np.ma.masked_equal(cells, 0), rasterized=True, **scale)
    ax.plot(*np.outer([rates[1], -rates[0]], [-2, 2]) * reach / (np.hypot(*rates) or 1.0), **_LINE)
    ax.set(xlim=edges[[0, -1]], ylim=edges[[0, -1]], box_aspect=1)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, symmetric=True))
    return shown


def _by_detuning(ax: Axes, k: np.ndarray, amplitudes: np.ndarray, rates: np.ndarray, scale: dict[str, Any]) -> Any:
    detunings, orders = np.abs(k @ rates), np.abs(k).sum(axis=1)
    rows = [row for row in np.argsort(amplitudes) if amplitudes[row]]
    shown = ax.scatter(detunings[rows], orders[rows], c=amplitudes[rows], ec=style.DARK, lw=style.THIN, **scale)
    ax.axvline(0, zorder=0, **_LINE)
    ax.set(ylim=(0, style.MARGIN * orders.max() + 0.5), ylabel=r"order $\Sigma\,|k_j|$")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return shown
