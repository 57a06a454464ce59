"""The plot of |H_k| against t."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection

from spectral_gda._output import canvas, labels
from spectral_gda._resonances.table import resonance_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED, _NAMED_RESONANT, _UNNAMED = 6, 3, 150  # lines
_TWINS = 2  # modes that share one line and its entry in the legend
_LINEAR_SPAN = 150  # on a linear axis of more decay times than this, the fast modes would be vertical lines
_RESONANT_DASHES = ("solid", (0, (5, 1.2)), (0, (1.2, 1)))


def draw(result: xr.Dataset, ax: Axes) -> None:
    """|H_k|(t) on a log scale, with first-order lines dotted and resonant modes marked."""
    table, result = resonance_table(result), labels.until_stop(result)
    times, amplitudes = result["time"].values, result["amplitude"].sel(mode=table["mode"]).values
    amplitudes = np.where(amplitudes > 0, amplitudes, np.nan)
    resonant, rates = table["status"].values == "resonant", table["rate_predicted"].values
    peaks = np.nan_to_num(amplitudes).max(axis=0)
    groups = _named(amplitudes, peaks, resonant)
    span = times[np.isfinite(times)].max(initial=0.0) * max((rates[group[0]] for group in groups), default=0.0)
    places = labels.time_axis(ax, times, logarithmic=span > _LINEAR_SPAN)
    ax.set_yscale("log")
    ax.set_ylabel(canvas.with_units("$|H_k|$", result["amplitude"]))
    canvas.caption(ax, "Decay of the Fourier modes")
    if not groups:
        labels.say(ax, "no mode is above the tolerance")
        return

    colours, dashes = iter(canvas.COLOURS), iter(_RESONANT_DASHES)
    initial, smooth = table["amplitude_initial"].values, _between(times)
    for group in groups:
        row, name = group[0], ", ".join(labels.mode_name(label) for label in table["mode"].values[group])
        if resonant[row]:
            style = {"color": canvas.ALERT, "linestyle": next(dashes), "linewidth": 2.2, "zorder": 4}
        else:
            style = {"color": next(colours), "linewidth": 1.5, "zorder": 3}
        name = name.replace(", ", ",\n") if len(name) > 18 else name
        marker = "o" if len(times) < 8 else None
        ax.plot(places, amplitudes[:, row], label=name + " resonant" * int(resonant[row]), marker=marker, ms=4, **style)
        if not resonant[row] and initial[row] > 0.1 * peaks[row]:
            ax.plot(smooth, initial[row] * np.exp(-rates[row] * smooth), ":", color=style["color"], linewidth=1.3)
    ax.plot([], [], ":", color="0.25", linewidth=1.3, label="first order")

    named = {row for group in groups for row in group}
    if rest := [row for row in np.argsort(-peaks) if row not in named][:_UNNAMED]:
        shades = [(canvas.ALERT, 0.4) if resonant[row] else "0.82" for row in rest]
        lines = [np.column_stack([places, amplitudes[:, row]]) for row in rest]
        ax.add_collection(LineCollection(lines, colors=shades, linewidths=0.7, zorder=1), autolim=False)
        ax.plot([], [], color="0.75", linewidth=0.7, label="other modes")
    lowest = np.nanmin(amplitudes[:, sorted(named)])
    ax.set_ylim(max(result["tolerance"].item(), lowest / 3), 3 * peaks.max())
    canvas.side_legend(ax)


def _named(amplitudes: np.ndarray, peaks: np.ndarray, resonant: np.ndarray) -> list[list[int]]:
    """The largest modes of each sort, grouped where a symmetry makes their lines coincide."""
    groups: list[list[int]] = []
    for sort, most in ((resonant, _NAMED_RESONANT), (~resonant, _NAMED)):
        chosen: list[list[int]] = []
        for row in sorted(np.flatnonzero(sort), key=lambda row: -np.log(peaks[row]).round(4)):
            line = np.nan_to_num(amplitudes[:, row])
            twins = [g for g in chosen if np.abs(line - np.nan_to_num(amplitudes[:, g[0]])).max() < 1e-4 * peaks[row]]
            if twins and len(twins[0]) < _TWINS:
                twins[0].append(row)
            elif len(chosen) == most:
                break
            else:
                chosen.append([row])
        groups += chosen
    return groups


def _between(times: np.ndarray) -> np.ndarray:
    """Enough times for a smooth curve on either kind of axis."""
    finite = times[np.isfinite(times)]
    return np.interp(np.arange(0, len(finite) - 0.99, 0.125), np.arange(len(finite)), finite) if len(finite) else finite
