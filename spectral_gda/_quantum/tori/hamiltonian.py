"""The matrix of H by the midpoint rule, with H_k taken from the nearest torus that has been flowed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import gammaln

from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import keys, locate, mode_set
from spectral_gda._quantum.matrix import ADVICE, Diagonal, Pairs
from spectral_gda._quantum.tori.local_hamiltonian import Jets, LocalHamiltonian, LostTorus
from spectral_gda._quantum.tori.well import Well

# Tori that are wanted in one round, and are nearer to each other than this in √(n + ½), are served by one flow.
LEAST_SEPARATION = 0.75
# A mode is left out if it moves a level by less than this fraction of the tolerance. There are many, and they add up.
WEAK_MODE = 0.01

# Flows the tori with these quanta, and returns the outcomes in the same order. The number is the progress to report.
Flows = Callable[[Sequence[np.ndarray], float], Sequence[LocalHamiltonian | LostTorus]]


class EffectiveHamiltonian:
    """H_k over a whole well, pieced together from the local Hamiltonians of some tori.

    Tori are given by their quanta (torus, dof), which are half-integers for a torus midway between two states. A local
    Hamiltonian also serves the images of its torus under the permutations in `symmetries`.
    """

    def __init__(self, well: Well, symmetries: np.ndarray, tolerance: float, flows: Flows, count: int) -> None:
        self.well, self.symmetries, self.tolerance = well, symmetries, tolerance
        self.hbar, self.frequencies = well.hbar, well.frequencies
        self.margin, self.shells = np.inf, np.arange(well.dofs)  # every usable state is in the basis, each by itself
        self.flows, self._flow, self._count = 0, flows, count
        self.couplings = np.zeros((0, well.dofs), np.int64)  # the modes that matter, one of each ±k
        self._outcomes: dict[tuple[float, ...], LocalHamiltonian | LostTorus] = {}
        self._images: list[tuple[LocalHamiltonian, np.ndarray]] = []
        self._centres = np.zeros((0, well.dofs))

    def __bool__(self) -> bool:
        return bool(self._images)

    @property
    def _room(self) -> int:
        """How many more flows may be made. The limit ends the search in a well whose levels never settle."""
        return 60 + 2 * self._count - self.flows

    def refine(self, tori: np.ndarray, done: float, count: int = 0) -> bool:
        """Flow these tori, but for each that is close to an earlier one of them. True if any was flowed."""
        tori, self._count = tori[~self.settled(tori)].astype(float), max(self._count, count)
        chosen: list[np.ndarray] = []
        while len(tori) and len(chosen) < self._room:
            chosen.append(tori[0])
            for permutation in self.symmetries:
                tori = tori[np.linalg.norm(radii(tori) - radii(chosen[-1][permutation]), axis=1) > LEAST_SEPARATION]
        for quanta, outcome in zip(chosen, self._flow(chosen, done), strict=True):
            self._add(quanta, outcome)
        return bool(chosen)

    def _add(self, quanta: np.ndarray, outcome: LocalHamiltonian | LostTorus) -> None:
        self.flows += 1
        for permutation in self.symmetries:
            back = np.argsort(permutation)
            if tuple(quanta[back]) not in self._outcomes:
                self._outcomes[tuple(quanta[back])] = outcome
                if isinstance(outcome, LocalHamiltonian):
                    self._images.append((outcome, permutation))
                    self._centres = np.vstack([self._centres, radii(quanta[back])])
                    self.couplings = mode_set(self.couplings, self._couplings(outcome)[:, back])[1:]

    def settled(self, quanta: np.ndarray) -> np.ndarray:
        """The tori for which no further flow would help, or can be afforded."""
        flowed = np.array([tuple(torus) in self._outcomes for torus in quanta.tolist()], bool)
        return np.asarray(flowed | self.broken(quanta) | (self._room <= 0))

    def broken(self, quanta: np.ndarray) -> np.ndarray:
        """The tori whose flow broke down, or that lie beyond such a one."""
        flags = np.zeros(len(quanta), bool)
        for torus in self.failures:
            flags |= (quanta >= torus).all(axis=1)
        return flags

    @property
    def failures(self) -> dict[tuple[float, ...], LostTorus]:
        return {torus: outcome for torus, outcome in self._outcomes.items() if isinstance(outcome, LostTorus)}

    def nearest(self, quanta: np.ndarray) -> Iterator[tuple[np.ndarray, LocalHamiltonian, np.ndarray]]:
        """For each local Hamiltonian: the tori that it serves, and the permutation that takes them near its torus."""
        owners = np.argmin((self._centres**2).sum(axis=1) - 2 * radii(quanta) @ self._centres.T, axis=1)
        for owner in np.unique(owners):
            yield np.flatnonzero(owners == owner), *self._images[owner]

    def coefficients(self, k: np.ndarray, quanta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H_k and its error, for pairs of a wave vector and a torus."""
        layers = np.zeros((3, len(k)), np.result_type(*(local.final.values for local, _ in self._images)))
        for served, local, permutation in self.nearest(quanta):
            layers[:, served] = local.final(
                k[served][:, permutation], self.well.actions(quanta[served][:, permutation])
            )
        # The change with the degree and the highest terms both measure the error. Either can pass through zero by
        # chance far from the torus, so take the larger.
        return layers[0], np.abs(layers[1:]).max(axis=0)

    def diagonal(self, quanta: np.ndarray) -> Diagonal:
        zero = np.zeros(quanta.shape, np.int64)
        energy, error = self.coefficients(zero, quanta)
        frequencies = np.empty(quanta.shape)
        for served, local, permutation in self.nearest(quanta):
            actions = self.well.actions(quanta[served][:, permutation])
            frequencies[np.ix_(served, permutation)] = gradients(local.final, zero[served], actions).real.T
            error[served] = np.maximum(error[served], local.systematic_error)
        # Tori further out than one with a systematic error are at least as hard, whichever torus serves them.
        for local, permutation in self._images:
            error = np.maximum(error, local.systematic_error * (quanta[:, permutation] >= local.quanta).all(axis=1))
        return Diagonal(energy.real, error, frequencies)

    def elements(self, basis: np.ndarray) -> tuple[Pairs, np.ndarray, np.ndarray]:
        """⟨n + k|H|n⟩ = H_k(ħ(n + k/2 + ½)) times the ladder factor, and its error."""
        pairs = coupled_pairs(basis, self.couplings)
        k, midpoints = pairs.k, pairs.midpoints
        values, errors = self.coefficients(k, midpoints)
        factor = ladder_factor(k, midpoints)
        return pairs, values * factor, errors * factor

    def energies_beyond(self, pairs: Pairs, values: np.ndarray, diagonal: Diagonal) -> np.ndarray:
        """The energies of the states outside the basis.

        The jets may not reach so far. So each is extrapolated from the states that couple to it, by their frequencies.
        """
        rise = self.hbar * (pairs.k * diagonal.frequencies[pairs.source]).sum(axis=1)
        weights = np.abs(values) ** 2 + np.finfo(float).tiny
        sums = [
            np.bincount(pairs.target, weights * each, len(pairs.states))
            for each in (diagonal.energy[pairs.source] + rise, 1)
        ]
        return np.asarray(np.divide(*(each[len(diagonal.energy) :] for each in sums)))

    def _couplings(self, local: LocalHamiltonian) -> np.ndarray:
        """The modes that could shift a level noticeably, directly or in second order."""
        variables, k, values = local.final
        sizes = np.abs(values[0]).sum(axis=1)
        frequencies = np.array([self.well.frequencies, variables.gradient(values[0, 0].real)])
        gaps = self.well.hbar * np.abs(frequencies @ k.T).min(axis=0)
        return np.asarray(k[sizes**2 > WEAK_MODE * self.tolerance * np.maximum(gaps, self.tolerance)])


def coupled_pairs(basis: np.ndarray, modes: np.ndarray) -> Pairs:
    """Every pair that one of ±`modes` makes from a state of `basis`."""
    k = np.concatenate([modes, -modes])
    per_pair = 5 * k.shape[1] + 16  # numbers, in the arrays made here and in those of the matrix elements
    require_memory(8.0 * len(basis) * len(k) * per_pair, ADVICE)
    reached = basis[:, None] + k
    source, mode = np.nonzero((reached >= 0).all(axis=2))
    reached = reached[source, mode]
    target = locate(reached, basis)
    outside = np.flatnonzero(target < 0)
    _, first, index = np.unique(keys(reached[outside]), return_index=True, return_inverse=True)
    target[outside] = len(basis) + index
    return Pairs(np.concatenate([basis, reached[outside[first]]]), source, target)


def ladder_factor(k: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
    """⟨n + k|H|n⟩ / H_k(midpoint) = Π_j √((n_j + |k_j|)! / n_j!) / (n_j + (|k_j| + 1)/2)^(|k_j|/2).

    n_j is the lesser of the two. This makes the midpoint rule exact for powers of ladder operators, and tends to 1 for
    large quanta.
    """
    half = np.abs(k) / 2
    logarithm = (gammaln(midpoints + half + 1) - gammaln(midpoints - half + 1)) / 2 - half * np.log(midpoints + 0.5)
    return np.asarray(np.exp(logarithm.sum(axis=1)))


def radii(quanta: np.ndarray) -> np.ndarray:
    """√(n + ½). In these coordinates, the Taylor series of every torus holds about equally far."""
    return np.sqrt(quanta + 0.5)


def gradients(jets: Jets, k: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """∂H_k/∂J (dof, pair) of the first layer, by central differences: the jet of a derivative would lack a degree."""
    first = jets._replace(values=jets.values[:1])
    # With this relative step, the errors of truncation and of rounding are both far below what matters.
    steps = 1e-4 * np.eye(k.shape[1])[:, None] * actions
    return np.array([(first(k, actions + h)[0] - first(k, actions - h)[0]) / (2 * h.sum(axis=1)) for h in steps])
