"""The periodic box that stands in for unbound coordinates.

By the time t the flow has spread the perturbation along the motion as heat spreads, by exp(-d² / 4v²t) at a distance d.
The box is made so long that nothing of the perturbation's periodic images reaches the extent.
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
from spectral_gda._model.scatterer import CORE, LEVELS, VANISHED, NoPassageError, Scatterer, find_scatterer

# The periodic box. docs/unbound.md states those that a user meets.
BOX_ACCURACY = 5e-10  # of the kinetic scale, unless the tolerance is tighter: below the default tolerance
BOX_EDGE = 0.1  # of that accuracy is left at the join, whose kink spreads over all the modes
SHOWN = 1e-4  # without `extent`, results cover where the perturbation exceeds this share of its height,
SHOULDER = 0.1  # but of a long tail no more than four times the radius at this share
INTERVALS_A_WIDTH = 6  # between the points of a result, for a smooth curve
INTERVALS = (256, 4096), (64, 256), (16, 32), (8, 8)  # their range by degrees of freedom, which bounds a file's size
FADE_WIDTH = 1 / 12  # of the distance out to which H is exact; the fade is centred four widths beyond it
FADED_LENGTH = 3.6  # of a box with a fade, in that distance: it ends 5.6 widths further on, where erfc is at rounding
LONGEST_TAIL = {1: 1500.0, 2: 8.0}  # in widths, by unbound coordinates: what t = ∞ takes in, within `MOST_DILUTION`
MOST_DILUTION = {"spectral": 3e4, "first-order": 1e5}  # a box of more widths would take minutes and gigabytes
LEEWAY = 0.4  # the jets' radius over the least speed; their series end at a stop, and converge well within half of it
SLOWEST_FOR_JETS = 0.2  # a grazing passage counts as this fast, since narrower jets would be lost in rounding


@dataclass(frozen=True)
class Box:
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


def choose_box(case: Case, scatterers: list[Scatterer]) -> Box:
    """One box that serves all these tori."""
    axes = [j for j, pair in enumerate(case.coordinates) if pair.kind == "unbound"]
    main = max(scatterers, key=lambda scatterer: scatterer.height)
    width = np.min([scatterer.width for scatterer in scatterers], axis=0)
    natural = np.minimum(main.radius(SHOWN * main.height), 4 * main.radius(SHOULDER * main.height))
    extents = np.array(
        [case.coordinates[j].extent or _round_up(size or 1.0) for j, size in zip(axes, natural, strict=True)]
    )
    needs = [_Needs(case, scatterer, extents) for scatterer in scatterers]
    body, exact, crossing = (
        np.max([getattr(need, name) for need in needs], axis=0) for name in ("body", "exact", "crossing")
    )
    # A tail far longer than anything that can reach the extent is faded out, rather than given room.
    faded = 2 * body > FADED_LENGTH * exact
    lengths = np.max([need.apart if faded.any() else need.interleaved for need in needs], axis=0)
    lengths = np.where(faded, FADED_LENGTH * exact, np.maximum(lengths, 2 * np.maximum(body, extents)))
    _check_size(case, lengths, width)

    kinds = [KINDS[pair.kind] for pair in case.coordinates]
    leeway = _leeway(scatterers)
    least, most = INTERVALS[min(len(kinds), len(INTERVALS)) - 1]
    intervals = np.clip(2 ** np.round(np.log2(INTERVALS_A_WIDTH * 2 * extents / width)), least, most)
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


class _Needs:
    """The lengths that one torus asks of a box, along each axis."""

    def __init__(self, case: Case, scatterer: Scatterer, extents: np.ndarray) -> None:
        accuracy = min(BOX_ACCURACY * scatterer.scale, case.flow.tolerance or np.inf)
        accuracy = min(accuracy, VANISHED * scatterer.height or np.inf)
        speeds, radii = np.abs(scatterer.velocity), scatterer.radii
        self.body = scatterer.radius(BOX_EDGE * accuracy)
        spread = speeds * np.sqrt(stop_time(case, extents, speeds))
        # Each level of the perturbation spreads: by diffusion along the motion, and by deflection across it.
        logs = np.log(np.maximum(scatterer.height * np.append(1.0, LEVELS[:-1]) / accuracy, 1.0))
        sideways = 4 * min(1.0, scatterer.height / scatterer.scale) * scatterer.width * (spread / scatterer.width).max()
        felt = np.maximum(2 * np.outer(spread, np.sqrt(logs)), sideways[:, None])
        reach = np.where(logs > 0, radii + felt, 0.0).max(axis=1)
        core = scatterer.radius(CORE * scatterer.height)
        # H must be the user's own out to where what lies beyond is too weak, or too far, to be felt in the extent.
        unfelt = np.maximum(radii[:, :-1], extents[:, None] + felt[:, 1:]).min(axis=1)
        unfelt = np.minimum(unfelt, extents + felt[:, 0])
        self.exact = np.max([unfelt, core + 2 * scatterer.width, (extents + core + felt[:, 0]) / FADED_LENGTH], axis=0)

        self.crossing, self.leak = extents + self.body, 0.0
        if case.flow.scheme == "first-order" and case.flow.until == np.inf:
            longest = np.maximum(core, extents) + LONGEST_TAIL.get(len(extents), 4.0) * scatterer.width
            self.crossing = extents + np.minimum(self.body, longest)
            beyond = (radii > longest[:, None]).any(axis=0) & (scatterer.height * LEVELS > accuracy)
            self.leak = scatterer.height * LEVELS[beyond].max(initial=0.0)
            shift = speeds / (speeds / self.crossing).max()
            reach, self.exact = np.maximum(reach, self.body + shift), np.maximum(self.exact, extents + shift)

        # The perturbation spreads in a strip along the motion. If the periodic images are out of reach along the
        # leading axis, then across the other axes it is enough that their strips miss the extent.
        self.apart = extents + reach
        lead = int(np.argmax(speeds / scatterer.width))
        strip = extents + self.body + sideways + (extents + self.body)[lead] * speeds / speeds[lead]
        self.interleaved = np.where(np.arange(len(extents)) == lead, self.apart, np.minimum(self.apart, strip))


def _leeway(scatterers: list[Scatterer]) -> np.ndarray:
    """How far jets need reach, as a share of the momentum: as far as the force moves it in passing.

    But no jet reaches a momentum at which the motion stops, however deep a well is.
    """
    impulses = [
        max(s.height / s.scale, 1 - s.slowest) * np.abs(s.velocity).max() / np.abs(s.velocity / s.width).max() / s.width
        for s in scatterers
    ]
    slowest = max(SLOWEST_FOR_JETS, min(s.slowest for s in scatterers))
    return np.asarray(LEEWAY * np.minimum(2 * np.max(impulses, axis=0), slowest))


def _check_size(case: Case, lengths: np.ndarray, width: np.ndarray) -> None:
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
    """To two figures, so that a slight change of the settings leaves the box as it was."""
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{length:.12g}"))
