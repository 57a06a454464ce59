"""What is left for the flow to do from a given state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._flow.equations.base import State
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._model.resonance import parallel, traps
from spectral_gda._numerics.compiled import kernel

NEGLIGIBLE = 0.03  # of the tolerance: what the modes that are left may still do to the energy of a converged flow


class Remainder(NamedTuple):
    """Modes are of three sorts.

    A *resonant* mode has no detuning at any P, so the flow leaves it alone and still has a limit. A *trapping* mode
    has the torus in its resonance zone, and leaves the flow without a limit. The rest are *free*, and decay.
    """

    free: float  # bounds how much the free modes will yet change the energy, the resonant modes and the frequencies
    trapping: float  # what the trapping modes leave uncertain in the energy
    amplitude: float  # of the largest free mode
    resonant: np.ndarray  # a flag for each mode. It is set for k = 0 too
    obstacle: int  # the row of the mode that adds most to `free` and `trapping`

    @property
    def total(self) -> float:
        return self.free + self.trapping


def remainder(problem: FlowProblem, variables: JetVariables, state: State) -> Remainder:
    waves, radius = problem.system.wave_vectors(state.k), variables.action_radius
    curvature = variables.hessian(state.mean)
    detuning, bending = _detuning_and_bending(waves, variables.gradient(state.mean), curvature)
    sizes, shifts = _shifts(state.hamiltonian + 0j, variables.leading_terms, waves / radius, detuning, bending)
    if problem.unbound:
        # A box's modes sample a continuum, so none has a zone of its own. Their sum bounds what is left at any point.
        mean = np.arange(len(sizes)) == 0
        return Remainder(float(shifts.sum()), 0.0, 2 * float(sizes.sum()), mean, int(shifts.argmax()))

    sensitivity = np.abs(waves @ curvature) @ problem.reach / np.where(detuning, detuning, np.inf)
    trapping = (state.decay == 0) | traps(detuning, sizes, bending)
    if state.reference is not state.mean:
        derivatives = variables.gradient(state.reference), variables.hessian(state.reference)
        detuning, bending = _detuning_and_bending(waves, *derivatives)
    exact = detuning <= problem.exact_resonance
    resonant = exact & (bending * problem.scale <= problem.exact_resonance * problem.frequency_scale)
    trapping = (trapping | exact) & ~resonant
    shifts[resonant] = 0.0
    if trapping.any():
        shifts[trapping] = 2 * sizes[trapping]
        trapping = parallel(state.k, state.k[trapping & (shifts > NEGLIGIBLE * problem.tolerance)])
    if not trapping.any():
        # The frequencies are results too, and a shift changes with the actions as quickly as a small detuning does.
        shifts *= np.maximum(sensitivity, 1.0)
    free = ~(resonant | trapping)
    amplitude = float((sizes * free).max())
    return Remainder(float(shifts @ free), float(shifts @ trapping), amplitude, resonant, int(shifts.argmax()))


@kernel
def _detuning_and_bending(waves: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """|k·∇f| and |kᵀ (∇∇f) k| for each mode."""
    out = np.zeros((2, len(waves)))
    for m, k in enumerate(waves):
        for i in range(len(k)):
            out[0, m] += k[i] * gradient[i]
            for j in range(len(k)):
                out[1, m] += k[i] * hessian[i, j] * k[j]
    return np.abs(out)


@kernel
def _shifts(
    jets: np.ndarray, leading: np.ndarray, waves: np.ndarray, detuning: np.ndarray, bending: np.ndarray
) -> np.ndarray:
    """Each mode's size, and a bound on -k·∂/∂P (2 |H_k|² / k·ω), by which its removal changes H_0 to second order.

    At zero action a mode vanishes on the torus and still shifts the energy, so the `leading` terms are summed.
    """
    out = np.zeros((2, len(waves)))
    for m in range(1, len(waves)):
        size = derivative = 0.0
        for term in leading:
            size += abs(jets[term, m])
        for j in range(waves.shape[1]):
            derivative += abs(waves[m, j] * jets[1 + j, m])
        ratio = (4 * derivative + 2 * size * bending[m] / detuning[m]) / detuning[m]
        out[0, m], out[1, m] = size, size * (ratio if ratio < 2 else 2.0)  # no mode can shift it by more than its range
    return out
