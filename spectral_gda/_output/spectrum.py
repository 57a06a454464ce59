"""The plot of |H_k| over the wave vectors, before and after the flow."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from spectral_gda._output import canvas, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOUR_MAP = "YlGnBu"  # pale where a mode is all but gone
_DECADES = 8


def draw(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """|H_k| at the first and last times, over the k-plane, with the line of zero detuning.

    One degree of freedom gives bars over k. Three or more give each mode's order against its detuning, unless `plane`
    names two coordinates: then each cell holds the largest |H_k| along the other axes.
    """
    names = result["dof"].values.tolist()
    axes = None if plane is None else labels.chosen_plane(plane, names)
    ends = labels.until_stop(result).isel(time=[0, -1], mode=result["k"].values.any(axis=1))
    top = np.nan_to_num(ends["amplitude"].values).max(initial=0.0)
    floor = max(result["tolerance"].item(), top * 10.0**-_DECADES)
    if not top > floor:
        labels.say(ax, "no mode is above the tolerance")
        ax.set(xlabel="$k$", ylabel="$|H_k|$")
        return
    ends = ends.isel(mode=(ends["amplitude"] > floor).any("time").values)
    label = canvas.with_units("$|H_k|$", result["amplitude"])
    if len(names) == 1:
        _bars(ends, ax, floor, label)
        return

    pair = canvas.panels(ax, 1, 2)
    frequencies = (ends["reference_frequencies"].values, ends["frequencies"].values[-1])
    style = {"norm": LogNorm(floor, top), "cmap": _COLOUR_MAP}
    for index, panel in enumerate(pair):
        state, rates = ends.isel(time=index), 2 * np.pi / ends["period"].values * frequencies[index]
        if axes is None and len(names) > 2:
            shown = _by_detuning(state, panel, rates, style)
        else:
            shown = _on_plane(state, panel, rates, axes or (0, 1), style)
        canvas.caption(panel, f"{('Before', 'After')[index]}: {labels.time_name(state['time'].item())}")
    pair[1].sharex(pair[0])
    pair[1].sharey(pair[0])
    pair[1].set_ylabel("")
    pair[1].tick_params(labelleft=False)
    pair[0].legend(loc="upper left", fontsize="small", framealpha=0.9, handlelength=1.6)
    canvas.colour_bar(shown, pair, label if axes is None or len(names) == 2 else f"largest {label}", pad=0.04)


def _bars(ends: xr.Dataset, ax: Axes, floor: float, label: str) -> None:
    k = ends["k"].values[:, 0]
    width = 0.38 * np.gcd.reduce(k)
    ax.set_yscale("log")
    for index, (name, colour) in enumerate((("before", canvas.GREY), ("after", canvas.COLOURS[0]))):
        heights = ends["amplitude"].values[index]
        legend = f"{name}: {labels.time_name(ends['time'].values[index])}"
        legend += "" if (heights > floor).any() else f", all below {floor:.0e}"
        ax.bar(k + (index - 0.5) * width, heights, width, color=colour, label=legend)
    ax.set(
        xlabel="$k$",
        ylabel=label,
        ylim=(floor, 30 * np.nanmax(ends["amplitude"].values)),
        xlim=(0, k.max() + 2 * width),
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 10]))
    ax.legend(loc="upper right", frameon=False, fontsize="small")
    canvas.caption(ax, "Fourier spectrum")


def _on_plane(state: xr.Dataset, ax: Axes, rates: np.ndarray, plane: tuple[int, int], style: dict[str, Any]) -> Any:
    k = state["k"].values[:, plane]
    reach = int(np.abs(k).max()) + 2
    cells = np.zeros((2 * reach + 1,) * 2)
    for sign in (1, -1):
        np.fmax.at(cells, tuple((reach + sign * k).T[::-1]), state["amplitude"].values)
    edges = np.arange(-reach - 0.5, reach + 1)
    shown = ax.pcolormesh(edges, edges, np.ma.masked_less_equal(cells, style["norm"].vmin), rasterized=True, **style)
    first, second = rates[list(plane)]
    along = np.outer([second, -first], [-2, 2]) * reach / (np.hypot(first, second) or 1.0)
    ax.plot(*along, "--", color=canvas.ALERT, linewidth=1, label="zero detuning")
    names = state["dof"].values[list(plane)]
    ax.set(
        xlim=edges[[0, -1]],
        ylim=edges[[0, -1]],
        xlabel=labels.symbol("k", names[0]),
        ylabel=labels.symbol("k", names[1]),
    )
    ax.set_box_aspect(1)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10], symmetric=True))
    return shown


def _by_detuning(state: xr.Dataset, ax: Axes, rates: np.ndarray, style: dict[str, Any]) -> Any:
    k, amplitudes = state["k"].values, state["amplitude"].values
    detunings, orders = np.abs(k @ rates), np.abs(k).sum(axis=1)
    rows = [row for row in np.argsort(amplitudes) if amplitudes[row] > style["norm"].vmin]
    shown = ax.scatter(detunings[rows], orders[rows], 42, amplitudes[rows], edgecolors="0.4", linewidths=0.4, **style)
    ax.axvline(0, linestyle="--", color=canvas.ALERT, linewidth=1, label="zero detuning", zorder=0)
    widest = np.nan_to_num(detunings).max() or 1.0
    ax.set(xlabel=canvas.with_units("|detuning|", state["detuning"]), ylabel=r"order $\Sigma\,|k_j|$")
    ax.set(xlim=(-0.06 * widest, 1.15 * widest), ylim=(0, 1.15 * orders.max() + 0.5))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return shown
