"""The plots of unbound motion.

`field` draws the momentum field, as in the paper's Figure 1, and `reflection` the
probability of reflection above a barrier.
"""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from spectral_gda._errors import CaseError
from spectral_gda._plot import canvas, labels, style
from spectral_gda._results.selection import case_of
from spectral_gda._text import values

_BOUNDARIES = {"symmetric": "Symmetric ($G_2$)", "incoming": "Incoming ($G_1$)"}


def draw_field(result: xr.Dataset, ax: Axes, *, boundary: str = "symmetric", magnify: float | None = None) -> None:
    """The last momentum field with its streamlines, or with one unbound coordinate the momentum along it.

    `boundary` is "symmetric", which the flow reaches (the paper's G_2), or "incoming", where the beam enters
    undeflected (G_1). Streamlines show the change of momentum `magnify` times; by default enough times to be seen.
    """
    boundary = values.choice(boundary, "boundary", _BOUNDARIES)
    magnify = None if magnify is None else values.positive(magnify, "magnify")
    names = [pair.name for pair in case_of(result).coordinates if pair.kind == "unbound"]
    if not names:
        raise CaseError("cannot draw 'field': it needs a coordinate of kind unbound. 'surface' and 'torus' show tori")
    grid = [dim for dim in result["momentum"].dims if dim != "time"]
    known = result.isel(time=result["momentum"].notnull().all(grid).values)
    if not known.sizes["time"]:
        raise CaseError("cannot draw 'field': this torus has no momentum field, since its run failed")
    # A plane holds the first two unbound coordinates, unless the motion is along another.
    speeds = abs(result["reference_frequencies"].sel(dof=names)).values
    if len(names) > 2 and np.argmax(speeds) > 1:
        names = [names[0], names[int(np.argmax(speeds))]]
    cut = {f"q_{name}": 0.0 for name in result["dof"].values if name not in names[:2]}
    section = known.sel(cut, method="nearest")
    place = "".join(f", {dim[2:]} at 0" for dim in cut)
    if len(names) == 1:
        _draw_line(section, ax, names[0])
        canvas.caption(ax, f"Momentum along the path{place}")
    else:
        magnify = _draw_plane(section, ax, names[:2], boundary, magnify)
        turn = "" if magnify == 1 else f", deflection × {magnify:g}"
        canvas.caption(ax, f"{_BOUNDARIES[boundary]}, {_when(section, -1)}{turn}{place}")


def _incoming_field(axes: list[np.ndarray], change: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The change of momentum (2, x, y), less the sideways part that each straight path has where it enters.

    A function of the impact parameter alone may be added to the steady S. This is the one that turns G_2 into G_1.
    """
    from scipy.interpolate import RegularGridInterpolator  # late, since it is slow to load and seldom needed

    across = _across(velocity)
    sideways = RegularGridInterpolator(axes, np.tensordot(across, change, 1), method="cubic")
    entries = _entries(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), axes, velocity)
    return np.asarray(change - across[:, None, None] * sideways(entries))


def _across(velocity: np.ndarray) -> np.ndarray:
    """The unit vector at a right angle to the left of a velocity in the plane."""
    return np.asarray(np.array([-velocity[1], velocity[0]]) / np.linalg.norm(velocity))


def _entries(points: np.ndarray, axes: list[np.ndarray], velocity: np.ndarray) -> np.ndarray:
    """Where the straight paths through `points` (..., 2) enter the frame."""
    extents, moving = np.array([axis[-1] for axis in axes]), velocity != 0
    elapsed = ((points + np.sign(velocity) * extents)[..., moving] / velocity[moving]).min(axis=-1)
    return np.asarray(np.clip(points - elapsed[..., None] * velocity, -extents, extents))


# The number of streamlines is odd, so that one runs along the axis of the beam.
STREAMLINES = 21
# By default the deflection is magnified until it is about this many radians, which is easily seen.
VISIBLE_DEFLECTION = 0.25
# Streamlines start this far out, as a fraction of the frame. matplotlib refuses one that rounding has put outside.
JUST_INSIDE = 1 - 1e-9


def _draw_plane(result: xr.Dataset, ax: Axes, names: list[str], boundary: str, magnify: float | None) -> float:
    """Draw the sideways momentum, the potential's contours and the streamlines. Returns the magnification used."""
    x, y = axes = [result[f"q_{name}"].values for name in names]
    dims = [f"q_{name}" for name in names]
    momentum, velocity = (result[name].sel(dof=names).values for name in ("actions", "reference_frequencies"))
    change = result["momentum"].isel(time=-1).sel(dof=names).transpose("dof", *dims).values - momentum[:, None, None]
    change = _incoming_field(axes, change, velocity) if boundary == "incoming" else change
    sideways = np.tensordot(_across(velocity), change, 1)
    largest, size = np.abs(sideways).max(), float(np.linalg.norm(momentum)) or 1.0
    magnify = magnify or _round_down(VISIBLE_DEFLECTION * size / (np.linalg.norm(change, axis=0).max() or size))

    norm = CenteredNorm(halfrange=2 * largest or 1.0)  # the darker half of the colours would hide the streamlines
    shown = ax.pcolormesh(x, y, sideways.T, cmap=style.DIVERGING, norm=norm, shading="gouraud", rasterized=True)
    canvas.colour_bar(shown, ax, "momentum across the beam")
    if result["time"][0] == 0:
        first = result["H_on_torus"].isel(time=0).transpose(*dims).values
        potential = np.abs(first - np.median(first))
        if potential.max() > 0:
            ax.contour(x, y, potential.T, potential.max() * np.arange(1, 4) / 4, **style.CONTOUR)

    heading = momentum if momentum.any() else velocity
    across = _across(heading)
    offsets = np.linspace(-1, 1, STREAMLINES + 2)[1:-1] * (np.abs(across) @ [x[-1], y[-1]])
    starts = _entries(np.outer(offsets, across), axes, heading) * JUST_INSIDE
    u, v = momentum[:, None, None] + magnify * change
    ax.streamplot(
        x, y, u.T, v.T, start_points=starts, integration_direction="forward", broken_streamlines=False,
        density=3, color="black", linewidth=style.THIN,
    )  # fmt: skip
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), aspect="equal" if 1 / 3 <= x[-1] / y[-1] <= 3 else "auto")
    ax.set_xlabel(names[0], **style.PLAIN)
    ax.set_ylabel(names[1], **style.PLAIN)
    return magnify


# More curves than this hide each other.
MOST_CURVES = 6


def _draw_line(result: xr.Dataset, ax: Axes, name: str) -> None:
    """Draw the momentum along the one unbound coordinate, at several times of the flow."""
    chosen = np.unique(np.linspace(0, result.sizes["time"] - 1, MOST_CURVES).round().astype(int))
    for index, colour in zip(chosen, canvas.time_colours(len(chosen)), strict=True):
        momentum = result["momentum"].sel(dof=name).isel(time=index)
        ax.plot(result[f"q_{name}"], momentum, color=colour, label=_when(result, index))
    ax.set_xlabel(name, **style.PLAIN)
    ax.set_ylabel(r"momentum $\partial S/\partial q$")
    ax.margins(x=0)
    canvas.side_legend(ax)


def _when(result: xr.Dataset, index: int) -> str:
    return labels.time_name(float(result["time"][index]))


def _round_down(factor: float) -> float:
    """The greatest of 1, 2, 5, 10, ... that is no more than `factor`, and at least 1."""
    power = 10.0 ** np.floor(np.log10(max(factor, 1.0)))
    return float(power * max(step for step in (1, 2, 5) if step == 1 or step * power <= factor))


def draw_reflection(result: xr.Dataset, ax: Axes) -> None:
    """The probability of reflection against energy. Values that came with a warning are drawn hollow."""
    order = np.argsort(np.atleast_1d(result["energy"].values))
    energy, probability, warning = (
        np.atleast_1d(result[name].values)[order] for name in ("energy", "probability", "warning")
    )
    found = np.isfinite(probability)
    warned = found & (warning != "")
    trusted = np.where(warned, np.nan, probability)
    ax.plot(energy, trusted, color=style.COLOURS[0], label="distorted wave", **canvas.markers(found.sum()))
    if warned.any():
        label = "too strong, or lost in rounding"
        ax.plot(energy[warned], probability[warned], "o", ms=style.MARKER, mfc="none", c=style.ALERT, label=label)
        ax.legend(loc="upper right", **style.LEGEND)
    if (probability[found] > 0).any():
        ax.set_yscale("log")
    ax.set(xlabel="energy $E$", ylabel="probability of reflection $R$")
    ax.grid(alpha=style.FAINT)
    canvas.caption(ax, rf"Reflection above the barrier, $\hbar$ = {case_of(result).hbar:g}")
