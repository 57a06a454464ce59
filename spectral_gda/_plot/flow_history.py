"""The plots of a flow against its time t: the kinds `decay` and `convergence`."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from spectral_gda._flow.resonances.table import resonance_table
from spectral_gda._plot import canvas, labels, style

# Time gets a logarithmic axis if it spans more than this many of its shortest scale. On a linear axis a fast decay
# would be a vertical line.
LINEAR_SPAN = 150
# Besides the modes that the legend names, at most this many are drawn. More would merge into one grey area.
UNNAMED_MODES = 150
# A mode that starts below this fraction of its peak is made by the flow itself, so it has no first-order line.
INITIAL_FRACTION = 0.1
# A legend's entry with more letters than this is broken into lines, or the legend would squeeze the panel.
LEGEND_LETTERS = 18
_FIRST_ORDER: dict[str, Any] = {"linestyle": ":", "color": "black", "linewidth": 1, "zorder": 4}


def draw_decay(result: xr.Dataset, ax: Axes) -> None:
    """|H_k|(t) on a log scale, with first-order lines dotted and resonant modes marked."""
    table = resonance_table(result)
    result = labels.until_stop(result)
    times, amplitudes = result["time"].values, result["amplitude"].sel(mode=table["mode"]).values
    amplitudes = np.where(amplitudes > 0, amplitudes, np.nan)
    resonant, rates = table["status"].values == "resonant", table["rate_predicted"].values
    initial, peaks = table["amplitude_initial"].values, np.nan_to_num(amplitudes).max(axis=0)
    groups = _largest_modes(amplitudes, peaks, resonant)
    groups += _slowest_mode(amplitudes, resonant, groups, result["tolerance"].item())
    fastest = rates[initial > INITIAL_FRACTION * peaks.max(initial=0.0)].max(initial=0.0)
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
    smooth = np.quantile(finite, np.linspace(0, 1, style.CURVE_POINTS)) if len(finite) else finite
    for group in groups:
        row, name = group[0], ", ".join(labels.mode_name(label) for label in table["mode"].values[group])
        name = name.replace(", ", ",\n") if len(name) > LEGEND_LETTERS else name
        look = canvas.markers(len(times))
        if resonant[row]:
            look |= {"label": f"{name} resonant", "color": style.ALERT, "linestyle": next(dashes), "zorder": 3}
        else:
            look |= {"label": name, "color": next(colours)}
        ax.plot(places, amplitudes[:, row], linewidth=style.THICK, **look)
        if rates[row] > 0 and initial[row] > INITIAL_FRACTION * peaks[row]:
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


# The legend names as many modes as there are colours that stay apart, and as many resonant ones as there are dashes.
NAMED_MODES = 5
NAMED_RESONANCES = 3
# Lines that agree to this fraction of their peak are images under a symmetry, and have one entry in the legend.
SAME_LINE = 1e-4


def _largest_modes(amplitudes: np.ndarray, peaks: np.ndarray, resonant: np.ndarray) -> list[list[int]]:
    """The modes to name in the legend: the largest resonant ones, and then the largest of the others.

    Each group has the index of one mode, or of two if a symmetry makes their lines coincide.
    """
    lines = np.nan_to_num(amplitudes).T

    def differ(one: int, other: int) -> bool:
        return bool(np.abs(lines[one] - lines[other]).max() >= SAME_LINE * peaks[one])

    groups: list[list[int]] = []
    for sort, most in ((resonant, NAMED_RESONANCES), (~resonant, NAMED_MODES)):
        chosen: list[list[int]] = []
        # Peaks are rounded before they are sorted, so that rounding errors do not decide the order of equal ones.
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


def _slowest_mode(
    amplitudes: np.ndarray, resonant: np.ndarray, groups: list[list[int]], floor: float
) -> list[list[int]]:
    """The mode that kept the flow going longest, as one more group. There is none if it is in `groups` already."""
    above = (amplitudes > floor) & ~resonant
    if not above.any():
        return []
    last = np.flatnonzero(above.any(axis=1))[-1]
    row = int(np.argmax(np.where(above[last], amplitudes[last], 0.0)))
    return [] if any(row in group for group in groups) else [[row]]


# The label and the marker of each variable.
_CURVES = {"residual": ("residual: rms of $H - H_0$", "o"), "S_rate": (r"S_rate: rms of $\partial S/\partial t$", "s")}


def draw_convergence(result: xr.Dataset, ax: Axes) -> None:
    """`residual` and `S_rate` against t, on a log scale."""
    result = labels.until_stop(result)
    times = result["time"].values
    positive = times[(times > 0) & np.isfinite(times)]
    places = labels.time_axis(ax, times, logarithmic=len(positive) > 0 and positive[-1] > LINEAR_SPAN * positive[0])
    ax.set_yscale("log")
    for (name, (label, marker)), colour in zip(_CURVES.items(), style.COLOURS[::2], strict=False):
        if name in result and (result[name] > 0).any():
            values = result[name].where(result[name] > 0).values
            ax.plot(places, values, marker=marker, ms=style.MARKER, color=colour, label=label, clip_on=False)
    if ax.get_legend_handles_labels()[0]:
        canvas.top_legend(ax, rows=1, ncols=2)
    else:
        labels.say(ax, "H is flat on this torus" if (result["residual"] == 0).any() else "the flow did not start")
    ax.set_ylabel(canvas.with_units("root mean square", result["residual"]))
    ax.grid(alpha=style.FAINT)
    canvas.caption(ax, f"Stopped at {labels.time_name(result['stop_time'].item())}: {result['stop_reason'].item()}")
