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
from spectral_gda._quantum.tori.well import Well

_CHUNK = 1 << 20  # terms that are evaluated at once, which bounds the memory


class Jets(NamedTuple):
    """H_k near a torus, as `values` (layer, mode, term).

    Each layer is a function of its own, such as H_k and its error. They are held together to share the monomials.
    """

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
    # Three layers at the stop time: H_k, its change from one degree lower, and its terms of the highest degree alone.
    final: Jets
    initial: Jets  # H_k before the flow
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


# The first degree of the jets and the highest, for one, two, three and more oscillators. A degree costs more with each.
DEGREES = (7, 11), (6, 8), (5, 6), (4, 5)
# A flow that breaks down even at this degree does so because of its torus, and not of its jets. It suffices for a
# state.
LOW_DEGREE = 3
# The jets of a torus are scaled to serve neighbours whose quanta differ from its own by up to this fraction.
JET_RANGE = 0.3
# The tolerance of the steps shrinks by this factor with each degree, so that two degrees differ by the steps' error
# too.
TIGHTENING = 0.4
# Where the jets converge slowly, the error that is left may be this many times the difference between two degrees.
SLOW_CONVERGENCE = 3
# Jets that err by more than this many quanta on their own torus cannot serve its neighbours, and are thrown away.
USELESS_ERROR = 0.02


def _refine(well: Well, tolerance: float, quanta: np.ndarray) -> LocalHamiltonian | LostTorus:
    """Flow a torus at two successive degrees, whose difference is the error.

    The degree rises while that helps and the error is above `tolerance`. It falls if the flow breaks down.
    """
    problem = well.problem(quanta, np.maximum(1.0, JET_RANGE * quanta))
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
    if best.error > USELESS_ERROR * well.quantum:
        return LostTorus("its jets did not converge with the degree")
    unconverged = SLOW_CONVERGENCE * best.error if best.error > tolerance else 0.0
    return replace(best, systematic_error=max(best.systematic_error, unconverged))


def _compare(quanta: np.ndarray, coarse: History, fine: History) -> LocalHamiltonian:
    """The local Hamiltonian of the `fine` flow, with its errors from the `coarse` one of a degree less."""
    start, end = fine.states[:2]
    k = mode_set(end.k, coarse.states[1].k)
    jets, lower = transfer(end.jets, end.k, k), transfer(coarse.states[1].jets, coarse.states[1].k, k)
    change = jets.copy()
    change[: len(lower)] -= lower
    highest = jets * (fine.variables.jets.orders == fine.variables.degree)[:, None]
    # Two degrees can agree on the torus by chance, but hardly in the gradient of H_0 too, so a twentieth of that
    # counts.
    error = float(max(np.abs(change[0]).max(), 0.05 * np.abs(change[1 : 1 + len(quanta), 0]).max()))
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
