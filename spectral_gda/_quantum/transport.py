"""A state carried back along the flow by its generator, for tori that S cannot describe."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse.linalg import expm_multiply

from spectral_gda._errors import CaseError
from spectral_gda._flow.equations.base import State
from spectral_gda._flow.integrate import History
from spectral_gda._numerics.modes import mode_set, transfer
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._quantum.expansion import BasisExpansion
from spectral_gda._quantum.local_hamiltonian import LOW_DEGREE, REACH, Jets, packed
from spectral_gda._quantum.matrix import Pairs, coupled_pairs, ladder_factor
from spectral_gda._quantum.torus_states import LEAST_AMPLITUDE, MOST_AMPLITUDES, STATE_TOLERANCE
from spectral_gda._quantum.well import Well

TIME_RATIO = 1.7  # of the times over which the generator is summed, since modes decay at very different rates


@serial_blas()
def transported(well: Well, state: BasisExpansion) -> tuple[BasisExpansion, float] | None:
    """The harmonic amplitudes of a `state` given in the flowed basis, and the weight that may be wrong.

    ∂S/∂t = G, so exp(iS/ħ) is the classical limit of the product of exp(i Ĝ dt/ħ) along the flow. With the matrix of G
    by the midpoint rule, that product needs no angles, and holds also where an oscillator's action passes through zero.
    """
    first = 0.3 / (3 * well.frequencies.max()) ** 2  # within the decay time of the fastest cubic mode
    count = 2 + int(np.log(well.stop_time / first) / np.log(TIME_RATIO))
    ends = np.append(0.0, np.geomspace(first, well.stop_time, count))
    tolerance = STATE_TOLERANCE * well.quantum
    times = np.sort(np.append(ends, (ends[1:] + ends[:-1]) / 2))
    centre = np.abs(state.amplitudes) ** 2 @ state.quanta
    for share in (1.0, 0.6, 0.0):  # beyond the rim of the well, the jets of a lower torus have to serve
        try:
            problem = well.problem(share * centre, np.maximum(2.0, REACH * centre))
            flows = [well.flow(problem, "H", LOW_DEGREE + more, tolerance, times) for more in (1, 2)]
        except CaseError:
            continue
        if all(len(flow.states) == len(times) for flow in flows):
            coarse, fine = (_carry(well, flow, state) for flow in flows)
            return fine, 1 - abs(coarse.overlap(fine)) ** 2
    return None


def _carry(well: Well, flow: History, state: BasisExpansion) -> BasisExpansion:
    for start in range(len(flow.states) - 3, -1, -2):
        state = turned(
            state, partial(_elements, well, _integrated_generator(well, flow, flow.states[start : start + 3]))
        )
    return state


def _elements(well: Well, generator: Jets, quanta: np.ndarray) -> tuple[Pairs, np.ndarray]:
    pairs = coupled_pairs(quanta, generator.k)
    k, midpoints = pairs.k, pairs.midpoints
    return pairs, generator(k, well.actions(midpoints))[0] * ladder_factor(k, midpoints)


def turned(state: BasisExpansion, elements: Callable[[np.ndarray], tuple[Pairs, np.ndarray]]) -> BasisExpansion:
    """exp(iG) of a state, for a small G with these `elements`. The basis first gains the states that G reaches."""
    quanta, amplitudes = state
    for growing in (True, False):
        pairs, values = elements(quanta)
        matrix = pairs.matrix(values, len(quanta))
        reached = np.abs(matrix[len(quanta) :] @ amplitudes) * growing
        notable = np.count_nonzero(reached > LEAST_AMPLITUDE)
        new = np.argsort(-reached)[: max(0, min(notable, MOST_AMPLITUDES - len(quanta)))]
        if not len(new):
            break
        quanta = np.concatenate([quanta, pairs.states[len(quanta) + new]])
        amplitudes = np.pad(amplitudes, (0, len(new)))
    return BasisExpansion(quanta, expm_multiply(1j * matrix[: len(quanta)], amplitudes.astype(complex), traceA=0.0))


def _integrated_generator(well: Well, flow: History, states: Sequence[State]) -> Jets:
    """∫ G_k dt / ħ over three equally spaced states, by Simpson's rule."""
    variables, k = flow.variables, mode_set(*(state.k for state in states))
    first, middle, last = (transfer(state.generator, state.k, k) for state in states)
    jets = (first + 4 * middle + last) * (states[2].time - states[0].time) / (6 * well.hbar)
    strong = np.abs(jets).sum(axis=0) > LEAST_AMPLITUDE / 3
    strong[0] = True  # G_0 = 0, but the set must not be empty
    return packed(variables, k[strong], jets[:, strong])
