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
    table = np.empty((6, len(state.k)))
    own = variables.gradient_and_hessian(state.mean)
    reference = own if state.reference is state.mean else variables.gradient_and_hessian(state.reference)
    scales = problem.wave_unit, variables.action_radius, problem.reach
    jets = state.hamiltonian[: variables.leading_terms[-1] + 1 + variables.dofs].astype(complex)
    _measure(jets, variables.leading_terms, state.k, scales, own, reference, table)
    sizes, shifts, sensitivity, detuning, bending, reference_detuning = table
    if problem.unbound:
        # A box's modes sample a continuum, so none of them has a resonance zone, and a single amplitude means little.
        # The sum of the amplitudes, which bounds the perturbation at any point, stands in for the largest.
        mean = np.arange(len(sizes)) == 0
        return Remainder(float(shifts.sum()), 0.0, 2 * float(sizes.sum()), mean, int(shifts.argmax()))

    # Whether the flow leaves a mode alone depends on H⁰, not on H_0.
    resonant = exact = reference_detuning <= problem.exact_resonance
    trapping = (state.decay == 0) | traps(detuning, sizes, bending) | exact
    uncertainty = 0.0
    if np.count_nonzero(trapping) > 1:  # k = 0 is always among them
        waves = state.k * problem.wave_unit
        flat = np.abs(((waves @ reference[1:]) * waves).sum(axis=1))
        resonant = exact & (flat * problem.scale <= problem.exact_resonance * problem.frequency_scale)
        trapping &= ~resonant
        shifts[resonant] = sizes[resonant] = 0.0
        shifts[trapping] = 2 * sizes[trapping]
        # Only a zone that matters to the energy counts, and the multiples of its mode belong to it.
        trapping = parallel(state.k, state.k[trapping & (shifts > NEGLIGIBLE * problem.tolerance)])
        uncertainty, sizes[trapping] = float(shifts @ trapping), 0.0
    if not uncertainty:
        # The frequencies are results too. A shift goes as 1 / detuning, so where a small detuning changes quickly with
        # the actions, the mode changes the frequencies, times the reach, by more than it changes the energy.
        shifts *= sensitivity
    free = float(shifts @ ~trapping)
    return Remainder(free, uncertainty, sizes.item(sizes.argmax()), resonant, int(shifts.argmax()))


@kernel
def _measure(
    jets: np.ndarray,
    leading: np.ndarray,
    k: np.ndarray,
    scales: tuple[np.ndarray, np.ndarray, np.ndarray],
    own: np.ndarray,
    reference: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (6, mode). `own` and `reference` hold the gradient and the Hessian of H_0 and of H⁰.

    0. The mode's size. At zero action it vanishes on the torus and still shifts the energy, so that is the sum of its
       `leading` terms.
    1. A bound on -k·∂/∂P (2 |H_k|² / k·ω), by which its removal changes H_0 to second order. No shift exceeds 2 |H_k|,
       the amplitude of the pair ±k.
    2. The relative change of its detuning over the reach of the jets, or 1 if that is more.
    3. Its detuning |k·∇H_0|, 4. its bending |kᵀ (∇∇H_0) k|, and 5. |k·∇H⁰|.
    """
    unit, radius, reach = scales
    for m in range(len(k)):
        size = derivative = change = detuning = bending = reference_detuning = 0.0
        for term in leading:
            size += abs(jets[term, m]) if m else 0.0
        for i in range(len(unit)):
            wave, slope = k[m, i] * unit[i], 0.0
            for j in range(len(unit)):
                slope += own[1 + i, j] * k[m, j] * unit[j]
            derivative += abs(wave / radius[i]) * abs(jets[1 + i, m])
            change, bending = change + abs(slope) * reach[i], bending + wave * slope
            detuning, reference_detuning = detuning + wave * own[0, i], reference_detuning + wave * reference[0, i]
        detuning, bending = abs(detuning), abs(bending)
        ratio = (4 * derivative + 2 * size * bending / detuning) / detuning
        out[0, m], out[1, m] = size, size * (ratio if ratio < 2 else 2.0)
        out[2, m] = change / detuning if change > detuning > 0 else 1.0
        out[3, m], out[4, m], out[5, m] = detuning, bending, abs(reference_detuning)
