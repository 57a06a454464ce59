"""Unbound motion far from the potential, where its energy and its velocity are given."""

from __future__ import annotations

import dataclasses
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from spectral_gda._input.case import Case
from spectral_gda._input.expression import substitute
from spectral_gda._input.tori import describe_wanted
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._model.passage import Passage
from spectral_gda._model.scatterer import NoPassageError, find_scatterer
from spectral_gda._model.thresholds import LADDER
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.precision import EPSILON, TINY


def far_momentum(case: Case, wanted: np.ndarray) -> np.ndarray:
    """The momentum at infinity, of shape (1,), for a row of `Case._wanted` with one unbound coordinate alone.

    Of several, it is the smallest with which the motion goes towards +∞, or failing that the smallest.
    Raises `NoPassageError` if there is none.
    """
    if not np.isnan(wanted[0]):
        return wanted[:1].copy()
    passage, hamiltonian = Passage(case, np.ones(1)), hamiltonian_of(case)

    def terms(momenta: np.ndarray) -> np.ndarray:
        """H far out and its derivative, as (2, point)."""
        jets = jet_algebra(1, 1)
        return hamiltonian.on_jets(jets, [np.full(len(momenta), passage.far[0]), jets.variable(0, momenta)])

    def roots(order: int, value: float, momenta: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            signs = np.sign(terms(momenta)[order] - value)
        (cells,) = np.nonzero(signs[:-1] * signs[1:] < 0)
        between = [
            brentq(lambda p: terms(np.array([p]))[order, 0] - value, *momenta[i : i + 2], xtol=TINY, rtol=4 * EPSILON)
            for i in cells
        ]
        return np.concatenate([momenta[signs == 0], between])

    momenta = np.concatenate([-LADDER[::-1], [0.0], LADDER])
    if np.isnan(wanted[2]):
        found = roots(1, wanted[1], momenta)
    else:  # between its turning points H is monotonic, so no two roots share a cell
        found = roots(0, wanted[2] - hamiltonian.offset, np.union1d(momenta, roots(1, 0.0, momenta)))
    if not len(found):
        with suppress(NoPassageError):
            find_scatterer(passage, [case.coordinates[0].extent])  # refuses a potential that does not vanish
        raise NoPassageError(f"No momentum gives the {describe_wanted(wanted)} far from the potential.")
    return found[np.lexsort([np.abs(found), terms(found)[1] <= 0])[:1]]


def far_case(case: Case, actions: np.ndarray) -> Case:
    """The case far from the potential, where each unbound coordinate is an angle on which H does not depend."""
    passage = Passage(case, np.nan_to_num(actions, nan=1.0))
    far = dict(zip(passage.names, passage.far.tolist(), strict=True))
    pairs = tuple(dataclasses.replace(pair, kind="angle") if pair.name in far else pair for pair in case.coordinates)
    return dataclasses.replace(
        case, coordinates=pairs, _hamiltonian=substitute(case._hamiltonian, far), _unperturbed=None
    )
