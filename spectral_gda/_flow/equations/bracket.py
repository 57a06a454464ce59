"""The Poisson bracket of two Fourier series of jets, as a dealiased pseudo-spectral product."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.folding import Folds, fold, unfold
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.products import ProductTable, product_table, sum_products
from spectral_gda._numerics.stepper import STORED_ARRAYS
from spectral_gda._numerics.transform import Transform

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]


class Bracket:
    """Σ_j (∂H/∂P_j ∂G/∂Q_j - ∂G/∂P_j ∂H/∂Q_j) on the modes of a lattice, with H_0 left out.

    The factors are transformed to the lattice's points, multiplied there as jets, and transformed back. `waves` are the
    modes' wave vectors (mode, dof), and `even` says that H is even in the angles, which halves the work.
    """

    def __init__(self, variables: JetVariables, lattice: Lattice, waves: np.ndarray, *, even: bool) -> None:
        terms = variables.jets.size
        pairs = 1 if even else 2  # of functions (a, b) whose derivatives are multiplied: see `_fold_factors`
        rows = pairs * (variables.dofs + 1) * terms
        size = 8.0 * ((rows + 2 * terms) * lattice.size + STORED_ARRAYS * pairs * terms * len(waves))
        require_memory(size, "Lower `degree` or `cutoff`, or loosen `tolerance`.")
        self._even = even
        self._scale = 1.0  # the factor by which G was divided in the last bracket
        self._inverse, self._forward = Transform(lattice, rows), Transform(lattice, terms)
        self._factors, self._sum = self._inverse.plan.values, self._forward.plan.empty()
        self._harmonics = self._factors.view(complex), self._sum.view(complex)
        self._chain_rule, self._waves, self._folds = variables.chain_rule, np.ascontiguousarray(waves.T), lattice.folds
        self._products = _product_table(variables.dofs, variables.degree, pairs)
        self.cost = lattice.size * (len(self._products.weight) + np.log2(lattice.size) * (rows + terms))

    def add(self, h: np.ndarray, g: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Add the bracket of H and G = i g to `out`. All three are laid out as an `Equation`'s unknown."""
        self._scale = _fold_factors(h, g, self._chain_rule, self._waves, self._folds, self._harmonics[0])
        self._inverse.plan.inverse(self._factors)
        self._forward.plan.forward(sum_products(self._products, self._factors, self._factors, self._sum))
        _collect(self._harmonics[1], self._folds, self._scale, out)
        return out

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        """The size of the last bracket in every bin of the lattice, with these weights for the jets' terms."""
        return self._scale * self._forward.amplitudes(self._sum, weights, real_part=self._even)


@kernel
def _fold_factors(
    h: np.ndarray, g: np.ndarray, chain_rule: Arrays, waves: np.ndarray, folds: Folds, out: np.ndarray
) -> float:
    """Fill `out` with the harmonics of the bracket's factors, and return the number by which G was divided.

    The bracket is the sum of ∂a/∂P · ∂b/∂Q over the pairs (a, b) = (H, G) and (G, -H). If H is even in Q then G is odd,
    and the bracket is the even part of the single pair (H + G, G - H). G is first divided to the size of H, so that the
    rounding error of neither swamps the other.

    A pair's rows hold a, and then (du_j/dP_j) ∂b/∂Q_j for each j. The factor du/dP, a sparse matrix, belongs with
    ∂a/∂u. It is cheaper here, on a few modes, than at all the points.
    """
    (starts, sources, entries), (dofs, count), terms = chain_rule, waves.shape, len(h)
    columns = h.shape[1] // count
    of_h = of_g = 0.0
    for term in range(terms):
        for n in range(h.shape[1] - columns):
            of_h, of_g = of_h + h[term, columns + n] ** 2, of_g + g[term, columns + n] ** 2
    scale = (of_g / of_h) ** 0.5 if of_h and of_g else 1.0

    # Real and imaginary parts stand in rows of their own, so that the loops over the modes vectorise.
    a, b, slope = np.empty((terms, 2, count)), np.empty((terms, 2, count)), np.empty((2, count))
    for pair in range(columns):
        first = pair * (dofs + 1) * terms
        for term in range(terms):
            if columns == 1:
                for m in range(count):
                    a[term, 0, m], b[term, 0, m] = h[term, m], -h[term, m]
                    a[term, 1, m] = b[term, 1, m] = g[term, m] / scale
            else:
                H, G, sign = (b[term], a[term], -1.0) if pair else (a[term], b[term], 1.0)
                for m in range(count):
                    H[0, m], H[1, m] = sign * h[term, 2 * m], sign * h[term, 2 * m + 1]
                    G[0, m], G[1, m] = -g[term, 2 * m + 1] / scale, g[term, 2 * m] / scale
            a[term, 0, 0] = 0.0  # H_0 is left out
            fold(a[term], folds, out[first + term])
        for row in range(dofs * terms):
            for m in range(count):
                slope[0, m] = slope[1, m] = 0.0
            j = row // terms
            for e in range(starts[row], starts[row + 1]):
                entry, source = entries[e], sources[e]
                for m in range(count):
                    slope[0, m] -= entry * waves[j, m] * b[source, 1, m]
                    slope[1, m] += entry * waves[j, m] * b[source, 0, m]
            fold(slope, folds, out[first + terms + row])
    return scale


@kernel
def _collect(harmonics: np.ndarray, folds: Folds, scale: float, out: np.ndarray) -> None:
    """Add `scale` times the coefficients in `harmonics` to `out`. With one column for a mode, that is the real part."""
    count = len(folds[0])
    columns, parts = out.shape[1] // count, np.empty((2, count))
    for term in range(len(out)):
        unfold(harmonics[term], folds, parts)
        for part in range(columns):
            for m in range(count):
                out[term, columns * m + part] += scale * parts[part, m]


@lru_cache(maxsize=32)
def _product_table(dofs: int, degree: int, pairs: int) -> ProductTable:
    """The products that give Σ_j (∂a/∂u_j) b_j, summed over the pairs, from the rows that `_fold_factors` made.

    b_j stands for (du_j/dP_j) ∂b/∂Q_j. The derivative ∂a/∂u_j needs no rows of its own: each of its terms is the next
    higher term of a, times that term's power of u_j.
    """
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
