"""The states of a series, and the dipole between them. Both go through the generators that flowed H."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import dipole_of
from spectral_gda._numerics.modes import transfer
from spectral_gda._numerics.polynomials import Polynomial
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._quantum.hermite import HarmonicWavefunction
from spectral_gda._quantum.ladder import Operator
from spectral_gda._quantum.search import Levels
from spectral_gda._quantum.series.hamiltonian import SeriesHamiltonian
from spectral_gda._quantum.series.plan import last_generator, mode_windows
from spectral_gda._quantum.states import LEAST_WEIGHT, BasisExpansion, evolved
from spectral_gda._series.lie import SeriesPlan, flow, transformed
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits
from spectral_gda._text.expression import typed_degree

# A dipole is expanded by at most this many degrees beyond the order. It has settled when two more degrees change each
# moment by less than the fraction `SETTLED` of itself, or of the fraction `WEAKEST` of the largest.
FURTHER_DEGREES, SETTLED, WEAKEST = 12, 0.01, 1e-3


def series_moments(hamiltonian: SeriesHamiltonian, levels: Levels, warnings: list[str]) -> np.ndarray:
    """|⟨0|μ|level⟩|², to the order of perturbation that the generators have.

    That order is counted from the dipole's lowest term. Each higher term of its formula is taken to the second order at
    least, if the generators reach so far. Terms that had to be left out add to the `warnings`.
    """
    variables, plan = hamiltonian.variables, hamiltonian.plan
    ground = BasisExpansion(levels.basis, levels.vectors[:, 0]).main_part(LEAST_WEIGHT)
    # Products are dropped from the dipole at the same relative size as they were from H, whose size is its frequency.
    relative_floor = plan.floor / variables.frequencies.mean()
    # The dipole acts on the ground level alone, so no term is needed that takes more energy than that level's states
    # have.
    most_energy = (ground.quanta @ variables.frequencies).max() + plan.most_detuning
    squares = np.zeros(len(levels.energy))

    def moments_of(terms: Polynomial) -> np.ndarray:
        image = Operator(terms.times(variables.unit)).applied_to(ground)
        return np.asarray(transfer(image.amplitudes, image.quanta, levels.basis) @ levels.vectors.conj())

    for formula, component in zip(variables.case._dipole, dipole_of(variables.case), strict=True):
        degree = min(max(plan.order, typed_degree(formula)), limits.ORDER)
        terms = variables.expanded(component, degree)
        terms = terms.where(terms.powers[:, :-1].any(axis=1))  # a constant joins no two levels
        lowest, gain = int(terms.dot(variables.grades).min(initial=limits.ORDER)), plan.last_generator - 2
        top = max(lowest + gain, typed_degree(formula) + min(gain, 2))
        cut = plan._replace(most_energy=most_energy, floor=relative_floor * np.abs(terms.coefficients).max(initial=0.0))
        terms = transformed(variables, terms, hamiltonian.flowed.generators, top, cut)
        moments = moments_of(terms)
        # A formula may be no polynomial. Its further terms act as they stand, for as long as they matter.
        for lower in () if variables.case._force_field else range(degree, degree + FURTHER_DEGREES, 2):
            further = variables.expanded(component, lower + 2)
            change = moments_of(further.where(further.dot(variables.grades) > lower))
            moments = moments + change
            if (abs(change) <= SETTLED * np.maximum(abs(moments), WEAKEST * abs(moments[1:]).max(initial=0)))[1:].all():
                break
            if lower + 2 >= degree + FURTHER_DEGREES:
                warnings.append(
                    f"The dipole's Taylor series has not settled at degree {lower + 2}, and its higher terms are left "
                    'out, so the intensities may be wrong. If H is bounded below, try method = "variational".'
                )
        squares += np.abs(moments) ** 2
    return squares


STEPS = 3  # each generator is applied to a state in this many steps, so that the basis can grow to follow the state


@lru_cache(maxsize=4)
def _generators(case: Case, order: int, stop_time: float) -> tuple[Variables, list[Operator]]:
    """The variables of a spectrum's series, and one step of each of its generators. All its levels share them."""
    variables, last, window = Variables(case, quantum=True), last_generator(case, order), stop_time**-0.5
    narrower = mode_windows(case, variables.frequencies, window)
    flowed = flow(variables, SeriesPlan(last, window, last, mode_windows=narrower))
    return variables, [Operator(generator.times(-1 / STEPS)) for generator in flowed.generators]


@serial_blas()
def series_wavefunction(case: Case, spectrum: xr.Dataset, eigenvector: BasisExpansion) -> HarmonicWavefunction:
    """exp(−iG₃) exp(−iG₄) … of an eigenvector. The weight that the highest generator moves is taken as the error."""
    if "order" not in spectrum:
        raise CaseError("this spectrum has lost its variable 'order'")
    variables, generators = _generators(case, int(spectrum["order"]), float(spectrum["stop_time"]))
    state, moved = eigenvector.main_part(LEAST_WEIGHT), 0.0
    for number, generator in enumerate(reversed(generators)):
        before = state
        for _ in range(STEPS):
            state = evolved(state, generator.elements)
        if number == 0:
            moved = 1 - abs(before.overlap(state)) ** 2
    return HarmonicWavefunction(variables.modes, case.hbar, state.main_part(LEAST_WEIGHT).normalised(), moved)
