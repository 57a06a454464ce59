"""How far the levels of tori may be off, which cannot be trusted, and why."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._quantum.effective_hamiltonian import EffectiveHamiltonian
from spectral_gda._quantum.hermite import MINOR_WEIGHT
from spectral_gda._quantum.search import Levels
from spectral_gda._quantum.semiclassical import semiclassical_error
from spectral_gda._quantum.series_errors import SAFETY
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._text.messages import vector

BROKEN_WEIGHT = 0.1  # the most of a level that may rest on tori whose flow broke down
# In quanta: a numerical error that needs no flag, one that always does, and a total error that makes a level useless.
# Between the first two, a numerical error passes if the terms in ħ² hide it.
NEGLIGIBLE, NOTABLE, COARSE = 1e-4, 2e-3, 0.2


class TorusErrors(NamedTuple):
    energy: np.ndarray
    excitation: np.ndarray
    numerical: np.ndarray
    semiclassical: np.ndarray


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


def flag_tori(solution: LevelSolution, hamiltonian: EffectiveHamiltonian, errors: TorusErrors) -> None:
    well, levels, (error, _, numerical, semiclassical) = hamiltonian.well, solution.levels, errors
    weights = np.abs(levels.vectors.T) ** 2
    spacing = np.maximum(well.quantum, well.hbar * weights @ levels.diagonal.frequencies.min(axis=1))
    allowed = well.case.flow.tolerance or np.clip(semiclassical, NEGLIGIBLE * spacing, NOTABLE * spacing)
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
        error > COARSE * spacing,
        "the terms of order ħ², which semiclassical levels lack, may reach {error}. The well is too anharmonic "
        "on the scale of one quantum.",
    )
