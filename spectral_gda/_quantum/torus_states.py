"""The state of one torus, from its generating function S."""

from __future__ import annotations

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.integrate import Breakdown
from spectral_gda._numerics.fourier_series import expand, sum_at
from spectral_gda._numerics.threads import serial_blas
from spectral_gda._quantum.expansion import BasisExpansion
from spectral_gda._quantum.local_hamiltonian import LOW_DEGREE
from spectral_gda._quantum.well import Well

STATE_TOLERANCE = 1e-3  # of a state's flow, in quanta. An error of that size costs its square in an overlap
LEAST_AMPLITUDE, MOST_AMPLITUDES = 1e-4, 6000  # of the harmonic states in a torus's own; the rest weigh under 1e-4
MOST_LOST = 3e-3  # of its weight, at negative quanta. The error in a squared overlap is about a tenth of it


@serial_blas()
def torus_state(well: Well, quanta: np.ndarray) -> BasisExpansion | None:
    """⟨θ|P⟩ = √det(∂²S/∂θ∂P) exp(iS/ħ) at P = ħ(n + ½), as harmonic states. None where S does not give it.

    In the oscillators' angles θ a torus has no caustics, and the harmonic state m is exp(i(m + ½)·θ). So its amplitude
    is the Fourier coefficient at m - n of √det exp(i(S - θ·P)/ħ). That fails when the other oscillators drive one of
    them by more than its own amplitude: the torus then no longer winds once around that oscillator's angle.
    """
    try:
        flow = well.flow(well.problem(quanta), "S", LOW_DEGREE, STATE_TOLERANCE * well.quantum)
    except CaseError:
        return None
    if len(flow.states) < 2:
        return None
    state = flow.states[1]
    k, dofs = state.k, well.dofs
    mixed = 1j * k.T[:, None] * flow.variables.gradient(state.jets)
    coefficients = np.vstack([state.jets[:1], mixed.reshape(dofs * dofs, -1)])

    def wave(angles: np.ndarray) -> np.ndarray:
        fields = sum_at(k, coefficients, angles)
        determinant = np.linalg.det(np.eye(dofs) + fields[1:].T.reshape(-1, dofs, dofs))
        if not determinant.min() > 0:
            raise Breakdown("the torus folded over")
        values = np.sqrt(determinant) * np.exp(1j * fields[0] / well.hbar)
        return np.array([values.real, values.imag])

    try:
        steps, (real, imaginary), _ = expand(wave, dofs, LEAST_AMPLITUDE, most=MOST_AMPLITUDES)
    except Breakdown:
        return None
    states = quanta + np.concatenate([steps, -steps[1:]])
    amplitudes = np.concatenate([real + 1j * imaginary, (real.conj() + 1j * imaginary.conj())[1:]])
    exists = (states >= 0).all(axis=1)
    kept = float(np.linalg.norm(amplitudes[exists]))
    return BasisExpansion(states[exists], amplitudes[exists] / kept) if 1 - kept**2 <= MOST_LOST else None
