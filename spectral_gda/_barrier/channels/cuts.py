"""Each bound coordinate alone, on cuts through the floor of the valley: its range, its grid and its functions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._barrier.landscape import BarrierLandscape
from spectral_gda._errors import CaseError
from spectral_gda._numerics.memory import require_memory
from spectral_gda._quantum.variational.grids import FourierGrid

ADVICE = 'Ask for lower energies, or take method = "series".'


class CutStates(NamedTuple):
    """The states of one coordinate at each station. Its grid is periodic even for an oscillator, whose states vanish
    at both ends, because there the matrix of p² is exactly the square of that of p."""

    grid: FourierGrid
    energies: np.ndarray  # (station, state), above the floor
    vectors: np.ndarray  # (station, point, state)


# An oscillator's cuts are sampled at these multiples of its zero-point width, each way.
DISTANCES = 0.5 * np.sinh(np.linspace(0.0, 10.0, 250))
# An oscillator is confined if a state decays by exp(−this) before the cut stops rising. It then leaks 1e-7 of itself.
CONFINED = 8.0
# An angle's cuts are sampled at this many points, to find the harmonic that leads.
TURN_POINTS = 256
# No grid has more points than this.
MOST_POINTS = 1001


class BoundCuts:
    """The cuts along the bound coordinate in the place `axis`, one at each station."""

    def __init__(self, landscape: BarrierLandscape, axis: int) -> None:
        self._landscape, self.axis, self._pair = landscape, axis, landscape.case.coordinates[axis]
        self._points, self._floors = landscape.valley
        self._kinetic = landscape.case.hbar**2 * landscape.inverse_masses(self._points)[axis] / 2  # ħ²/2m
        self.widths = landscape.widths(self._points)[axis]
        if not (np.isfinite(self.widths).all() and (self._kinetic > 0).all()):
            raise CaseError(
                f"H does not hold {self._pair.name} in a well all along {landscape.name}, with a positive mass. If H "
                'is periodic or constant in it, give it kind = "angle".'
            )
        self.quanta, self._is_circle = 2 * self._kinetic / self.widths**2, landscape.domains[axis].is_circle
        self.stride = 1  # how many states one more quantum adds
        if self._is_circle:
            # A potential that repeats m times couples only every m-th wave, and each comes with its opposite.
            turn = landscape.line(self._points, axis, np.arange(TURN_POINTS) * self._pair.period / TURN_POINTS)
            harmonics = np.abs(np.fft.rfft(turn)[:, 1:]) / TURN_POINTS
            harmonics[harmonics < 1e-10 * self.quanta.min()] = 0.0
            self.stride = 2 * (1 + int(harmonics.argmax(axis=1).max()))
        else:
            self._offsets = np.array([-1, 1])[:, None, None] * self.widths[:, None] * DISTANCES
            self._sides = np.array([landscape.line(self._points, axis, offsets) for offsets in self._offsets])

    def _decays(self, top: float) -> np.ndarray:
        """∫ κ du outwards from the last turning point, as (side, station, distance), until the cut stops rising."""
        energies = np.maximum(top, self._floors + self.quanta / 2)[:, None]
        is_inside = np.arange(len(DISTANCES)) <= self._sides.argmax(axis=2)[..., None]
        is_allowed = is_inside & (self._sides <= energies)
        is_past = is_inside & ~np.logical_or.accumulate(is_allowed[..., ::-1], axis=2)[..., ::-1]
        rates = np.sqrt(np.where(is_past, self._sides - energies, 0.0) / self._kinetic[:, None])
        return np.asarray(np.cumsum(rates * np.gradient(DISTANCES) * self.widths[:, None], axis=2))

    def confines(self, energy: float) -> bool:
        """Whether the coordinate stays in its well at this energy."""
        return self._is_circle or bool(self._decays(energy)[..., -1].min() >= CONFINED)

    def states(self, top: float, extra: int) -> CutStates:
        """The states on a grid that holds those up to the energy `top`, and `extra` more quanta."""
        landscape, axis = self._landscape, self.axis
        waves = np.sqrt(np.maximum(top - self._floors, 0.0) / self._kinetic)
        drift = np.abs(self._points[landscape.dofs + axis]) / landscape.case.hbar
        # A harmonic state decays by about exp(−decay) over the distance, or the wavenumber, that so many quanta add.
        decay = 6.0 + extra
        highest = float((np.sqrt(waves**2 + (2 * decay + 4) / self.widths**2) + drift).max())
        if self._is_circle:
            low, high = landscape.domains[axis].limits
            highest = max(highest, (waves + drift).max() + np.pi * self.stride * (extra + 1) / (high - low))
        else:
            decays = self._decays(top)
            last = (decays >= np.minimum(decay, decays[..., -1:])).argmax(axis=2)
            ends = self._points[axis] + np.take_along_axis(self._offsets, last[..., None], axis=2)[..., 0]
            low, high = np.clip([ends.min(), ends.max()], *landscape.domains[axis].limits)
        if (size := int(highest * (high - low) / np.pi + 1) | 1) > MOST_POINTS:
            raise CaseError(f"At the energy {top:.6g}, {self._pair.name} needs a grid of {size:,} points. {ADVICE}")
        require_memory(24.0 * len(self._floors) * size**2, ADVICE)
        grid = FourierGrid(low, high, size)
        potentials = landscape.line(self._points, axis, grid.points - self._points[axis, :, None])
        if not np.isfinite(potentials).all():
            raise CaseError(f"H is not finite at some {self._pair.name} between {low:.4g} and {high:.4g}.")
        matrices = -self._kinetic[:, None, None] * grid.derivative(2)
        matrices[:, np.arange(size), np.arange(size)] += potentials - self._floors[:, None]
        return CutStates(grid, *np.linalg.eigh(matrices))


# The functions of a stage hold its own state at every station to the first of these, in amplitude. They hold a state
# that is one quantum lower better by the second, and so on up to the third.
HELD, BETTER, BEST = 0.5, 3.0, 1e7


def common_functions(states: CutStates, count: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal functions (point, function) that hold the lowest `count` states at all stations, and their stages.

    Stage m adds whatever the states up to m still lack, by a singular value decomposition. Where the valley is straight
    that is the state m itself, and where it bends or narrows, a few more.
    """
    size = states.vectors.shape[1]
    functions, stages = np.zeros((size, 0)), list[int]()
    for stage in range(min(count, size)):
        weights = BETTER ** ((stage - np.arange(stage + 1)) / stride)
        recent = np.flatnonzero(weights < BEST)
        wanted = (states.vectors[:, :, recent] * weights[recent]).transpose(1, 0, 2).reshape(size, -1)
        wanted -= functions @ (functions.T @ wanted)
        squares, axes = np.linalg.eigh(wanted @ wanted.T / len(states.vectors))
        # At least as many functions as states, whatever the stations have in common.
        new = axes[:, ::-1][:, : max(int((squares > HELD**2).sum()), stage + 1 - len(stages))]
        functions = np.linalg.qr(np.hstack([functions, new]))[0]
        stages += [stage] * (functions.shape[1] - len(stages))
    return functions, np.array(stages)
