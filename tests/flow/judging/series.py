"""Taylor polynomials and Fourier series on tensor grids, as the plain flow needs them."""

from functools import cache
from itertools import product

import numpy as np


class Taylor:
    """Polynomials in `dofs` variables, cut at a total degree, as vectors of coefficients."""

    def __init__(self, dofs, degree):
        powers = [n for n in product(range(degree + 1), repeat=dofs) if sum(n) <= degree]
        index = {n: i for i, n in enumerate(powers)}
        self.powers, self.degree, self.size = np.array(powers), degree, len(powers)
        sums = [(tuple(np.add(m, n)), index[m], index[n]) for m in powers for n in powers]
        self.pairs = np.array([(index[total], a, b) for total, a, b in sums if total in index])
        self.raised = np.array([[index.get(tuple(n + e), -1) for n in self.powers] for e in np.eye(dofs, dtype=int)])
        self.derivatives = np.zeros((dofs, self.size, self.size))
        for j, a in zip(*np.nonzero(self.raised >= 0), strict=True):
            self.derivatives[j, a, self.raised[j, a]] = self.powers[a, j] + 1

    def multiplier(self, polynomial):
        """The matrix that multiplies by `polynomial`."""
        matrix = np.zeros((self.size, self.size))
        matrix[self.pairs[:, 0], self.pairs[:, 2]] = polynomial[self.pairs[:, 1]]
        return matrix

    def expand(self, function):
        """The coefficients (term, …) of a real function of x about 0, by Cauchy's integral over the circles |x| = 1."""
        dofs = self.powers.shape[1]
        count = self.degree + {1: 32, 2: 6, 3: 4}[dofs]
        values = function(np.meshgrid(*[np.exp(2j * np.pi * np.arange(count) / count)] * dofs, indexing="ij"))
        return np.fft.fftn(values, axes=range(dofs), norm="forward")[tuple(self.powers.T)].real


taylor = cache(Taylor)


class Grid:
    """The modes with |k_j| ≤ cutoffs[j] and a last entry that is not negative, and as many points as they need.

    The last axis of an array runs over all the modes or all the points. These transforms are small, so they are
    products with matrices.
    """

    def __init__(self, cutoffs):
        self.cutoffs = cutoffs
        axes = [np.arange(-n, n + 1) for n in cutoffs[:-1]] + [np.arange(cutoffs[-1] + 1)]
        turns = [np.arange(-n, n + 1) / (2 * n + 1) for n in cutoffs]
        self.shape = tuple(map(len, axes))
        self.k, self.turns = (np.reshape(np.meshgrid(*x, indexing="ij"), (len(x), -1)) for x in (axes, turns))
        self.zero = int(np.flatnonzero(~self.k.any(axis=0))[0])
        *self._inverse, last = (np.exp(2j * np.pi * np.outer(x, k)) for x, k in zip(turns, axes, strict=True))
        self._forward = [matrix.conj().T / len(matrix) for matrix in self._inverse]
        self._last_inverse = (last.conj() * np.where(axes[-1] > 0, 2, 1)).view(float).T.copy()
        self._last_forward = last.conj().view(float) / len(last)

    def _along_full_axes(self, matrices, array):
        for j, matrix in enumerate(matrices):
            array = matrix @ array.reshape(-1, self.shape[j], int(np.prod(self.shape[j + 1 :])))
        return array

    def to_points(self, modes):
        half = self._along_full_axes(self._inverse, np.ascontiguousarray(modes)).reshape(-1, self.shape[-1])
        return (half.view(float) @ self._last_inverse).reshape(*modes.shape[:-1], -1)

    def to_modes(self, values):
        half = (values.reshape(-1, len(self._last_forward)) @ self._last_forward).view(complex)
        return self._along_full_axes(self._forward, half).reshape(*values.shape[:-1], -1)

    def take(self, modes, source):
        """`modes` of the grid `source` on this one, with zeros for those that it lacks."""
        taken = np.zeros((*modes.shape[:-1], self.k.shape[1]), complex)
        mine, theirs = ((np.abs(a.k.T) <= b.cutoffs).all(axis=1) for a, b in ((self, source), (source, self)))
        taken[..., mine] = modes[..., theirs]
        return taken

    def highest(self, chosen):
        """The greatest |k_j| among the chosen modes."""
        return np.abs(self.k[:, chosen]).max(axis=1, initial=0)

    def halved(self, modes):
        """k (mode, dof) and the coefficients, for the one of each pair ±k whose first non-zero entry is positive."""
        signs = np.sign(self.k[np.argmax(self.k != 0, axis=0), np.arange(self.k.shape[1])])
        kept = (self.k[-1] > 0) | (signs >= 0)
        return (self.k * signs).T[kept], np.where(signs < 0, modes.conj(), modes)[..., kept]
