"""Starting points that cover a surface of section."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._orbits.periods import NEAR
from spectral_gda._orbits.surface import MOST_STEPS, SectionSurface
from spectral_gda._progress import Progress
from spectral_gda._tori.guess import LADDER
from spectral_gda._tori.start import Start

GRID = 96  # candidates for a starting point along each axis; an island narrower than a cell is hardly visible
DRAWN_MODES = 6  # of a drive, about whose resonances the starting points lie
OFFSETS = np.geomspace(1e-30, 1e30, 121)  # from the equilibrium, in any units, at which the energy is looked for
_ASK = "Give `limits` for the starting points, as [(q_from, q_to), (p_from, p_to)]"


def grid_over(box: np.ndarray, side: int = GRID) -> np.ndarray:
    """The centres (2, side, side) of the cells of a `box` (axis, end)."""
    return np.array(
        np.meshgrid(*(low + (high - low) * (np.arange(side) + 0.5) / side for low, high in box), indexing="ij")
    )


def covering(
    surface: SectionSurface,
    energy: float | None,
    box: np.ndarray,
    count: int,
    crossings: int,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Starting points (orbit, variable) and their crossings (orbit, variable, crossing).

    Each is the point furthest from all crossings so far. So a chaotic sea gets few orbits, and each island its rings.
    """
    plane = grid_over(box).reshape(2, -1)
    points = surface.points(plane, energy)
    allowed = np.isfinite(points).all(axis=0) & np.isfinite(surface.field.hamiltonian(np.nan_to_num(points)))
    if not allowed.any():
        raise CaseError(f"no point of the surface {surface.text} within the limits has the energy {energy or 0:g}")
    widths, periods = np.diff(box), surface.periods[surface.axes, None]

    def scaled(places: np.ndarray) -> np.ndarray:
        offsets = places - box[:, :1]
        return np.asarray((np.where(periods < np.inf, offsets % np.fmin(periods, 1e300), offsets) / widths).T)

    # The edge of the energy surface counts as half drawn.
    inside = allowed.reshape(GRID, -1)
    gaps = 2 * ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1][inside] / GRID
    candidates, points, starts, found = scaled(plane[:, allowed]), points[:, allowed], [], []
    for number in range(count):
        progress("crossings", number / count)
        starts.append(points[:, gaps.argmax()])
        found.append(surface.crossings(starts[-1], crossings))
        drawn = scaled(np.column_stack([starts[-1], found[-1]])[surface.axes])
        gaps = np.minimum(gaps, KDTree(drawn[(np.abs(drawn) < 2).all(axis=1)]).query(candidates)[0])
    return np.array(starts), np.array(found)


def default_box(surface: SectionSurface, energy: float | None) -> np.ndarray:
    """The ends (axis, end) of the part of the plane that is worth drawing."""
    return _driven_box(surface) if surface.is_driven else _energy_box(surface, energy)


def _centre(surface: SectionSurface) -> tuple[np.ndarray, Start | None]:
    """The place in the plane of the equilibrium, or else of `start`."""
    with suppress(CaseError, NoTorusError):
        start = Start(surface.case, np.nan_to_num(surface.momenta))
        return start.field.centre[surface.axes], start
    return np.array(surface.case.coordinates[surface.axes[0]].start), None


def _energy_box(surface: SectionSurface, energy: float | None) -> np.ndarray:
    """About the connected part of the surface that has this energy and is nearest to the equilibrium."""
    period, (centre, _) = surface.periods[surface.axes[0]], _centre(surface)

    def allowed(plane: np.ndarray) -> np.ndarray:
        return np.asarray(np.isfinite(surface.points(plane.reshape(2, -1), energy)[0]).reshape(plane.shape[1:]))

    offsets = np.append(0.0, np.outer(OFFSETS, [1, -1]))
    around = offsets if period == np.inf else np.linspace(0, period, GRID, endpoint=False)
    near = centre[:, None, None] + np.array(np.meshgrid(around, offsets))
    if not (inside := allowed(near)).any():
        raise CaseError(f"no point of the surface {surface.text} has the energy {energy:g}. Try a higher one")
    centre = near[:, inside][:, 0]
    # How far the region reaches along each axis. The box then grows until it holds all that is joined to the centre.
    rays = np.array([[-1, 1], [0, 0]])[:, :, None] * LADDER
    reach = np.array([LADDER[np.argmin(allowed(centre[:, None, None] + ray), axis=1)] for ray in (rays, rays[::-1])])
    reach = np.where(reach > LADDER[0], reach, reach.max())
    box, is_tight = centre[:, None] + reach * [-1, 1], False
    for _ in range(MOST_STEPS):
        box[0] = box[0] if period == np.inf else [0.0, period]
        grid = grid_over(box)
        regions = ndimage.label(allowed(grid), np.ones((3, 3)))[0]
        distances = np.hypot(*((grid - centre[:, None, None]) / np.diff(box)[:, None]))
        if not regions.any():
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
    raise CaseError(f"the energy {energy:g} does not bound the surface {surface.text}. {_ASK}")


def _driven_box(surface: SectionSurface) -> np.ndarray:
    """For an oscillator, about the case's own torus. For an angle, about the resonances of H's lowest modes."""
    (centre, start), field, (place, momentum) = _centre(surface), surface.field, surface.axes
    if start is None:
        raise CaseError(f"the energy does not bound a time-periodic case, and this has no equilibrium. {_ASK}")
    action = surface.momenta[place]
    if field.oscillates[place]:
        action = action if action > 0 else start.linear_actions[place] / NEAR
        if not np.isfinite(action):
            raise CaseError(f"the energy does not bound a time-periodic case. {_ASK}")
        reach = 2 * np.sqrt(action) * np.linalg.norm(start.field.matrix[np.ix_(surface.axes, surface.axes)], axis=1)
        return np.asarray(centre[:, None] + reach[:, None] * [-1, 1])
    # As if H were a pendulum for each mode, with the curvature that it has at the case's own action.
    points = surface.points(grid_over(np.array([[0, surface.periods[place]], [0, 0]]))[:, :, 0], None)
    points[momentum] = np.nan_to_num(action)
    energies, _, hessian = field.hamiltonian.derivatives(points, 2)
    curvature = field.hamiltonian.matrix(hessian.mean(axis=1))[momentum, momentum]
    k = start.drive(field.centre[field.places])
    k = k[k[:, place] != 0][:DRAWN_MODES]
    if not (len(k) and curvature):
        raise CaseError(f"the energy does not bound a time-periodic case. {_ASK}")
    resonant = points[momentum, 0] - (k @ start.frequencies) / k[:, place] * field.lengths[place] / curvature
    margin = max(np.sqrt(2 * np.ptp(energies) / abs(curvature)), np.ptp(resonant) / 4)
    return np.array([[0, surface.periods[place]], [resonant.min() - margin, resonant.max() + margin]])
