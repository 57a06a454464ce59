"""The plots of orbits, coloured by their kind: `orbits` draws a catalogue, and `section` a Poincaré section."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._plot import canvas, labels, style
from spectral_gda._results.selection import case_of

if TYPE_CHECKING:
    from spectral_gda._orbits.surface import SectionSurface


def draw_orbits(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """The starting points, coloured by their kind of orbit, and beside them the first two frequencies of their tori.

    `plane` names two coordinates or momenta for the starting points.
    """
    case = case_of(result)
    names, dofs = case._variables, len(case.coordinates)
    axes = (0, dofs) if plane is None else labels.chosen_plane(plane, names)
    points = np.hstack([result["q_start"].values, result["p_start"].values])[:, axes]
    # The second panel shows the first two frequencies, or with one degree of freedom the frequency and the action. An
    # island's frequencies are in another basis, so they are shown only if there is no regular torus.
    numbers = np.hstack([result["frequencies"].values, result["actions"].values])[:, :2]
    has_regular = (result["kind"] == "regular").any()
    _, beside = canvas.panels(ax, 1, 2, apart=True)
    for name, colour, members in _groups(result):
        ax.plot(*points[members].T, ".", color=colour, markersize=style.MARKER, label=name, rasterized=True)
        if name == "regular" or not has_regular:
            beside.plot(*numbers[members].T, ".", color=colour, markersize=style.MARKER, rasterized=True)
    ax.set(xlabel=names[axes[0]], ylabel=names[axes[1]])
    own = (
        [labels.symbol(r"\omega", name) for name in names[:dofs]] if has_regular else ["libration", "second frequency"]
    )
    beside.set(xlabel=own[0], ylabel=own[1] if dofs > 1 else "action")
    canvas.caption(ax, "Starting points")
    canvas.caption(beside, "Regular tori" if has_regular else "Tori in islands")
    if len(points):
        canvas.top_legend(ax, rows=min(len(ax.lines), 5))


def _groups(result: xr.Dataset) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield the name, the colour and the orbits' flags for each kind that occurs. Each resonance is its own group."""
    kinds, resonances = result["kind"].values, result["resonance"].values
    for kind, colour in style.ORBITS.items():
        if (kinds == kind).any():
            yield kind, colour, kinds == kind
    found, counts = np.unique(resonances[kinds == "resonant"].astype(str), return_counts=True)
    for resonance, colour in zip(found[np.argsort(-counts, kind="stable")], cycle(style.ISLANDS)):
        yield f"resonant {labels.mode_name(resonance)}", colour, resonances == resonance


# Orbits whose energies agree to this relative difference are drawn as one energy surface, with its edge.
SAME_ENERGY = 1e-6


def draw_section(result: xr.Dataset, ax: Axes) -> None:
    """Each orbit's crossings, coloured by its kind; the islands' resonances; and the edge of the energy surface."""
    from spectral_gda._orbits.surface import SectionSurface  # late, since the kind `orbits` needs no solver

    surface = SectionSurface(case_of(result), result["surface"].item())
    names, period = [surface.case._variables[axis] for axis in surface.axes], surface.periods[surface.axes[0]]
    crossings = np.concatenate([result["q"].values, result["p"].values], axis=2)[:, :, surface.axes]
    box = result["limits"].values if "limits" in result else _box(crossings, result["kind"].values, period)
    if period < np.inf:
        crossings[:, :, 0] = (crossings[:, :, 0] - box[0, 0]) % period + box[0, 0]
    for name, colour, members in _groups(result):
        ax.plot(*crossings[members].reshape(-1, 2).T, ".", color=colour, markersize=style.DOT, mew=0, rasterized=True)
        ax.plot([], [], "o", color=colour, markersize=style.MARKER, label=name)
    title = surface.text.replace("=", " = ")
    energies = result["energy"].values
    if not surface.is_driven and len(energies) and np.ptp(energies) <= SAME_ENERGY * np.abs(energies).max():
        title += f",  H = {energies[0]:.6g}"
        box = _draw_edge(ax, surface, result, box, fixed="limits" in result)
    _name_islands(ax, result, crossings, box)
    ax.set(xlim=box[0], ylim=box[1], xlabel=names[0], ylabel=names[1])
    if (box[0] == [0, period]).all():
        labels.angle_ticks(ax, "x", period)
    ax.set_title(title, fontsize="medium", **style.PLAIN)
    if len(crossings):
        canvas.side_legend(ax)


# An angle that never comes within this fraction of a period of the half period is taken to librate about 0.
CLEAR_OF_HALF_PERIOD = 0.12


def _box(crossings: np.ndarray, kinds: np.ndarray, period: float) -> np.ndarray:
    """The limits (axis, end) that hold the crossings, leaving out those of escaping orbits on their way out."""
    points = (crossings[:, :1] if (kinds == "escaping").all() else crossings[kinds != "escaping"]).reshape(-1, 2)
    points = points[np.isfinite(points).all(axis=1)]
    box = np.array([points.min(axis=0), points.max(axis=0)]).T if len(points) else np.zeros((2, 2))
    box += np.where(np.diff(box) > 0, np.diff(box), 1.0) * (style.MARGIN - 1) / 3 * [-1, 1]
    if period < np.inf:  # an angle that librates about 0 is drawn from minus half a period, in one piece
        librates = not (np.abs(points[:, 0] / period - 0.5) < CLEAR_OF_HALF_PERIOD).any()
        box[0] = np.array([0, period]) - librates * period / 2
    return box


def _draw_edge(ax: Axes, surface: SectionSurface, result: xr.Dataset, box: np.ndarray, *, fixed: bool) -> np.ndarray:
    """Draw the edge of the energy surface. Returns the box, grown to hold an edge that lies just outside it."""
    from spectral_gda._orbits.starts import grid_over  # late, since the kind `orbits` needs no solver

    surface.momenta = result["p_start"].values[0]
    energy = float(result["energy"][0])
    # The box may grow along each axis that is no angle, unless the user has fixed it.
    may_grow = ~np.isfinite(surface.periods[surface.axes, None]) * (not fixed)
    grid = grid_over(box + may_grow * np.diff(box) * [-1, 1] / 4, 2 * style.CURVE_POINTS)
    edge = surface.edge_function(grid.reshape(2, -1), energy).reshape(grid.shape[1:])
    if not ((edge < 0).any() and (edge > 0).any()):
        return box
    ax.contour(*grid, edge, [0.0], colors=style.DARK, linewidths=style.THIN)
    ax.plot([], [], color=style.DARK, lw=style.THIN, label="edge")
    inside = grid[:, edge < 0]
    ends = np.array([inside.min(axis=1), inside.max(axis=1)]).T
    closed = may_grow & (ends != grid[:, [0, -1], [0, -1]])
    ends += np.diff(ends) * (style.MARGIN - 1) / 5 * [-1, 1]
    return np.where(closed, [[min(a, c), max(b, d)] for (a, b), (c, d) in zip(box, ends, strict=True)], box)


# More labels than this would hide the orbits.
ISLAND_LABELS = 8
# Points of one resonance that are closer than this fraction of the plot belong to one island, which gets one label.
SAME_ISLAND = 0.12


def _name_islands(ax: Axes, result: xr.Dataset, crossings: np.ndarray, box: np.ndarray) -> None:
    """Name each island at its innermost orbit."""
    resonances, actions = result["resonance"].values, np.abs(result["actions"].values[:, 0])
    places = (crossings - box[:, 0]) / np.diff(box).ravel()
    named: list[tuple[str, np.ndarray]] = []
    # A chain of islets round an island has the same resonance, but at most half its second frequency. Only the
    # orbits of the island itself are labelled.
    rates = np.abs(result["frequencies"].values[:, 1])
    primary = np.array(
        [
            bool(name) and 2 * rate > rates[resonances == name].max()
            for name, rate in zip(resonances, rates, strict=True)
        ],
        bool,
    )
    for orbit in np.flatnonzero(primary)[np.argsort(actions[primary])]:
        own = places[orbit][((places[orbit] > 0) & (places[orbit] < 1)).all(axis=1)]
        if not len(own) or len(named) >= ISLAND_LABELS:
            continue
        others = [place for name, place in named if name == resonances[orbit]]
        if not any(_surrounds(own, place) for place in others):
            near = own[np.hypot(*(own - own[0]).T) < SAME_ISLAND]
            named.append((resonances[orbit], near.mean(axis=0)))
    for name, (x, y) in named:
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 1 - style.FAINT, "pad": 1}
        ax.text(
            x, y, labels.mode_name(name), transform=ax.transAxes, ha="center", va="center", size="small", bbox=backing
        )


def _surrounds(points: np.ndarray, place: np.ndarray) -> bool:
    """Whether an orbit passes near a place, or has points on every side of it."""
    offsets = points - place
    directions = np.sort(np.arctan2(*offsets.T))
    gap = np.diff(directions, append=directions[0] + 2 * np.pi).max()
    return bool(gap < np.pi / 2 or np.hypot(*offsets.T).min() < SAME_ISLAND)
