"""The plot kind `map`: a scan's residuals over its actions, with the resonance zones that it crosses."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from spectral_gda._errors import CaseError
from spectral_gda._flow.resonances.table import resonance_table, zone_leaders
from spectral_gda._numerics.modes import modes_up_to
from spectral_gda._plot import canvas, labels, style
from spectral_gda._results.dataset import mode_labels
from spectral_gda._results.selection import case_of

# A mark is this many points wide, divided by the number of tori along one side, so that it stays inside its cell.
MARK_POINTS = 70
_HATCH = "//"
# How a torus that did not converge is marked and named, by its `stop_reason`.
_MARKS: dict[str, dict[str, Any]] = {
    "optimum": {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "mew": style.THIN},
    "failed": {"marker": "x", "color": style.ALERT},
    "interrupted": {"marker": "+", "color": style.GREY},
}
_MEANINGS = {"optimum": "optimum:\nnot converged", "failed": "failed", "interrupted": "not run"}


def draw_map(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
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
    zones = _zones_crossed(result, most=len(style.ZONES))

    ax.set_xlabel(_action_name(result, axes[0]))
    if len(axes) == 1:
        marks_y = _against_one_action(ax, places[:, 0], residual, zones, label)
        places = np.column_stack([places, marks_y])
    else:
        ax.set_ylabel(_action_name(result, axes[1]))
        # A residual below the tolerance depends only on the time at which the flow stopped, so all such get one shade.
        floor = np.nan_to_num(result["tolerance"].values) if "tolerance" in result else 0.0
        _over_two_actions(ax, places, np.maximum(residual, floor), zones, label)
    has_bands = any(zone.reach.any() for zone in zones) and bool(ax.get_legend_handles_labels()[0])
    size = np.clip(MARK_POINTS / np.sqrt(len(places)), style.MARKER / 2, 2 * style.MARKER)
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
    """The label of an action's axis, in words that suit the kind of its coordinate."""
    pair = case_of(result).coordinates[place]
    meaning = {"oscillator": f"action {labels.symbol('J', pair.name)}", "angle": f"mean {pair.momentum}"}
    return meaning.get(pair.kind, f"{pair.momentum} far out")


def _fills_grid(actions: np.ndarray) -> bool:
    """Whether the actions (torus, dof) hold every combination of the values along each axis."""
    return bool(np.prod([float(len(np.unique(column))) for column in actions.T]) == len(np.unique(actions, axis=0)))


def _against_one_action(
    ax: Axes, actions: np.ndarray, residual: np.ndarray, zones: list[Zone], label: str
) -> np.ndarray:
    """Draw the residual and the zones against one action.

    Returns the y at which to mark each torus, which for a torus without a residual is above all the others.
    """
    order = np.argsort(actions)
    ax.set_yscale("log")
    ax.plot(actions[order], residual[order], ".-", color=style.DARK, linewidth=1)
    ax.set_ylabel(label)
    fine = np.linspace(actions.min(), actions.max(), 4 * style.CURVE_POINTS)
    for zone, colour in zip(zones, style.ZONES, strict=False):
        known = order[np.isfinite(zone.detuning[order])]
        detuning, reach = (np.interp(fine, actions[known], values[known], np.nan, np.nan) for values in zone[1:])
        centres = fine[:-1][(detuning[:-1] * detuning[1:] <= 0) & (detuning[:-1] != detuning[1:])]
        ax.vlines(centres, 0, 1, color=colour, transform=ax.get_xaxis_transform(), label=labels.mode_name(zone.mode))
        inside = (np.abs(detuning) < reach).tolist()
        ax.fill_between(fine, 0, 1, inside, color=colour, alpha=style.FAINT, lw=0, transform=ax.get_xaxis_transform())
    return np.where(np.isnan(residual), 3 * np.nanmax(residual) if np.isfinite(residual).any() else 1.0, residual)


def _over_two_actions(ax: Axes, places: np.ndarray, residual: np.ndarray, zones: list[Zone], label: str) -> None:
    """Colour the tori at `places` (torus, 2) by their residual, and draw the zones interpolated between them."""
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
    unit = np.stack(np.meshgrid(*[np.linspace(0, 1, style.CURVE_POINTS)] * 2), axis=-1)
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


class Zone(NamedTuple):
    """A resonance zone as a scan meets it. A torus is inside if |detuning| < reach, that is |distance| < half_width."""

    mode: str  # the label of its wave vector
    detuning: np.ndarray  # (torus,): k·ω, or NaN where the torus cannot be relied on
    reach: np.ndarray  # (torus,): the zone's half-width as a detuning, which is twice the frequency of libration


# Without H_k, resonance lines are sought up to this order, by the number of degrees of freedom.
HIGHEST_ORDER = {1: 1, 2: 12, 3: 6}
HIGHEST_ORDER_OTHERWISE = 4
# A zone whose line the scan does not cross is still drawn if one torus is within `DEEP_INSIDE` half-widths of its
# centre, or if the fraction `MANY_INSIDE` of the tori are in it. A fringe that only a few tori touch is more likely an
# error in their curvature.
DEEP_INSIDE = 0.2
MANY_INSIDE = 0.1


def _zones_crossed(scan: xr.Dataset, *, most: int) -> list[Zone]:
    """Up to `most` zones that the tori meet, the strongest first. Without H_k they are lines of no width."""
    usable = np.isin(scan["stop_reason"].values, ("converged", "reached_time"))
    if "amplitude" in scan:
        table = resonance_table(scan)
        usable |= (scan["stop_reason"].values == "optimum") & _one_zone_left(table, scan["residual"].values[:, 0])
        names, k = table["mode"].values, table["k"].values
        detunings, reaches = table["detuning"].values, 2 * np.nan_to_num(table["libration_frequency"].values)
        order = np.argsort(-reaches[usable].sum(axis=0), kind="stable")
    else:
        k = modes_up_to(scan.sizes["dof"], HIGHEST_ORDER.get(scan.sizes["dof"], HIGHEST_ORDER_OTHERWISE))[1:]
        periods = [pair.period if pair.kind == "angle" else 2 * np.pi for pair in case_of(scan).coordinates]
        frequencies = (scan["frequencies"].isel(time=-1) if "time" in scan.dims else scan["frequencies"]).values
        names, detunings = mode_labels(k), frequencies @ (2 * np.pi * k / periods).T
        reaches, order = np.zeros_like(detunings), np.arange(len(k))
    detunings = np.where(usable[:, None], detunings, np.nan)
    met = (
        ((detunings > 0).any(axis=0) & (detunings < 0).any(axis=0))
        | (np.abs(detunings) < DEEP_INSIDE * reaches).any(axis=0)
        | ((np.abs(detunings) < reaches).sum(axis=0) > MANY_INSIDE * usable.sum())
    )
    rows = order[met[order]]
    # The harmonics of one wave vector make one zone, so keep only the first of them.
    rows = rows[np.sort(np.unique(zone_leaders(k[rows]), return_index=True)[1])]
    return [Zone(str(names[row]), detunings[:, row], reaches[:, row]) for row in rows[:most]]


# A torus fits the pendulum model if less than this fraction of its first residual is left outside one zone.
CLEARED = 0.03


def _one_zone_left(table: xr.Dataset, first_residual: np.ndarray) -> np.ndarray:
    """Flags for the tori where the flow cleared all zones but one. Only there do the pendulum model's widths hold."""
    squares = 2 * table["amplitude_final"].values ** 2
    by_zone = np.zeros_like(squares)
    np.add.at(by_zone.T, zone_leaders(table["k"].values), squares.T)
    return np.asarray(squares.sum(axis=1) - by_zone.max(axis=1, initial=0.0) <= (CLEARED * first_residual) ** 2)
