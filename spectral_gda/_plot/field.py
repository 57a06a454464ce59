"""The plot kind `field`: the momentum field of unbound motion, as in the paper's Figure 1."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from scipy.interpolate import RegularGridInterpolator

from spectral_gda._errors import CaseError
from spectral_gda._plot import canvas, labels, style
from spectral_gda._results.selection import case_of
from spectral_gda._text import values

STREAMLINES, CURVES = 21, 6  # an odd number has one along the axis; more curves than this hide each other
VISIBLE_TURN = 0.25  # radians, by which streamlines are made to bend
INSIDE = 1 - 1e-9  # matplotlib refuses a streamline that rounding starts outside the frame
_ROUND_STEPS = (1, 2, 5)
_BOUNDARIES = {"symmetric": "Symmetric ($G_2$)", "incoming": "Incoming ($G_1$)"}


def draw(result: xr.Dataset, ax: Axes, *, boundary: str = "symmetric", magnify: float | None = None) -> None:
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


def incoming_field(axes: list[np.ndarray], change: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The change of momentum (2, x, y), less the sideways part that each straight path has where it enters.

    A function of the impact parameter alone may be added to the steady S. This is the one that turns G_2 into G_1.
    """
    across = _across(velocity)
    sideways = RegularGridInterpolator(axes, np.tensordot(across, change, 1), method="cubic")
    entries = _entries(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), axes, velocity)
    return np.asarray(change - across[:, None, None] * sideways(entries))


def _across(velocity: np.ndarray) -> np.ndarray:
    return np.asarray(np.array([-velocity[1], velocity[0]]) / np.linalg.norm(velocity))


def _entries(points: np.ndarray, axes: list[np.ndarray], velocity: np.ndarray) -> np.ndarray:
    """Where the straight paths through `points` (..., 2) enter the frame."""
    extents, moving = np.array([axis[-1] for axis in axes]), velocity != 0
    elapsed = ((points + np.sign(velocity) * extents)[..., moving] / velocity[moving]).min(axis=-1)
    return np.asarray(np.clip(points - elapsed[..., None] * velocity, -extents, extents))


def _draw_plane(result: xr.Dataset, ax: Axes, names: list[str], boundary: str, magnify: float | None) -> float:
    x, y = axes = [result[f"q_{name}"].values for name in names]
    dims = [f"q_{name}" for name in names]
    momentum, velocity = (result[name].sel(dof=names).values for name in ("actions", "reference_frequencies"))
    change = result["momentum"].isel(time=-1).sel(dof=names).transpose("dof", *dims).values - momentum[:, None, None]
    change = incoming_field(axes, change, velocity) if boundary == "incoming" else change
    sideways = np.tensordot(_across(velocity), change, 1)
    largest, size = np.abs(sideways).max(), float(np.linalg.norm(momentum)) or 1.0
    magnify = magnify or _round_down(VISIBLE_TURN * size / (np.linalg.norm(change, axis=0).max() or size))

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
    starts = _entries(np.outer(offsets, across), axes, heading) * INSIDE
    u, v = momentum[:, None, None] + magnify * change
    ax.streamplot(
        x, y, u.T, v.T, start_points=starts, integration_direction="forward", broken_streamlines=False,
        density=3, color="black", linewidth=style.THIN,
    )  # fmt: skip
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), aspect="equal" if 1 / 3 <= x[-1] / y[-1] <= 3 else "auto")
    ax.set_xlabel(names[0], **style.PLAIN)
    ax.set_ylabel(names[1], **style.PLAIN)
    return magnify


def _draw_line(result: xr.Dataset, ax: Axes, name: str) -> None:
    chosen = np.unique(np.linspace(0, result.sizes["time"] - 1, CURVES).round().astype(int))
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
    return float(power * max(step for step in _ROUND_STEPS if step == 1 or step * power <= factor))
