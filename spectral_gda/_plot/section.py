"""The plot of a Poincaré section."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spectral_gda._orbits.starts import grid_over
from spectral_gda._orbits.surface import SectionSurface
from spectral_gda._plot import canvas, labels, style
from spectral_gda._plot.orbits import groups
from spectral_gda._results.selection import case_of

POINTS = 240  # along a curve, or along each axis of a contour plot: enough to look smooth at the size of a figure
ROUGH = 1e-6  # the relative error of a surface: a picture needs no better
ISLAND_LABELS = 8  # more would hide the orbits
SAME_ISLAND = 0.12  # of the plot's size: labels of one resonance that are nearer than this are one


def draw(result: xr.Dataset, ax: Axes) -> None:
    """Each orbit's crossings, coloured by its kind; the islands' resonances; and the edge of the energy surface."""
    surface = SectionSurface(case_of(result), result["surface"].item())
    names, period = [surface.case._variables[axis] for axis in surface.axes], surface.periods[surface.axes[0]]
    crossings = np.concatenate([result["q"].values, result["p"].values], axis=2)[:, :, surface.axes]
    box = result["limits"].values if "limits" in result else _box(crossings, result["kind"].values, period)
    if period < np.inf:
        crossings[:, :, 0] = (crossings[:, :, 0] - box[0, 0]) % period + box[0, 0]
    for name, colour, members in groups(result):
        ax.plot(*crossings[members].reshape(-1, 2).T, ".", color=colour, markersize=style.DOT, mew=0, rasterized=True)
        ax.plot([], [], "o", color=colour, markersize=style.MARKER, label=name)
    title = surface.text.replace("=", " = ")
    energies = result["energy"].values
    if not surface.is_driven and len(energies) and np.ptp(energies) <= ROUGH * np.abs(energies).max():
        title += f",  H = {energies[0]:.6g}"
        box = _edge(ax, surface, result, box, fixed="limits" in result)
    _name_islands(ax, result, crossings, box)
    ax.set(xlim=box[0], ylim=box[1], xlabel=names[0], ylabel=names[1])
    if (box[0] == [0, period]).all():
        labels.angle_ticks(ax, "x", period)
    ax.set_title(title, fontsize="medium", **style.PLAIN)
    if len(crossings):
        canvas.side_legend(ax)


def _box(crossings: np.ndarray, kinds: np.ndarray, period: float) -> np.ndarray:
    """About the crossings, less those of escaping orbits on their way out."""
    points = (crossings[:, :1] if (kinds == "escaping").all() else crossings[kinds != "escaping"]).reshape(-1, 2)
    points = points[np.isfinite(points).all(axis=1)]
    box = np.array([points.min(axis=0), points.max(axis=0)]).T if len(points) else np.zeros((2, 2))
    box += np.where(np.diff(box) > 0, np.diff(box), 1.0) * (style.MARGIN - 1) / 3 * [-1, 1]
    if period < np.inf:  # an angle that only swings about 0 is drawn in one piece
        swings = not (np.abs(points[:, 0] / period - 0.5) < SAME_ISLAND).any()
        box[0] = np.array([0, period]) - swings * period / 2
    return box


def _edge(ax: Axes, surface: SectionSurface, result: xr.Dataset, box: np.ndarray, *, fixed: bool) -> np.ndarray:
    """Draw the edge of the energy surface. Returns the box, grown to hold an edge that lies just outside it."""
    surface.momenta, energy = result["p_start"].values[0], float(result["energy"][0])
    spare = ~np.isfinite(surface.periods[surface.axes, None]) * (not fixed)
    grid = grid_over(box + spare * np.diff(box) * [-1, 1] / 4, 2 * POINTS)
    excess = surface.edge_function(grid.reshape(2, -1), energy).reshape(grid.shape[1:])
    if not ((excess < 0).any() and (excess > 0).any()):
        return box
    ax.contour(*grid, excess, [0.0], colors=style.DARK, linewidths=style.THIN)
    ax.plot([], [], color=style.DARK, lw=style.THIN, label="edge")
    inside = grid[:, excess < 0]
    ends = np.array([inside.min(axis=1), inside.max(axis=1)]).T
    closed = spare & (ends != grid[:, [0, -1], [0, -1]])
    ends += np.diff(ends) * (style.MARGIN - 1) / 5 * [-1, 1]
    return np.where(closed, [[min(a, c), max(b, d)] for (a, b), (c, d) in zip(box, ends, strict=True)], box)


def _name_islands(ax: Axes, result: xr.Dataset, crossings: np.ndarray, box: np.ndarray) -> None:
    """Name each island at its innermost orbit."""
    resonances, actions = result["resonance"].values, np.abs(result["actions"].values[:, 0])
    places = (crossings - box[:, 0]) / np.diff(box).ravel()
    named: list[tuple[str, np.ndarray]] = []
    # An orbit of a chain round an island comes back to its place more seldom than those of the island itself.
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
