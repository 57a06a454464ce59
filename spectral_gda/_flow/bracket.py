"""The Poisson bracket of two Fourier series of jets, as a dealiased pseudo-spectral product."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spectral_gda._flow.chart import Chart
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.products import ProductTable, product_table, sum_products
from spectral_gda._numerics.transform import Transform

# A field is a combination of the inputs: (row of the input, sign) for its real part, then for its imaginary part.
Field = tuple[tuple[int, float], tuple[int, float]]

# The bracket is Σ ∂a/∂P ∂b/∂Q over pairs of fields (a, b). In general they are (H, G) and (G, -H), from the inputs
# Re H, Im H, Re g, Im g. When H is even in Q, G is odd, and the even part of the one pair (H + G, G - H) is enough.
_GENERAL: list[tuple[Field, Field]] = [
    (((0, 1.0), (1, 1.0)), ((3, -1.0), (2, 1.0))),
    (((3, -1.0), (2, 1.0)), ((0, -1.0), (1, -1.0))),
]
_EVEN: list[tuple[Field, Field]] = [(((0, 1.0), (1, 1.0)), ((0, -1.0), (1, 1.0)))]


class Bracket:
    """Σ_j (∂H/∂P_j ∂G/∂Q_j - ∂H/∂Q_j ∂G/∂P_j) on the modes `k`, leaving out H_0, for G = i g.

    If H is `even` in Q, its jets and those of g have real parts only. One evaluation is one batch of inverse
    transforms, a jet product, and one batch of forward ones. `like` is an earlier bracket whose tables may serve again.
    """

    def __init__(
        self,
        chart: Chart,
        k: np.ndarray,
        waves: np.ndarray,
        *,
        even: bool,
        strong: np.ndarray | None = None,
        like: Bracket | None = None,
    ) -> None:
        self.chart, self.lattice, self.waves = chart, Lattice(k, strong=strong), np.ascontiguousarray(waves.T)
        pairs = _EVEN if even else _GENERAL
        terms, points = chart.jets.size, self.lattice.size
        rows = len(pairs) * (chart.dofs + 1) * terms
        require_memory(
            8.0 * (2 * (rows + terms) * points + 80 * terms * len(pairs) * len(k)),
            "Lower `degree` or `cutoff`, or loosen `tolerance`.",
        )
        self.inverse, self.forward = Transform(self.lattice, rows), Transform(self.lattice, terms)
        self._spread: ProductTable = like._spread if like and like.chart is chart else _spread_table(chart, pairs)
        self._product = _product_table(chart.dofs, chart.degree, len(pairs))
        self._factors = np.vstack([k.any(axis=1), self.waves])
        self._parts, self._size = tuple(range(len(pairs))), 1.0
        self.cost = points * (len(self._product.weight) + 10 * (rows + terms))

    def add(self, h: np.ndarray, g: np.ndarray, out: np.ndarray) -> None:
        """Add the bracket to `out`. All three are (row, mode), with the jets' real parts first."""
        inverse, forward, signs = self.inverse, self.forward, self.lattice.signs
        self._size = _spread(h, g, *self._spread, self._factors, inverse.slots, signs, inverse.flat)
        inverse.plan.inverse(values := inverse.plan.values)
        forward.analyse(sum_products(self._product, values, values, forward.plan.values))
        _collect(forward.flat, forward.slots, signs, self._size / self.lattice.size, out)

    def spill(self, term_weights: np.ndarray) -> np.ndarray:
        """The size of the last bracket in each bin of the lattice, those outside the mode set too."""
        return self._size * self.forward.spill(self._parts, term_weights)


@kernel
def _spread(
    h: np.ndarray,
    g: np.ndarray,
    target: np.ndarray,
    starts: np.ndarray,
    source: np.ndarray,
    factor: np.ndarray,
    weight: np.ndarray,
    factors: np.ndarray,
    slots: np.ndarray,
    signs: np.ndarray,
    spectrum: np.ndarray,
) -> float:
    """Fill the spectrum of every field by `_spread_table`. Returns the size of g beside h, by which g has been divided.

    That keeps the rounding of the one from swamping the other.
    """
    modes = len(slots)
    of_h = of_g = 0.0
    for row in range(len(h)):
        for m in range(modes):
            of_h += (h[row, m] * factors[0, m]) ** 2
            of_g += g[row, m] ** 2
    size = (of_g / of_h) ** 0.5 if of_h else 0.0
    for row in range(len(spectrum)):
        for n in range(spectrum.shape[1]):
            spectrum[row, n] = 0.0
    total = np.empty(modes)
    for i in range(len(target) if size else 0):
        for m in range(modes):
            total[m] = 0.0
        for e in range(starts[i], starts[i + 1]):
            inputs, row, scale = (
                (h, source[e], weight[e]) if source[e] < len(h) else (g, source[e] - len(h), weight[e] / size)
            )
            for m in range(modes):
                total[m] += scale * inputs[row, m]
        row, part, which = target[i] // 2, np.uint64(target[i] % 2), factor[starts[i]]
        for m in range(modes):
            spectrum[row, slots[m] + part] = total[m] * factors[which, m] * (signs[m] if part else 1.0)
    return size


@kernel
def _collect(spectrum: np.ndarray, slots: np.ndarray, signs: np.ndarray, scale: float, out: np.ndarray) -> None:
    for row in range(len(out)):
        term, part = row % len(spectrum), np.uint64(row // len(spectrum))
        for m in range(len(slots)):
            out[row, m] += scale * spectrum[term, slots[m] + part] * (signs[m] if part else 1.0)


def _spread_table(chart: Chart, pairs: list[tuple[Field, Field]]) -> ProductTable:
    """From the inputs to the coefficients of a, then (du_j/dP_j) ∂b/∂Q_j for each j. Odd targets are imaginary parts.

    du/dP belongs with ∂a/∂u, but is cheaper here, where a field is still a short array of modes.
    """
    terms = chart.jets.size
    entries = []
    for pair, (a, (real, imaginary)) in enumerate(pairs):
        turned = ((imaginary[0], -imaginary[1]), real)  # times i
        for j, matrix in enumerate([np.eye(terms), *chart.rescalings]):
            target, source = np.nonzero(matrix)
            for part, (row, sign) in enumerate(turned if j else a):
                rows = (pair * (chart.dofs + 1) + j) * terms + target
                factor = np.full(len(target), j)
                entries.append((2 * rows + part, row * terms + source, factor, sign * matrix[target, source]))
    return product_table(*map(np.concatenate, zip(*entries, strict=True)))


@lru_cache(maxsize=32)
def _product_table(dofs: int, degree: int, pairs: int) -> ProductTable:
    """Σ_j (∂a/∂u_j) b_j over the pairs, from the fields' values. The derivative only shifts the jet's index."""
    jets = jet_algebra(dofs, degree)
    target, first, second = jets.pairs
    entries = []
    for j, unit in enumerate(np.eye(dofs, dtype=np.int64)):
        raised = jets.index(jets.powers + unit)[first]
        held = raised >= 0
        for start in np.arange(pairs) * (dofs + 1) * jets.size:
            right = start + (1 + j) * jets.size + second[held]
            entries.append((target[held], start + raised[held], right, jets.powers[raised[held], j]))
    return product_table(*map(np.concatenate, zip(*entries, strict=True)))
