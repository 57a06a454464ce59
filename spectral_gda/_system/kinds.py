"""The kinds of coordinate, and all that the solver needs to know to tell them apart."""

from __future__ import annotations

import numpy as np

from spectral_gda._case.case import Coordinate


class Kind:
    """The base of all kinds: a pair that the flow takes as it stands, on a circle."""

    harmonic = False  # the pair is replaced by the angle and action of a normal mode
    periodic = False  # H itself must repeat after one period

    def period(self, coordinate: Coordinate) -> float:
        """L."""
        return 2 * np.pi

    def background(self, turns: np.ndarray, period: float) -> np.ndarray:
        """The positions over which H is averaged for its unperturbed part, from numbers spread evenly over [0, 1)."""
        return turns * period

    def axis(self, coordinate: Coordinate, period: float, points: int) -> np.ndarray:
        """The positions at which results are shown."""
        return np.arange(points) * (period / points)


class Oscillator(Kind):
    harmonic = True


class Angle(Kind):
    periodic = True

    def period(self, coordinate: Coordinate) -> float:
        return coordinate.period


KINDS: dict[str, Kind] = {"oscillator": Oscillator(), "angle": Angle()}
