"""The saddle that a case stands for: the one next to `start`, or else the highest point of the lowest path."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spectral_gda._barrier.landscape import BarrierLandscape
from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.passage import LADDER
from spectral_gda._series.variables import Variables


class Saddle(NamedTuple):
    """A stationary point of H with one unstable direction."""

    variables: Variables
    energy: float
    quantum: float  # ħλ, where λ is the rate of the instability
    quanta: np.ndarray  # ħω of the bound modes


class SeveralUnstable(CaseError):
    """The point that `start` stands for has more than one unstable direction."""


def find_saddle(case: Case, landscape: BarrierLandscape | None) -> Saddle:
    """Raises `CaseError`, with the cause, if there is no saddle of one unstable direction."""
    if len(case._imaginary_modes) != 1 and case._force_field:
        count = len(case._imaginary_modes)
        advice = "It is no transition state: optimise the geometry again." if count else "`levels` takes such a field."
        raise CaseError(f"transmission needs a force field with one negative frequency, and this has {count}. {advice}")
    if angles := [pair.name for pair in case.coordinates if pair.kind == "angle"]:
        raise CaseError(
            f"The series needs every bound mode to be an oscillator, and {angles[0]} is an angle. Give it kind = "
            '"oscillator" and a `start` to expand about one saddle.'
        )
    refusals = []
    for start in _starts(case, landscape):
        try:
            return _saddle_near(case, start)
        except SeveralUnstable:
            raise
        except CaseError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _starts(case: Case, landscape: BarrierLandscape | None) -> Iterator[np.ndarray]:
    """Points from which to seek the saddle, the likeliest first."""
    if landscape is None:
        yield case._start
        return
    has_start = "start" in case._definition["coordinates"][landscape.name]
    if has_start:
        yield case._start
    tops, heights = _tops(landscape)
    if len(heights):
        distances = np.abs(tops[landscape.axis] - case._start[landscape.axis])
        yield tops[:, distances.argmin() if has_start else heights.argmax()]
    elif not has_start:
        yield case._start


def _tops(landscape: BarrierLandscape) -> tuple[np.ndarray, np.ndarray]:
    """The points (variable, top) and the energies of the local maxima of the lowest path.

    Where there is no such path, they are those of the line through `start`.
    """
    try:
        points, energies = landscape.valley
    except CaseError:
        points = np.repeat(landscape.case._start[:, None], 2 * len(LADDER), axis=1)
        points[landscape.axis] = np.append(-LADDER[::-1], LADDER)
        energies = landscape.energy(points)
    # Of a run of energies that are equal to rounding, only the first counts.
    with np.errstate(invalid="ignore"):
        is_new = np.append(True, np.abs(np.diff(energies)) > 1e-12 * np.abs(energies[1:])) & np.isfinite(energies)
    points, energies = points[:, is_new], energies[is_new]
    tops = 1 + np.flatnonzero((energies[1:-1] > energies[:-2]) & (energies[1:-1] > energies[2:]))
    return points[:, tops], energies[tops]


def _saddle_near(case: Case, start: np.ndarray) -> Saddle:
    pairs = tuple(
        dataclasses.replace(pair, kind="oscillator", start=(q, p))
        for pair, (q, p) in zip(case.coordinates, start.reshape(2, -1).T.tolist(), strict=True)
    )
    advice = "Give the coordinates a `start` next to the top of a barrier."
    try:
        variables = Variables(dataclasses.replace(case, coordinates=pairs), quantum=True)
    except CaseError as refusal:
        cause = str(refusal).partition(". ")[0]
        if cause.startswith("Found no equilibrium"):
            cause = "H is stationary nowhere near"
        raise CaseError(f"Found no saddle from {_place(case, start)}. {cause}. {advice}") from None
    where, unstable = _place(case, variables.centre), np.flatnonzero(variables.saddles)
    if not len(unstable):
        raise CaseError(f"Found no saddle: the equilibrium at {where} is stable. {advice}")
    if len(unstable) > 1:
        names = " and ".join(case.coordinates[j].name for j in unstable)
        raise SeveralUnstable(
            f"The stationary point at {where} has {len(unstable)} unstable directions, along {names}, and the series "
            "needs exactly one. If a lower path passes beside it, give the coordinates a `start` next to its top."
        )
    quanta = case.hbar * variables.frequencies
    if (quanta <= 0).any():
        raise CaseError(f"At the saddle at {where}, a bound mode lowers the energy, so there is no lowest state.")
    energy = float(variables.hamiltonian(variables.centre[:, None])[0] + variables.hamiltonian.offset)
    return Saddle(variables, energy, float(quanta[unstable[0]]), np.delete(quanta, unstable))


def _place(case: Case, point: np.ndarray) -> str:
    return ", ".join(f"{pair.name} = {q + 0.0:.6g}" for pair, q in zip(case.coordinates, point, strict=False))


def other_bottlenecks(saddle: Saddle, landscape: BarrierLandscape) -> Iterator[str]:
    """Warnings for what a series at one saddle cannot see: another barrier on its path, or another path beside it."""
    centre, (tops, heights) = saddle.variables.centre, _tops(landscape)
    x, advice = centre[landscape.axis] + 0.0, 'method = "channels" takes both.'
    try:
        sides = landscape.valley.energies[[0, -1]]
    except CaseError:
        return
    # A top matters if it stands above the floor of the higher side, since every energy that passes is above that.
    is_other = heights > sides.max() + 0.01 * saddle.quantum
    is_other[np.abs(tops[landscape.axis] - x).argmin() if len(heights) else []] = False
    if is_other.any():
        other = np.flatnonzero(is_other)[heights[is_other].argmax()]
        yield (
            f"The path has another barrier, of height {heights[other]:.4g} near {landscape.name} = "
            f"{tops[landscape.axis, other]:.4g}, and the series knows only the one at {x:.4g}. {advice}"
        )
    for j in landscape.bound:
        offsets = landscape.widths(centre[:, None])[j, 0] * np.sinh(np.arange(-300, 301) / 50)
        cut = landscape.line(centre[:, None], j, offsets)[0]
        is_floor = np.minimum(cut[:-2], cut[2:]) > cut[1:-1] + 1e-9 * saddle.quantum
        if (is_floor := is_floor & (offsets[1:-1] != 0)).any():
            yield (
                f"At {landscape.name} = {x:.4g} there are two valleys along {landscape.case.coordinates[j].name}, with "
                f"floors at {saddle.energy:.4g} and near {cut[1:-1][is_floor].min():.4g}. The series counts only the "
                f"paths through the first. {advice}"
            )
