"""What is left for the flow to do from a given state: how much the modes still present could change the results."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._flow.equations.base import State
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._model.resonance import parallel, traps
from spectral_gda._numerics.compiled import kernel

# A change of the energy below this fraction of the tolerance is negligible. A flow has converged when the modes that
# are left can do no more than that, so this number is part of the released stop times.
NEGLIGIBLE = 0.03


class Remainder(NamedTuple):
    """What the modes of a state could still change, as energies. The modes are of three sorts.

    A *resonant* mode has no detuning at any P, so the flow leaves it alone and still has a limit. A *trapping* mode
    has the torus in its resonance zone, and leaves the flow without a limit. The rest are *free*, and decay.
    """

    free: float  # bounds how much the free modes will yet change the energy, the resonant modes and the frequencies
    trapping: float  # the uncertainty of the energy that the trapping modes leave
    amplitude: float  # |H_k| of the largest free mode
    resonant: np.ndarray  # (mode,): a mask of the resonant modes, which include k = 0
    obstacle: int  # the row of the mode that adds most to `free` and `trapping`

    @property
    def total(self) -> float:
        return self.free + self.trapping


def remainder(problem: FlowProblem, variables: JetVariables, state: State) -> Remainder:
    """Sort the modes of `state`, and add up the second-order shifts of the energy that each sort could cause."""
    waves, radius = problem.system.wave_vectors(state.k), variables.action_radius
    curvature = variables.hessian(state.mean)
    detuning, bending = _detuning_and_bending(waves, variables.gradient(state.mean), curvature)
    sizes, shifts = _shifts(state.hamiltonian + 0j, variables.leading_terms, waves / radius, detuning, bending)
    if problem.unbound:
        # A box's modes sample a continuum, so none of them has a resonance zone, and a single amplitude means little.
        # The sum of the amplitudes, which bounds the perturbation at any point, stands in for the largest.
        mean = np.arange(len(sizes)) == 0
        return Remainder(float(shifts.sum()), 0.0, 2 * float(sizes.sum()), mean, int(shifts.argmax()))

    # The relative change of each detuning over the reach of the jets.
    sensitivity = np.abs(waves @ curvature) @ problem.reach / np.where(detuning, detuning, np.inf)
    trapping = (state.decay == 0) | traps(detuning, sizes, bending)
    if state.reference is not state.mean:  # whether the flow leaves a mode alone depends on H⁰, not on H_0
        derivatives = variables.gradient(state.reference), variables.hessian(state.reference)
        detuning, bending = _detuning_and_bending(waves, *derivatives)
    exact = detuning <= problem.exact_resonance
    resonant = exact & (bending * problem.scale <= problem.exact_resonance * problem.frequency_scale)
    trapping = (trapping | exact) & ~resonant
    shifts[resonant] = 0.0
    if trapping.any():
        shifts[trapping] = 2 * sizes[trapping]
        # Only a zone that matters to the energy counts, and the multiples of its mode belong to it.
        trapping = parallel(state.k, state.k[trapping & (shifts > NEGLIGIBLE * problem.tolerance)])
    if not trapping.any():
        # The frequencies are results too. A shift goes as 1 / detuning, so where a small detuning changes quickly with
        # the actions, the mode changes the frequencies, times the reach, by more than it changes the energy.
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

    Returns (2, mode). At zero action a mode vanishes on the torus and still shifts the energy, so its size is the sum
    of its `leading` terms. No shift exceeds 2 |H_k|, the amplitude of the pair ±k.
    """
    out = np.zeros((2, len(waves)))
    for m in range(1, len(waves)):
        size = derivative = 0.0
        for term in leading:
            size += abs(jets[term, m])
        for j in range(waves.shape[1]):
            derivative += abs(waves[m, j] * jets[1 + j, m])
        ratio = (4 * derivative + 2 * size * bending[m] / detuning[m]) / detuning[m]
        out[0, m], out[1, m] = size, size * (ratio if ratio < 2 else 2.0)
    return out
