"""The map of a scan's action space."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap, LogNorm
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from spectral_gda._io.parts import case_of
from spectral_gda._plot import canvas, labels
from spectral_gda._plot.zones import Zone, zones_crossed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FINE = 240  # points along each axis, on which the zones are interpolated
# Cool shades for the residual leave the warm colours to the resonances.
_SHADES = ListedColormap(matplotlib.colormaps["Blues"](np.linspace(0.08, 0.95, 128)))
_ZONE_COLOURS = ("#E69F00", "#CC3399", "#009E73", "#000000", "#8C6D31", "#6B4C9A")
_HATCH = "//"
_MARKS: dict[str, dict[str, Any]] = {
    "optimum": {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "markeredgewidth": 0.7},
    "failed": {"marker": "x", "color": canvas.ALERT, "markeredgewidth": 1.5},
    "interrupted": {"marker": "+", "color": canvas.GREY},
}
_MEANINGS = {"optimum": "optimum:\nnot converged", "failed": "failed", "interrupted": "not run"}


def draw(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """The tori's last `residual` over the plane of two actions, with resonance lines, their widths, and failed tori.

    `plane` names two coordinates; by default they are the first two whose actions vary. Any other action of a scan is
    held at its middle value. If only one action varies, the residual is drawn against it.
    """
    names, actions = result["dof"].values.tolist(), result["actions"].values
    varying = [j for j in range(len(names)) if np.ptp(actions[:, j]) > 0] or [0]
    axes = (
        varying[:2] if plane is None else [j for j in labels.chosen_plane(plane, names) if j in varying] or varying[:1]
    )
    held = ""
    if _fills_grid(actions):
        for j in (j for j in varying if j not in axes):
            steps = np.unique(actions[:, j])
            result = result.isel(torus=result["actions"].values[:, j] == steps[len(steps) // 2])
            held += f", at {_action_name(result, j)} = {steps[len(steps) // 2]:.4g}"
    places = result["actions"].values[:, axes]
    residual = (result["residual"].isel(time=-1) if "time" in result.dims else result["residual"]).values
    reasons = result["stop_reason"].values
    lost = np.isin(reasons, ("failed", "interrupted")) | ~np.isfinite(residual)
    positive = residual[~lost & (residual > 0)]
    residual = np.where(lost, np.nan, np.maximum(residual, positive.min() if len(positive) else 1e-16))
    label = canvas.with_units("residual: rms of $H - H_0$", result["residual"])
    zones = zones_crossed(result, most=len(_ZONE_COLOURS))

    ax.set_xlabel(_action_name(result, axes[0]))
    if len(axes) == 1:
        heights = _profile(ax, places[:, 0], residual, zones, label)
        places = np.column_stack([places, heights])
    else:
        ax.set_ylabel(_action_name(result, axes[1]))
        # Below the tolerance, a residual tells only of when the flow happened to be looked at.
        floor = np.nan_to_num(result["tolerance"].values) if "tolerance" in result else 0.0
        _plane(ax, places, np.maximum(residual, floor), zones, label)
    has_bands = any(zone.reach.any() for zone in zones) and bool(ax.get_legend_handles_labels()[0])
    size = float(np.clip(70 / np.sqrt(len(places)), 1.5, 6))
    for reason, style in _MARKS.items():
        if (marked := reasons == reason).any():
            ax.plot(*places[marked].T, linestyle="none", markersize=size, label=_MEANINGS[reason], zorder=5, **style)
    done = np.isin(reasons, ("converged", "reached_time"))
    outcome = "ran to the end" if (reasons == "reached_time").any() else "converged"
    canvas.caption(ax, f"{done.sum()} of {len(reasons)} tori {outcome}{held}")
    if has_bands:
        band: Any = (
            {"color": "0.5", "alpha": 0.3} if len(axes) == 1 else {"fill": False, "color": "0.4", "hatch": _HATCH}
        )
        ax.fill([], [], linewidth=0.7, label="zone's width", **band)
    if ax.get_legend_handles_labels()[0]:
        canvas.side_legend(ax)


def _action_name(result: xr.Dataset, place: int) -> str:
    pair = case_of(result).coordinates[place]
    meaning = {"oscillator": f"action {labels.symbol('J', pair.name)}", "angle": f"mean {pair.momentum}"}
    return meaning.get(pair.kind, f"{pair.momentum} far out")


def _fills_grid(actions: np.ndarray) -> bool:
    return bool(np.prod([float(len(np.unique(column))) for column in actions.T]) == len(np.unique(actions, axis=0)))


def _profile(ax: Axes, actions: np.ndarray, residual: np.ndarray, zones: list[Zone], label: str) -> np.ndarray:
    """Draw the residual against one action, and return the heights at which the tori are to be marked."""
    order = np.argsort(actions)
    ax.set_yscale("log")
    ax.plot(actions[order], residual[order], ".-", color="0.2", linewidth=1)
    ax.set_ylabel(label)
    fine = np.linspace(actions.min(), actions.max(), 8 * _FINE)
    for zone, colour in zip(zones, _ZONE_COLOURS, strict=False):
        known = order[np.isfinite(zone.detuning[order])]
        detuning, reach = (np.interp(fine, actions[known], values[known], np.nan, np.nan) for values in zone[1:])
        centres = fine[:-1][(detuning[:-1] * detuning[1:] <= 0) & (detuning[:-1] != detuning[1:])]
        ax.vlines(centres, 0, 1, color=colour, transform=ax.get_xaxis_transform(), label=labels.mode_name(zone.mode))
        inside = (np.abs(detuning) < reach).tolist()
        ax.fill_between(
            fine, 0, 1, where=inside, color=colour, alpha=0.25, linewidth=0, transform=ax.get_xaxis_transform()
        )
    return np.where(np.isnan(residual), 3 * np.nanmax(residual) if np.isfinite(residual).any() else 1.0, residual)


def _plane(ax: Axes, places: np.ndarray, residual: np.ndarray, zones: list[Zone], label: str) -> None:
    low, high = (np.nanmin(residual), np.nanmax(residual)) if np.isfinite(residual).any() else (1.0, 1.0)
    style: dict[str, Any] = {"norm": LogNorm(low / 2, high * 2), "cmap": _SHADES}
    shown: Any
    if _fills_grid(places):
        (x, columns), (y, rows) = (np.unique(column, return_inverse=True) for column in places.T)
        cells = np.full((len(y), len(x)), np.nan)
        cells[rows, columns] = residual
        shown = ax.pcolormesh(x, y, cells, shading="nearest", rasterized=True, **style)
    else:
        shown = ax.scatter(places[:, 0], places[:, 1], 130, residual, edgecolors="0.3", linewidths=0.5, **style)
    canvas.colour_bar(shown, ax, label, location="bottom", pad=0.03, aspect=36)

    corner, span = places.min(axis=0), np.ptp(places, axis=0)
    unit = np.stack(np.meshgrid(*[np.linspace(0, 1, _FINE)] * 2), axis=-1)
    x, y = np.moveaxis(corner + span * unit, -1, 0)
    for zone, colour in zip(zones, _ZONE_COLOURS, strict=False):
        known = np.isfinite(zone.detuning)
        try:
            between = LinearNDInterpolator((places[known] - corner) / span, np.column_stack(zone[1:])[known])
        except QhullError:  # the tori lie on one line
            continue
        detuning, reach = np.moveaxis(between(unit), -1, 0)
        if np.nanmin(margin := np.abs(detuning) - reach, initial=0.0) < 0:
            # Hatched, since a tint would change the shade of the cells below.
            band = ax.contourf(x, y, margin, [2 * np.nanmin(margin), 0], colors="none", hatches=[_HATCH])
            band.set(edgecolor=(colour, 0.65), linewidth=0.8, antialiased=True)
        if np.nanmin(detuning, initial=0.0) < 0 < np.nanmax(detuning, initial=0.0):
            ax.contour(x, y, detuning, [0], colors=[colour], linewidths=2)
        ax.plot([], [], color=colour, linewidth=1.6, label=labels.mode_name(zone.mode))
