"""The energy at which the continuum begins."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._quantum.variational.wells import Channel, Landscape
from spectral_gda._text.expression import Expression, Number, Variable, add, multiply, substitute


class Continuum:
    """A state can leave along a channel once it has the energy of the ground level across that channel.

    `ground_level` gives the lowest energy of a case with one coordinate less, with its constant term.
    """

    def __init__(self, landscape: Landscape, ground_level: Callable[[Case], float]) -> None:
        self._landscape, self._ground_level = landscape, ground_level
        self._left = sorted(landscape.channels, key=lambda channel: channel.energy)
        self.threshold, self.channel = np.inf, self._left[0] if self._left else None

    def threshold_below(self, energy: float) -> float:
        """The threshold, if it is below this energy. Otherwise some higher energy, since channels cost to examine."""
        while self._left and self._left[0].energy < min(energy, self.threshold):
            channel = self._left.pop(0)
            level = channel.energy
            if self._landscape.dofs > 1 and channel.point is not None:
                level = self._ground_level(self._across(channel, channel.point)) - self._landscape.hamiltonian.offset
            if level < self.threshold:
                self.threshold, self.channel = level, channel
        return float(self.threshold)

    def _across(self, channel: Channel, point: np.ndarray) -> Case:
        """The other coordinates, far out in a channel, with no momentum along it."""
        case, dofs, axis = self._landscape.case, self._landscape.dofs, channel.axis
        others = [(j, pair) for j, pair in enumerate(case.coordinates) if j != axis]
        # The momentum along a skew channel is p + Σ (p_j dq_j/dq − q_j dp_j/dq). It keeps its value on the floor.
        weights = np.append(-channel.slopes[dofs:], channel.slopes[:dofs])
        weights[[axis, dofs + axis]] = 0.0
        rest = [
            multiply([Number(-weight), Variable(name)])
            for weight, name in zip(weights.tolist(), case._variables, strict=True)
        ]
        held: dict[str, Expression] = {
            case.coordinates[axis].name: Number(point[axis]),
            case.coordinates[axis].momentum: add([Number(point[dofs + axis] + weights @ point), *rest]),
        }
        return dataclasses.replace(
            case,
            coordinates=tuple(dataclasses.replace(pair, start=(point[j], point[dofs + j])) for j, pair in others),
            _hamiltonian=substitute(case._hamiltonian, held),
            _unperturbed=None,
        )
