"""The flow of H at one torus, kept as jets that serve its neighbours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.degree import GAIN
from spectral_gda._flow.integrate import History
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.stopping import Ending
from spectral_gda._numerics.modes import leading_sign, locate, mode_set, transfer
from spectral_gda._numerics.orders import Trial, best_trial, raise_order
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._quantum.well import DEGREES, Well

LOW_DEGREE = 3  # a flow that breaks down even here does so by the torus's own fault. It also suffices for a state
TIGHTENING = 0.4  # of the steps with each degree, so that comparing two degrees shows the steps' error too
REACH = 0.3  # the share of its quanta over which a torus's jets serve its neighbours
SLOW_CONVERGENCE = 3  # the gap between two degrees may be only this part of the error that is left
GRADIENT_SHARE = 0.05  # two degrees can agree on the torus by chance, but hardly in this share of their gradients too
USELESS = 0.02  # an error on the torus itself, in quanta, with which its jets are thrown away
_CHUNK = 1 << 20  # terms evaluated at once


class Jets(NamedTuple):
    """H_k near a torus, as `values` (layer, mode, term). Several layers share the work of evaluating."""

    variables: JetVariables
    k: np.ndarray
    values: np.ndarray

    def __call__(self, k: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """H_k (layer, pair) for pairs of a wave vector and actions, both (pair, dof). Modes not held are zero."""
        signs = leading_sign(k)
        rows = locate(k * signs[:, None], self.k)
        held = np.flatnonzero(rows >= 0)
        out = np.zeros((len(self.values), len(k)), self.values.dtype)
        for part in np.array_split(held, 1 + len(held) * self.variables.jets.size // _CHUNK):
            out[:, part] = np.einsum("lpt,tp->lp", self.values[:, rows[part]], self.variables.monomials(actions[part]))
        return np.where(signs < 0, out.conj(), out)


@dataclass(frozen=True)
class LocalHamiltonian:
    """H_k near one torus, as Taylor series in the actions."""

    quanta: np.ndarray
    # At the stop time: H_k; its change from one degree lower; and its terms of the highest degree alone.
    final: Jets
    initial: Jets
    error: float  # of H_k on the torus itself
    systematic_error: float  # an error that the two degrees may share, here and on every torus further out


class LostTorus(NamedTuple):
    cause: str  # completes the sentence "It stopped because …"


@serial_blas()
def flow_torus(well: Well, tolerance: float, quanta: np.ndarray) -> LocalHamiltonian | LostTorus:
    """The local Hamiltonian about the torus of `quanta`."""
    try:
        return _refine(well, tolerance, quanta)
    except CaseError:
        if not quanta.any():
            raise  # what stops the ground state's flow from starting stops them all
        return LostTorus("H is not smooth on it, or its flow does not fit in memory")


def _refine(well: Well, tolerance: float, quanta: np.ndarray) -> LocalHamiltonian | LostTorus:
    """Flow a torus at two successive degrees, whose difference is the error.

    The degree rises while that helps and the error is above `tolerance`. It falls if the flow breaks down.
    """
    problem = well.problem(quanta, np.maximum(1.0, REACH * quanta))
    first, highest = DEGREES[: well.dofs][-1]
    if well.case.flow.degree is not None:
        first = highest = max(well.case.flow.degree, 2)

    @cache
    def run(degree: int) -> History:
        return well.flow(problem, "H", degree, tolerance * TIGHTENING ** (degree - first + 1))

    def attempt(degree: int) -> Trial[LocalHamiltonian | LostTorus]:
        for history in map(run, (degree - 1, degree)):
            if history.ending is not Ending.TIME:
                return Trial(LostTorus(history.cause or history.ending.value), degree, np.inf, degree)
        local = _compare(quanta, run(degree - 1), run(degree))
        return Trial(local, degree, local.error, degree + int(SLOW_CONVERGENCE * local.error > tolerance))

    best = best_trial(raise_order(attempt, first, highest, gain=GAIN)).result
    if isinstance(best, LostTorus) and first > LOW_DEGREE:
        best = attempt(LOW_DEGREE).result
    if isinstance(best, LostTorus):
        return best
    if best.error > USELESS * well.quantum:
        return LostTorus("its jets did not converge with the degree")
    unconverged = SLOW_CONVERGENCE * best.error if best.error > tolerance else 0.0
    return replace(best, systematic_error=max(best.systematic_error, unconverged))


def _compare(quanta: np.ndarray, coarse: History, fine: History) -> LocalHamiltonian:
    start, end = fine.states[:2]
    k = mode_set(end.k, coarse.states[1].k)
    jets, lower = transfer(end.jets, end.k, k), transfer(coarse.states[1].jets, coarse.states[1].k, k)
    change = jets.copy()
    change[: len(lower)] -= lower
    highest = jets * (fine.variables.jets.orders == fine.variables.degree)[:, None]
    error = float(max(np.abs(change[0]).max(), GRADIENT_SHARE * np.abs(change[1 : 1 + len(quanta), 0]).max()))
    return LocalHamiltonian(
        quanta,
        packed(fine.variables, k, jets, change, highest),
        packed(fine.variables, start.k, start.jets),
        error,
        fine.excluded,
    )


def packed(variables: JetVariables, k: np.ndarray, *layers: np.ndarray) -> Jets:
    """Complex jets (term, mode), kept as real numbers if they can be."""
    values = np.array([layer.T for layer in layers])
    # New variables, so that the tables that the flow has cached do not travel to other processes.
    bare = JetVariables(variables.actions, variables.roots, variables.radius, variables.degree)
    return Jets(bare, k, np.ascontiguousarray(values if values.imag.any() else values.real))
