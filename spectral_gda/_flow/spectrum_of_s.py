"""Which modes S needs at a given accuracy, foreseen from the spectrum of a coarser solution."""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import leading_sign
from spectral_gda._numerics.precision import EPSILON


class Extent:
    """A spectrum in `rank` angles, bounded along each axis and each diagonal. No bound exceeds `most` harmonics.

    Whatever the accuracy, the bounds take in the harmonics (mode, rank) that are `given`.
    """

    def __init__(self, rank: int, most: int) -> None:
        self._directions, self._most = _directions(rank), most
        self._tails = [_Tail(0, 0.0, 1.0)] * len(self._directions)

    def fit(self, harmonics: np.ndarray, sizes: np.ndarray) -> None:
        self._tails = [_Tail.of(along, sizes) for along in np.abs(self._directions @ harmonics.T)]

    def count(self, accuracy: float, given: np.ndarray) -> float:
        """About how many `modes` there would be, without listing them."""
        bounds = self._bounds(accuracy, given) + 0.5
        box = bounds[: self._directions.shape[1]]
        inside = (np.abs((_scattered(len(box)) * box) @ self._directions.T) <= bounds).all(axis=1)
        return float(np.prod(2 * box) / 2 * max(inside.mean(), 1 / len(inside)))

    def modes(self, accuracy: float, given: np.ndarray) -> np.ndarray:
        """The harmonics (mode, rank) that may exceed `accuracy`: zero, and then one of each pair."""
        bounds, rank = self._bounds(accuracy, given), self._directions.shape[1]
        sides = [bounds[0] + 1, *(2 * bounds[1:rank] + 1)]
        require_memory(
            24.0 * rank * np.prod(sides, dtype=float), 'Leave S out with evolve = ["H"], or loosen `tolerance`.'
        )
        harmonics = np.indices(sides).reshape(rank, -1).T - np.append(0, bounds[1:rank])
        for direction, bound in zip(self._directions[rank:], bounds[rank:], strict=True):
            harmonics = harmonics[np.abs(harmonics @ direction) <= bound]
        return np.ascontiguousarray(harmonics[leading_sign(harmonics) > 0])

    def _bounds(self, accuracy: float, given: np.ndarray) -> np.ndarray:
        """One step beyond the last harmonic that matters, so that the decay shows."""
        least = np.abs(self._directions @ given.T).max(axis=1)
        highest = np.maximum([tail.harmonic_at(accuracy) for tail in self._tails], least)
        return np.asarray(np.minimum(highest, self._most).astype(np.int64) + np.abs(self._directions).sum(axis=1))


@lru_cache(maxsize=8)
def _directions(rank: int) -> np.ndarray:
    """The axes, and then the diagonals. With more than three angles, only those of the planes are taken."""
    units = np.eye(rank, dtype=np.int64)
    diagonals = [units[i] + sign * units[j] for j in range(rank) for i in range(j) for sign in (1, -1)]
    diagonals += [np.array([1, *signs]) for signs in product((1, -1), repeat=2) if rank == 3]
    return np.vstack([units, *diagonals])


@lru_cache(maxsize=8)
def _scattered(rank: int) -> np.ndarray:
    """Enough points in the cube to measure a volume within it to about a tenth."""
    return np.random.default_rng(0).uniform(-1, 1, (100 * 2**rank, rank))


# A spectrum falls more slowly far out than where a coarse solution shows it, by up to about this factor.
FLATTENING = 0.85


class _Tail(NamedTuple):
    """A spectrum along one direction, as a geometric decay."""

    harmonic: int
    size: float  # at that harmonic
    rate: float  # at which the size's logarithm falls

    @classmethod
    def of(cls, harmonics: np.ndarray, sizes: np.ndarray) -> _Tail:
        """Fitted over the upper half of the harmonics that stand clear of rounding, less the last, which may alias."""
        envelope = np.zeros(harmonics.max() + 1)
        np.maximum.at(envelope, harmonics, sizes)
        envelope = np.maximum.accumulate(envelope[::-1])[::-1]
        high = int(np.count_nonzero(envelope > envelope[0] * EPSILON**0.5)) - 2
        if high < 1:
            return cls(2, 0.0, 1.0)
        rate = np.log(envelope[high // 2] / envelope[high]) / (high - high // 2)
        return cls(high, float(envelope[high]), max(FLATTENING * float(rate), 1 / len(envelope)))

    def harmonic_at(self, size: float) -> float:
        return float(self.harmonic + np.log(max(self.size / size, 1.0)) / self.rate)
