"""Sums of harmonic states, in the user's own coordinates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.modes import keys, locate
from spectral_gda._quantum.states import MINOR_WEIGHT, BasisExpansion

POINTS_AT_ONCE = 1 << 16  # a grid is evaluated in parts of this size, which bounds the memory


@dataclass(frozen=True)
class HarmonicWavefunction:
    """The `Wavefunction` Σ amplitude_n φ_n, where φ_n is the state with n quanta in the normal `modes`.

    With (q, p) − centre = [[A, B], [C, D]] (X, Y), U = A + iB, V = C + iD and x = q − centre,

        φ_0 = (πħ)^(−dofs/4) |det U|^(−1/2) exp(i (xᵀ V U⁻¹ x / 2 + centre_p · x) / ħ),
        √(n_j + 1) φ_(n + e_j) = √(2/ħ) (U⁻¹ x)_j φ_n − Σ_i (U⁻¹ Ū)_ji √n_i φ_(n − e_i).

    Where no mode mixes coordinates with momenta, these are products of Hermite functions.
    """

    modes: NormalModes
    hbar: float
    state: BasisExpansion
    weight_error: float

    def on_grid(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        sizes = [len(axis) for axis in axes]
        values = np.empty(math.prod(sizes), complex)
        for start in range(0, len(values), POINTS_AT_ONCE):
            places, strides = (
                np.arange(start, min(start + POINTS_AT_ONCE, len(values))),
                len(values) // np.cumprod(sizes),
            )
            values[places] = self(
                np.array([axis[places // step % len(axis)] for axis, step in zip(axes, strides, strict=True)])
            )
        return values.reshape(sizes)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Its values at `points` (dof, point)."""
        dofs, hbar, centre = len(points), self.hbar, self.modes.centre
        u, v = _complex_frame(self.modes)
        inverse, x = np.linalg.inv(u), points - centre[:dofs, None]
        exponent = 1j * ((x * (v @ inverse @ x)).sum(axis=0) / 2 + centre[dofs:] @ x) / hbar
        states = _with_all_below(self.state.quanta)
        amplitudes = np.zeros(len(states), complex)
        amplitudes[locate(self.state.quanta, states)] = self.state.amplitudes
        below = locate((states[:, None] - np.eye(dofs, dtype=np.int64)).reshape(-1, dofs), states).reshape(-1, dofs)
        # Half of the Gaussian goes in before the recurrence and half after, so that neither underflows for a high
        # state.
        half = np.exp(exponent / 2)
        total = _recur(states, below, amplitudes, np.sqrt(2 / hbar) * inverse @ x, inverse @ u.conj(), half)
        return np.asarray(total * half / np.sqrt((np.pi * hbar) ** (dofs / 2) * abs(np.linalg.det(u))))

    def extent(self) -> np.ndarray:
        """The turning points, and 2.2 widths of the ground state beyond them. That leaves out a weight of 1e-5."""
        lengths = np.sqrt(self.hbar) * np.abs(_complex_frame(self.modes)[0])
        turning = (lengths @ np.sqrt(2 * self.state.main_part(MINOR_WEIGHT).quanta.T + 1)).max(axis=1)
        half = turning + 2.2 * np.linalg.norm(lengths, axis=1)
        return np.asarray(self.modes.centre[: len(half), None] + np.outer(half, [-1, 1]))

    def peak(self) -> np.ndarray:
        """The centre for even quanta. Odd ones have a node there, so it is their outer lobe."""
        quanta = self.state.quanta[np.abs(self.state.amplitudes).argmax()]
        widths = np.linalg.norm(self.modes.matrix[: len(quanta)], axis=1) * np.sqrt(self.hbar)
        return np.asarray(
            self.modes.centre[: len(quanta)] + widths * (quanta % 2) * np.sqrt(np.maximum((3 * quanta - 1) / 2, 0))
        )

    def finest_step(self) -> np.ndarray:
        """Eight points for each quantum, so that every lobe can be seen."""
        return np.asarray(
            np.ptp(self.extent(), axis=1) / (8 * self.state.quanta[np.abs(self.state.amplitudes).argmax()].max() + 1)
        )

    @property
    def is_real(self) -> bool:
        """Whether the state is a real function, as it is wherever H is even in the momenta."""
        u, v = _complex_frame(self.modes)
        lengths, momenta = np.abs(u).max(axis=1), np.abs(v).max(axis=1)
        mean_momenta = self.modes.centre[len(u) :] / momenta
        phases = u.imag / lengths[:, None], v.real / momenta[:, None], self.state.amplitudes.imag, mean_momenta
        # Each of these would make it complex. Below 1e-7 it is only the error of the normal modes.
        return all(np.abs(phase).max() < 1e-7 for phase in phases)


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


POINTS_IN_CACHE = (
    64  # the recurrence takes this many points at a time, so that all the states' values stay in the cache
)


@kernel
def _recur(
    states: np.ndarray, below: np.ndarray, amplitudes: np.ndarray, x: np.ndarray, mixing: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Σ amplitude_n φ_n by the recurrence, from φ_0 = `first`. `below[n, j]` is n with one quantum less in j."""
    total, block = amplitudes[0] * first, POINTS_IN_CACHE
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
                total[start + point] += amplitudes[state] * values[state, point]
    return total
