"""The plot kind `torus`: a torus in the user's coordinates, over a trajectory that starts on it."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from spectral_gda._errors import CaseError
from spectral_gda._model.system import System
from spectral_gda._plot import canvas, labels, style
from spectral_gda._plot.torus_surface import SAMPLES_PER_STEP, TorusSurface, surface_of, trajectory
from spectral_gda._results.selection import case_of
from spectral_gda._tori.start import Start

# The trajectory starts at the angles j² times this, which keeps it off the orbits that a symmetry closes.
START_ANGLE = 0.7
# The projection shows this many turns of the slowest angle, since more would fill it. A section takes more turns, to
# have enough crossings to trace its curve.
TURNS_DRAWN = 9
SECTION_TURNS = 28
# The fastest angle makes at most this many turns, which keeps the plot to a few seconds.
MOST_TURNS = 120
_TORUS, _PATH = style.COLOURS[0], style.COLOURS[2]


def draw_torus(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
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
    start = START_ANGLE * np.arange(1.0, dofs + 1)[:, None] ** 2
    if dofs == 1 and not surface.is_invariant:
        turns *= 3  # an orbit that leaves the surface may take longer to close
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
    _label_axes(ax, system, names, axes)
    if with_section:
        _draw_section(panels[1], system, names, surface, (times, path), across)
    steps = slice(None, None, SAMPLES_PER_STEP)
    title = _largest_gap(system, surface, start + np.outer(surface.rates, times[steps]), path[:, steps])
    canvas.top_legend(ax, rows=3, title=title)
    canvas.caption(ax, "Phase plane" if dofs == 1 else "Projection")


def _default_plane(system: System, moving: list[int]) -> tuple[int, int]:
    """Two coordinates, if the torus has an outline in their plane, and otherwise a coordinate and its momentum.

    `moving` lists the oscillators whose action is not zero.
    """
    candidates = [*system.others[:1], *moving] if len(moving) < 2 else moving
    if len(candidates) > 1:
        return candidates[0], candidates[1]
    place = candidates[0] if candidates else 0
    return place, system.dofs + place


# A torus with two angles is drawn as this many circles along each, and one with more angles as a cloud of points.
CIRCLES = 16
CLOUD_POINTS = 8000


def _wireframe(surface: TorusSurface, dofs: int) -> np.ndarray:
    """Points of the surface: its circles, with NaN between them, or above two degrees of freedom a cloud."""
    if dofs > 2:
        return surface.point(np.random.default_rng(0).uniform(0, 2 * np.pi, (dofs, CLOUD_POINTS)))
    if dofs == 1:
        return surface.point(np.linspace(0, 2 * np.pi, 4 * style.CURVE_POINTS)[None])
    circles = np.linspace(0, 2 * np.pi, CIRCLES, endpoint=False)
    held, along = np.meshgrid(circles, np.linspace(0, 2 * np.pi, style.CURVE_POINTS), indexing="ij")
    points = surface.point(np.hstack([[held.ravel(), along.ravel()], [along.ravel(), held.ravel()]]))
    return np.insert(points, np.arange(0, points.shape[1], style.CURVE_POINTS)[1:], np.nan, axis=1)


def _wrapped(system: System, points: np.ndarray, axes: tuple[int, int], *, joined: bool = True) -> np.ndarray:
    """The rows `axes` of `points`, with angles brought into one period. A `joined` line gets a NaN at each wrap."""
    rows = points[list(axes)]
    wraps = np.zeros(max(points.shape[1] - 1, 0), bool)
    for row, place in zip(rows, axes, strict=True):
        if place in system.others:
            turns, row[:] = np.divmod(row, system.periods[place])
            wraps |= np.diff(turns) != 0
    return np.insert(rows, np.flatnonzero(wraps & joined) + 1, np.nan, axis=1)


def _label_axes(ax: Axes, system: System, names: list[str], axes: tuple[int, int]) -> None:
    for which, place in zip("xy", axes, strict=True):
        ax.set(**{f"{which}label": names[place]})
        if place in system.others:
            ax.set(**{f"{which}lim": (0, system.periods[place])})
            labels.angle_ticks(ax, which, system.periods[place])


# The torus's points take this many steps towards the section. One that still misses it by this angle is not drawn.
SECTION_STEPS = 20
SECTION_MISS = 1e-2


def _draw_section(
    ax: Axes, system: System, names: list[str], surface: TorusSurface, path: tuple[np.ndarray, np.ndarray], across: int
) -> None:
    """Draw the curve of the surface on which the phase `across` is 0, and the crossings that should fall on it."""

    def phase(points: np.ndarray) -> np.ndarray:
        return system.from_case(points[:2], points[2:])[0][across]

    axes = (1 - across, 3 - across)
    times, states = path
    turns = np.unwrap(phase(states)) / (2 * np.pi)
    (before,) = np.nonzero(np.floor(turns[1:]) != np.floor(turns[:-1]))
    if len(before):
        fraction = (np.floor(np.maximum(turns[before], turns[before + 1])) - turns[before]) / np.diff(turns)[before]
        crossings = CubicSpline(times, states, axis=1)(times[before] + fraction * np.diff(times)[before])
        ax.plot(*_wrapped(system, crossings, axes, joined=False), "o", color=_PATH, markersize=style.MARKER)

    angles = np.zeros((2, style.CURVE_POINTS))
    angles[1 - across] = np.linspace(0, 2 * np.pi, style.CURVE_POINTS)
    # The torus's own angle differs little from the phase of its points, so taking half of the phase's error off the
    # angle, again and again, brings each point onto the section.
    for _ in range(SECTION_STEPS):
        points = surface.point(angles)
        miss = np.angle(np.exp(1j * phase(points)))
        angles[across] -= miss / 2
    ax.plot(*_wrapped(system, np.where(np.abs(miss) < SECTION_MISS, points, np.nan), axes), color=_TORUS)
    _label_axes(ax, system, names, axes)
    angle = labels.symbol(r"\theta", names[across]) if across in system.oscillators else names[across]
    canvas.caption(ax, f"Section at {angle} = 0")


def _largest_gap(system: System, surface: TorusSurface, angles: np.ndarray, path: np.ndarray) -> str:
    """The legend's title, which says how far the trajectory comes from the torus's points at these `angles`."""
    if not surface.is_invariant:
        return "No invariant torus was found"
    gap = path - surface.point(angles)
    periods = system.periods[system.others, None]
    gap[system.others] = (gap[system.others] + periods / 2) % periods - periods / 2
    return f"Largest gap: {np.abs(gap).max():.0e}"
