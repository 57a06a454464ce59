"""Quantum answers that owe nothing to the package: diagonalisation on harmonic states, or on a grid."""

import functools
import math
import tomllib
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import eigsh

import spectral_gda as gda

NAMES = "xyzuvw"


@dataclass(frozen=True)
class Polynomial:
    """H = Σ (p² + ω² x²)/2 + Σ c Π x^n, with `terms` from the powers n to c."""

    frequencies: tuple[float, ...]
    terms: dict[tuple[int, ...], float]
    hbar: float = 1.0

    @property
    def case(self):
        names = NAMES[: len(self.frequencies)]
        parts = [f"(p{x}^2 + {w * w!r}*{x}^2)/2" for x, w in zip(names, self.frequencies, strict=True)]
        for powers, value in self.terms.items():
            parts.append("*".join([f"({value!r})", *(f"{x}^{n}" for x, n in zip(names, powers, strict=True) if n)]))
        coordinates = {x: {"momentum": f"p{x}"} for x in names}
        return gda.load_case({"hamiltonian": " + ".join(parts), "hbar": self.hbar, "coordinates": coordinates})

    def matrix(self, size, *, total=None):
        """H on `size` states of each oscillator, with at most `total` quanta in all; and the states' quanta."""

        def power(frequency, n):
            lowering = np.diag(np.sqrt(np.arange(1, size + n)), 1)
            x = (lowering + lowering.T) * np.sqrt(self.hbar / (2 * frequency))
            return sparse.csr_array(np.linalg.matrix_power(x, n)[:size, :size])

        quanta = np.indices([size] * len(self.frequencies)).reshape(len(self.frequencies), -1).T
        matrix = sparse.diags_array(self.hbar * (quanta + 0.5) @ self.frequencies)
        for powers, value in self.terms.items():
            matrix = matrix + value * functools.reduce(sparse.kron, map(power, self.frequencies, powers))
        kept = np.flatnonzero(quanta.sum(axis=1) <= (np.inf if total is None else total))
        return sparse.csr_array(matrix)[kept][:, kept], quanta[kept]

    def levels(self, count, size):
        """The lowest levels, on the states with fewer than `size` quanta in all."""
        return linalg.eigvalsh(self.matrix(size, total=size - 1)[0].toarray(), subset_by_index=(0, count - 1))

    def sparse_levels(self, count, size):
        """The lowest levels by Lanczos iteration, on `size` states of each oscillator."""
        matrix = self.matrix(size)[0]
        start = np.random.default_rng(0).standard_normal(matrix.shape[0])
        return np.sort(eigsh(matrix, count + 4, sigma=0.0, v0=start, return_eigenvectors=False))[:count]

    def first_order_levels(self, count, size):
        """Degenerate first-order theory: H within each group of states that have one harmonic energy."""
        matrix, quanta = self.matrix(size, total=size - 1)
        harmonic = (quanta @ self.frequencies).round(9)
        return linalg.eigvalsh(matrix.toarray() * (harmonic[:, None] == harmonic))[:count]

    def states(self, count, size, axes):
        """The lowest levels, and their wavefunctions (level, *grid)."""
        matrix, quanta = self.matrix(size, total=size - 1)
        energies, vectors = linalg.eigh(matrix.toarray(), subset_by_index=(0, count - 1))
        values = np.zeros((count, *[size] * len(axes)))
        values[(slice(None), *quanta.T)] = vectors.T
        for frequency, axis in zip(self.frequencies, axes, strict=True):
            values = np.tensordot(values, hermite_functions(size, axis, np.sqrt(self.hbar / frequency)), (1, 0))
        return energies, values


def hermite_functions(count, x, width):
    n = np.arange(count)[:, None]
    norms = np.sqrt(2.0**n * special.factorial(n) * np.sqrt(np.pi) * width)
    return special.eval_hermite(n, x / width) * np.exp(-((x / width) ** 2) / 2) / norms


def momentum_matrix(x, hbar=1.0):
    """-iħ d/dx on an even grid with an odd number of points, by Fourier transforms."""
    waves = 2 * np.pi * np.fft.fftfreq(len(x), x[1] - x[0])
    return np.fft.ifft(hbar * waves[:, None] * np.fft.fft(np.eye(len(x)), axis=0), axis=0)


def water():
    """The built-in force field. Its dimensionless coordinates are q = √ω x."""
    field = tomllib.loads(gda.load_case("water").to_toml())["force_field"]
    frequencies, terms = np.array(field["frequencies"]), {}
    for *modes, value in field["constants"]:
        powers = tuple(modes.count(mode) for mode in (1, 2, 3))
        terms[powers] = value * np.prod(frequencies ** (np.array(powers) / 2)) / math.prod(map(math.factorial, powers))
    return Polynomial(tuple(frequencies), terms)


def chain(dofs):
    terms = {tuple(2 * (i == j) + (i == j + 1) for i in range(dofs)): 0.1 for j in range(dofs - 1)}
    return Polynomial(tuple(math.sqrt(w) for w in (1, 2, 3, 5, 7, 11)[:dofs]), terms)


def random_polynomial(seed):
    """One to three oscillators with cubic and quartic terms, weak to strong, half of them on or near a resonance."""
    random = np.random.default_rng(seed)
    dofs = int(random.choice([1, 2, 2, 2, 3]))
    frequencies = random.uniform(0.6, 2, dofs)
    if dofs > 1 and random.random() < 0.5:
        frequencies[1] = frequencies[0] * random.choice([1, 2, 3, 0.5, 1.5]) * random.choice([1, 1.001, 1.02, 0.95])
    strength, terms = 10 ** random.uniform(-2, -0.9), {}
    for _ in range(random.integers(1, 3 + 2 * dofs)):
        order = random.choice([3, 3, 4])
        powers = np.bincount(random.integers(0, dofs, order), minlength=dofs)
        size = (strength if order == 3 else 3 * strength**2) * np.prod(frequencies ** (powers / 2))
        terms[tuple(powers.tolist())] = float(random.normal() * size * frequencies.min() / 2)
    return Polynomial(tuple(frequencies.tolist()), terms)


PULLEN_EDMONDS = Polynomial((1.0, 1.0), {(2, 2): 0.05})
HENON_HEILES = Polynomial((1.0, 1.0), {(1, 2): math.sqrt(0.0125), (3, 0): -math.sqrt(0.0125) / 3})
BARBANIS = Polynomial((1.3, 0.7), {(2, 1): -0.1, (0, 3): -0.01})
