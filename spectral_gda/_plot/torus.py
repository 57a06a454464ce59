"""The plot of a torus in the user's coordinates, over a trajectory that starts on it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from spectral_gda._errors import CaseError
from spectral_gda._io.parts import case_of
from spectral_gda._model.system import System
from spectral_gda._plot import canvas, labels
from spectral_gda._plot.shapes import Surface, surface_of, trajectory
from spectral_gda._tori.field import Field

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TORUS, _PATH = canvas.COLOURS[0], canvas.COLOURS[2]
_START = 0.7  # each angle of the start is a multiple of this, which keeps it off the orbits that a symmetry closes
_TURNS = {1: 1.0, 2: 28.0}  # of the slowest angle, by degrees of freedom
_TURNS_DRAWN = 9  # more would fill the projection
_MOST_TURNS = 120  # of the fastest angle
_CIRCLES, _ALONG, _CLOUD = 16, 160, 8000


def draw(result: xr.Dataset, ax: Axes, *, plane: labels.Plane | None = None) -> None:
    """The torus, over a trajectory integrated from a point of it; for two degrees of freedom, a Poincaré section too.

    `plane` names two coordinates or momenta, and gives that projection alone. Where no invariant torus is found, the
    flow's optimised surface is drawn and labelled as such.
    """
    case = case_of(result)
    if not case._is_bound:
        raise CaseError("cannot draw 'torus': unbound motion does not wind round one. Draw 'field' instead")
    names = case._variables
    field = Field(case, result["actions"].values)
    system, dofs = field.system, field.dofs
    moving = [j for j in system.oscillators if system.actions[j] > 0]
    axes = _telling_plane(system, moving) if plane is None else labels.chosen_plane(plane, names)

    surface = surface_of(result, field)
    rates = np.abs(surface.rates)
    slowest = max(rates[rates > 0].min(initial=np.inf), rates.max() * _TURNS.get(dofs, _TURNS_DRAWN) / _MOST_TURNS)
    turn = 2 * np.pi / (slowest if slowest < np.inf else 1.0)
    skeleton = _skeleton(surface, dofs)
    sizes = np.nanmax(skeleton, axis=1) - np.nanmin(skeleton, axis=1)
    start = _START * np.arange(1.0, dofs + 1)[:, None] ** 2
    turns = _TURNS.get(dofs, _TURNS_DRAWN) * (1 if surface.is_invariant or dofs > 1 else 3)
    times, path = trajectory(field, surface.point(start)[:, 0], turns * turn, sizes)

    across = int(np.argmax(rates)) if system.others else 1
    with_section = plane is None and dofs == 2 and len(moving) == len(system.oscillators)
    panels = canvas.panels(ax, 1, 2 if with_section else 1, apart=True)
    shown = path if axes[0] in system.others and axes[1] >= dofs else path[:, times <= _TURNS_DRAWN * turn]
    ax.plot(*_unwound(system, shown, axes), color=_PATH, linewidth=4 if dofs == 1 else 0.9, label="trajectory")
    if dofs > 2:
        ax.plot(
            *_unwound(system, skeleton, axes, joined=False),
            ".",
            ms=2.4,
            mew=0,
            color=_TORUS,
            alpha=0.45,
            rasterized=True,
        )
        ax.plot([], [], ".", color=_TORUS, label=surface.name)
    else:
        width, alpha = (1.3, 1.0) if dofs == 1 else (0.6, 0.85)
        ax.plot(*_unwound(system, skeleton, axes), color=_TORUS, linewidth=width, alpha=alpha, label=surface.name)
    _label(ax, system, names, axes)
    if with_section:
        _section(panels[1], system, names, surface, (times, path), across)
    verdict = _verdict(system, surface, start + np.outer(surface.rates, times[::16]), path[:, ::16])
    canvas.top_legend(ax, room=0.27, title=verdict)
    canvas.caption(ax, "Phase plane" if dofs == 1 else "Projection")


def _telling_plane(system: System, moving: list[int]) -> tuple[int, int]:
    """Two coordinates if the torus has an outline in their plane; else a coordinate and its momentum."""
    candidates = [*system.others[:1], *moving] if len(moving) < 2 else moving
    if len(candidates) > 1:
        return candidates[0], candidates[1]
    place = candidates[0] if candidates else 0
    return place, system.dofs + place


def _skeleton(surface: Surface, dofs: int) -> np.ndarray:
    """Points of the surface: its circles, with NaN between them, or above two degrees of freedom a cloud."""
    if dofs > 2:
        return surface.point(np.random.default_rng(0).uniform(0, 2 * np.pi, (dofs, _CLOUD)))
    if dofs == 1:
        return surface.point(np.linspace(0, 2 * np.pi, 4 * _ALONG)[None])
    held, along = np.meshgrid(
        np.arange(_CIRCLES) * 2 * np.pi / _CIRCLES, np.linspace(0, 2 * np.pi, _ALONG), indexing="ij"
    )
    points = surface.point(np.hstack([[held.ravel(), along.ravel()], [along.ravel(), held.ravel()]]))
    return np.pad(points.reshape(4, -1, _ALONG), ((0, 0), (0, 0), (0, 1)), constant_values=np.nan).reshape(4, -1)


def _unwound(system: System, points: np.ndarray, axes: tuple[int, int], *, joined: bool = True) -> np.ndarray:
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
    ax: Axes, system: System, names: list[str], surface: Surface, path: tuple[np.ndarray, np.ndarray], across: int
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
        ax.plot(*_unwound(system, crossings, axes, joined=False), "o", color=_PATH, markersize=4.5)

    angles = np.zeros((2, 2 * _ALONG))
    angles[1 - across] = np.linspace(0, 2 * np.pi, 2 * _ALONG)
    for _ in range(40):  # the two sorts of angle differ little, so a damped step on the one corrects the other
        miss = np.angle(np.exp(1j * phase(points := surface.point(angles))))
        if not np.abs(miss).max() > 1e-4:
            break
        angles[across] -= 0.7 * miss
    ax.plot(*_unwound(system, np.where(np.abs(miss) < 1e-2, points, np.nan), axes), color=_TORUS, linewidth=1.2)
    _label(ax, system, names, axes)
    angle = labels.symbol(r"\theta", names[across]) if across in system.oscillators else names[across]
    canvas.caption(ax, f"Section at {angle} = 0")


def _verdict(system: System, surface: Surface, angles: np.ndarray, path: np.ndarray) -> str:
    if not surface.is_invariant:
        return "No invariant torus was found"
    gap = path - surface.point(angles)
    periods = system.periods[system.others, None]
    gap[system.others] = (gap[system.others] + periods / 2) % periods - periods / 2
    return f"Largest gap: {np.abs(gap).max():.0e}"
