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
from spectral_gda._tori.gauge import COARSE
from spectral_gda._tori.start import Start

WARNED = 3e-9  # the points are then good to 1e-7 over a few tens of turns
SERIES_ANGLES, SERIES_ORDERS = (
    4,
    (10, 8, 8, 6, 6, 4),
)  # from so many angles on, a normal form of these orders is the start


@lru_cache(maxsize=2)
def _normal_form(case: Case) -> tuple[BirkhoffSeries, Maps] | None:
    """It serves every torus of a scan."""
    order = SERIES_ORDERS[: len(case.coordinates) - SERIES_ANGLES + 1][-1]
    try:
        variables = Variables(case)
        maps = Maps(variables, order, 0.0)
    except CaseError:
        return None
    return BirkhoffSeries(variables, flow(variables, SeriesPlan(order, 0.0, order // 2 + 1)), order, 0.0), maps


def series_torus(start: Start, actions: np.ndarray, most: int) -> Embedding | None:
    """The torus of these actions with up to `most` modes, if the case has a series and that converges there."""
    field = start.field
    if len(field.rotors) or field.dofs < SERIES_ANGLES or not (found := _normal_form(field.system.case)):
        return None
    series, maps = found
    variables, scaled = series.variables, actions[:, None] / series.variables.unit
    estimate = series.estimate(scaled)
    if variables.saddles.any() or estimate.resonant[0] or not estimate.error[0] < COARSE * estimate.scale[0]:
        return None
    waves, values = [], []
    for row, terms in enumerate(maps.series):
        k, powers = (
            variables.modes_of(terms).astype(np.int64),
            terms.powers[:, :-1].reshape(terms.size, 2, -1).sum(axis=1),
        )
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
    strengths = np.linalg.norm(coefficients[0], axis=0) / np.sqrt(actions.max())
    strong = np.argsort(-strengths, kind="stable")[: min(most, np.count_nonzero(strengths > WARNED))]
    return torus.on_modes(mode_set(start.seeds, modes[strong]))
