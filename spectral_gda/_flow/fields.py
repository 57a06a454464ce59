"""S, the momentum field and H on the torus, on the grid of q that a result shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spectral_gda._flow.chart import Chart
from spectral_gda._flow.equation import State
from spectral_gda._flow.solution import FieldHistory
from spectral_gda._model.system import System
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import mode_set, transfer
from spectral_gda._numerics.series import sum_at, sum_on_grid

# Points along an axis, by degrees of freedom: the least, which the tori of a scan share, and the most.
_POINTS = {1: (64, 1024), 2: (32, 128), 3: (16, 32), 4: (8, 8)}


def least_grid(dofs: int) -> tuple[int, ...]:
    return (_POINTS.get(dofs, (4, 4))[0],) * dofs


def resolving_grid(k: np.ndarray) -> tuple[int, ...]:
    """A grid that resolves these modes, within a limit on its size. Values on it are exact either way."""
    least, most = _POINTS.get(k.shape[1], (4, 4))
    return tuple(int(np.clip(8 * (harmonic // 4 + 1), least, most)) for harmonic in np.abs(k).max(axis=0))


def grid_axes(system: System, grid: Sequence[int]) -> tuple[np.ndarray, ...]:
    parts = zip(system.kinds, system.case.coordinates, system.periods, grid, strict=True)
    return tuple(kind.axis(coordinate, period, points) for kind, coordinate, period, points in parts)


def on_grid(system: System, k: np.ndarray, coefficients: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Fourier series (time, mode), summed at the positions `axes`."""
    angles = [2 * np.pi * axis / period for axis, period in zip(axes, system.periods, strict=True)]
    return sum_on_grid(k, coefficients, angles)


def energy_at(system: System, angles: np.ndarray, momenta: np.ndarray) -> np.ndarray:
    """H at points (dof, point), less the formula's constant."""
    plain = jet_algebra(0, 0)
    return np.asarray(system.energy(plain, angles, system.radii(plain, [np.array([p]) for p in momenta]))[0])


def field_history(system: System, states: Sequence[State], times: int, grid: tuple[int, ...] | None) -> FieldHistory:
    """The fields at `times` saved times, of which `states` are the first. The rest are NaN."""
    k = mode_set(np.zeros((1, system.dofs), np.int64), *(state.k for state in states))
    axes = grid_axes(system, grid or resolving_grid(k))
    shape = tuple(len(axis) for axis in axes)
    require_memory(8.0 * times * (system.dofs + 6) * np.prod(shape), 'Save fewer `times`, or set evolve = ["H"].')
    s, energy = np.full((2, times, *shape), np.nan)
    momentum, rates = np.full((times, system.dofs, *shape), np.nan), np.full(times, np.nan)
    if states:
        count = len(states)
        coefficients = np.array([transfer(state.jets[0], state.k, k) for state in states])
        s[:count], rates[:count] = on_grid(system, k, coefficients, axes), [state.rate for state in states]
        for j, waves in enumerate(system.wave_vectors(k).T):
            momentum[:count, j] = system.actions[j] + on_grid(system, k, 1j * waves * coefficients, axes)
        angles = system.wave_vectors(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, system.dofs)).T
        for i in range(count):
            energy[i] = system.offset + energy_at(system, angles, momentum[i].reshape(system.dofs, -1)).reshape(shape)
    return FieldHistory(axes, s, momentum, energy, rates)


def mismatch(system: System, chart: Chart, s: State, h: State) -> float:
    """How far H(q, ∂S/∂q; 0) is from H(∂S/∂P, P; t) at scattered points. It tests both flows at once."""
    angles = system.probes(24, seed=3)
    slopes = np.array([1j * system.wave_vectors(s.k).T * s.jets[0], chart.gradient(s.jets)])
    by_q, by_action = sum_at(s.k, slopes, angles)
    moved = angles + system.wave_vectors(by_action.T).T
    gap = np.abs(energy_at(system, angles, system.actions[:, None] + by_q) - sum_at(h.k, h.jets[0], moved)).max()
    return float(gap) if np.isfinite(gap) else np.inf
