"""The levels that tori give, as harmonic states; and the dipole between them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spectral_gda._errors import NoTorusError
from spectral_gda._model.hamiltonian import dipole_of
from spectral_gda._quantum.expansion import BasisExpansion, superpose
from spectral_gda._quantum.search import Levels
from spectral_gda._quantum.series_errors import NEGLECTED_WEIGHT
from spectral_gda._quantum.series_states import applied
from spectral_gda._quantum.spectrum import LEAST_WEIGHT
from spectral_gda._quantum.torus_states import torus_state
from spectral_gda._quantum.transport import transported
from spectral_gda._quantum.well import Well
from spectral_gda._series.variables import Variables
from spectral_gda._text import limits
from spectral_gda._text.expression import typed_degree

DIPOLE_DEGREE = 8  # of its Taylor polynomial, between the states of tori
MOST_TORI, MOST_DOFS = 24, 3  # up to which each torus has its own flow of S. Beyond, one flow of H is cheaper


def torus_moments(well: Well, levels: Levels) -> np.ndarray:
    """|⟨0|μ|level⟩|²."""
    states = [harmonic_states(well, BasisExpansion(levels.basis, vector))[0] for vector in levels.vectors.T]
    variables, squares = Variables(well.case, quantum=True), np.zeros(len(states))
    for formula, component in zip(well.case._dipole, dipole_of(well.case), strict=True):
        degree = min(max(DIPOLE_DEGREE, typed_degree(formula)), limits.ORDER)
        image = applied(variables.expanded(component, degree).times(variables.unit), states[0])
        # The states are not quite orthogonal, so the permanent dipole must not leak into the moments.
        image = superpose(np.array([1, -states[0].overlap(image)]), [image, states[0]])
        squares += np.abs([state.overlap(image) for state in states]) ** 2
    return squares


@lru_cache
def _torus_state(well: Well, quanta: tuple[int, ...]) -> BasisExpansion | None:
    """Kept, since the levels of one resonance all mix the same tori."""
    return torus_state(well, np.array(quanta))


def harmonic_states(well: Well, level: BasisExpansion) -> tuple[BasisExpansion, float]:
    """A level in the harmonic basis, from its eigenvector over the tori; and the weight of it that may be wrong."""
    main = level.main_part(NEGLECTED_WEIGHT)
    if well.dofs <= MOST_DOFS and len(main.quanta) <= MOST_TORI:
        parts = []
        for quanta in main.quanta.tolist():
            if (part := _torus_state(well, tuple(quanta))) is None:
                break
            parts.append(part)
        else:
            return superpose(main.amplitudes, parts).normalised(), 0.0
    if (carried := transported(well, level.main_part(LEAST_WEIGHT))) is None:
        raise NoTorusError("Found no wavefunction: the flow breaks down on this level's tori, and on all below them.")
    return carried[0].main_part(LEAST_WEIGHT).normalised(), carried[1]
