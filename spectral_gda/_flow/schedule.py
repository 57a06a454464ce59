"""The times at which a flow is inspected, and those that are saved."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spectral_gda._flow.generators import GENERATORS
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._input.case import FlowSettings

# These numbers fix the times that a result saves by default. They are part of the released results, and are not tuned.
DECADE = (1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0)  # the round times within each decade
DECADES = 18  # a flow without an end is given up after this many decades of t
FIRST_TIME = 0.1  # the first time after 0, in units of the decay time of the fastest main mode
MAIN_MODES = 1e-2  # a main mode is one whose amplitude is at least this fraction of the largest


@dataclass(frozen=True)
class Schedule:
    """The times of one flow. It runs to `end`, and if it is `open` it goes on from there until it stops by itself."""

    inspected: np.ndarray  # the times at which errors are estimated, and at which the flow may stop
    saved: np.ndarray  # the times that the result holds. It holds the last state too, whatever its time
    end: float
    open: bool
    parts: int = 1  # each interval between inspected times is cut into this many parts, to give the `sampled` times

    @property
    def times(self) -> np.ndarray:
        """All the times at which a state is wanted."""
        return np.union1d(self.sampled, self.saved)

    @property
    def sampled(self) -> np.ndarray:
        """The times at which whole jets are kept, so that the generator can be interpolated between them.

        The first interval, from t = 0, is about four times as long as the second, so it is first cut into four.
        """
        if self.parts == 1 or len(self.inspected) == 1:
            return self.inspected
        edges = np.append(np.arange(4) / 4 * self.inspected[1], self.inspected[1:])
        cuts = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(self.parts) / self.parts)
        return np.append(cuts, edges[-1])

    def thinned(self) -> Schedule:
        """A cheaper schedule, which has only every other inspected time and the last one."""
        times = np.union1d(self.inspected[::2], self.inspected[-1])
        return replace(self, inspected=times, saved=times, parts=1)

    def until(self, end: float) -> Schedule:
        """The same schedule, closed at one of its inspected times."""
        inspected, saved = (times[times <= end] for times in (self.inspected, self.saved))
        return replace(self, inspected=inspected, saved=saved, end=end, open=False)


def fastest_rate(problem: FlowProblem) -> float:
    """The greatest first-order decay rate among the main modes of H. It has a floor, since all may be resonant."""
    k = problem.k[problem.amplitudes >= MAIN_MODES * problem.amplitudes[1:].max(initial=0.0)]
    detuning = problem.system.wave_vectors(k) @ problem.frequencies
    rates = detuning**2 * GENERATORS[problem.generator](problem, k)(detuning)
    unit = problem.frequency_scale**2 if problem.generator == "gradient" else 1.0
    return float(max(rates.max(), MAIN_MODES * unit))


def round_times(first: float, decades: int, steps: tuple[float, ...] = DECADE) -> np.ndarray:
    """0, then round numbers from about `first` on, spread on a log scale to show both fast and slow modes."""
    low = int(np.floor(np.log10(first)))
    times = np.array([float(f"{step}e{power}") for power in range(low, low + decades + 2) for step in steps])
    return np.append(0.0, times[(times >= first) | np.isclose(times, first, atol=0)][: decades * len(steps)])


def schedule(flow: FlowSettings, rate: float, shared: np.ndarray | None = None) -> Schedule:
    """The schedule of a flow whose fastest mode decays at `rate`. `shared` are the times that a scan saves."""
    saved = shared if flow.times is None else np.unique(np.array(flow.times, float))
    is_open = flow.until == np.inf or (flow.until is None and flow.times is None)
    end = max(flow.times or (0.0,)) if is_open or flow.until is None else flow.until
    first = FIRST_TIME * min(1 / rate, np.inf if is_open or not end else end)
    inspected = round_times(first, DECADES)
    saved = inspected if saved is None else saved
    if end > inspected[-1] or not is_open:
        # An inspected time very near the end would spoil the interpolation between the samples.
        inspected = np.append(inspected[inspected * np.sqrt(DECADE[1]) < end], end)
    return Schedule(inspected, saved[saved <= inspected[-1]], end, is_open)
