"""How far the levels of tori may be off, and which cannot be trusted.

Beside its numerical error, the midpoint rule leaves out the terms of order ħ² in an energy. The factors in their
estimate are empirical. `tests/quantum/sweep.py` checks that it stays above the true error.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._quantum.search import Levels
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.states import MINOR_WEIGHT
from spectral_gda._quantum.tori.hamiltonian import EffectiveHamiltonian, gradients, ladder_factor
from spectral_gda._quantum.tori.local_hamiltonian import Jets
from spectral_gda._quantum.tori.well import Well
from spectral_gda._text.messages import vector


def missing_terms(well: Well, initial: Jets, quanta: np.ndarray) -> np.ndarray:
    """Quantum less classical perturbation theory through second order, as (state, term), from H_k at t = 0.

    In first order, each oscillator adds ħ² (∂²H_0/∂J² / 8 + J ∂³H_0/∂J³ / 12), which Weyl's ordering gives.
    In second order, each mode adds

        (1 - exp(-2 Δ² t)) / Δ × [(|⟨n|H|n - k⟩|² - |⟨n + k|H|n⟩|²) / ħ + k·∂|H_k|²/∂J],   Δ = k·ω,

    for the fraction of it that the flow removed. The rest of it is still in the matrix, and is treated as a quantum
    coupling.
    """
    variables, modes, values = initial
    actions, hbar = well.actions(quanta), well.hbar
    second = variables.derivatives @ (variables.derivatives @ values[0, 0].real)[:, :, None]
    third = variables.derivatives @ second
    monomials = variables.monomials(actions)
    weyl = hbar**2 * (second[:, :, 0] @ monomials / 8 + actions.T * (third[:, :, 0] @ monomials) / 12)

    k, states = np.tile(modes[1:], (len(quanta), 1)), np.repeat(quanta, len(modes) - 1, axis=0)

    def squared_element(step: np.ndarray) -> np.ndarray:
        exists = (states + step >= 0).all(axis=1)
        k, midpoints, out = step[exists], (states + step / 2)[exists], np.zeros(len(step))
        out[exists] = np.abs(initial(k, well.actions(midpoints))[0] * ladder_factor(k, midpoints)) ** 2
        return out

    tori = well.actions(states)
    classical = 2 * (initial(k, tori)[0].conj() * (k.T * gradients(initial, k, tori)).sum(axis=0)).real
    defect = ((squared_element(-k) - squared_element(k)) / hbar + classical).reshape(len(quanta), -1)
    detuning = modes[1:] @ well.frequencies
    removed = -np.expm1(-2 * detuning**2 * well.stop_time) / np.where(detuning == 0, 1.0, detuning)
    return np.hstack([weyl.T, removed * defect])


# The factor on the terms through second order, and on the frequencies' shifts. Without either, some true errors reach
# the estimate.
SAFETY = 1.5
WEAK_SHIFT = 0.15  # the relative shift of a frequency up to which perturbation theory can be trusted


def semiclassical_error(hamiltonian: EffectiveHamiltonian, quanta: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """How far the true energy of each state may lie from the midpoint rule's, given the frequencies of its torus.

    The three rows are that estimate, the leading terms in ħ² with their sign, and the size of the next order.

    While the frequencies are near the harmonic ones, `missing_terms` is nearly the error itself, and the next order is
    smaller by their relative shift. Further out that series diverges, though the error stays near ħ² |∂²H_0/∂J²| / 10.
    """
    well, error = hamiltonian.well, np.zeros((3, len(quanta)))
    shifts = np.abs(frequencies / well.frequencies - 1).max(axis=1)
    for served, local, permutation in hamiltonian.nearest(quanta):
        states, shift = quanta[served][:, permutation], shifts[served]
        actions, harmonic = well.actions(states), well.frequencies[permutation]
        terms = missing_terms(well, local.initial, states)
        curvature, gross_shift = _nonlinearity(local.final, actions, harmonic)
        curvature *= well.hbar**2
        # The next order is smaller by the relative shift of the frequencies. Contributions to that shift can cancel
        # where those to the next order do not, so the sum of their moduli counts too.
        ratio = np.maximum(shift, SAFETY * _nonlinearity(local.initial, actions, harmonic)[1])
        next_order = 4 * ratio * np.abs(terms).sum(axis=1) + gross_shift * curvature / 2
        series = SAFETY * np.abs(terms.sum(axis=1)) + next_order
        # The curvature can vanish by chance, so it replaces the series only gradually, as the shifts grow.
        validity = np.exp(-((np.maximum(shift, gross_shift / 2) / WEAK_SHIFT) ** 4))
        error[:, served] = np.minimum(series, curvature / 3 + validity * series), terms.sum(axis=1), next_order
    return error


def _nonlinearity(jets: Jets, actions: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ_ij |∂²H_0/∂J_i∂J_j| on each torus, and the greatest relative shift Σ_j |∂²H_0/∂J_i∂J_j| J_j / ω_i."""
    variables, _, values = jets
    second = variables.derivatives @ (variables.derivatives @ values[0, 0].real).T
    hessian = np.abs(second.transpose(0, 2, 1) @ variables.monomials(actions))
    return hessian.sum(axis=(0, 1)), ((hessian * actions.T).sum(axis=1) / frequencies[:, None]).max(axis=0)


class TorusErrors(NamedTuple):
    """The errors of each level's energy and excitation, and the two parts of the first."""

    energy: np.ndarray
    excitation: np.ndarray
    numerical: np.ndarray  # from the jets and the basis
    semiclassical: np.ndarray  # from the terms in ħ²


def torus_errors(hamiltonian: EffectiveHamiltonian, levels: Levels) -> TorusErrors:
    weights = np.abs(levels.vectors.T) ** 2
    held = weights.max(axis=0) > MINOR_WEIGHT
    of_states = semiclassical_error(hamiltonian, levels.basis[held], levels.diagonal.frequencies[held])
    semiclassical, leading, rest = of_states @ weights[:, held].T
    # A level's estimate misses the basis states in which its eigenvector is near zero, so take the larger of it and the
    # mean over the levels that mix the same states.
    numerical = np.maximum(levels.error, weights @ (weights.T @ levels.error))
    numerical_in_all = numerical + hamiltonian.tolerance  # the last for the modes that were too small to keep
    # The leading terms in ħ² are nearly one constant, which cancels in an excitation.
    differences = SAFETY * np.abs(leading - leading[0]) + rest
    excitation = np.minimum(differences, semiclassical + semiclassical[0]) + numerical_in_all + numerical[0]
    return TorusErrors(numerical_in_all + semiclassical, excitation, numerical, semiclassical)


# A level is flagged if more than this weight of it rests on tori whose flow broke down.
BROKEN_WEIGHT = 0.1
# Numerical errors, in spacings of the levels. Below the first there is no flag, and above the second there always is.
# Between them, an error passes if it is smaller than the terms in ħ².
NEGLIGIBLE_ERROR, NOTABLE_ERROR = 1e-4, 2e-3
# With a total error of more spacings than this, a level can hardly be told from its neighbours.
COARSE_ERROR = 0.2


def flag_tori(solution: LevelSolution, hamiltonian: EffectiveHamiltonian, errors: TorusErrors) -> None:
    """Flag each level for the first of three faults that it has: lost tori, numerical error, or large terms in ħ²."""
    well, levels, (error, _, numerical, semiclassical) = hamiltonian.well, solution.levels, errors
    weights = np.abs(levels.vectors.T) ** 2
    spacing = np.maximum(well.quantum, well.hbar * weights @ levels.diagonal.frequencies.min(axis=1))
    allowed = well.case.flow.tolerance or np.clip(semiclassical, NEGLIGIBLE_ERROR * spacing, NOTABLE_ERROR * spacing)
    flag = partial(solution.flag, sizes=error)
    if failures := hamiltonian.failures:
        torus = min(failures, key=lambda quanta: float(well.frequencies @ quanta))
        flag(
            weights @ hamiltonian.broken(levels.basis) > BROKEN_WEIGHT,
            f"the flow broke down on the torus with quanta {vector(torus)}, because {failures[torus].cause}. That "
            "happens near the rim of a well. Energies there are extrapolated from lower tori, and may be off by "
            "{error}.",
        )
    flag(
        numerical > allowed,
        "the flows and the basis did not settle, and leave an error of up to {error}. The coupling is strong "
        "there, or `tolerance`, `degree` or `cutoff` is too tight.",
    )
    flag(
        error > COARSE_ERROR * spacing,
        "the terms of order ħ², which semiclassical levels lack, may reach {error}. The well is too anharmonic "
        "on the scale of one quantum.",
    )
