"""The steady state of one unbound coordinate, which is the WKB solution H(q, ∂S/∂q) = H(∞, P)."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._model.passage import Passage
from spectral_gda._model.scatterer import NoPassageError, find_scatterer
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.panels import Panels
from spectral_gda._tori import thresholds
from spectral_gda._tori.far_out import far_momentum
from spectral_gda._tori.torus import Torus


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
        return Panels(lambda q: self.velocity / self.expansion(q, 1)[2], self.edges)


def _edges(seen: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Panels that follow the places where the potential was seen, and end wherever it vanishes for a stretch."""
    gaps = np.flatnonzero(np.diff(seen) > thresholds.GAP * np.abs(seen[1:]))
    regular = seen[:: thresholds.SAMPLES_A_PANEL]
    return np.unique(np.concatenate([limits, regular, seen[gaps], seen[gaps + 1], seen[-1:]]))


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
    if not residual <= thresholds.INVARIANT * state.passage.scale + thresholds.NEAR_ROUNDING * state.passage.noise:
        raise NoTorusError(f"Found no momentum at which H keeps its value far out: the residual is {residual:.1e}.")
    error = state.passage.noise + float(np.spacing(abs(state.energy)))
    tolerance, warning = case.flow.tolerance, ""
    if tolerance is not None and (error > tolerance or residual > thresholds.RESIDUAL_ALLOWANCE * tolerance):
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
