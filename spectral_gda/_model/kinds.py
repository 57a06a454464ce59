"""The kinds of coordinate, and all that the solver needs to know to tell them apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spectral_gda._input.case import Coordinate


class CoordinateKind:
    """The base of all kinds: a canonical pair whose coordinate lies on a circle, and which the flow takes as it is."""

    harmonic = False  # the pair is replaced by the angle and action of a normal mode
    periodic = False  # H itself must repeat after one period
    # The period over the width of the perturbation. Fourier coefficients understate the perturbation by this factor.
    dilution = 1.0
    # The furthest that jets may reach from the torus, as a fraction of the momentum.
    leeway = np.inf

    def period(self, coordinate: Coordinate) -> float:
        """The period L of the coordinate."""
        return 2 * np.pi

    def position(self, q: np.ndarray) -> np.ndarray:
        """The value that the formula's coordinate takes at q."""
        return q

    def probes(self, angles: np.ndarray) -> np.ndarray:
        """The angles at which to sample the perturbation. The given random `angles` serve unless it is localised."""
        return angles

    def background(self, turns: np.ndarray, period: float) -> np.ndarray:
        """The positions over which H is averaged for its unperturbed part, from numbers spread evenly over [0, 1)."""
        return turns * period

    def axis(self, coordinate: Coordinate, period: float, points: int) -> np.ndarray:
        """The positions at which results are shown."""
        return np.arange(points) * (period / points)


class Oscillator(CoordinateKind):
    """A coordinate in a well. The flow sees the angle and the action of its normal mode."""

    harmonic = True


class Angle(CoordinateKind):
    """A coordinate in which H is periodic, such as a rotor's angle or the phase of a drive."""

    periodic = True

    def period(self, coordinate: Coordinate) -> float:
        return coordinate.period


@dataclass(frozen=True)
class Unbound(CoordinateKind):
    """A line, closed into a circle so long that the join does not matter. `choose_box` sets the lengths."""

    far: float = 1.0  # a position at which the perturbation has gone
    length: float = 2 * np.pi  # L; the box is centred on 0
    extent: float = np.pi
    points: int = 3  # shown over ±extent
    limits: tuple[float, float] = (-np.inf, np.inf)  # H is flat beyond, where its formula may overflow
    fade: tuple[float, float] | None = None  # the distance at which a long tail is faded out, and over what width
    crossing: float = 0.0  # a shift by this much takes the whole perturbation out of the extent
    spots: tuple[float, ...] = ()  # positions within the perturbation
    dilution: float = 1.0
    leeway: float = np.inf

    def period(self, coordinate: Coordinate) -> float:
        return self.length

    def position(self, q: np.ndarray) -> np.ndarray:
        """q itself, except near the ends of a box with a `fade`.

        There the position runs off to infinity, so that a long tail of the perturbation falls smoothly to zero.
        """
        if self.fade is not None:
            from scipy.special import erfc

            with np.errstate(divide="ignore", over="ignore"):
                q = 2 * q / erfc((np.abs(q) - self.fade[0]) / self.fade[1])
        return np.clip(q, *self.limits)

    def probes(self, angles: np.ndarray) -> np.ndarray:
        return np.resize(self.spots, len(angles)) * (2 * np.pi / self.length) if self.spots else angles

    def background(self, turns: np.ndarray, period: float) -> np.ndarray:
        return np.full(len(turns), self.far)

    def axis(self, coordinate: Coordinate, period: float, points: int) -> np.ndarray:
        return np.linspace(-self.extent, self.extent, self.points)


KINDS: dict[str, CoordinateKind] = {"oscillator": Oscillator(), "angle": Angle(), "unbound": Unbound()}
