"""The times at which a flow is looked at, and those that are saved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._flow.generators import GENERATORS
from spectral_gda._flow.problem import Problem
from spectral_gda._input.case import FlowSettings

_DECADE = (1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0)
_SPARSE_DECADE = (1.0, 2.0, 5.0)
_DECADES = 18


@dataclass(frozen=True)
class Schedule:
    """A flow is looked at, and may stop, at each of `times`. It runs at least to `end`, and on from there if `open`."""

    times: np.ndarray
    saved: np.ndarray  # a flag for each time. The last state is saved whatever its flag
    end: float
    open: bool


def fastest_rate(problem: Problem, generator: str) -> float:
    """The greatest first-order decay rate among the larger modes of H."""
    k = problem.k[problem.amplitudes >= 1e-2 * problem.amplitudes[1:].max(initial=0.0)]
    detuning = problem.system.wave_vectors(k) @ problem.frequencies
    rates = detuning**2 * GENERATORS[generator](problem)(k)(detuning)
    unit = problem.frequency_scale**2 if generator == "gradient" else 1.0
    return float(max(rates.max(), 1e-2 * unit))


def round_times(first: float, decades: int, *, sparse: bool = False) -> np.ndarray:
    """0, then round numbers from about `first` on, spread on a log scale to show both fast and slow modes."""
    low = int(np.floor(np.log10(first)))
    steps = _SPARSE_DECADE if sparse else _DECADE
    times = np.array([float(f"{step}e{power}") for power in range(low, low + decades + 2) for step in steps])
    return np.append(0.0, times[times >= 0.999 * first][: decades * len(steps)])


def schedule(flow: FlowSettings, rate: float, shared: np.ndarray | None = None) -> Schedule:
    """The schedule of a flow whose fastest mode decays at `rate`. `shared` are the times that a scan saves."""
    wanted = shared if flow.times is None else np.array(flow.times, float)
    is_open = flow.until == np.inf or (flow.until is None and flow.times is None)
    end = max(flow.times or (0.0,)) if is_open or flow.until is None else flow.until
    times = round_times(min(0.1 / rate, np.inf if is_open or not end else end / 10), _DECADES)
    if wanted is not None:
        times = np.union1d(times, wanted)
    if not is_open:
        times = np.append(times[times < end], end)
    return Schedule(times, np.ones(len(times), bool) if wanted is None else np.isin(times, wanted), end, is_open)
