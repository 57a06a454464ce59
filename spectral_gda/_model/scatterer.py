"""Finding where an unbound coordinate's perturbation lies, and refusing motion that does not pass it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._model.passage import LADDER, Passage

LEVELS = 10.0 ** (-np.arange(1, 41) / 2)  # shares of the perturbation's height
CORE = 1e-2  # the share of its height above which the perturbation is always kept whole
_CLOUD = 60_000  # points scattered off the axes
_GRID = 8_000
_SPOTS = 16
_SHARPEST = 1e-6  # the least width of a feature, as a share of the length of the whole
_GRAZING = 1e-10  # a squared speed below this share of that far out is a stop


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

    # Fill in evenly what has been found: first all of it, for a body seen only by its edge, and then its core.
    for share in (0.0, 0.0, 1e-4, 1e-4):
        more = _fill(q[:, sizes > max(passage.noise, share * np.nanmax(sizes))])
        q, sizes = np.hstack([q, more]), np.append(sizes, _sizes(passage, more))
    seen = sizes > passage.noise
    limits = _limits(passage, q[:, seen], q[:, np.isnan(sizes)])
    q, sizes = q[:, seen], sizes[seen]
    height = float(sizes.max())
    order = np.argsort(-sizes)
    counts = np.searchsorted(-sizes[order], -height * LEVELS)
    radii = np.maximum.accumulate(np.abs(q[:, order]), axis=1)[:, counts - 1]

    # The ladder crowds about 0, where most of its points tell nothing new.
    keep = np.abs(q / radii[:, :1].clip(1e-300)).max(axis=0) > 1e-5
    q, sizes = q[:, keep], sizes[keep]
    slopes = np.nan_to_num(np.abs(passage.slopes(q))).max(axis=0)
    width = height / slopes.max(axis=1).clip(height / (1e3 * radii[:, -1].max()))
    steepest, highest = np.argmax((slopes * width[:, None]).max(axis=0)), np.argmax(sizes)
    if (width < _SHARPEST * np.ptp(q[:, sizes >= min(0.1 * height, passage.scale)], axis=1)).any():
        place = passage.place(q[:, highest], 1e3 * width)
        raise CaseError(f"H is singular at {place}. Soften it, as 1/sqrt(x^2 + a^2) softens 1/|x|.")
    slowest = _least_speed(passage, q, width)
    random = np.random.default_rng(0)
    even = np.arange(len(sizes)) >= len(sizes) - _GRID // 4  # the last samples, which do not crowd anywhere
    weights = sizes / height * (sizes > CORE * height) * (even + 1e-9)
    chosen = [steepest, highest, *random.choice(len(sizes), _SPOTS - 2, p=weights / weights.sum())]
    spots = q[:, chosen] + width[:, None] * random.uniform(-0.3, 0.3, (axes, _SPOTS))  # off any line of symmetry
    return Scatterer(passage.velocity, passage.far, passage.scale, height, radii, limits, width, spots, q, slowest)


def _first_samples(extents: list[float | None]) -> np.ndarray:
    """The ladder each way along each axis, points all over the extents, and a cloud of all directions and sizes."""
    axes, random = len(extents), np.random.default_rng(0)
    parts = [np.outer(direction, LADDER) for direction in np.vstack([np.eye(axes), -np.eye(axes)])]
    shape = np.array([extent or 1.0 for extent in extents])[:, None]
    parts.append(_fill(np.hstack([-shape, shape])))
    if axes > 1:
        distances = 10.0 ** np.append(random.uniform(-16, 16, _CLOUD // 2), random.uniform(-1, 2.5, _CLOUD // 2))
        parts.append(shape * random.standard_normal((axes, _CLOUD)) * distances)
    return np.hstack(parts)


def _fill(q: np.ndarray) -> np.ndarray:
    """Points spread evenly over a box somewhat larger than the one that holds q."""
    low, high = q.min(axis=1, keepdims=True), q.max(axis=1, keepdims=True)
    margin = np.where(high > low, 0.2 * (high - low), 0.01 * np.abs(q).max())
    turns = (0.5 + np.outer(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37][: len(q)]), np.arange(1, _GRID))) % 1
    return np.asarray(low - margin + turns * (high - low + 2 * margin))


def _sizes(passage: Passage, q: np.ndarray) -> np.ndarray:
    """The greatest |V| over the phases; NaN where the formula is not finite."""
    with np.errstate(all="ignore"):
        sizes = np.abs(passage.energy(q) - passage.far_energy).max(axis=0)
    return np.where(np.isfinite(sizes), sizes, np.nan)


def _check_vanishes(passage: Passage, q: np.ndarray, sizes: np.ndarray) -> None:
    if np.isnan(sizes).all():
        raise CaseError(f"H is not finite anywhere along {passage.names[0]}, at this momentum.")
    axes = len(passage.axes)
    allowed = passage.noise + 1e-7 * min(np.nanmax(sizes), passage.scale or np.inf)
    rays = sizes[: 2 * axes * len(LADDER)].reshape(2 * axes, -1)
    culprits = []
    for index, ray in enumerate(rays):
        last = ray[~np.isnan(ray)][-100:]  # the outer fifth of the distance over which the formula is finite
        if not len(last) or last.max() > allowed:
            culprits.append(f"as {passage.names[index % axes]} goes to {'+-'[index // axes]}infinity")
    if (sizes[np.abs(q).max(axis=0) > 1e15] > 100 * allowed).any():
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
    if has_one and not (np.abs(passage.slopes(q) * q) > 1e-30 * passage.scale).any():
        raise CaseError(
            f"H holds {' or '.join(passage.names)}, but no potential was found there: it is too narrow for its "
            "distance from 0. Move the origin to it, or give an `extent` that just covers it."
        )


def _limits(passage: Passage, seen: np.ndarray, undefined: np.ndarray) -> np.ndarray:
    """A box about the points `seen`, with as much room as leaves the `undefined` points out."""
    low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    for room in (1.0, 0.25, 0.05, 0.0):
        limits = np.hstack([low - room * (high - low), high + room * (high - low)])
        inside = undefined[:, ((undefined >= limits[:, :1]) & (undefined <= limits[:, 1:])).all(axis=0)]
        if not inside.size:
            return limits
    raise CaseError(
        f"H is not finite at {passage.place(inside[:, 0], 1e-9 * (high - low)[:, 0])}, so the motion cannot pass there."
    )


def _least_speed(passage: Passage, q: np.ndarray, width: np.ndarray) -> float:
    """The speed where the motion is slowest, over that far out. Raises `NoPassageError` if it stops there."""
    span = 0.3 * width[:, None]
    for round_ in range(6):
        _, square, excess = passage.local_momentum(q)
        worst = int(np.argmin(np.nan_to_num(square, nan=np.inf)))
        place, top = q[:, worst : worst + 1], excess[worst]
        if square[worst] > 0.2 or (round_ == 5 and square[worst] > _GRAZING):
            return float(np.sqrt(min(square[worst], 1.0)))
        q, span = np.hstack([place, _fill(np.hstack([place - span, place + span]))[:, :500]]), span / 8
    energy = passage.offset + float(passage.far_energy.mean())
    where = passage.place(place[:, 0], 1e-3 * width)
    raise NoPassageError(
        f"The energy {energy:.6g} is {'below' if top > 1e-6 * passage.scale else 'not above'} the barrier, whose top "
        f"is {energy + top:.6g} at {where}. The motion turns back, and there is no real S beyond the turning point. "
        "Give a larger momentum in `actions`."
    )
