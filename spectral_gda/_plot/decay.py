"""The plot of |H_k| against t."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from spectral_gda._flow.resonances.table import resonance_table
from spectral_gda._plot import canvas, labels, style
from spectral_gda._plot.convergence import LINEAR_SPAN
from spectral_gda._plot.section import POINTS

NAMED_MODES, NAMED_RESONANCES = 5, 3  # as many as there are colours and dashes that stay apart
UNNAMED_MODES = 150  # more would be one grey area
SAME_LINE = 1e-4  # lines that agree to this share are images under a symmetry, and share an entry in the legend
NATIVE = 0.1  # of its peak: a mode that starts lower is made by the flow, and has no first-order line
_FIRST_ORDER: dict[str, Any] = {"linestyle": ":", "color": "black", "linewidth": 1, "zorder": 4}


def draw(result: xr.Dataset, ax: Axes) -> None:
    """|H_k|(t) on a log scale, with first-order lines dotted and resonant modes marked."""
    table, result = resonance_table(result), labels.until_stop(result)
    times, amplitudes = result["time"].values, result["amplitude"].sel(mode=table["mode"]).values
    amplitudes = np.where(amplitudes > 0, amplitudes, np.nan)
    resonant, rates = table["status"].values == "resonant", table["rate_predicted"].values
    initial, peaks = table["amplitude_initial"].values, np.nan_to_num(amplitudes).max(axis=0)
    groups = _named(amplitudes, peaks, resonant)
    groups += _slowest(amplitudes, resonant, groups, result["tolerance"].item())
    fastest = rates[initial > NATIVE * peaks.max(initial=0.0)].max(initial=0.0)
    finite = times[np.isfinite(times)]
    places = labels.time_axis(ax, times, logarithmic=finite.max(initial=0.0) * fastest > LINEAR_SPAN)
    ax.set_yscale("log")
    ax.set_ylabel(canvas.with_units("$|H_k|$", result["amplitude"]))
    canvas.caption(ax, "Decay of the Fourier modes")
    if not groups:
        labels.say(ax, "no mode is above the tolerance")
        return

    colours, dashes = iter(style.COLOURS), iter(("solid", "dashed", "dashdot"))
    # Points spread evenly between the saved times make a smooth curve on either kind of axis.
    smooth = np.quantile(finite, np.linspace(0, 1, POINTS)) if len(finite) else finite
    for group in groups:
        row, name = group[0], ", ".join(labels.mode_name(label) for label in table["mode"].values[group])
        name = name.replace(", ", ",\n") if len(name) > style.LEGEND_LETTERS else name
        look = canvas.markers(len(times))
        if resonant[row]:
            look |= {"label": f"{name} resonant", "color": style.ALERT, "linestyle": next(dashes), "zorder": 3}
        else:
            look |= {"label": name, "color": next(colours)}
        ax.plot(places, amplitudes[:, row], linewidth=style.THICK, **look)
        if rates[row] > 0 and initial[row] > NATIVE * peaks[row]:
            ax.plot(smooth, initial[row] * np.exp(-rates[row] * smooth), **_FIRST_ORDER)
    ax.plot([], [], label="first order", **_FIRST_ORDER)

    named = {row for group in groups for row in group}
    if rest := [row for row in np.argsort(-peaks) if row not in named][:UNNAMED_MODES]:
        shades = [(style.ALERT, style.FAINT) if resonant[row] else style.PALE for row in rest]
        lines = [np.column_stack([places, amplitudes[:, row]]) for row in rest]
        ax.add_collection(LineCollection(lines, colors=shades, linewidths=style.THIN, zorder=1), autolim=False)
        ax.plot([], [], color=style.PALE, linewidth=style.THIN, label="other modes")
    lowest = np.nanmin(amplitudes[:, sorted(named)])
    ax.set_ylim(max(result["tolerance"].item(), lowest / 3), 3 * peaks.max())
    canvas.side_legend(ax)


def _named(amplitudes: np.ndarray, peaks: np.ndarray, resonant: np.ndarray) -> list[list[int]]:
    """The largest modes of each sort, in pairs where a symmetry makes their lines coincide."""
    lines = np.nan_to_num(amplitudes).T

    def differ(one: int, other: int) -> bool:
        return bool(np.abs(lines[one] - lines[other]).max() >= SAME_LINE * peaks[one])

    groups: list[list[int]] = []
    for sort, most in ((resonant, NAMED_RESONANCES), (~resonant, NAMED_MODES)):
        chosen: list[list[int]] = []
        for row in sorted(np.flatnonzero(sort).tolist(), key=lambda row: -round(np.log(peaks[row]) / SAME_LINE)):
            twins = [g for g in chosen if not differ(row, g[0])]
            if twins and len(twins[0]) == 1:
                twins[0].append(row)
            elif len(chosen) == most:
                break
            else:
                chosen.append([row])
        groups += chosen
    return groups


def _slowest(amplitudes: np.ndarray, resonant: np.ndarray, groups: list[list[int]], floor: float) -> list[list[int]]:
    """The mode that kept the flow going longest, unless it has a name already."""
    above = (amplitudes > floor) & ~resonant
    if not above.any():
        return []
    last = np.flatnonzero(above.any(axis=1))[-1]
    row = int(np.argmax(np.where(above[last], amplitudes[last], 0.0)))
    return [] if any(row in group for group in groups) else [[row]]
