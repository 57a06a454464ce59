"""The map of a scan's action space."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from spectral_gda._errors import CaseError
from spectral_gda._plot import canvas, labels, style
from spectral_gda._plot.section import POINTS
from spectral_gda._plot.zones import Zone, zones_crossed
from spectral_gda._results.selection import case_of

_HATCH = "//"
_MARKS: dict[str, dict[str, Any]] = {
    "optimum": {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "mew": style.THIN},
    "failed": {"marker": "x", "color": style.ALERT},
    "interrupted": {"marker": "+", "color": style.GREY},
}
_MEANINGS = {"optimum": "optimum:\nnot converged", "failed": "failed", "interrupted": "not run"}


def draw(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """The tori's last `residual` over the plane of two actions, with resonance lines, their widths, and failed tori.

    `plane` names two coordinates; by default they are the first two whose actions vary. Any other action of a scan is
    held at its middle value. If only one action varies, the residual is drawn against it.
    """
    placed = np.isfinite(result["actions"].values).all(axis=1)
    if not placed.any():
        raise CaseError("cannot draw 'map': no actions were found for any of these tori")
    unplaced = "" if placed.all() else f"; no actions for {(~placed).sum()} more"
    result = result if placed.all() else result.isel(torus=placed)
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
    residual = np.where(lost, np.nan, np.maximum(residual, positive.min() if len(positive) else np.finfo(float).eps))
    label = canvas.with_units("residual: rms of $H - H_0$", result["residual"])
    zones = zones_crossed(result, most=len(style.ZONES))

    ax.set_xlabel(_action_name(result, axes[0]))
    if len(axes) == 1:
        heights = _profile(ax, places[:, 0], residual, zones, label)
        places = np.column_stack([places, heights])
    else:
        ax.set_ylabel(_action_name(result, axes[1]))
        # A residual below the tolerance depends only on the time at which the flow stopped, so all such get one shade.
        floor = np.nan_to_num(result["tolerance"].values) if "tolerance" in result else 0.0
        _plane(ax, places, np.maximum(residual, floor), zones, label)
    has_bands = any(zone.reach.any() for zone in zones) and bool(ax.get_legend_handles_labels()[0])
    size = np.clip(style.MAP_MARKERS / np.sqrt(len(places)), style.MARKER / 2, 2 * style.MARKER)
    for reason, mark in _MARKS.items():
        if (marked := reasons == reason).any():
            ax.plot(*places[marked].T, linestyle="none", markersize=size, label=_MEANINGS[reason], zorder=4, **mark)
    done = np.isin(reasons, ("converged", "reached_time"))
    outcome = "ran to the end" if (reasons == "reached_time").any() else "converged"
    canvas.caption(ax, f"{done.sum()} of {len(reasons)} tori {outcome}{held}{unplaced}")
    if has_bands:
        band: Any = {"alpha": style.FAINT} if len(axes) == 1 else {"fill": False, "hatch": _HATCH}
        ax.fill([], [], color=style.GREY, linewidth=style.THIN, label="zone's width", **band)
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
    ax.plot(actions[order], residual[order], ".-", color=style.DARK, linewidth=1)
    ax.set_ylabel(label)
    fine = np.linspace(actions.min(), actions.max(), 4 * POINTS)
    for zone, colour in zip(zones, style.ZONES, strict=False):
        known = order[np.isfinite(zone.detuning[order])]
        detuning, reach = (np.interp(fine, actions[known], values[known], np.nan, np.nan) for values in zone[1:])
        centres = fine[:-1][(detuning[:-1] * detuning[1:] <= 0) & (detuning[:-1] != detuning[1:])]
        ax.vlines(centres, 0, 1, color=colour, transform=ax.get_xaxis_transform(), label=labels.mode_name(zone.mode))
        inside = (np.abs(detuning) < reach).tolist()
        ax.fill_between(fine, 0, 1, inside, color=colour, alpha=style.FAINT, lw=0, transform=ax.get_xaxis_transform())
    return np.where(np.isnan(residual), 3 * np.nanmax(residual) if np.isfinite(residual).any() else 1.0, residual)


def _plane(ax: Axes, places: np.ndarray, residual: np.ndarray, zones: list[Zone], label: str) -> None:
    low, high = (np.nanmin(residual), np.nanmax(residual)) if np.isfinite(residual).any() else (1.0, 1.0)
    scale: dict[str, Any] = {"norm": LogNorm(low / 2, high * 2), "cmap": style.RESIDUALS}
    shown: Any
    if _fills_grid(places):
        (x, columns), (y, rows) = (np.unique(column, return_inverse=True) for column in places.T)
        cells = np.full((len(y), len(x)), np.nan)
        cells[rows, columns] = residual
        shown = ax.pcolormesh(x, y, cells, shading="nearest", rasterized=True, **scale)
    else:
        shown = ax.scatter(places[:, 0], places[:, 1], (3 * style.MARKER) ** 2, residual, ec=style.DARK, **scale)
    canvas.colour_bar(shown, ax, label, location="bottom")

    corner, span = places.min(axis=0), np.ptp(places, axis=0)
    unit = np.stack(np.meshgrid(*[np.linspace(0, 1, POINTS)] * 2), axis=-1)
    x, y = np.moveaxis(corner + span * unit, -1, 0)
    for zone, colour in zip(zones, style.ZONES, strict=False):
        known = np.isfinite(zone.detuning)
        try:
            between = LinearNDInterpolator((places[known] - corner) / span, np.column_stack(zone[1:])[known])
        except QhullError:  # the tori lie on one line
            continue
        detuning, reach = np.moveaxis(between(unit), -1, 0)
        if np.nanmin(margin := np.abs(detuning) - reach, initial=0.0) < 0:
            # Hatched, since a tint would change the shade of the cells below.
            band = ax.contourf(x, y, margin, [2 * np.nanmin(margin), 0], colors="none", hatches=[_HATCH])
            band.set(edgecolor=(colour, 2 * style.FAINT), linewidth=style.THIN, antialiased=True)
        if np.nanmin(detuning, initial=0.0) < 0 < np.nanmax(detuning, initial=0.0):
            ax.contour(x, y, detuning, [0], colors=[colour], linewidths=style.THICK)
        ax.plot([], [], color=colour, linewidth=style.THICK, label=labels.mode_name(zone.mode))
