"""The plot of |H_k| against t."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection

from spectral_gda._plot import canvas, labels
from spectral_gda._resonances.table import resonance_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED, _NAMED_RESONANT, _UNNAMED = 5, 3, 150  # lines
_TWINS = 2  # modes that share one line and its entry in the legend
_NATIVE = 0.1  # of its peak: a mode that starts lower is made by the flow, and has no first-order line
_LINEAR_SPAN = 150  # on a linear axis of more decay times than this, the fast modes would be vertical lines
_FIRST_ORDER: dict[str, Any] = {"linestyle": ":", "color": "black", "linewidth": 1.1, "zorder": 5}
_RESONANT_DASHES = ("solid", (0, (5, 1.2)), (0, (3, 1, 1, 1)))


def draw(result: xr.Dataset, ax: Axes) -> None:
    """|H_k|(t) on a log scale, with first-order lines dotted and resonant modes marked."""
    table, result = resonance_table(result), labels.until_stop(result)
    times, amplitudes = result["time"].values, result["amplitude"].sel(mode=table["mode"]).values
    amplitudes = np.where(amplitudes > 0, amplitudes, np.nan)
    resonant, rates = table["status"].values == "resonant", table["rate_predicted"].values
    initial, peaks = table["amplitude_initial"].values, np.nan_to_num(amplitudes).max(axis=0)
    groups = _named(amplitudes, peaks, resonant)
    groups += _slowest(amplitudes, resonant, groups, result["tolerance"].item())
    span = times[np.isfinite(times)].max(initial=0.0) * rates[initial > _NATIVE * peaks.max(initial=0.0)].max(
        initial=0.0
    )
    places = labels.time_axis(ax, times, logarithmic=span > _LINEAR_SPAN)
    ax.set_yscale("log")
    ax.set_ylabel(canvas.with_units("$|H_k|$", result["amplitude"]))
    canvas.caption(ax, "Decay of the Fourier modes")
    if not groups:
        labels.say(ax, "no mode is above the tolerance")
        return

    colours, dashes = iter(canvas.COLOURS), iter(_RESONANT_DASHES)
    smooth = _between(times)
    for group in groups:
        row, name = group[0], ", ".join(labels.mode_name(label) for label in table["mode"].values[group])
        if resonant[row]:
            style: dict[str, Any] = {"color": canvas.ALERT, "linestyle": next(dashes), "linewidth": 2.4, "zorder": 4}
        else:
            style = {"color": next(colours), "linewidth": 1.9, "zorder": 3}
        name = name.replace(", ", ",\n") if len(name) > 18 else name
        marker = "o" if len(times) < 8 else None
        ax.plot(places, amplitudes[:, row], label=name + " resonant" * int(resonant[row]), marker=marker, ms=4, **style)
        if rates[row] > 0 and initial[row] > _NATIVE * peaks[row]:
            ax.plot(smooth, initial[row] * np.exp(-rates[row] * smooth), **_FIRST_ORDER)
    ax.plot([], [], label="first order", **_FIRST_ORDER)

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
        for row in sorted(np.flatnonzero(sort).tolist(), key=lambda row: -np.log(peaks[row]).round(4)):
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


def _slowest(amplitudes: np.ndarray, resonant: np.ndarray, groups: list[list[int]], floor: float) -> list[list[int]]:
    """The mode that kept the flow going longest, unless it has a name already."""
    above = (amplitudes > floor) & ~resonant
    if not above.any():
        return []
    last = np.flatnonzero(above.any(axis=1))[-1]
    row = int(np.argmax(np.where(above[last], amplitudes[last], 0.0)))
    return [] if any(row in group for group in groups) else [[row]]


def _between(times: np.ndarray) -> np.ndarray:
    """Enough times for a smooth curve on either kind of axis."""
    finite = times[np.isfinite(times)]
    return np.interp(np.arange(0, len(finite) - 0.99, 0.125), np.arange(len(finite)), finite) if len(finite) else finite
