"""Starting points that cover a surface of section, and the box in which to choose them.

A *box* is an array (axis, end) of the lower and upper ends of the section's coordinate and momentum.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._orbits.surface import SectionSurface
from spectral_gda._tori.start import Start

# Starting points are chosen from a grid with this many cells a side. An island narrower than a cell is hardly visible.
GRID = 96
_ASK_FOR_LIMITS = "Give `limits` for the starting points, as [(q_from, q_to), (p_from, p_to)]"


def covering(
    surface: SectionSurface,
    energy: float | None,
    box: np.ndarray,
    count: int,
    follow: Callable[[np.ndarray], np.ndarray],
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Choose `count` starting points in a box, and yield each with the crossings (variable, crossing) from `follow`.

    Each start is the point furthest from all crossings so far. A chaotic sea therefore gets few orbits, and each island
    gets its rings.
    """
    box, plane, points, allowed = _trimmed(surface, energy, box)
    widths, periods = np.diff(box), surface.periods[surface.axes, None]

    def scaled(places: np.ndarray) -> np.ndarray:
        """Places (2, point) as (point, 2) in the unit square of the box, with angles brought into one period."""
        offsets = places - box[:, :1]
        return np.asarray((np.where(periods < np.inf, offsets % np.fmin(periods, 1e300), offsets) / widths).T)

    # `gaps` holds each candidate's distance from what is drawn. The edge of the allowed region counts as drawn, but at
    # twice its distance, so that orbits may start nearer to it than to each other.
    inside = allowed.reshape(GRID, -1)
    gaps = 2 * ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1][inside] / GRID
    candidates, points = scaled(plane[:, allowed]), points[:, allowed]
    for _ in range(count):
        start = points[:, gaps.argmax()]
        found = follow(start)
        yield start, found
        drawn = scaled(np.column_stack([start, found])[surface.axes])
        gaps = np.minimum(gaps, KDTree(drawn[(np.abs(drawn) < 2).all(axis=1)]).query(candidates)[0])


def _trimmed(
    surface: SectionSurface, energy: float | None, box: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The box, cut down to the part that the energy allows; its grid's places and points; and flags for those allowed.

    A box far wider than that part would leave it too few cells.
    """
    for _ in range(MOST_BOX_CHANGES):
        plane = grid_over(box).reshape(2, -1)
        points = surface.points(plane, energy)
        allowed = np.isfinite(points).all(axis=0) & np.isfinite(surface.field.hamiltonian(np.nan_to_num(points)))
        if allowed.any():
            margins = np.diff(box) / GRID * [-1, 1]
            tight = np.column_stack([plane[:, allowed].min(axis=1), plane[:, allowed].max(axis=1)]) + margins
        elif surface.is_driven:
            break
        else:  # the allowed part may lie between the cells, about the equilibrium
            tight = (box + 7 * _centre(surface)[0][:, None]) / 8
        tight = np.clip(tight, box[:, :1], box[:, 1:])
        if allowed.any() and (np.diff(tight) > np.diff(box) / 2).all():
            return box, plane, points, allowed
        box = tight
    raise CaseError(f"no point of the surface {surface.text} within the limits has the energy {energy or 0:g}")


def grid_over(box: np.ndarray, side: int = GRID) -> np.ndarray:
    """The centres (2, side, side) of the cells of a `box` (axis, end)."""
    return np.array(
        np.meshgrid(*(low + (high - low) * (np.arange(side) + 0.5) / side for low, high in box), indexing="ij")
    )


def default_box(surface: SectionSurface, energy: float | None) -> np.ndarray:
    """The box that is worth drawing, where the user gave no limits."""
    return _driven_box(surface) if surface.is_driven else _energy_box(surface, energy)


# The case's units are unknown, so both of these span any that are likely. The first are the offsets from the
# equilibrium at which a point with the energy is sought, and the second those at which the region's edge is sought.
SEARCH_OFFSETS = np.geomspace(1e-30, 1e30, 121)
RAY_LENGTHS = np.geomspace(1e-60, 1e60, 201)
# If the box still does not fit the region after this many changes, the energy is taken not to bound the region.
MOST_BOX_CHANGES = 30


def _energy_box(surface: SectionSurface, energy: float | None) -> np.ndarray:
    """The box about the connected region of the plane that this energy allows, nearest to the equilibrium."""
    period = surface.periods[surface.axes[0]]
    centre, _ = _centre(surface)

    def allowed(plane: np.ndarray) -> np.ndarray:
        return np.asarray(np.isfinite(surface.points(plane.reshape(2, -1), energy)[0]).reshape(plane.shape[1:]))

    # Find an allowed point near the equilibrium.
    offsets = np.append(0.0, np.outer(SEARCH_OFFSETS, [1, -1]))
    around = offsets if period == np.inf else np.linspace(0, period, GRID, endpoint=False)
    near = centre[:, None, None] + np.array(np.meshgrid(around, offsets))
    inside = allowed(near)
    if not inside.any():
        raise CaseError(f"no point of the surface {surface.text} has the energy {energy:g}. Try a higher one")
    centre = near[:, inside][:, 0]

    # The first box is as wide as the region is along the axes through that point.
    rays = np.array([[-1, 1], [0, 0]])[:, :, None] * RAY_LENGTHS
    reach = np.array(
        [RAY_LENGTHS[np.argmin(allowed(centre[:, None, None] + ray), axis=1)] for ray in (rays, rays[::-1])]
    )
    reach = np.where(reach > RAY_LENGTHS[0], reach, reach.max())
    box = centre[:, None] + reach * [-1, 1]

    # Widen each side that the region touches. Once it touches none, trim the box to two spare cells and check again.
    is_tight = False
    for _ in range(MOST_BOX_CHANGES):
        box[0] = box[0] if period == np.inf else [0.0, period]
        grid = grid_over(box)
        regions = ndimage.label(allowed(grid), np.ones((3, 3)))[0]
        distances = np.hypot(*((grid - centre[:, None, None]) / np.diff(box)[:, None]))
        if not regions.any():  # the region is smaller than a cell
            box = (box + centre[:, None]) / 2
            continue
        region = regions == regions.flat[np.where(regions > 0, distances, np.inf).argmin()]
        cells = np.array([[places.min(), places.max()] for places in np.nonzero(region)])
        touches = (cells == [0, GRID - 1]) & [[period == np.inf], [True]]
        if touches.any():
            box, is_tight = box + touches * np.diff(box) * [-1, 1] / 2, False
        elif is_tight:
            return box
        else:
            box, is_tight = box[:, :1] + np.diff(box) * (cells + np.array([-2, 3])) / GRID, True
    raise CaseError(f"the energy {energy:g} does not bound the surface {surface.text}. {_ASK_FOR_LIMITS}")


# An oscillator with no action of its own is given one at which it is well beyond linear: the greatest action of its
# linear motion, divided by this.
LINEAR_FRACTION = 0.02
# For an angle, the box holds the resonances of this many of the lowest modes of H.
MOST_DRIVE_MODES = 6


def _driven_box(surface: SectionSurface) -> np.ndarray:
    """The box for a time-periodic case, where the energy bounds nothing.

    For an oscillator it lies about the case's own torus, and for an angle about the resonances of H's lowest modes.
    """
    field = surface.field
    coordinate, momentum = surface.axes
    centre, start = _centre(surface)
    if start is None:
        raise CaseError(
            f"the energy does not bound a time-periodic case, and this has no equilibrium. {_ASK_FOR_LIMITS}"
        )
    action = surface.momenta[coordinate]
    if field.oscillates[coordinate]:
        action = action if action > 0 else start.linear_actions[coordinate] / LINEAR_FRACTION
        if not np.isfinite(action):
            raise CaseError(f"the energy does not bound a time-periodic case. {_ASK_FOR_LIMITS}")
        reach = 2 * np.sqrt(action) * np.linalg.norm(start.field.matrix[np.ix_(surface.axes, surface.axes)], axis=1)
        return np.asarray(centre[:, None] + reach[:, None] * [-1, 1])
    # Treat each mode as a pendulum, with the curvature ∂²H/∂p² that H has at the case's own action. That gives the
    # momentum at which it resonates, and the half-width of a zone as the margin.
    points = surface.points(grid_over(np.array([[0, surface.periods[coordinate]], [0, 0]]))[:, :, 0], None)
    points[momentum] = np.nan_to_num(action)
    energies, _, hessian = field.hamiltonian.derivatives(points, 2)
    curvature = field.hamiltonian.matrix(hessian.mean(axis=1))[momentum, momentum]
    k = start.drive(field.centre[field.places])
    k = k[k[:, coordinate] != 0][:MOST_DRIVE_MODES]
    if not (len(k) and curvature):
        raise CaseError(f"the energy does not bound a time-periodic case. {_ASK_FOR_LIMITS}")
    resonant = points[momentum, 0] - (k @ start.frequencies) / k[:, coordinate] * field.lengths[coordinate] / curvature
    margin = max(np.sqrt(2 * np.ptp(energies) / abs(curvature)), np.ptp(resonant) / 4)
    return np.array([[0, surface.periods[coordinate]], [resonant.min() - margin, resonant.max() + margin]])


def _centre(surface: SectionSurface) -> tuple[np.ndarray, Start | None]:
    """The equilibrium's place in the plane, and the linear motion about it.

    With no stable equilibrium, these are the coordinate's `start` and None.
    """
    with suppress(CaseError, NoTorusError):
        start = Start(surface.case, np.nan_to_num(surface.momenta))
        return start.field.centre[surface.axes], start
    return np.array(surface.case.coordinates[surface.axes[0]].start), None
