"""The periodic box that stands in for unbound coordinates.

By the time t the flow has spread the perturbation along the motion as heat spreads, by exp(-d² / 4v²t) at a distance d.
The box is made so long that nothing of the perturbation's periodic images reaches the *extent*, the region that the
results cover. docs/unbound.md states the numbers here that a user meets.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.kinds import KINDS, CoordinateKind, Unbound
from spectral_gda._model.passage import Passage
from spectral_gda._model.scatterer import (
    CONTOURS,
    CORE_FRACTION,
    VANISHED_FRACTION,
    NoPassageError,
    Scatterer,
    find_scatterer,
)


@dataclass(frozen=True)
class Box:
    """The coordinates' kinds, with the length and the other measures of each unbound one filled in."""

    kinds: tuple[CoordinateKind, ...]  # of all the coordinates
    leak: float = 0.0  # the largest value of the perturbation that the limit t = ∞ leaves out


def survey(case: Case, actions: np.ndarray) -> Scatterer:
    """The perturbation that the torus `actions` meets. Raises `CaseError` if it cannot pass."""
    extents = [pair.extent for pair in case.coordinates if pair.kind == "unbound"]
    scatterer = find_scatterer(Passage(case, actions), extents)
    return replace(scatterer, samples=scatterer.samples[:, :0])  # a scan holds many of these


def survey_all(case: Case, tori: Iterable[np.ndarray]) -> list[Scatterer]:
    """`survey` of each torus that passes. Raises if none does."""
    scatterers, refusals = [], []
    for actions in tori:
        try:
            scatterers.append(survey(case, actions))
        except NoPassageError as refusal:
            refusals.append(refusal)
    if not scatterers:
        raise refusals[0]
    return scatterers


def stop_time(case: Case, extents: np.ndarray, velocity: np.ndarray) -> float:
    """The last finite t of a run. By default it is (extent / speed)², with the extent taken along the motion."""
    flow = case.flow
    if flow.until is not None and flow.until < np.inf:
        return flow.until
    last = max(flow.times or (0.0,))
    if flow.until is None and flow.times is not None:
        return last
    return max(last, float(f"{1 / np.sum((velocity / extents) ** 2):.12g}"))


# Without an `extent`, results cover the region where the perturbation exceeds this fraction of its height.
SHOWN_FRACTION = 1e-4
# A long tail is cut short, at four times the radius at which the perturbation has this fraction of its height.
SHOULDER_FRACTION = 0.1
# Results have this many grid intervals in each width of the perturbation, which gives a smooth curve.
INTERVALS_PER_WIDTH = 6
# The least and the most intervals along an axis, for 1, 2, 3 and more degrees of freedom. They bound a file's size.
INTERVAL_LIMITS = (256, 4096), (64, 256), (16, 32), (8, 8)
# A tail fades over this fraction of the distance out to which H is exact. The fade is centred four widths beyond it.
FADE_WIDTH = 1 / 12
# The length of a box with a fade, as a multiple of the distance out to which H is exact. The box then ends 5.6 widths
# beyond the fade's centre, where erfc has fallen to rounding.
FADED_LENGTH = 3.6


def choose_box(case: Case, scatterers: list[Scatterer]) -> Box:
    """One box that serves all these tori."""
    axes = [j for j, pair in enumerate(case.coordinates) if pair.kind == "unbound"]
    main = max(scatterers, key=lambda scatterer: scatterer.height)
    width = np.min([scatterer.width for scatterer in scatterers], axis=0)
    natural = np.minimum(main.radius(SHOWN_FRACTION * main.height), 4 * main.radius(SHOULDER_FRACTION * main.height))
    extents = np.array(
        [case.coordinates[j].extent or _round_up(size or 1.0) for j, size in zip(axes, natural, strict=True)]
    )
    needs = [_RequiredLengths(case, scatterer, extents) for scatterer in scatterers]
    body, exact, crossing = (
        np.max([getattr(need, name) for need in needs], axis=0) for name in ("body", "exact", "crossing")
    )
    # A tail far longer than anything that can reach the extent is faded out, rather than given room.
    faded = 2 * body > FADED_LENGTH * exact
    lengths = np.max([need.apart if faded.any() else need.interleaved for need in needs], axis=0)
    lengths = np.where(faded, FADED_LENGTH * exact, np.maximum(lengths, 2 * np.maximum(body, extents)))
    _check_size(case, lengths, width)

    kinds = [KINDS[pair.kind] for pair in case.coordinates]
    leeway = _jet_reach(scatterers)
    least, most = INTERVAL_LIMITS[min(len(kinds), len(INTERVAL_LIMITS)) - 1]
    intervals = np.clip(2 ** np.round(np.log2(INTERVALS_PER_WIDTH * 2 * extents / width)), least, most)
    for i, j in enumerate(axes):
        length = _round_up(lengths[i])
        kinds[j] = Unbound(
            far=float(main.far[i]),
            length=length,
            extent=float(extents[i]),
            points=1 + int(intervals[i]),
            limits=(min(s.limits[i, 0] for s in scatterers), max(s.limits[i, 1] for s in scatterers)),
            fade=(4 / 3 * exact[i], FADE_WIDTH * exact[i]) if faded[i] else None,
            crossing=float(crossing[i]),
            spots=tuple(main.spots[i]),
            dilution=max(1.0, length / (2 * width[i])),
            leeway=float(leeway[i]),
        )
    return Box(tuple(kinds), max(need.leak for need in needs))


# The box may change H by this fraction of the kinetic scale, which is below the default tolerance. A tighter tolerance
# takes its place.
BOX_ACCURACY = 5e-10
# Where the ends of the box join, the perturbation must be below this fraction of that error, because the kink at the
# join spreads over all the modes.
BOX_EDGE = 0.1
# The limit t = ∞ takes in this many widths of a tail, by the number of unbound coordinates. That keeps the box within
# `MOST_DILUTION`.
LONGEST_TAIL = {1: 1500.0, 2: 8.0}


class _RequiredLengths:
    """The lengths that one torus asks of a box. Each but `leak` is an array over the unbound axes.

    - `body` is the radius beyond which the perturbation is negligible.
    - `exact` is the radius out to which H must be the user's own, with no fade.
    - `crossing` is a shift that takes the whole perturbation out of the extent.
    - `apart` is the length of a box whose periodic images cannot be felt in the extent, along any axis.
    - `interleaved` is a shorter length, at which the images spread past the extent on either side without touching it.
    - `leak` is the largest value of the perturbation that the limit t = ∞ leaves out.
    """

    def __init__(self, case: Case, scatterer: Scatterer, extents: np.ndarray) -> None:
        accuracy = min(BOX_ACCURACY * scatterer.scale, case.flow.tolerance or np.inf)
        accuracy = min(accuracy, VANISHED_FRACTION * scatterer.height or np.inf)
        speeds, radii = np.abs(scatterer.velocity), scatterer.radii
        self.body = scatterer.radius(BOX_EDGE * accuracy)
        spread = speeds * np.sqrt(stop_time(case, extents, speeds))
        # The perturbation within each contour spreads by diffusion along the motion, and by deflection across it.
        # `felt` (axis, contour) is the distance at which that has fallen to the accuracy.
        logs = np.log(np.maximum(scatterer.height * np.append(1.0, CONTOURS[:-1]) / accuracy, 1.0))
        sideways = 4 * min(1.0, scatterer.height / scatterer.scale) * scatterer.width * (spread / scatterer.width).max()
        felt = np.maximum(2 * np.outer(spread, np.sqrt(logs)), sideways[:, None])
        reach = np.where(logs > 0, radii + felt, 0.0).max(axis=1)
        core = scatterer.radius(CORE_FRACTION * scatterer.height)
        # H must be the user's own out to where what lies beyond is too weak, or too far, to be felt in the extent.
        unfelt = np.maximum(radii[:, :-1], extents[:, None] + felt[:, 1:]).min(axis=1)
        unfelt = np.minimum(unfelt, extents + felt[:, 0])
        self.exact = np.max([unfelt, core + 2 * scatterer.width, (extents + core + felt[:, 0]) / FADED_LENGTH], axis=0)

        self.crossing, self.leak = extents + self.body, 0.0
        if case.flow.scheme == "first-order" and case.flow.until == np.inf:
            longest = np.maximum(core, extents) + LONGEST_TAIL.get(len(extents), 4.0) * scatterer.width
            self.crossing = extents + np.minimum(self.body, longest)
            beyond = (radii > longest[:, None]).any(axis=0) & (scatterer.height * CONTOURS > accuracy)
            self.leak = scatterer.height * CONTOURS[beyond].max(initial=0.0)
            shift = speeds / (speeds / self.crossing).max()
            reach, self.exact = np.maximum(reach, self.body + shift), np.maximum(self.exact, extents + shift)

        # The perturbation spreads in a strip along the motion. If the periodic images are out of reach along the
        # leading axis, then across the other axes it is enough that their strips miss the extent.
        self.apart = extents + reach
        lead = int(np.argmax(speeds / scatterer.width))
        strip = extents + self.body + sideways + (extents + self.body)[lead] * speeds / speeds[lead]
        self.interleaved = np.where(np.arange(len(extents)) == lead, self.apart, np.minimum(self.apart, strip))


# Jets reach at most this fraction of the way to the momentum at which the motion would stop. Their series are singular
# there, and converge well within half of that distance.
JET_REACH = 0.4
# A grazing passage counts as having at least this relative speed, since narrower jets would be lost in rounding.
SLOWEST_FOR_JETS = 0.2


def _jet_reach(scatterers: list[Scatterer]) -> np.ndarray:
    """How far jets must reach along each axis, as a fraction of the momentum.

    They cover the impulse that the force gives in passing. But however deep a well is, they stay well short of a
    momentum at which the motion stops.
    """
    impulses = [
        max(s.height / s.scale, 1 - s.slowest) * np.abs(s.velocity).max() / np.abs(s.velocity / s.width).max() / s.width
        for s in scatterers
    ]
    slowest = max(SLOWEST_FOR_JETS, min(s.slowest for s in scatterers))
    return np.asarray(JET_REACH * np.minimum(2 * np.max(impulses, axis=0), slowest))


# The largest volume of a box for each scheme, in widths of the perturbation. More would take minutes and gigabytes.
MOST_DILUTION = {"spectral": 3e4, "first-order": 1e5}


def _check_size(case: Case, lengths: np.ndarray, width: np.ndarray) -> None:
    """Raise `CaseError` if the box is so much larger than the perturbation that it would need too many modes."""
    if np.prod(lengths / width) <= MOST_DILUTION.get(case.flow.scheme, np.inf):
        return
    worst = int(np.argmax(lengths / width))
    name = [pair.name for pair in case.coordinates if pair.kind == "unbound"][worst]
    raise CaseError(
        f"The box would have to be {lengths[worst]:.3g} long in {name}, and the potential changes over "
        f"{width[worst]:.3g}: that is too many modes. Lower `until` or `extent`, or move the potential nearer to "
        f"{name} = 0. In one dimension, find_torus gives the flow's limit."
    )


def _round_up(length: float) -> float:
    """Round up to two significant figures, so that a slight change of the settings leaves the box as it was."""
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{length:.12g}"))
