"""Sums of harmonic states, in the user's own coordinates."""

from __future__ import annotations

import numpy as np

from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.modes import keys, locate
from spectral_gda._quantum.expansion import BasisExpansion

MINOR_WEIGHT = 1e-3  # too little to change a level's label, its terms in ħ² or the extent of its wavefunction
TAIL = 2.2  # ground-state widths beyond the turning points, which leave out a weight of about 1e-5
REAL = 1e-7  # a relative imaginary part below this is the error of the normal modes
POINTS_AT_ONCE, POINTS_IN_CACHE = 1 << 16, 64  # to bound the memory, and to keep the states' values in the cache


def sum_states(frame: NormalModes, hbar: float, state: BasisExpansion, points: np.ndarray) -> np.ndarray:
    """Σ amplitude_n φ_n at `points` (dof, point), where φ_n is the state with n quanta in the normal modes.

    With (q, p) - centre = [[A, B], [C, D]] (X, Y), U = A + iB, V = C + iD and x = q - centre,

        φ_0 = (πħ)^(-dofs/4) |det U|^(-1/2) exp(i (xᵀ V U⁻¹ x / 2 + centre_p · x) / ħ),
        √(n_j + 1) φ_(n + e_j) = √(2/ħ) (U⁻¹ x)_j φ_n - Σ_i (U⁻¹ Ū)_ji √n_i φ_(n - e_i).

    Where no mode mixes coordinates with momenta, these are products of Hermite functions.
    """
    dofs = len(points)
    u, v = _complex_frame(frame)
    inverse, x = np.linalg.inv(u), points - frame.centre[:dofs, None]
    exponent = 1j * ((x * (v @ inverse @ x)).sum(axis=0) / 2 + frame.centre[dofs:] @ x) / hbar
    states = _with_all_below(state.quanta)
    weights = np.zeros(len(states), complex)
    weights[locate(state.quanta, states)] = state.amplitudes
    below = locate((states[:, None] - np.eye(dofs, dtype=np.int64)).reshape(-1, dofs), states).reshape(-1, dofs)
    # Half of the Gaussian goes in before the recurrence and half after, so that neither underflows for a high state.
    half = np.exp(exponent / 2)
    total = _recur(states, below, weights, np.sqrt(2 / hbar) * inverse @ x, inverse @ u.conj(), half)
    return np.asarray(total * half / np.sqrt((np.pi * hbar) ** (dofs / 2) * abs(np.linalg.det(u))))


def extent(frame: NormalModes, hbar: float, state: BasisExpansion) -> np.ndarray:
    """For each coordinate, the two ends (dof, 2) between which all but about 1e-5 of the state's weight lies."""
    lengths = np.sqrt(hbar) * np.abs(_complex_frame(frame)[0])
    turning = (lengths @ np.sqrt(2 * state.main_part(MINOR_WEIGHT).quanta.T + 1)).max(axis=1)
    half = turning + TAIL * np.linalg.norm(lengths, axis=1)
    return np.asarray(frame.centre[: len(half), None] + np.outer(half, [-1, 1]))


def is_real(frame: NormalModes, state: BasisExpansion) -> bool:
    """Whether the state is a real function, as it is wherever H is even in the momenta."""
    u, v = _complex_frame(frame)
    mean_momenta = frame.centre[len(u) :]
    strays = (u.imag / np.abs(u).max(axis=1)[:, None], v.real / np.abs(v).max(axis=1)[:, None], state.amplitudes.imag)
    return all(np.abs(stray).max() < REAL for stray in (*strays, mean_momenta / np.abs(v).max(axis=1)))


def _complex_frame(frame: NormalModes) -> list[np.ndarray]:
    """U and V."""
    on_x, on_y = np.split(frame.matrix, 2, axis=1)
    return np.split(on_x + 1j * on_y, 2)


def _with_all_below(quanta: np.ndarray) -> np.ndarray:
    """These states and all with fewer quanta in any mode, by rising total."""
    dofs, totals = quanta.shape[1], quanta.sum(axis=1)
    shells = [quanta[:0]]
    for total in range(totals.max(), -1, -1):
        lowered = (shells[-1][:, None] - np.eye(dofs, dtype=np.int64)).reshape(-1, dofs)
        shell = np.concatenate([quanta[totals == total], lowered[(lowered >= 0).all(axis=1)]])
        shells.append(shell[np.unique(keys(shell), return_index=True)[1]])
    return np.concatenate(shells[::-1])


@kernel
def _recur(
    states: np.ndarray, below: np.ndarray, weights: np.ndarray, x: np.ndarray, mixing: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Σ weight_n φ_n by the recurrence, from φ_0 = `first`. `below[n, j]` is the state with one quantum less in j."""
    total, block = weights[0] * first, POINTS_IN_CACHE
    values = np.empty((len(states), block), np.complex128)
    for start in range(0, len(first), block):
        size = min(block, len(first) - start)
        for point in range(size):
            values[0, point] = first[start + point]
        for state in range(1, len(states)):
            j = np.argmax(states[state])
            parent, scale = below[state, j], states[state, j] ** -0.5
            for point in range(size):
                values[state, point] = scale * x[j, start + point] * values[parent, point]
            for i in range(len(mixing)):
                if states[parent, i] and mixing[j, i] != 0:
                    factor, lower = scale * mixing[j, i] * states[parent, i] ** 0.5, below[parent, i]
                    for point in range(size):
                        values[state, point] -= factor * values[lower, point]
            for point in range(size):
                total[start + point] += weights[state] * values[state, point]
    return total
