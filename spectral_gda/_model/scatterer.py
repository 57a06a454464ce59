"""Finding where an unbound coordinate's perturbation lies, and refusing motion that does not pass it.

Nothing is known beforehand of the perturbation's place, width or units. So H is first sampled on every scale of length,
and then more densely wherever it differed from its value far out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._model.passage import LADDER, OUTER_RUNGS, Passage
from spectral_gda._model.sampling import scattered
from spectral_gda._numerics.precision import EPSILON

# The perturbation has vanished where it is below this fraction of its height. Even a 1/√x tail does so within `LADDER`.
VANISHED_FRACTION = 1e-7
# The perturbation's radius is recorded at each of these fractions of its height, down to rounding.
CONTOURS = 10.0 ** (-np.arange(1, 41) / 2)
# The core of the perturbation is where it exceeds this fraction of its height. A box always holds the whole core.
CORE_FRACTION = 1e-2


class NoPassageError(CaseError):
    """The motion does not carry past the perturbation at this momentum, though it may at another."""


@dataclass(frozen=True)
class Scatterer:
    """The shape of V = H(q, P) - H(far out, P). Arrays have one row for each unbound coordinate."""

    velocity: np.ndarray  # far out
    far: np.ndarray
    scale: float  # Σ |P ∂H/∂P| far out
    height: float  # the greatest |V|
    radii: np.ndarray  # (axis, level): the greatest |q| at which |V| exceeds each of `CONTOURS`
    limits: np.ndarray  # (axis, 2): V is lost in rounding outside, and the formula is finite inside
    width: np.ndarray  # the height over the steepest slope
    spots: np.ndarray  # (axis, spot): the steepest place, the highest, then others where V is large
    samples: np.ndarray  # (axis, point): all the places where V was seen
    slowest: float = 1.0  # the least speed on the way, over that far out

    def radius(self, size: float) -> np.ndarray:
        """How far out along each axis |V| exceeds `size`."""
        return self.radii[:, int(np.count_nonzero(self.height * CONTOURS[:-1] > size))]


# A feature that is narrower than this fraction of the whole perturbation is taken for a singularity.
SHARPEST = 1e-6
# The flow checks its series at this many places in the perturbation.
SPOTS = 16


def find_scatterer(passage: Passage, extents: list[float | None]) -> Scatterer:
    """Survey H on every scale of length, and within `extents`. Raises `CaseError` unless the motion passes."""
    axes = len(passage.axes)
    q = _first_samples(extents)
    sizes = _sizes(passage, q)
    _check_vanishes(passage, q, sizes)
    if not passage.velocity.any():
        raise NoPassageError(
            "The momentum at infinity is zero, or gives no velocity, so nothing moves along "
            f"{' or '.join(passage.names)}. Give a momentum in `actions` that carries the motion past the potential."
        )
    if not (sizes > passage.noise).any():
        _check_nothing_is_missed(passage, q)
        limits, nowhere = np.tile([-1.0, 1.0], (axes, 1)), np.zeros((axes, 0))
        radii, width = np.zeros((axes, len(CONTOURS))), np.array([extent or 1.0 for extent in extents])
        return Scatterer(passage.velocity, passage.far, passage.scale, 0.0, radii, limits, width, nowhere, nowhere)

    # The first samples may have met only the edge of the potential, so fill in the region found, and then its core.
    for fraction in (0.0, 0.0, CORE_FRACTION, CORE_FRACTION):
        more = _fill(q[:, sizes > max(passage.noise, fraction * np.nanmax(sizes))])
        q, sizes = np.hstack([q, more]), np.append(sizes, _sizes(passage, more))
    seen = sizes > passage.noise
    limits = _limits(passage, q[:, seen], q[:, np.isnan(sizes)])
    q, sizes = q[:, seen], sizes[seen]
    height = float(sizes.max())
    # The radius at each contour is the greatest |q| among the samples that lie above it.
    order = np.argsort(-sizes)
    counts = np.searchsorted(-sizes[order], -height * CONTOURS)
    radii = np.maximum.accumulate(np.abs(q[:, order]), axis=1)[:, counts - 1]

    # Most of the ladder's points are so close to 0 that they all see the same value.
    keep = (np.abs(q) > SHARPEST * radii[:, :1]).any(axis=0)
    q, sizes = q[:, keep], sizes[keep]
    slopes = np.nan_to_num(np.abs(passage.slopes(q))).max(axis=0)
    width = height / slopes.max(axis=1).clip(height / (2 * radii[:, -1].max()))
    steepest, highest = np.argmax((slopes * width[:, None]).max(axis=0)), np.argmax(sizes)
    finest = SHARPEST * np.ptp(q[:, sizes >= min(CORE_FRACTION * height, passage.scale)], axis=1)
    if (width < finest).any():
        place = passage.place(q[:, highest], finest)
        raise CaseError(f"H is singular at {place}. Soften it, as 1/sqrt(x^2 + a^2) softens 1/|x|.")
    slowest = _least_speed(passage, q, width)
    # Beside the steepest and the highest place, spots are drawn from the last samples, which cover the core evenly,
    # with probabilities in proportion to |V|. Each is then moved off any line of symmetry that it may lie on.
    even = np.arange(len(sizes))[-FILL_POINTS // 4 :]
    others = np.random.default_rng(0).choice(even, SPOTS - 2, p=sizes[even] / sizes[even].sum())
    spots = q[:, [steepest, highest, *others]] + width[:, None] / 2 * scattered(axes, SPOTS)
    return Scatterer(passage.velocity, passage.far, passage.scale, height, radii, limits, width, spots, q, slowest)


# Off the axes, this many random points cover all scales, and as many again lie near the extents. That is enough to find
# a bump whose width is a few percent of its distance.
CLOUD_POINTS = 30_000
# The least and the greatest distance of the nearer points, as multiples of the extents.
NEAR_CLOUD = 0.1, 300


def _first_samples(extents: list[float | None]) -> np.ndarray:
    """The ladder each way along each axis, points all over the extents, and a cloud of all directions and sizes."""
    axes, random = len(extents), np.random.default_rng(0)
    parts = [np.outer(direction, LADDER) for direction in np.vstack([np.eye(axes), -np.eye(axes)])]
    shape = np.array([extent or 1.0 for extent in extents])[:, None]
    parts.append(_fill(np.hstack([-shape, shape])))
    if axes > 1:
        count = CLOUD_POINTS
        distances = np.append(random.choice(LADDER, count), np.geomspace(*NEAR_CLOUD, count))
        parts.append(shape * random.standard_normal((axes, 2 * count)) * distances)
    return np.hstack(parts)


# A region is filled with this many points, which is about a hundred each way in the plane.
FILL_POINTS = 8000
# If the perturbation was seen at only one point, the region is this fraction of that point's distance: five rungs.
LONE_POINT = 0.01


def _fill(q: np.ndarray) -> np.ndarray:
    """Points spread evenly over a box half as large again as the one that holds q."""
    low, high = q.min(axis=1, keepdims=True), q.max(axis=1, keepdims=True)
    sides = np.where(high > low, high - low, LONE_POINT * np.abs(q).max())
    return np.asarray((low + high) / 2 + (sides + sides / 2) * scattered(len(q), FILL_POINTS))


def _sizes(passage: Passage, q: np.ndarray) -> np.ndarray:
    """The greatest |V| over the phases; NaN where the formula is not finite."""
    with np.errstate(all="ignore"):
        sizes = np.abs(passage.energy(q) - passage.far_energy).max(axis=0)
    return np.where(np.isfinite(sizes), sizes, np.nan)


def _check_vanishes(passage: Passage, q: np.ndarray, sizes: np.ndarray) -> None:
    """Raise `CaseError` unless H tends to the same value far out in every direction."""
    if np.isnan(sizes).all():
        raise CaseError(f"H is not finite anywhere along {passage.names[0]}, at this momentum.")
    axes = len(passage.axes)
    allowed = passage.noise + VANISHED_FRACTION * min(np.nanmax(sizes), passage.scale or np.inf)
    rays = sizes[: 2 * axes * len(LADDER)].reshape(2 * axes, -1)
    culprits = []
    for index, ray in enumerate(rays):
        last = ray[~np.isnan(ray)][-OUTER_RUNGS:]
        if not len(last) or last.max() > allowed:
            culprits.append(f"as {passage.names[index % axes]} goes to {'+-'[index // axes]}infinity")
    if (sizes[np.abs(q).max(axis=0) > LADDER[-OUTER_RUNGS]] > allowed).any():
        culprits.append("in some directions")
    if culprits:
        raise CaseError(
            f"The potential does not vanish far out: {culprits[0]}, H does not settle on the one value that it must "
            'have at all ends. That is needed for kind = "unbound". A coordinate in a well is an "oscillator", and one '
            'in which H is periodic or constant is an "angle".'
        )


def _check_nothing_is_missed(passage: Passage, q: np.ndarray) -> None:
    """Raise `CaseError` if no potential was seen, unless the formula has none or its slope shows a very weak one."""
    # H depends on the unbound coordinates exactly if a NaN in them reaches its value.
    has_one = np.isnan(passage.energy(np.full((len(q), 1), np.nan))).any()
    if has_one and not (np.abs(passage.slopes(q) * q) > EPSILON**2 * passage.scale).any():
        raise CaseError(
            f"H holds {' or '.join(passage.names)}, but no potential was found there: it is too narrow for its "
            "distance from 0. Move the origin to it, or give an `extent` that just covers it."
        )


def _limits(passage: Passage, seen: np.ndarray, undefined: np.ndarray) -> np.ndarray:
    """The bounds (axis, 2) of a box about the points `seen`.

    The margin on each side is the size of the region seen, or half the way to the nearest point at which H is
    `undefined`.
    """
    low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        outside = (np.maximum(low - undefined, undefined - high) / (high - low)).max(axis=0)
    if (outside <= 0).any():
        place = passage.place(undefined[:, np.argmax(outside <= 0)], np.full(len(seen), 2 * LADDER[0]))
        raise CaseError(f"H is not finite at {place}, so the motion cannot pass there.")
    margin = outside.min(initial=2.0) / 2 * (high - low)
    return np.hstack([low - margin, high + margin])


# Each round of the search for a barrier's top samples this many points, enough for a fourfold zoom in three dimensions.
ZOOM_POINTS = 500
# The motion stops if its squared speed falls below this fraction of that far out. The top is found no more accurately.
GRAZING = 1e-10


def _least_speed(passage: Passage, q: np.ndarray, width: np.ndarray) -> float:
    """The speed where the motion is slowest, over that far out. Raises `NoPassageError` if it stops there."""
    span = width
    while True:  # close in on the slowest place, unless the motion is nowhere near stopping
        _, square, excess = passage.local_momentum(q)
        worst = int(np.argmin(np.nan_to_num(square, nan=np.inf)))
        place, top = q[:, worst : worst + 1], excess[worst]
        if square[worst] > 0.5 or (span <= SHARPEST * width).all():
            break
        q, span = np.hstack([place, place + span[:, None] * scattered(len(q), ZOOM_POINTS)]), span / 4
    if square[worst] > GRAZING:
        return float(np.sqrt(min(square[worst], 1.0)))
    energy = passage.offset + float(passage.far_energy.mean())
    where = passage.place(place[:, 0], SHARPEST * width)
    side = "below" if top > GRAZING * passage.scale else "not above"
    raise NoPassageError(
        f"The energy {energy:.6g} is {side} the barrier, whose top "
        f"is {energy + top:.6g} at {where}. The motion turns back, and there is no real S beyond the turning point. "
        "Give a larger momentum in `actions`, or a higher `energy`."
    )
