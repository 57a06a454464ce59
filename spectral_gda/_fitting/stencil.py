"""Where to sample a function of the normal coordinates, and its Taylor series from those samples.

Each point displaces only a few modes, its *support*. What the function gains there over the smaller supports comes from
the monomials that hold exactly those modes, so the series is found one small linear system at a time. A gradient is
sampled, so a support of s modes gives the force constants of up to s + 1.

At order 4 the levels feel only the constants of up to three different modes, and at order 6 those of up to four, apart
from resonances among more. The others are not computed. But the partners of a degenerate mode count as one mode, since
a symmetry turns their constants into each other.
"""

from __future__ import annotations

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

# For each degree of the field and each size of support: the points, in steps along its modes. Each is taken with its
# opposite. They are the fewest that determine the gradient's monomials, except that degree 6 goes two degrees further
# on one and two modes. That makes its levels ten times more precise, for two fifths more points.
_PATTERNS = {
    4: [[(1,), (2,)], [(1, 1), (1, -1)], [(1, 1, 1)]],
    6: [
        [(1,), (2,), (3,), (4,)],
        [(i, sign * j) for i in (1, 2, 3) for j in range(1, 5 - i) for sign in (1, -1)],
        [(1, 1, 1), (1, 1, -1), (1, -1, 1), (-1, 1, 1), (2, 1, -1), (-1, 2, 1), (1, -1, 2)],
        [(1, 1, 1, -1), (1, 1, -1, 1), (1, -1, 1, 1), (-1, 1, 1, 1)],
        [(1, 1, 1, 1, 1)],
    ],
}
DEGREES = tuple(_PATTERNS)


class Derivative(NamedTuple):
    """The derivatives of one order that the supports of one size give."""

    modes: np.ndarray  # (derivative, order): the modes along which each is taken, counted from 0
    values: np.ndarray  # (derivative, function), with lengths in steps
    support_size: int


class Stencil:
    """The points for a field of some `degree`. Modes with the same number in `groups` count as one."""

    def __init__(self, groups: np.ndarray, degree: int) -> None:
        self._degree, self._mode_count = degree, len(groups)
        self._supports: list[list[tuple[int, ...]]] = []  # by size, from 1
        group_of = groups.tolist()
        smaller: list[tuple[int, ...]] = [()]
        for _ in _PATTERNS[degree]:
            larger = ((*old, mode) for old in smaller for mode in range(max(old, default=-1) + 1, len(groups)))
            smaller = [support for support in larger if len({group_of[mode] for mode in support}) <= degree // 2]
            self._supports += [smaller] if smaller else []

    def points(self) -> np.ndarray:
        """All the points (point, mode), in steps. The first is the origin."""
        blocks = [np.zeros((1, self._mode_count), np.int8)]
        for size, supports in enumerate(self._supports, start=1):
            pattern = _pattern(self._degree, size)
            block = np.zeros((len(supports), len(pattern), self._mode_count), np.int8)
            np.put_along_axis(block, np.array(supports)[:, None, :], pattern, axis=2)
            blocks.append(block.reshape(-1, self._mode_count))
        return np.concatenate(blocks)

    def derivatives(self, samples: np.ndarray) -> list[Derivative]:
        """The derivatives at the origin, of orders 1 to `degree` − 1, of functions sampled as (point, function)."""
        coefficients: list[np.ndarray] = []  # by size of support: (support, monomial, function)
        rows = {support: row for supports in self._supports for row, support in enumerate(supports)}
        found, start = [], 1
        for size, supports in enumerate(self._supports, start=1):
            pattern, powers = _pattern(self._degree, size), _monomials(self._degree, size)
            end = start + len(supports) * len(pattern)
            gains, start = samples[start:end].reshape(len(supports), len(pattern), -1) - samples[0], end
            for fewer in range(1, size):
                for places in itertools.combinations(range(size), fewer):
                    parts = [rows[tuple(support[place] for place in places)] for support in supports]
                    design = _design(pattern[:, places], _monomials(self._degree, fewer))
                    gains = gains - design @ coefficients[fewer - 1][parts]
            coefficients.append(np.linalg.pinv(_design(pattern, powers)) @ gains)
            found += [
                Derivative(
                    np.repeat(supports, exponents, axis=1),
                    coefficients[-1][:, column] * math.prod(map(math.factorial, exponents)),
                    size,
                )
                for column, exponents in enumerate(powers)
                if exponents.sum() < self._degree
            ]
        return found


def point_count(mode_count: int, degree: int) -> int:
    """The number of points of a stencil without degenerate modes."""
    return 1 + sum(math.comb(mode_count, size) * len(_pattern(degree, size)) for size in range(1, degree // 2 + 1))


def _pattern(degree: int, size: int) -> np.ndarray:
    half = np.array(_PATTERNS[degree][size - 1])
    return np.concatenate([half, -half])


def _design(points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The monomials' values (point, monomial)."""
    return np.asarray(np.prod(points[:, None].astype(float) ** powers, axis=2))


@cache
def _monomials(degree: int, size: int) -> np.ndarray:
    """The exponents (monomial, mode) that are fitted on a support.

    On one or two modes there are as many as points. Those beyond the gradient's own degree are not wanted, but would
    otherwise spoil the others.
    """
    highest = degree - 1 if size > 2 else len(_pattern(degree, 1))
    return np.array(
        [
            exponents
            for exponents in itertools.product(range(1, highest + 1), repeat=size)
            if sum(exponents) < highest or (sum(exponents) == highest and (size > 2 or exponents[0] % 2 == 0))
        ]
    )
