"""The Poisson bracket of two Fourier series of jets, as a dealiased pseudo-spectral product."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spectral_gda._core.jets import jet_algebra
from spectral_gda._core.lattice import Lattice
from spectral_gda._core.products import ProductTable, product_table, sum_products
from spectral_gda._core.transform import Transform
from spectral_gda._flow.chart import Chart
from spectral_gda._flow.memory import require_memory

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

    Write the jets into `h` and `g` (part, term, mode), then call `add_to`. There is one part, the real one, if H is `even`
    in Q, and else two. One evaluation is one batch of inverse transforms, a jet product, and one batch of forward ones.
    `like` is an earlier bracket whose tables may serve again.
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
            8.0 * (2 * (rows + terms) * points + (2 * rows + 80 * terms * len(pairs)) * len(k)),
            "Lower `degree` or `cutoff`, or loosen `tolerance`.",
        )
        self.inverse, self.forward = Transform(self.lattice, rows), Transform(self.lattice, terms)
        self._spread: ProductTable = like._spread if like and like.chart is chart else _spread_table(chart, pairs)
        self._product = _product_table(chart.dofs, chart.degree, len(pairs))
        self._factors = np.vstack([k.any(axis=1), self.waves])
        self._inputs = np.empty((2 * len(pairs) * terms, len(k)))
        self.h, self.g = self._inputs.reshape(2, len(pairs), terms, len(k))
        self._fields, self._part = np.zeros((2 * rows, len(k))), np.empty((terms, len(k)))
        self._size = 1.0
        self.cost = points * (len(self._product.weight) + 10 * (rows + terms))

    def add_to(self, out: np.ndarray) -> None:
        """Add the bracket to `out` (part, term, mode). Overwrites `h` and `g`."""
        # G is brought to the size of H first, or the rounding of one would swamp the other.
        self.h[:, :, 0] = 0.0
        self._size = float(np.sqrt(np.vdot(self.g, self.g) / (np.vdot(self.h, self.h) or 1.0)))
        self.g *= 1 / (self._size or 1.0)
        fields = sum_products(self._spread, self._inputs, self._factors, self._fields)
        values = self.inverse.to_points(
            fields[: len(fields) // 2], fields[len(fields) // 2 :], self.inverse.plan.values
        )
        self.forward.analyse(sum_products(self._product, values, values, self.forward.plan.values))
        for part, rows in enumerate(out):
            rows += self.forward.part(part, self._part, self._size)

    def spill(self, term_weights: np.ndarray) -> np.ndarray:
        """The size of the last bracket in each bin of the lattice, those outside the mode set too."""
        return self._size * self.forward.spill(tuple(range(len(self.h))), term_weights)


def _spread_table(chart: Chart, pairs: list[tuple[Field, Field]]) -> ProductTable:
    """From the inputs to the coefficients of a, then (du_j/dP_j) ∂b/∂Q_j for each j: real parts, then imaginary ones.

    du/dP belongs with ∂a/∂u, but is cheaper here, where a field is still a short array of modes.
    """
    terms, blocks = chart.jets.size, len(pairs) * (chart.dofs + 1)
    entries = []
    for pair, (a, (real, imaginary)) in enumerate(pairs):
        turned = ((imaginary[0], -imaginary[1]), real)  # times i
        for j, matrix in enumerate([np.eye(terms), *chart.rescalings]):
            target, source = np.nonzero(matrix)
            for part, (row, sign) in enumerate(turned if j else a):
                block = part * blocks + pair * (chart.dofs + 1) + j
                factor = np.full(len(target), j)
                entries.append((block * terms + target, row * terms + source, factor, sign * matrix[target, source]))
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
