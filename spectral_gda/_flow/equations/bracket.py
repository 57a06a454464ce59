"""The Poisson bracket of two Fourier series of jets, as a dealiased pseudo-spectral product."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._numerics.compiled import kernel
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
        pairs = 1 if even else 2  # of functions (a, b) whose derivatives are multiplied: see `_fill_spectra`
        rows = pairs * (variables.dofs + 1) * terms
        size = 8.0 * (2 * (rows + terms) * lattice.size + STORED_ARRAYS * pairs * terms * len(waves))
        require_memory(size, "Lower `degree` or `cutoff`, or loosen `tolerance`.")
        self._even = even
        self._scale = 1.0  # the factor by which G was divided in the last bracket
        self._inverse, self._forward = Transform(lattice, rows), Transform(lattice, terms)
        self._chain_rule = variables.chain_rule
        self._modes = (np.ascontiguousarray(waves.T), lattice.bins, lattice.signs)
        self._products = _product_table(variables.dofs, variables.degree, pairs)
        self.cost = lattice.size * (len(self._products.weight) + np.log2(lattice.size) * (rows + terms))

    def add(self, h: np.ndarray, g: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Add the bracket of H and G = i g to `out`. All three are laid out as an `Equation`'s unknown."""
        inverse, forward = self._inverse.plan, self._forward.plan
        self._scale = _fill_spectra(h, g, self._chain_rule, self._modes, inverse.spectrum)
        fields = inverse.values
        inverse.inverse(fields)
        forward.forward(sum_products(self._products, fields, fields, forward.values))
        _collect(forward.spectrum, self._modes, self._scale / forward.size, out)
        return out

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        """The size of the last bracket in every bin of the lattice, with these weights for the jets' terms."""
        return self._scale * self._forward.amplitudes(weights, real_part=self._even)


@kernel
def _fill_spectra(h: np.ndarray, g: np.ndarray, chain_rule: Arrays, modes: Arrays, spectrum: np.ndarray) -> float:
    """Fill `spectrum` with the factors of the bracket, and return the number by which G was divided.

    The bracket is the sum of ∂a/∂P · ∂b/∂Q over the pairs (a, b) = (H, G) and (G, -H). If H is even in Q then G is odd,
    and the bracket is the even part of the single pair (H + G, G - H). G is first divided to the size of H, so that the
    rounding error of neither swamps the other.
    """
    terms, count = len(h), len(modes[1])
    columns = h.shape[1] // count
    of_h = of_g = 0.0
    for term in range(terms):
        for n in range(columns, h.shape[1]):
            of_h, of_g = of_h + h[term, n] ** 2, of_g + g[term, n] ** 2
    scale = (of_g / of_h) ** 0.5 if of_h and of_g else 1.0
    a, b = np.empty((terms, count), np.complex128), np.empty((terms, count), np.complex128)
    for pair in range(columns):
        for term in range(terms):
            for m in range(count):
                if columns == 1:
                    H, G = complex(h[term, m], 0.0), complex(0.0, g[term, m] / scale)
                    a[term, m], b[term, m] = H + G, G - H
                else:
                    H = complex(h[term, 2 * m], h[term, 2 * m + 1])
                    G = complex(-g[term, 2 * m + 1] / scale, g[term, 2 * m] / scale)
                    a[term, m], b[term, m] = (G, -H) if pair else (H, G)
        rows = len(spectrum) // columns
        _fill_pair(a, b, chain_rule, modes, spectrum[pair * rows : (pair + 1) * rows])
    return scale


@kernel
def _collect(spectrum: np.ndarray, modes: Arrays, scale: float, out: np.ndarray) -> None:
    """Add `scale` times each mode's bin of `spectrum` to `out`. A bin whose sign is -1 holds the conjugate."""
    _, bins, signs = modes
    columns = out.shape[1] // len(bins)
    for term in range(len(out)):
        for m in range(len(bins)):
            out[term, columns * m] += scale * spectrum[term, bins[m]].real
            if columns == 2:
                out[term, 2 * m + 1] += scale * signs[m] * spectrum[term, bins[m]].imag


@kernel
def _fill_pair(a: np.ndarray, b: np.ndarray, chain_rule: Arrays, modes: Arrays, spectrum: np.ndarray) -> None:
    """Put a in the first rows of `spectrum`, and then (du_j/dP_j) ∂b/∂Q_j for each j, all without their means.

    The factor du/dP, a sparse matrix, belongs with ∂a/∂u. It is cheaper here, on a few modes, than at all the points.
    """
    (starts, columns, entries), (waves, bins, signs), (terms, count) = chain_rule, modes, a.shape
    total = np.empty(count, np.complex128)
    for row in range(len(spectrum)):
        for n in range(spectrum.shape[1]):
            spectrum[row, n] = 0.0
        if row < terms:
            for m in range(1, count):
                spectrum[row, bins[m]] = complex(a[row, m].real, signs[m] * a[row, m].imag)
            continue
        for m in range(count):
            total[m] = 0.0
        for e in range(starts[row - terms], starts[row - terms + 1]):
            entry, source = entries[e], b[columns[e]]
            for m in range(count):
                total[m] += complex(entry * source[m].real, entry * source[m].imag)
        wave = waves[row // terms - 1]
        for m in range(1, count):
            spectrum[row, bins[m]] = complex(-wave[m] * total[m].imag, signs[m] * wave[m] * total[m].real)


@lru_cache(maxsize=32)
def _product_table(dofs: int, degree: int, pairs: int) -> ProductTable:
    """The table of products that gives Σ_j (∂a/∂u_j) b_j, summed over the pairs, from the rows that `_fill_pair` made.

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
