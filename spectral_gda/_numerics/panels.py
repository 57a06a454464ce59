"""Functions of one variable as Legendre series on adaptive panels: their integrals, and the inverse of those.

The function is called on whole arrays. SciPy's integrators call it point by point, and take 200 times as long.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from spectral_gda._numerics.newton import iterate

# Each panel holds this many Legendre terms, found from the values at as many Gauss-Legendre nodes.
_TERMS = 16
_NODES = legendre.leggauss(_TERMS)[0]
_VALUES_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _TERMS - 1)).T
# A panel is resolved when its last two terms are below this fraction of all its terms, which is close to rounding.
_RESOLVED = 1e-14
# Last terms below this fraction that do not shrink when the panel is halved are the function's own rounding errors.
_NOISY = 1e-6
# Halving stops when more than this many panels are unresolved at once, which bounds the time and the memory.
_MOST_PANELS = 40_000


class Panels:
    """A piecewise Legendre series of `function`, between the first and the last of `edges`.

    Panels are halved until each is resolved. The first `edges` must be so close that no feature hides between the
    nodes. With `absolute`, a panel is also accepted if its error is negligible beside the whole integral.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, *, absolute: bool = False):
        low, high, parent_tail = edges[:-1], edges[1:], np.full(len(edges) - 1, np.inf)
        kept: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        total = 0.0
        while len(low):
            middle, half = (low + high) / 2, (high - low) / 2
            series = (
                function((middle[:, None] + half[:, None] * _NODES).ravel()).reshape(-1, _TERMS) @ _VALUES_TO_SERIES
            )
            size, tail = np.abs(series).sum(axis=1), np.abs(series[:, -2:]).sum(axis=1)
            done = ~(tail > _RESOLVED * size) | ((tail > 0.3 * parent_tail) & (tail < _NOISY * size))
            # A singularity is never resolved, so halving also ends near the spacing of doubles, or after 60 rounds.
            done |= (half < 1e-13 * np.abs(middle)) | (len(kept) > 60) | (len(low) > _MOST_PANELS)
            if absolute:
                done |= tail * half <= 1e-3 * _RESOLVED * (total + size @ half)
            total += size[done] @ half[done]
            kept.append((low[done], high[done], series[done]))
            low, high = np.append(low[~done], middle[~done]), np.append(middle[~done], high[~done])
            parent_tail = np.tile(tail[~done], 2)
        low, high, series = (np.concatenate(parts) for parts in zip(*kept, strict=True))
        order = np.argsort(low)
        self.edges, self._series = np.append(low[order], high.max()), series[order]
        self._half = np.diff(self.edges) / 2

    def integral(self, x: np.ndarray) -> np.ndarray:
        """The integral up to x, from the edge nearest 0. Beyond the ends, the function keeps its value there."""
        panel = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self._half) - 1)
        u = (x - self.edges[panel]) / self._half[panel] - 1
        return self._at(panel, u)[0]

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """The x at which `integral` is y, for a positive function, by Newton's method within one panel."""
        panel = np.clip(np.searchsorted(self._sums, y) - 1, 0, len(self._half) - 1)
        u = 2 * (y - self._sums[panel]) / (2 * self._half * self._series[:, 0])[panel] - 1

        def advance(moving: np.ndarray) -> np.ndarray:
            value, slope = self._at(panel[moving], u[moving])
            gap = value - y[moving]
            u[moving] -= gap / slope
            # The step just taken squares the relative gap, so one of 1e-10 is now far below rounding.
            return ~(np.abs(gap) > 1e-10 * (np.abs(slope) + np.abs(y[moving])))

        iterate(advance, len(y), 30)
        return np.asarray(self.edges[panel] + self._half[panel] * (u + 1))

    def oscillating_integral(self) -> tuple[complex, float]:
        """∫ f(x) exp(ix) dx and an estimate of its error, however many oscillations a panel holds.

        This is Filon's method. Over -1 < u < 1, ∫ P_n(u) exp(iωu) du = 2 iⁿ j_n(ω), with j_n the spherical Bessel
        function. The error counts the last terms of each panel, the rounding of the phase, and the values at the two
        ends.
        """
        from scipy.special import spherical_jn

        orders, half = np.arange(_TERMS), self._half
        moments = 2 * half[:, None] * np.array([1, 1j, -1, -1j])[orders % 4] * spherical_jn(orders, half[:, None])
        middle = self.edges[:-1] + half
        value = np.exp(1j * middle) @ (self._series * moments).sum(axis=1)
        # An error that is smooth across many oscillations cancels as the function does, so a long panel's is capped.
        weight = np.minimum(2 * half, _TERMS)
        errors = np.abs(self._series[:, -2:]).sum(axis=1) + 4e-16 * (2 + np.abs(middle)) * np.abs(self._series[:, 0])
        ends = abs(legendre.legval(-1, self._series[0])) + abs(self._series[-1].sum())
        return complex(value), float(errors @ weight + ends)

    @cached_property
    def _sums(self) -> np.ndarray:
        """The integral at each edge. It is summed outwards, so that a long tail does not round the middle away."""
        parts, start = 2 * self._half * self._series[:, 0], int(np.argmin(np.abs(self.edges)))
        return np.concatenate([-np.cumsum(parts[:start][::-1])[::-1], [0.0], np.cumsum(parts[start:])])

    def _at(self, panel: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The integral, and its derivative by u, at the local coordinate u of each panel, which runs from -1 to 1."""
        inside, series = np.clip(u, -1, 1), self._series[panel].T * self._half[panel]
        slope = legendre.legval(inside, series, tensor=False)
        value = legendre.legval(inside, legendre.legint(series, lbnd=-1), tensor=False)
        return self._sums[panel] + value + slope * (u - inside), slope
