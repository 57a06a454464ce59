"""Quartic force fields, and their levels by diagonalisation on a pruned basis of harmonic states."""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh


def states_within(weights, most):
    """All quanta with n · weights ≤ most, by rising n · weights."""
    states = np.zeros((1, 0), int)
    for j, weight in enumerate(weights):
        used = states @ weights[:j]
        parts = [states[used + n * weight <= most] for n in range(int(most / weight) + 1)]
        states = np.vstack([np.column_stack([part, np.full(len(part), n)]) for n, part in enumerate(parts)])
    return states[np.argsort(states @ weights, kind="stable")]


class Basis:
    """Operators between these states. Products are exact, because they pass through the states above."""

    def __init__(self, states):
        self.states, steps = states, np.eye(states.shape[1], dtype=int)
        hashes = np.random.default_rng(0).integers(1, 2**56, len(steps))
        for _ in range(2):
            states = np.vstack([states, (states[:, None] + steps).reshape(-1, len(steps))])
            states = states[np.sort(np.unique(states @ hashes, return_index=True)[1])]
        keys, self.lowering = states @ hashes, []
        order = np.argsort(keys)
        for j, column in enumerate(states.T):
            held = np.flatnonzero(column)
            below = order[np.searchsorted(keys[order], keys[held] - hashes[j])]
            self.lowering.append(sparse.csr_array((np.sqrt(column[held]), (below, held)), shape=(len(keys),) * 2))
        self.q = [(a + a.T) / np.sqrt(2) for a in self.lowering]
        self._products = {(): sparse.eye_array(len(keys), len(self.states), format="csr")}

    def product(self, modes):
        if modes not in self._products:
            self._products[modes] = self.q[modes[0] - 1] @ self.product(modes[1:])
        return self._products[modes]

    def taylor(self, rows):
        """Σ derivative Π q / Π n!, up to the fourth degree."""
        halves = defaultdict(list)
        for *modes, value in rows:
            factor = value / math.prod(map(math.factorial, Counter(modes).values()))
            halves[tuple(sorted(modes)[:2])].append(factor * self.product(tuple(sorted(modes)[2:])))
        return sum(self.product(first).T @ sum(rest[1:], rest[0]) for first, rest in halves.items())

    def hamiltonian(self, field):
        frequencies = np.array(field["frequencies"])
        matrix = sparse.diags_array((self.states + 0.5) @ frequencies) + self.taylor(field["constants"])
        for axis, constant in zip("xyz", field.get("rotational_constants", []), strict=False):
            parts = [
                sign * zeta * np.sqrt(frequencies[j - 1] / frequencies[i - 1] / 2)
                * (self.q[i - 1] @ ((self.lowering[j - 1] - self.lowering[j - 1].T) @ self.product(())))
                for own, first, second, zeta in field["coriolis"] if own == axis
                for sign, i, j in ((1, first, second), (-1, second, first))
            ]  # fmt: skip
            if parts:
                matrix = matrix + constant * sum(parts).T @ sum(parts)
            matrix = matrix - constant / 4 * sparse.eye_array(len(self.states))
        return sparse.csr_array(matrix)


def lowest(matrix, count):
    if matrix.shape[0] < 800:
        return linalg.eigvalsh(matrix.toarray(), subset_by_index=(0, count - 1))
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return np.sort(eigsh(matrix, count, which="SA", v0=start, tol=1e-8, return_eigenvectors=False))


def random_field(seed):
    """Two to six modes with constants of a molecule's size, half of them near a Fermi or a 1:1 resonance."""
    random = np.random.default_rng(seed)
    dofs = int(random.integers(2, 7))
    frequencies = random.uniform(600, 3300, dofs)
    if random.random() < 0.5:
        frequencies[1] = min(frequencies[0] * random.choice([1, 2]), 4000) + random.normal() * 40
    strength, rows = 10 ** random.uniform(-0.6, 0.1), []
    scales = strength * np.sqrt(frequencies / 3000)
    for degree, size in ((3, 300), (4, 60)):
        for modes in itertools.combinations_with_replacement(range(dofs), degree):
            value = size * scales[list(modes)].prod() * random.normal() / len(set(modes)) * 2
            if len(set(modes)) == 1 and degree == 4:
                value = 3 * abs(value)
            if len(set(modes)) == 1 or random.random() < 0.5:
                rows.append([*(mode + 1 for mode in modes), float(value)])
    return {"units": "cm-1", "frequencies": frequencies.tolist(), "constants": rows}
