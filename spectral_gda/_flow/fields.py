"""S at a series of times, and what a result shows of it: S, the momentum and H on the torus, on a grid of q."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectral_gda._flow.equations.base import State
from spectral_gda._flow.problem import SCATTERED_POINTS, limits
from spectral_gda._flow.solution import FieldHistory
from spectral_gda._model.system import System
from spectral_gda._numerics.fourier_series import sum_at, sum_on_grid
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import mode_set, transfer_all

BATCH = 300_000  # about this many values of the fields are summed at once, so that they stay in the processor's cache


class GeneratingFunction(NamedTuple):
    """The Fourier series over q of s = S - q·P on the torus."""

    times: np.ndarray
    k: np.ndarray
    coefficients: np.ndarray  # (time, mode)
    rates: np.ndarray  # (time,): the root mean square of ∂S/∂t

    @classmethod
    def of(cls, states: Sequence[State]) -> GeneratingFunction:
        """From the states of a flow of S, on all the modes that any of them has."""
        k = mode_set(*{id(state.k): state.k for state in states}.values())
        coefficients = transfer_all([(state.jets[0], state.k) for state in states], k)
        return cls(np.array([state.time for state in states]), k, coefficients, np.array([s.rate for s in states]))

    def at(self, chosen: np.ndarray) -> GeneratingFunction:
        """The same at only those times for which the mask `chosen` is set."""
        return GeneratingFunction(self.times[chosen], self.k, self.coefficients[chosen], self.rates[chosen])


def grid_axes(system: System, grid: Sequence[int]) -> tuple[np.ndarray, ...]:
    """The values of each coordinate q_j on a result's grid, which has `grid[j]` points along it."""
    parts = zip(system.kinds, system.case.coordinates, system.periods, grid, strict=True)
    return tuple(kind.axis(coordinate, period, points) for kind, coordinate, period, points in parts)


def sum_on_axes(system: System, k: np.ndarray, coefficients: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Fourier series (..., mode), summed at the positions `axes`."""
    angles = [2 * np.pi * axis / period for axis, period in zip(axes, system.periods, strict=True)]
    return sum_on_grid(k, coefficients, angles)


def field_history(system: System, s: GeneratingFunction, times: int, grid: tuple[int, ...] | None) -> FieldHistory:
    """The fields at `times` saved times, of which those of `s` are the first. The rest are NaN.

    Without a `grid`, it takes one that resolves the modes, within a limit on its size. The values are exact either way.
    """
    least, most = limits(system.dofs).grid
    axes = grid_axes(system, grid or np.clip(8 * (np.abs(s.k).max(axis=0) // 4 + 1), least, most).tolist())
    shape, dofs = tuple(len(axis) for axis in axes), system.dofs
    require_memory(8.0 * times * (dofs + 3) * np.prod(shape), 'Save fewer `times`, or set evolve = ["H"].')
    values, energy = np.empty((2, times, *shape))
    momentum, rates = np.empty((times, dofs, *shape)), np.empty(times)
    for field in (values, energy, momentum, rates):
        field[len(s.times) :] = np.nan
    rates[: len(s.times)] = s.rates

    angles = system.wave_vectors(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dofs)).T
    hamiltonian, plain = system.at_angles(angles), jet_algebra(0, 0)
    factors = np.vstack([np.ones(len(s.k)), 1j * system.wave_vectors(s.k).T])
    batch = max(1, BATCH // angles.size)
    for start in range(0, len(s.times), batch):
        fields = sum_on_axes(system, s.k, s.coefficients[start : start + batch, None] * factors, axes)
        values[start : start + len(fields)] = fields[:, 0]
        np.add(fields[:, 1:], system.actions.reshape(-1, *[1] * dofs), out=momentum[start : start + len(fields)])
        for i in range(start, start + len(fields)):
            energy[i] = system.offset + hamiltonian(plain, momentum[i].reshape(dofs, 1, -1)).reshape(shape)
    return FieldHistory(axes, values, momentum, energy, rates)


def mismatch(system: System, s: GeneratingFunction, by_action: np.ndarray, h: Sequence[State]) -> np.ndarray:
    """The largest difference between H(q, ∂S/∂q; 0) and H(∂S/∂P, P; t) at scattered q, for each time of `s`.

    The two are equal for the exact flows, so this checks S and H against each other. `h` are the inspected states of H,
    and `by_action` (time, dof, mode) holds the coefficients of ∂s/∂P at as many of their times as S reached. Each time
    of `s` gets the largest difference up to the next of those times. It is infinite where H is not finite.
    """
    h, angles = h[: len(by_action)], system.probes(SCATTERED_POINTS, seed=3)
    times = [state.time for state in h]
    by_q = 1j * system.wave_vectors(s.k).T * s.coefficients[s.times.searchsorted(times), None]
    with np.errstate(all="ignore"):
        shifts, turns = sum_at(s.k, np.array([by_q, by_action]), angles).transpose(0, 2, 1, 3)
        momenta = (system.actions[:, None, None] + shifts).reshape(system.dofs, 1, -1)
        before = system.at_angles(np.tile(angles, len(h)))(jet_algebra(0, 0), momenta).reshape(len(h), -1)
        moved = angles[:, None] + system.wave_vectors(turns.T).T
        after = [sum_at(state.k, state.jets[0], moved[:, i]) for i, state in enumerate(h)]
        gaps = np.nan_to_num(np.abs(before - after).max(axis=1), nan=np.inf, posinf=np.inf)
    return np.asarray(np.maximum.accumulate(gaps)[np.searchsorted(times, s.times).clip(max=len(h) - 1)])
