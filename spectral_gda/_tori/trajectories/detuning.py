"""Making the closed orbits of a system such as Kepler's precess, by adding εV² to H.

V is H at zero momenta. A function of V keeps the potential's symmetries, so as ε goes to 0 the tori become those of the
usual actions.
"""

from __future__ import annotations

import copy

import numpy as np

from spectral_gda._model.hamiltonian import Hamiltonian
from spectral_gda._text.expression import Expression, Number, add, multiply, power, substitute
from spectral_gda._tori.field import Field


def _potential(field: Field) -> Expression:
    case = field.system.case
    at_rest = substitute(case._hamiltonian, dict.fromkeys(case._variables[field.dofs :], 0.0))
    return add([at_rest, Number(-field.constant)])


def depths(field: Field, states: np.ndarray) -> np.ndarray:
    """|V| at some states (variable, state). It is NaN if H has no value at zero momenta."""
    try:
        potential = Hamiltonian(_potential(field), field.system.case._variables)
    except (ArithmeticError, ValueError):
        return np.full(states.shape[1], np.nan)
    return np.asarray(np.abs(potential(states) + potential.offset))


def detuned(field: Field, strength: float) -> Field:
    """The field of H + `strength` × V². In Kepler's problem an orbit then precesses by about `strength` × max|V|."""
    case, changed = field.system.case, copy.copy(field)
    term = multiply([Number(strength), power(_potential(field), Number(2.0))])
    changed.hamiltonian = Hamiltonian(add([case._hamiltonian, term]), case._variables)
    return changed
