"""The plot of a torus in the user's coordinates, over a trajectory that starts on it."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from spectral_gda._errors import CaseError
from spectral_gda._model.system import System
from spectral_gda._plot import canvas, labels, style
from spectral_gda._plot.section import POINTS
from spectral_gda._plot.shapes import MOST_TURNS, SAMPLES, TorusSurface, surface_of, trajectory
from spectral_gda._results.selection import case_of
from spectral_gda._tori.start import Start

START = 0.7  # each angle of the start is a multiple of this, which keeps it off the orbits that a symmetry closes
TURNS_DRAWN = 9  # of the slowest angle: more would fill the projection
SECTION_TURNS = 28  # enough crossings to trace the curve of a section
CIRCLES, CLOUD = 16, 8000  # that draw a torus with two angles, and points that draw one with more
SECTION_STEPS, SECTION_MISS = 20, 1e-2  # to bring a point onto the section, and the angle by which it may miss
_TORUS, _PATH = style.COLOURS[0], style.COLOURS[2]


def draw(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """The torus, over a trajectory integrated from a point of it; for two degrees of freedom, a Poincaré section too.

    `plane` names two coordinates or momenta, and gives that projection alone. Where no invariant torus is found, the
    flow's optimised surface is drawn and labelled as such.
    """
    case = case_of(result)
    if not case._is_bound:
        raise CaseError("cannot draw 'torus': unbound motion does not wind round one. Draw 'field' instead")
    if np.isnan(result["actions"].values).any():
        raise CaseError("cannot draw 'torus': no actions were found for this one. Its `warning` says why")
    names = case._variables
    field = Start(case, result["actions"].values).field
    system, dofs = field.system, field.dofs
    moving = [j for j in system.oscillators if system.actions[j] > 0]
    axes = _default_plane(system, moving) if plane is None else labels.chosen_plane(plane, names)

    surface = surface_of(result, field)
    rates = np.abs(surface.rates)
    turns = {1: 1, 2: SECTION_TURNS}.get(dofs, TURNS_DRAWN)
    slowest = max(rates[rates > 0].min(initial=np.inf), rates.max() * turns / MOST_TURNS)
    turn = 2 * np.pi / (slowest if slowest < np.inf else 1.0)
    wireframe = _wireframe(surface, dofs)
    sizes = np.nanmax(wireframe, axis=1) - np.nanmin(wireframe, axis=1)
    start = START * np.arange(1.0, dofs + 1)[:, None] ** 2
    turns *= 1 if surface.is_invariant or dofs > 1 else 3  # off its surface, an orbit may take longer to close
    times, path = trajectory(field, surface.point(start)[:, 0], turns * turn, sizes)

    across = int(np.argmax(rates)) if system.others else 1
    with_section = plane is None and dofs == 2 and len(moving) == len(system.oscillators)
    panels = canvas.panels(ax, 1, 2 if with_section else 1, apart=True)
    shown = path if axes[0] in system.others and axes[1] >= dofs else path[:, times <= TURNS_DRAWN * turn]
    ax.plot(
        *_wrapped(system, shown, axes), color=_PATH, lw=2 * style.THICK if dofs == 1 else style.THIN, label="trajectory"
    )
    if dofs > 2:
        cloud = _wrapped(system, wireframe, axes, joined=False)
        ax.plot(*cloud, ".", ms=style.MARKER / 2, mew=0, color=(_TORUS, 2 * style.FAINT), rasterized=True)
        ax.plot([], [], ".", color=_TORUS, label=surface.name)
    else:
        ax.plot(
            *_wrapped(system, wireframe, axes), color=_TORUS, lw=None if dofs == 1 else style.THIN, label=surface.name
        )
    _label(ax, system, names, axes)
    if with_section:
        _section(panels[1], system, names, surface, (times, path), across)
    steps = slice(None, None, SAMPLES)
    title = _largest_gap(system, surface, start + np.outer(surface.rates, times[steps]), path[:, steps])
    canvas.top_legend(ax, rows=3, title=title)
    canvas.caption(ax, "Phase plane" if dofs == 1 else "Projection")


def _default_plane(system: System, moving: list[int]) -> tuple[int, int]:
    """Two coordinates if the torus has an outline in their plane; else a coordinate and its momentum."""
    candidates = [*system.others[:1], *moving] if len(moving) < 2 else moving
    if len(candidates) > 1:
        return candidates[0], candidates[1]
    place = candidates[0] if candidates else 0
    return place, system.dofs + place


def _wireframe(surface: TorusSurface, dofs: int) -> np.ndarray:
    """Points of the surface: its circles, with NaN between them, or above two degrees of freedom a cloud."""
    if dofs > 2:
        return surface.point(np.random.default_rng(0).uniform(0, 2 * np.pi, (dofs, CLOUD)))
    if dofs == 1:
        return surface.point(np.linspace(0, 2 * np.pi, 4 * POINTS)[None])
    circles = np.linspace(0, 2 * np.pi, CIRCLES, endpoint=False)
    held, along = np.meshgrid(circles, np.linspace(0, 2 * np.pi, POINTS), indexing="ij")
    points = surface.point(np.hstack([[held.ravel(), along.ravel()], [along.ravel(), held.ravel()]]))
    return np.insert(points, np.arange(0, points.shape[1], POINTS)[1:], np.nan, axis=1)


def _wrapped(system: System, points: np.ndarray, axes: tuple[int, int], *, joined: bool = True) -> np.ndarray:
    """Two rows of `points`, with angles brought into one period and the line broken where they wrap."""
    rows, wraps = points[list(axes)], np.zeros(points.shape[1] - 1, bool) if points.shape[1] else np.zeros(0, bool)
    for row, place in zip(rows, axes, strict=True):
        if place in system.others:
            turns, row[:] = np.divmod(row, system.periods[place])
            wraps |= np.diff(turns) != 0
    return np.insert(rows, np.flatnonzero(wraps & joined) + 1, np.nan, axis=1)


def _label(ax: Axes, system: System, names: list[str], axes: tuple[int, int]) -> None:
    for which, place in zip("xy", axes, strict=True):
        ax.set(**{f"{which}label": names[place]})
        if place in system.others:
            ax.set(**{f"{which}lim": (0, system.periods[place])})
            labels.angle_ticks(ax, which, system.periods[place])


def _section(
    ax: Axes, system: System, names: list[str], surface: TorusSurface, path: tuple[np.ndarray, np.ndarray], across: int
) -> None:
    """Where the angle `across` is 0, the surface is a curve, and the trajectory's crossings should fall on it."""

    def phase(points: np.ndarray) -> np.ndarray:
        return system.from_case(points[:2], points[2:])[0][across]

    axes = (1 - across, 3 - across)
    times, states = path
    turns = np.unwrap(phase(states)) / (2 * np.pi)
    (before,) = np.nonzero(np.floor(turns[1:]) != np.floor(turns[:-1]))
    if len(before):
        share = (np.floor(np.maximum(turns[before], turns[before + 1])) - turns[before]) / np.diff(turns)[before]
        crossings = CubicSpline(times, states, axis=1)(times[before] + share * np.diff(times)[before])
        ax.plot(*_wrapped(system, crossings, axes, joined=False), "o", color=_PATH, markersize=style.MARKER)

    angles = np.zeros((2, POINTS))
    angles[1 - across] = np.linspace(0, 2 * np.pi, POINTS)
    # The torus's own angle differs little from the phase of its points, so damped steps in the one correct the other.
    for _ in range(SECTION_STEPS):
        miss = np.angle(np.exp(1j * phase(points := surface.point(angles))))
        angles[across] -= miss / 2
    ax.plot(*_wrapped(system, np.where(np.abs(miss) < SECTION_MISS, points, np.nan), axes), color=_TORUS)
    _label(ax, system, names, axes)
    angle = labels.symbol(r"\theta", names[across]) if across in system.oscillators else names[across]
    canvas.caption(ax, f"Section at {angle} = 0")


def _largest_gap(system: System, surface: TorusSurface, angles: np.ndarray, path: np.ndarray) -> str:
    if not surface.is_invariant:
        return "No invariant torus was found"
    gap = path - surface.point(angles)
    periods = system.periods[system.others, None]
    gap[system.others] = (gap[system.others] + periods / 2) % periods - periods / 2
    return f"Largest gap: {np.abs(gap).max():.0e}"
