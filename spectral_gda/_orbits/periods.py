"""The copies of a point that a periodic H makes: an oscillator's coordinate may be an angle in disguise."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from spectral_gda._model.hamiltonian import Hamiltonian
from spectral_gda._text.expression import Call, Expression, children
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.field import Field
from spectral_gda._tori.start import FULL_ACCURACY

NEAR = 0.02  # within it a coarse torus no longer tells where the point's own lies


def copies(field: Field, variables: np.ndarray) -> list[np.ndarray]:
    """The point (variable,) moved by periods of H to the field's centre, the nearest first. A well may be lopsided."""
    own, found = field.oscillators, [variables]
    waves = _waves(field, variables)
    offset = variables[own] - field.centre[own]
    for rows in combinations(waves, np.linalg.matrix_rank(waves)) if len(waves) else ():
        halves = np.array(rows) @ offset / np.pi  # a square of a sine has half its period
        for turns in product(*({np.floor(n / m) * m + up * m for m in (1, 2) for up in (0, 1)} for n in halves)):
            moved = variables.copy()
            moved[own] -= np.linalg.lstsq(np.array(rows), np.pi * np.array(turns))[0]
            if not any(np.allclose(moved, other, atol=0) for other in found) and _is_period(field, variables, moved):
                found.append(moved)
    return sorted(found, key=lambda point: np.linalg.norm(point[own] - field.centre[own]))[:2]


def _waves(field: Field, variables: np.ndarray) -> np.ndarray:
    """The gradients (wave, oscillator) of the arguments of the formula's sines, cosines and tangents."""
    case = field.system.case
    gradients = [
        Hamiltonian(argument, case._variables).derivatives(variables[:, None], 1).gradient[field.oscillators, 0]
        for argument in dict.fromkeys(_arguments(case._hamiltonian))
    ]
    waves = np.unique(np.reshape(gradients, (len(gradients), len(field.oscillators))), axis=0)
    waves = waves[waves.any(axis=1) & np.isfinite(waves).all(axis=1)]
    return np.asarray(waves[np.argsort(np.linalg.norm(waves, axis=1))[: 2 * len(field.oscillators)]])


def _arguments(expression: Expression) -> Iterator[Expression]:
    if isinstance(expression, Call) and expression.function in ("sin", "cos", "tan"):
        yield expression.argument
    for child in children(expression):
        yield from _arguments(child)


def _is_period(field: Field, point: np.ndarray, moved: np.ndarray) -> bool:
    """Whether H is the same at the two points, and at others about them."""
    around = 1 + NEAR * probe_angles(len(point))
    shifts = (moved - field.centre)[:, None] * (around - 1) + NEAR * field.matrix @ (around - 1)
    here, there = (field.hamiltonian(each[:, None] + shifts) for each in (point, moved))
    return bool(np.abs(here - there).max() <= FULL_ACCURACY * (np.abs(here).max() + np.ptp(here)))
