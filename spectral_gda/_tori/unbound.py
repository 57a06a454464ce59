"""The steady state of one unbound coordinate, which is the WKB solution H(q, ∂S/∂q) = H(∞, P)."""

from __future__ import annotations

import dataclasses
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._input.tori import describe_wanted
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._model.passage import LADDER, Passage
from spectral_gda._model.scatterer import NoPassageError, find_scatterer
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.panels import Panels
from spectral_gda._numerics.precision import EPSILON, TINY
from spectral_gda._text.expression import substitute
from spectral_gda._tori.invariance import INVARIANT, NEAR_ROUNDING, RESIDUAL_ALLOWANCE
from spectral_gda._tori.torus import Torus


def wkb_torus(case: Case, wanted: np.ndarray | None = None) -> Torus:
    """The open curve that takes the place of a torus, labelled by its momentum at infinity.

    `wanted` is that momentum, or a row of `Case._wanted`; by default the case's own.
    """
    if len(case.coordinates) > 1:
        raise CaseError(
            "find_torus takes an unbound coordinate only when it is the only coordinate. With more, use run, which "
            'gives S at a finite t, or to first order at t = inf with scheme = "first-order".'
        )
    try:
        actions = far_momentum(case, case._wanted() if wanted is None else np.asarray(wanted, float))
        state = SteadyState(case, actions)
    except NoPassageError as refusal:
        raise NoTorusError(str(refusal)) from None
    misfit = state.expansion(state.edges, 1)[0] - state.passage.far_energy.item()
    residual = float(np.sqrt(np.mean(misfit**2)))
    if not residual <= INVARIANT * state.passage.scale + NEAR_ROUNDING * state.passage.noise:
        raise NoTorusError(f"Found no momentum at which H keeps its value far out: the residual is {residual:.1e}.")
    error = state.passage.noise + float(np.spacing(abs(state.energy)))
    tolerance, warning = case.flow.tolerance, ""
    if tolerance is not None and (error > tolerance or residual > RESIDUAL_ALLOWANCE * tolerance):
        warning = f"Rounding leaves an error of {max(error, residual):.1e}, above the tolerance. Loosen `tolerance`."
    return Torus(
        actions=actions,
        energy=state.energy,
        energy_error=float(error),
        frequencies=np.array([state.velocity]),
        residual=residual,
        _points=state.points,
        _warning=warning,
    )


class SteadyState:
    """p(q) for the momentum at infinity `actions`. Raises `CaseError` if the motion does not pass the potential."""

    def __init__(self, case: Case, actions: np.ndarray) -> None:
        self.passage = Passage(case, actions)
        scatterer = find_scatterer(self.passage, [case.coordinates[0].extent])
        self.energy = self.passage.offset + self.passage.far_energy.item()
        self.velocity = self.passage.velocity.item()
        self.limits = scatterer.limits[0]
        self.edges = _edges(np.sort(scatterer.samples[0]), self.limits)

    def momentum(self, q: np.ndarray) -> np.ndarray:
        """p = ∂S/∂q."""
        return np.asarray(self.passage.local_momentum(np.clip(q, *self.limits)[None])[0][0])

    def expansion(self, q: np.ndarray, degree: int) -> np.ndarray:
        """The jet of H in (q, p) about each point of the curve, less its constant."""
        jets = jet_algebra(2, degree)
        position, momentum = jets.variable(0, np.clip(q, *self.limits)), jets.variable(1, self.momentum(q))
        return np.asarray(self.passage.jets(jets, [position], [momentum])[0])

    def points(self, angles: np.ndarray) -> np.ndarray:
        """(q, p) at the new coordinate Q = ∂S/∂P = ∫ (v at infinity / v) dq, counted from q = 0."""
        q = self._delay.inverse(angles[0] + self._delay.integral(np.zeros(1)))
        return np.array([q, self.momentum(q)])

    @cached_property
    def _delay(self) -> Panels:
        """dQ/dq, ready to be integrated and inverted."""
        return Panels(lambda q: self.velocity / self.expansion(q, 1)[2], self.edges)


# The search for the potential samples q in equal ratios. So many of its samples span a factor of about 1.5 in distance,
# which makes a first panel.
SAMPLES_A_PANEL = 200
# A stretch with no potential ends a panel if it is longer than this fraction of its distance: five of those samples.
GAP = 0.01


def _edges(seen: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The edges of the panels of quadrature, from the sorted places where the potential was `seen` and its `limits`."""
    gaps = np.flatnonzero(np.diff(seen) > GAP * np.abs(seen[1:]))
    regular = seen[::SAMPLES_A_PANEL]
    return np.unique(np.concatenate([limits, regular, seen[gaps], seen[gaps + 1], seen[-1:]]))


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
        """The momenta at which H (`order` 0) or its derivative (1) has this value, bracketed by the given ones."""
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
    goes_backwards = terms(found)[1] <= 0
    return found[np.lexsort([np.abs(found), goes_backwards])[:1]]


def far_case(case: Case, actions: np.ndarray) -> Case:
    """The case far from the potential, where each unbound coordinate is an angle on which H does not depend."""
    passage = Passage(case, np.nan_to_num(actions, nan=1.0))
    far = dict(zip(passage.names, passage.far.tolist(), strict=True))
    pairs = tuple(dataclasses.replace(pair, kind="angle") if pair.name in far else pair for pair in case.coordinates)
    return dataclasses.replace(
        case, coordinates=pairs, _hamiltonian=substitute(case._hamiltonian, far), _unperturbed=None
    )
