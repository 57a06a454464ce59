"""The states of a series, and the dipole between them. Both go through the generators that flowed H."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import dipole_of
from spectral_gda._numerics.modes import transfer
from spectral_gda._numerics.polynomials import Polynomial
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._quantum.expansion import BasisExpansion
from spectral_gda._quantum.ladder import Operator
from spectral_gda._quantum.search import Levels
from spectral_gda._quantum.series_hamiltonian import SeriesHamiltonian
from spectral_gda._quantum.spectrum import LEAST_WEIGHT
from spectral_gda._quantum.transport import turned
from spectral_gda._series.lie import SeriesPlan, flow, transformed
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits
from spectral_gda._text.expression import typed_degree

TURNS = 3  # steps in which each generator is applied to a state, so that the basis can follow it


def series_moments(hamiltonian: SeriesHamiltonian, levels: Levels) -> np.ndarray:
    """|⟨0|μ|level⟩|², to the order of perturbation that the generators have.

    That order counts from the dipole's lowest term. Its other typed terms get at least the second order.
    """
    variables, plan = hamiltonian.variables, hamiltonian.plan
    ground = BasisExpansion(levels.basis, levels.vectors[:, 0]).main_part(LEAST_WEIGHT)
    # The floor is an energy over ħ. The same share of the dipole is dropped as of the harmonic H.
    share, load = plan.floor / variables.frequencies.mean(), (ground.quanta @ variables.frequencies).max()
    squares = np.zeros(len(levels.energy))
    for formula, component in zip(variables.case._dipole, dipole_of(variables.case), strict=True):
        terms = variables.expanded(component, min(max(plan.order, typed_degree(formula)), limits.ORDER))
        terms = terms.where(terms.powers[:, :-1].any(axis=1))  # a constant joins no two levels
        lowest, gain = int(terms.dot(variables.grades).min(initial=limits.ORDER)), plan.last_generator - 2
        top = max(lowest + gain, typed_degree(formula) + min(gain, 2))
        cut = plan._replace(load=load + plan.reach, floor=share * np.abs(terms.coefficients).max(initial=0.0))
        terms = transformed(variables, terms, hamiltonian.flowed.generators, top, cut)
        image = applied(terms.times(variables.unit), ground)
        squares += np.abs(transfer(image.amplitudes, image.quanta, levels.basis) @ levels.vectors.conj()) ** 2
    return squares


def applied(terms: Polynomial, state: BasisExpansion) -> BasisExpansion:
    pairs, values = Operator(terms).elements(state.quanta)
    return BasisExpansion(pairs.states, pairs.matrix(values, len(state.quanta)) @ state.amplitudes)


@lru_cache(maxsize=4)
def _generators(case: Case, order: int, stop_time: float) -> list[Operator]:
    last = order // 2 + 1
    flowed = flow(Variables(case, quantum=True), SeriesPlan(last, stop_time**-0.5, last))
    return [Operator(generator.times(-1 / TURNS)) for generator in flowed.generators]


@serial_blas()
def series_state(case: Case, order: int, stop_time: float, level: BasisExpansion) -> tuple[BasisExpansion, float]:
    """exp(−iG₃) exp(−iG₄) … of a level, in harmonic states; and the weight that the last generator moved."""
    state, moved = level.main_part(LEAST_WEIGHT), 0.0
    for number, generator in enumerate(reversed(_generators(case, order, stop_time))):
        before = state
        for _ in range(TURNS):
            state = turned(state, generator.elements)
        if number == 0:
            moved = 1 - abs(before.overlap(state)) ** 2
    return state.main_part(LEAST_WEIGHT).normalised(), moved
