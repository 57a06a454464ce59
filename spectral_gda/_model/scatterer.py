"""Finding where an unbound coordinate's perturbation lies, and refusing motion that does not pass it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._model.passage import LADDER, OUTERMOST, Passage
from spectral_gda._model.sampling import scattered
from spectral_gda._numerics.precision import EPSILON

VANISHED = 1e-7  # of its height; a 1/√x tail falls to this within the ladder
LEVELS = 10.0 ** (-np.arange(1, 41) / 2)  # shares of its height at which its radius is recorded, down to rounding
CORE = 1e-2  # the share of its height above which it is always kept whole
FILL = 8000  # points to fill a region; about a hundred each way in the plane
CLOUD = 30_000  # points off the axes on all scales, and as many near by; they find a bump a few percent wide
NEAR_CLOUD = 0.1, 300  # the range of the latter, in extents
LONE_POINT = 0.01  # of its distance, five rungs: the region searched about a perturbation seen at one point
SHARPEST = 1e-6  # a feature narrower than this share of the whole is a singularity
SPOTS = 16  # places in the perturbation at which the flow checks its series
ZOOM = 500  # points in each round of the search for a barrier's top; enough for a fourfold zoom in three dimensions
GRAZING = 1e-10  # a squared speed below this share of that far out is a stop; the top is found no better


class NoPassageError(CaseError):
    """The motion does not carry past the perturbation at this momentum, though it may at another."""


@dataclass(frozen=True)
class Scatterer:
    """The shape of V = H(q, P) - H(far out, P). Arrays have one row for each unbound coordinate."""

    velocity: np.ndarray  # far out
    far: np.ndarray
    scale: float  # Σ |P ∂H/∂P| far out
    height: float  # the greatest |V|
    radii: np.ndarray  # (axis, level): the greatest |q| at which |V| exceeds each of `LEVELS`
    limits: np.ndarray  # (axis, 2): V is lost in rounding outside, and the formula is finite inside
    width: np.ndarray  # the height over the steepest slope
    spots: np.ndarray  # (axis, spot): the steepest place, the highest, then others where V is large
    samples: np.ndarray  # (axis, point): all the places where V was seen
    slowest: float = 1.0  # the least speed on the way, over that far out

    def radius(self, size: float) -> np.ndarray:
        """How far out |V| exceeds `size`."""
        return self.radii[:, int(np.count_nonzero(self.height * LEVELS[:-1] > size))]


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
        radii, width = np.zeros((axes, len(LEVELS))), np.array([extent or 1.0 for extent in extents])
        return Scatterer(passage.velocity, passage.far, passage.scale, 0.0, radii, limits, width, nowhere, nowhere)

    # The first samples may have met only the edge of the potential, so fill in the region found, and then its core.
    for share in (0.0, 0.0, CORE, CORE):
        more = _fill(q[:, sizes > max(passage.noise, share * np.nanmax(sizes))])
        q, sizes = np.hstack([q, more]), np.append(sizes, _sizes(passage, more))
    seen = sizes > passage.noise
    limits = _limits(passage, q[:, seen], q[:, np.isnan(sizes)])
    q, sizes = q[:, seen], sizes[seen]
    height = float(sizes.max())
    order = np.argsort(-sizes)
    counts = np.searchsorted(-sizes[order], -height * LEVELS)
    radii = np.maximum.accumulate(np.abs(q[:, order]), axis=1)[:, counts - 1]

    # Most of the ladder's points are so close to 0 that they all see the same value.
    keep = (np.abs(q) > SHARPEST * radii[:, :1]).any(axis=0)
    q, sizes = q[:, keep], sizes[keep]
    slopes = np.nan_to_num(np.abs(passage.slopes(q))).max(axis=0)
    width = height / slopes.max(axis=1).clip(height / (2 * radii[:, -1].max()))
    steepest, highest = np.argmax((slopes * width[:, None]).max(axis=0)), np.argmax(sizes)
    finest = SHARPEST * np.ptp(q[:, sizes >= min(CORE * height, passage.scale)], axis=1)
    if (width < finest).any():
        place = passage.place(q[:, highest], finest)
        raise CaseError(f"H is singular at {place}. Soften it, as 1/sqrt(x^2 + a^2) softens 1/|x|.")
    slowest = _least_speed(passage, q, width)
    # The last samples are spread evenly over the core. Each spot is moved off any line of symmetry that it lies on.
    even = np.arange(len(sizes))[-FILL // 4 :]
    others = np.random.default_rng(0).choice(even, SPOTS - 2, p=sizes[even] / sizes[even].sum())
    spots = q[:, [steepest, highest, *others]] + width[:, None] / 2 * scattered(axes, SPOTS)
    return Scatterer(passage.velocity, passage.far, passage.scale, height, radii, limits, width, spots, q, slowest)


def _first_samples(extents: list[float | None]) -> np.ndarray:
    """The ladder each way along each axis, points all over the extents, and a cloud of all directions and sizes."""
    axes, random = len(extents), np.random.default_rng(0)
    parts = [np.outer(direction, LADDER) for direction in np.vstack([np.eye(axes), -np.eye(axes)])]
    shape = np.array([extent or 1.0 for extent in extents])[:, None]
    parts.append(_fill(np.hstack([-shape, shape])))
    if axes > 1:
        count = CLOUD
        distances = np.append(random.choice(LADDER, count), np.geomspace(*NEAR_CLOUD, count))
        parts.append(shape * random.standard_normal((axes, 2 * count)) * distances)
    return np.hstack(parts)


def _fill(q: np.ndarray) -> np.ndarray:
    """Points spread evenly over a box half as large again as the one that holds q."""
    low, high = q.min(axis=1, keepdims=True), q.max(axis=1, keepdims=True)
    sides = np.where(high > low, high - low, LONE_POINT * np.abs(q).max())
    return np.asarray((low + high) / 2 + (sides + sides / 2) * scattered(len(q), FILL))


def _sizes(passage: Passage, q: np.ndarray) -> np.ndarray:
    """The greatest |V| over the phases; NaN where the formula is not finite."""
    with np.errstate(all="ignore"):
        sizes = np.abs(passage.energy(q) - passage.far_energy).max(axis=0)
    return np.where(np.isfinite(sizes), sizes, np.nan)


def _check_vanishes(passage: Passage, q: np.ndarray, sizes: np.ndarray) -> None:
    if np.isnan(sizes).all():
        raise CaseError(f"H is not finite anywhere along {passage.names[0]}, at this momentum.")
    axes = len(passage.axes)
    allowed = passage.noise + VANISHED * min(np.nanmax(sizes), passage.scale or np.inf)
    rays = sizes[: 2 * axes * len(LADDER)].reshape(2 * axes, -1)
    culprits = []
    for index, ray in enumerate(rays):
        last = ray[~np.isnan(ray)][-OUTERMOST:]
        if not len(last) or last.max() > allowed:
            culprits.append(f"as {passage.names[index % axes]} goes to {'+-'[index // axes]}infinity")
    if (sizes[np.abs(q).max(axis=0) > LADDER[-OUTERMOST]] > allowed).any():
        culprits.append("in some directions")
    if culprits:
        raise CaseError(
            f"The potential does not vanish far out: {culprits[0]}, H does not settle on the one value that it must "
            'have at all ends. That is needed for kind = "unbound". A coordinate in a well is an "oscillator", and one '
            'in which H is periodic or constant is an "angle".'
        )


def _check_nothing_is_missed(passage: Passage, q: np.ndarray) -> None:
    """No potential was seen. That is right if the formula has none, or if its slope shows one too weak to matter."""
    has_one = np.isnan(passage.energy(np.full((len(q), 1), np.nan))).any()
    if has_one and not (np.abs(passage.slopes(q) * q) > EPSILON**2 * passage.scale).any():
        raise CaseError(
            f"H holds {' or '.join(passage.names)}, but no potential was found there: it is too narrow for its "
            "distance from 0. Move the origin to it, or give an `extent` that just covers it."
        )


def _limits(passage: Passage, seen: np.ndarray, undefined: np.ndarray) -> np.ndarray:
    """A box about the points `seen`, with its own size as a margin, or half the way to an `undefined` point."""
    low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        outside = (np.maximum(low - undefined, undefined - high) / (high - low)).max(axis=0)
    if (outside <= 0).any():
        place = passage.place(undefined[:, np.argmax(outside <= 0)], np.full(len(seen), 2 * LADDER[0]))
        raise CaseError(f"H is not finite at {place}, so the motion cannot pass there.")
    margin = outside.min(initial=2.0) / 2 * (high - low)
    return np.hstack([low - margin, high + margin])


def _least_speed(passage: Passage, q: np.ndarray, width: np.ndarray) -> float:
    """The speed where the motion is slowest, over that far out. Raises `NoPassageError` if it stops there."""
    span = width
    while True:  # close in on the slowest place, unless the motion is nowhere near stopping
        _, square, excess = passage.local_momentum(q)
        worst = int(np.argmin(np.nan_to_num(square, nan=np.inf)))
        place, top = q[:, worst : worst + 1], excess[worst]
        if square[worst] > 0.5 or (span <= SHARPEST * width).all():
            break
        q, span = np.hstack([place, place + span[:, None] * scattered(len(q), ZOOM)]), span / 4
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
