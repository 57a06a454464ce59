"""The flow of H at one torus, kept as jets that serve its neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectral_gda._core.modes import leading_sign, locate, mode_set, transfer
from spectral_gda._errors import CaseError
from spectral_gda._flow.chart import Chart
from spectral_gda._flow.passes import Pass
from spectral_gda._quantum.well import Well

# The first jet degree and the highest, by degrees of freedom.
_DEGREES = {1: (7, 11), 2: (6, 8), 3: (5, 6)}
_DEGREES_OTHERWISE = (4, 5)
_CHUNK = 1 << 20  # terms evaluated at once


class Jets(NamedTuple):
    """H_k near a torus, as `values` (layer, mode, term). Several layers share the work of evaluating."""

    chart: Chart
    k: np.ndarray
    values: np.ndarray

    def __call__(self, k: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """H_k (layer, pair) for pairs of a wave vector and actions, both (pair, dof). A mode that is not held is zero."""
        signs = leading_sign(k)
        rows = locate(k * signs[:, None], self.k)
        held = np.flatnonzero(rows >= 0)
        out = np.zeros((len(self.values), len(k)), self.values.dtype)
        for part in np.array_split(held, 1 + len(held) * self.chart.jets.size // _CHUNK):
            out[:, part] = np.einsum("lpt,tp->lp", self.values[:, rows[part]], self.chart.monomials(actions[part]))
        return np.where(signs < 0, out.conj(), out)


@dataclass(frozen=True)
class Patch:
    """What one torus tells about its neighbourhood."""

    quanta: np.ndarray
    # At the stop time: H_k; its change from one degree lower; and its terms of the highest degree alone.
    final: Jets
    initial: Jets
    error: float  # of H_k on the torus itself
    left_out: float  # the largest mode that a cutoff kept out of both degrees


class Failure(NamedTuple):
    cause: str  # completes the sentence "It stopped because …"


def flow_patch(well: Well, tolerance: float, quanta: np.ndarray) -> Patch | Failure:
    """Flow the torus of `quanta` at two successive degrees, whose difference is the error.

    The degree rises while that helps and the error is above `tolerance`. It falls if the flow breaks down.
    """
    try:
        problem = well.problem(quanta, np.maximum(1.0, 0.3 * quanta))
    except CaseError:
        return Failure("H is not finite, or not smooth, on the torus")
    first, highest = _DEGREES.get(well.dofs, _DEGREES_OTHERWISE)
    if well.case.flow.degree is not None:
        first = highest = max(well.case.flow.degree, 2)

    def run(degree: int) -> Pass:
        # The steps tighten with the degree, so that the comparison shows their error too.
        flow = well.flow(problem, "H", degree, tolerance * 0.4 ** (degree - first + 1))
        flow.state(1)
        return flow

    coarse = run(first - 1)
    if coarse.cause:
        # Low degrees are the more stable. If these break down too, the torus itself does.
        if first <= 4 or (fine := run(3)).cause or (coarse := run(2)).cause:
            return Failure(coarse.cause)
        return _patch(quanta, coarse, fine)
    best: Patch | None = None
    for degree in range(first, highest + 1):
        if (fine := run(degree)).cause:
            break
        patch = _patch(quanta, coarse, fine)
        if best is not None and patch.error > 2 * best.error:
            break
        best, coarse = patch if best is None or patch.error < best.error else best, fine
        if best.error <= tolerance / 3:
            break
    if best is None and not (lower := run(max(first - 2, 1))).cause:
        best = _patch(quanta, lower, coarse)
    return best or Failure(fine.cause)


def _patch(quanta: np.ndarray, coarse: Pass, fine: Pass) -> Patch:
    start, end = fine.states[:2]
    k = mode_set(end.k, coarse.states[1].k)
    jets, lower = transfer(end.jets, end.k, k), transfer(coarse.states[1].jets, coarse.states[1].k, k)
    change = jets.copy()
    change[: len(lower)] -= lower
    highest = jets * (fine.chart.jets.orders == fine.degree)[:, None]
    error = float(np.abs(change[0]).max())
    return Patch(
        quanta,
        packed(fine.chart, k, jets, change, highest),
        packed(fine.chart, start.k, start.jets),
        error,
        fine.left_out,
    )


def packed(chart: Chart, k: np.ndarray, *layers: np.ndarray) -> Jets:
    """Complex jets (term, mode), kept as real numbers if they can be."""
    values = np.array([layer.T for layer in layers])
    bare = Chart(chart.actions, chart.roots, chart.radius, chart.degree)  # the flow's tables need not travel with it
    return Jets(bare, k, np.ascontiguousarray(values if values.imag.any() else values.real))
