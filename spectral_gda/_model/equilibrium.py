"""The equilibrium that a case's `start` stands for, and the reason if its oscillators have no normal modes.

`stationary.py` proposes points, `curvature.py` tests each for a flat direction, and `normal_modes.py` diagonalises the
motion about it. This module picks among the points, and words the refusals.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.averaged import AveragedHamiltonian, QuadraticModel
from spectral_gda._model.curvature import Curvature, flat_axis, refine_soft_axes
from spectral_gda._model.hamiltonian import CACHED_MODELS
from spectral_gda._model.kinds import KINDS
from spectral_gda._model.normal_modes import COLLISION_GAP, LinearMotion, NormalModes
from spectral_gda._model.stationary import is_beside, minima_beside, stationary_points


@np.errstate(all="ignore")
def nearest_modes(case: Case, actions: np.ndarray) -> NormalModes:
    """The normal modes of the point that `start` most likely stands for, be it stable or a saddle.

    Raises `CaseError` if there is no such point, or if it has no normal modes.
    """
    averaged = _averaged(case, actions)
    local = next(stationary_points(averaged, _start(averaged)), None)
    if local is None:
        raise CaseError(_none_found(averaged))
    if (modes := _modes(averaged, local, saddles=True)) is None:
        raise CaseError(_why_no_modes(averaged, local, takes_unperturbed=False))
    return modes


def equilibria(case: Case, actions: np.ndarray) -> Iterator[np.ndarray]:
    """Every point that `start` may stand for, the likeliest first. A drive may make even an unstable one stable."""
    averaged = _averaged(case, actions)
    with np.errstate(all="ignore"):
        points = [local.point for local in stationary_points(averaged, _start(averaged))]
    return (np.array(point) for point in dict.fromkeys(map(tuple, points)))


def frame_of(averaged: AveragedHamiltonian) -> NormalModes:
    """The normal modes about the first stable point that `start` may stand for. Raises `CaseError` if there is none."""
    found = _search(averaged)
    if isinstance(found, NormalModes):
        return found
    raise CaseError(_none_found(averaged) if found is None else _why_no_modes(averaged, found))


def _averaged(case: Case, actions: np.ndarray) -> AveragedHamiltonian:
    kinds = [KINDS[pair.kind] for pair in case.coordinates]
    periods = [kind.period(pair) for kind, pair in zip(kinds, case.coordinates, strict=True)]
    return AveragedHamiltonian.of(case, actions, kinds, periods)


@lru_cache(maxsize=CACHED_MODELS)
@np.errstate(all="ignore")
def _search(averaged: AveragedHamiltonian) -> NormalModes | QuadraticModel | None:
    """The normal modes of the first stationary point that has any. Failing that, the first such point, or None.

    The search does not go on past an unstable point that `start` was meant for.
    """
    if not averaged.names:
        return NormalModes(np.zeros(0), np.zeros((0, 0)), np.zeros(0))
    first = None
    for local in stationary_points(averaged, _start(averaged)):
        if (modes := _modes(averaged, local)) is not None:
            return modes
        if first is None and _is_meant(averaged, local):
            return local
        first = first or local
    return first


# A `start` within this fraction of an equilibrium's coordinates is that equilibrium, typed to a few digits.
TYPED = 0.02


def _is_meant(averaged: AveragedHamiltonian, local: QuadraticModel) -> bool:
    """Whether a `start` that the case gives stands for this unstable point, and not for a well further on.

    Beside the top of a plain barrier, a `start` picks the well on its side. But where velocities exert forces, as in a
    rotating frame, H does not fall into wells, and such a point might well have been stable.
    """
    start, count = np.array(averaged.start), len(averaged.names)
    if not start.any() or not is_beside(averaged.at(start), local):
        return False
    mixed = local.hessian[:count, count:]
    is_gyroscopic = not np.array_equal(mixed, mixed.T)
    return is_gyroscopic or bool(np.abs(start - local.point)[:count].max() <= TYPED * np.abs(local.point[:count]).max())


def _start(averaged: AveragedHamiltonian) -> QuadraticModel:
    start = averaged.at(np.array(averaged.start))
    if not start.is_finite:
        raise CaseError(
            f"H or its derivatives are not finite at {_place(averaged, start.point)}, where the search for the "
            "equilibrium begins. Give each oscillator a `start` near its minimum."
        )
    return start


def _modes(averaged: AveragedHamiltonian, local: QuadraticModel, *, saddles: bool = False) -> NormalModes | None:
    """The normal modes about a stationary point. None if it is flat, or unstable unless `saddles` are allowed."""
    curvature = Curvature.of(local.hessian)
    if flat_axis(averaged, local, curvature) is not None:
        return None
    motion = LinearMotion(refine_soft_axes(averaged, local.point, curvature))
    if saddles and motion.growing.any():
        return motion.modes_with_saddles(local.point)
    return motion.normal_modes(local.point)


def _none_found(averaged: AveragedHamiltonian) -> str:
    start = np.array(averaged.start)
    return (
        f"Found no equilibrium of the oscillators from {_place(averaged, start)}. Give each a `start` near its "
        f'equilibrium, or kind = "angle" or "unbound" if it does not oscillate.{_about_the_drive(averaged, start)}'
    )


@np.errstate(all="ignore")
def _why_no_modes(averaged: AveragedHamiltonian, local: QuadraticModel, *, takes_unperturbed: bool = True) -> str:
    """The message for a stationary point that is flat, has colliding normal modes, or is a saddle.

    `takes_unperturbed` says whether the caller would use an `unperturbed` formula, so that one is worth advising.
    """
    curvature, names = Curvature.of(local.hessian), averaged.names
    where = f"The equilibrium at {_place(averaged, local.point)}"
    drive = _about_the_drive(averaged, local.point)
    if (axis := flat_axis(averaged, local, curvature)) is not None:
        name = names[int(np.argmax(np.abs(curvature.rotation[:, axis]))) % len(names)]
        otherwise = "; if it does, give a harmonic `unperturbed`" if takes_unperturbed else ""
        advice = drive or (
            ' H needs a quadratic term in it and in its momentum. If it does not oscillate, give it kind = "angle" or '
            f'"unbound"{otherwise}.'
        )
        return f"{where} has no harmonic frequency along {name}: the curvature there is zero to rounding.{advice}"
    motion = LinearMotion(refine_soft_axes(averaged, local.point, curvature))
    if not motion.growing.any():
        advice = drive or (" Give a harmonic `unperturbed`." if takes_unperturbed else "")
        return f"{where} is not stable: two of its modes collide.{advice}"
    series = "" if motion.modes_with_saddles(local.point) is None else " `normal_form` gives the motion about a saddle."
    return (
        f"{where} is a saddle point, {_instability(motion, names)}.{drive or _where_to_start(averaged, local) + series}"
    )


def _instability(motion: LinearMotion, names: list[str]) -> str:
    """A clause that gives the direction and rate of the fastest growth, and the frequencies of the stable motion."""
    rates = motion.rates
    fastest = int(np.argmax(np.where(motion.growing, rates.real, 0.0)))
    text = f"unstable along {names[motion.leading_pair(fastest)]} at the rate {rates[fastest].real:.6g}"
    if abs(rates[fastest].imag) > COLLISION_GAP * abs(rates[fastest]):
        text += f", in a spiral of frequency {abs(rates[fastest].imag):.6g}"
    frequencies = [f"{rate:.6g}" for rate in np.sort(rates.imag[~motion.growing]) if rate > 0]
    if frequencies:
        text += f"; it oscillates at the frequenc{'y' if len(frequencies) == 1 else 'ies'} {', '.join(frequencies)}"
    return text


def _where_to_start(averaged: AveragedHamiltonian, saddle: QuadraticModel) -> str:
    """A sentence that names a stable equilibrium downhill from the saddle, or says that none was found."""
    for local in minima_beside(averaged, saddle):
        if _modes(averaged, local) is not None:
            return f" H falls from it to a stable equilibrium at {_place(averaged, local.point)}: `start` there."
    return " Tori are built about a stable equilibrium, and none was found downhill from this one."


@np.errstate(all="ignore")
def _about_the_drive(averaged: AveragedHamiltonian, point: np.ndarray) -> str:
    """A sentence on what averaging may have hidden, if the curvature at this point changes with an angle."""
    if not (np.ptp(averaged.unaveraged_hessians(point), axis=0) > 0).any():
        return ""
    return (
        f" That is for H averaged over {' and '.join(averaged.drives)}, and the drive may still confine the motion, as "
        f"in a Paul trap.{DRIVE_ADVICE}"
    )


DRIVE_ADVICE = " `find_torus` allows for that; `run` needs a harmonic `unperturbed`."


def _place(averaged: AveragedHamiltonian, point: np.ndarray) -> str:
    """The coordinates of a point, in words. Adding 0.0 keeps a negative zero from being printed."""
    return ", ".join(f"{name} = {value + 0.0:.6g}" for name, value in zip(averaged.names, point, strict=False))
