"""The plots of a transmission result: N(E), the channels, and κ against 1/T."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._plot import canvas, labels, style
from spectral_gda._text import values

# An axis of probabilities is logarithmic if they span more than this factor.
WIDE_RANGE = 1e3


def _curve_with_error(ax: Axes, x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> None:
    ax.plot(x, y, color=style.COLOURS[0], **canvas.markers(len(x)))
    if len(positive := y[(y > 0) & np.isfinite(y)]) and positive.max() > WIDE_RANGE * positive.min():
        ax.set_yscale("log", nonpositive="mask")
    limits = ax.get_ylim()  # a large error must not squeeze the curve
    ax.fill_between(x, np.maximum(y - errors, limits[0]), y + errors, color=style.COLOURS[0], alpha=style.FAINT, lw=0)
    ax.set_ylim(limits)
    ax.grid(alpha=style.FAINT)


def _sorted(result: xr.Dataset, dim: str) -> xr.Dataset:
    return (result if dim in result.dims else result.expand_dims(dim)).sortby(dim)


def _method(result: xr.Dataset) -> str:
    method, order = (result[name].values.flat[0] for name in ("method", "order"))
    return "coupled channels" if method == "channels" else f"the series to order {order}"


def draw_cumulative(result: xr.Dataset, ax: Axes) -> None:
    """N(E), with its error as a band. The dashed line is the saddle's lowest level."""
    table = _sorted(result, "energy")
    energies, level = table["energy"].values, result["saddle_level"].item()
    _curve_with_error(ax, energies, table["cumulative"].values, table["cumulative_error"].values)
    if energies[0] <= level <= energies[-1]:
        ax.axvline(level, color=style.GREY, lw=style.THIN, ls="--", label="saddle's lowest level")
        ax.legend(loc="best", **style.LEGEND)
    ax.set(xlabel=canvas.with_units("energy $E$", table["energy"]), ylabel="cumulative probability $N$")
    canvas.caption(ax, f"Transmission, by {_method(result)}")


def draw_channels(result: xr.Dataset, ax: Axes, *, incoming: int = 0) -> None:
    """Where a wave from one channel goes: transmitted in solid lines, and reflected in dashed ones.

    `incoming` is that channel's number. As many outgoing channels are drawn as there are colours, the likeliest first.
    """
    incoming = values.whole(incoming, "incoming", least=0, most=result.sizes["incoming"] - 1)
    table = _sorted(result, "energy").isel(incoming=incoming)
    energies, passing, back = (table[name].values for name in ("energy", "transmitted", "reflected"))
    peaks = np.nan_to_num(np.fmax(passing, back)).max(axis=0)
    shown = np.sort(np.argsort(-peaks)[: min(len(style.COLOURS), np.count_nonzero(peaks))])
    for channel, colour in zip(shown, style.COLOURS, strict=False):
        ax.plot(energies, passing[:, channel], color=colour, label=f"into {channel}", **canvas.markers(len(energies)))
        ax.plot(energies, back[:, channel], color=colour, ls="--", mfc="none", **canvas.markers(len(energies)))
    if len(shown):
        canvas.side_legend(ax)
    else:
        labels.say(ax, "this channel is closed at every energy")
    ax.set(xlabel="energy $E$", ylabel="probability")
    ax.grid(alpha=style.FAINT)
    canvas.caption(ax, f"From channel {incoming}: transmitted (solid), reflected (dashed)")


def draw_kappa(result: xr.Dataset, ax: Axes) -> None:
    """The tunnelling factor against 1/T, with its error as a band."""
    table = _sorted(result, "temperature")
    in_kelvin = table["temperature"].attrs.get("units") == "K"
    inverse, kappa = (1000 if in_kelvin else 1) / table["temperature"].values, table["kappa"].values
    if np.isfinite(kappa).any():
        ax.set_yscale("log", nonpositive="mask")
        _curve_with_error(ax, inverse, kappa, table["kappa_error"].values)
    else:
        labels.say(ax, "no κ: the series does not apply")
    ax.set(xlabel="1000 K / $T$" if in_kelvin else "1 / $kT$", ylabel=r"tunnelling factor $\kappa$")
    canvas.caption(ax, f"Tunnelling factor, by {_method(result)}")
