"""A first torus from the normal form. With many angles that costs less than Newton's first steps."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._numerics.modes import leading_sign, locate, mode_set
from spectral_gda._series.error import BirkhoffSeries
from spectral_gda._series.lie import SeriesPlan, flow
from spectral_gda._series.maps import Maps
from spectral_gda._series.variables import Variables
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.invariance import COARSE, WARNED
from spectral_gda._tori.start import Start

# The order of the normal form for each number of oscillators; with more it is the last. The order falls as the terms
# grow in number. With fewer oscillators, Newton's first steps are cheap and no normal form is made.
SERIES_ORDERS = {4: 10, 5: 8, 6: 8, 7: 6, 8: 6, 9: 4}


def series_torus(start: Start, actions: np.ndarray, most: int) -> Embedding | None:
    """The torus of these actions with up to `most` modes, if the case has a series and that converges there."""
    field = start.field
    if len(field.rotors) or field.dofs < min(SERIES_ORDERS):
        return None
    found = _normal_form(field.system.case)
    if found is None:
        return None
    series, maps = found
    variables, scaled = series.variables, actions[:, None] / series.variables.unit
    estimate = series.estimate(scaled)
    if variables.saddles.any() or estimate.resonant[0] or not estimate.error[0] < COARSE * estimate.scale[0]:
        return None

    # Each monomial of a map is one Fourier mode, with a power of √J for each oscillator. That gives ∂Z_k/∂J too.
    waves, values = [], []
    for row, terms in enumerate(maps.series):
        k = variables.modes_of(terms).astype(np.int64)
        powers = terms.powers[:, :-1].reshape(terms.size, 2, -1).sum(axis=1)
        sizes = terms.coefficients * np.exp(powers @ np.log(scaled[:, 0]) / 2)
        kept = leading_sign(k) > 0
        waves.append(k[kept])
        values.append((row, sizes[kept] * np.vstack([np.ones(terms.size), powers.T / (2 * actions[:, None])])[:, kept]))
    modes = mode_set(start.seeds, *waves)
    coefficients = np.zeros((len(modes), 2 * field.dofs, 1 + field.dofs), complex)
    for k, (row, sizes) in zip(waves, values, strict=True):
        np.add.at(coefficients[:, row], locate(k, modes), sizes.T)
    coefficients = field.inverse @ variables.matrix @ coefficients.T
    coefficients[0, :, 0] += field.from_case(variables.centre[:, None])[:, 0]
    torus = Embedding(modes, coefficients, series.frequencies(scaled)[:, 0], field.oscillates)

    # Keep the strongest modes, and none so faint that a finished torus could do without it.
    strengths = np.linalg.norm(coefficients[0], axis=0) / np.sqrt(actions.max())
    strong = np.argsort(-strengths, kind="stable")[: min(most, np.count_nonzero(strengths > WARNED))]
    return torus.on_modes(mode_set(start.seeds, modes[strong]))


@lru_cache(maxsize=2)
def _normal_form(case: Case) -> tuple[BirkhoffSeries, Maps] | None:
    """The series for the energy and the maps to the case's variables. They are cached, to serve a whole scan."""
    order = SERIES_ORDERS[min(len(case.coordinates), max(SERIES_ORDERS))]
    try:
        variables = Variables(case)
        maps = Maps(variables, order, 0.0)
    except CaseError:
        return None
    return BirkhoffSeries(variables, flow(variables, SeriesPlan(order, 0.0, order // 2 + 1)), order, 0.0), maps
