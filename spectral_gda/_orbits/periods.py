"""The copies of a point under the periods of H.

A coordinate that the case calls an oscillator may be periodic all the same, as a pendulum's is. A point in any of its
wells is then moved to the well of the equilibrium, where the normal modes describe it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from spectral_gda._model.hamiltonian import Hamiltonian
from spectral_gda._text.expression import Call, Expression, children
from spectral_gda._tori.embedding import probe_angles
from spectral_gda._tori.field import Field

# Within this relative distance in the actions, a coarse torus no longer tells where a point's own torus lies.
NEAR = 0.02


def copies(field: Field, variables: np.ndarray) -> list[np.ndarray]:
    """The one or two copies of a point (variable,) that lie nearest to the field's centre, the nearest first.

    The second is given because a well may be lopsided, so that the nearest copy is not the one inside it. The periods
    are guessed from the formula's trigonometric functions, and each is checked against H.
    """
    own, found = field.oscillators, [variables]
    waves = _waves(field, variables)
    offset = variables[own] - field.centre[own]
    for rows in combinations(waves, np.linalg.matrix_rank(waves)) if len(waves) else ():
        # The square of a sine has the period π, so try the nearest multiples of both π and 2π, on either side.
        halves = np.array(rows) @ offset / np.pi
        for turns in product(*({np.floor(n / m) * m + up * m for m in (1, 2) for up in (0, 1)} for n in halves)):
            moved = variables.copy()
            moved[own] -= np.linalg.lstsq(np.array(rows), np.pi * np.array(turns))[0]
            if not any(np.allclose(moved, other, atol=0) for other in found) and _is_period(field, variables, moved):
                found.append(moved)
    return sorted(found, key=lambda point: np.linalg.norm(point[own] - field.centre[own]))[:2]


def _waves(field: Field, variables: np.ndarray) -> np.ndarray:
    """The gradients (wave, oscillator) of the arguments of the formula's sines, cosines and tangents.

    Only the longest waves are kept, two for each oscillator at most.
    """
    case = field.system.case
    gradients = [
        Hamiltonian(argument, case._variables).derivatives(variables[:, None], 1).gradient[field.oscillators, 0]
        for argument in dict.fromkeys(_arguments(case._hamiltonian))
    ]
    waves = np.unique(np.reshape(gradients, (len(gradients), len(field.oscillators))), axis=0)
    waves = waves[waves.any(axis=1) & np.isfinite(waves).all(axis=1)]
    return np.asarray(waves[np.argsort(np.linalg.norm(waves, axis=1))[: 2 * len(field.oscillators)]])


def _arguments(expression: Expression) -> Iterator[Expression]:
    """Yield the argument of each sine, cosine and tangent in an expression."""
    if isinstance(expression, Call) and expression.function in ("sin", "cos", "tan"):
        yield expression.argument
    for child in children(expression):
        yield from _arguments(child)


# H may agree at two points by chance, so it is compared at points scattered about both, with this relative step.
SCATTER = 0.02
# Values of H that agree to this relative error differ only by rounding.
SAME_ENERGY = 1e-11


def _is_period(field: Field, point: np.ndarray, moved: np.ndarray) -> bool:
    """Whether the shift from `point` to `moved` leaves H unchanged."""
    around = 1 + SCATTER * probe_angles(len(point))
    shifts = (moved - field.centre)[:, None] * (around - 1) + SCATTER * field.matrix @ (around - 1)
    here, there = (field.hamiltonian(each[:, None] + shifts) for each in (point, moved))
    return bool(np.abs(here - there).max() <= SAME_ENERGY * (np.abs(here).max() + np.ptp(here)))
