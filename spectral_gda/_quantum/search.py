"""The search for the lowest levels: the basis and the set of flowed tori grow until neither limits their accuracy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spectral_gda._numerics.modes import keys, locate
from spectral_gda._quantum import thresholds
from spectral_gda._quantum.effective_hamiltonian import Diagonal, EffectiveHamiltonian, radii
from spectral_gda._quantum.local_hamiltonian import Failure, LocalHamiltonian
from spectral_gda._quantum.matrix import Pairs, coupled_pairs, ladder_factor, lowest_eigenpairs

# From the quanta of some tori and the share of the search that is done, their flows in the same order.
Flows = Callable[[Sequence[np.ndarray], float], Sequence[LocalHamiltonian | Failure]]

_TINY = np.finfo(float).tiny  # turns 0 / 0 into 0


class MissingState(NamedTuple):
    """The lowest state that could not be placed, and the least energy that it may have."""

    quanta: np.ndarray
    energy: float


class _Classification(NamedTuple):
    usable: np.ndarray  # a flag for each state
    ceiling: float  # the energy up to which all states are wanted
    unknown: np.ndarray  # the states that need a flow nearer to them, lowest first
    missing: MissingState | None


@dataclass(frozen=True)
class Levels:
    """Eigenvectors (state, level) over the states of `basis`."""

    basis: np.ndarray
    diagonal: Diagonal
    energy: np.ndarray
    vectors: np.ndarray
    error: np.ndarray  # from the jets, and from the states left out
    missing: MissingState | None


class Search:
    """Finds the lowest `count` levels.

    States are found by climbing from the ground state one quantum at a time, so that none below the last is missed, and
    none is taken from where a polynomial potential falls away. The states that they couple to are added after them.
    """

    def __init__(self, hamiltonian: EffectiveHamiltonian, count: int, flows: Flows) -> None:
        self.hamiltonian, self.well, self.count = hamiltonian, hamiltonian.well, count
        self._flows, self._done = flows, 0.0
        self._steps = np.eye(self.well.dofs, dtype=np.int64)
        self._states = np.zeros((1, self.well.dofs), np.int64)
        self._raised = np.zeros(1, bool)  # the states one quantum above it have been added
        self._coupled = np.zeros(1, bool)  # a level needs it, however high it lies
        limits = thresholds.MOST_STATES, thresholds.MOST_FLOWS
        self._most_states, self._most_flows = (constant + each * count for constant, each in limits)

    def run(self) -> Levels | None:
        """None if not even the ground state's torus can be flowed."""
        while True:
            if not self.hamiltonian:
                if self.hamiltonian.settled(self._states[:1])[0]:
                    return None
                self._flow(self._states[:1])
                continue
            diagonal = self.hamiltonian.diagonal(self._states)
            usable, ceiling, unknown, missing = self._classify(diagonal)
            self._done = max(self._done, min(1.0, usable.sum() / self.count) / 2)
            if self._flow(self._states[unknown]) or self._raise(usable & (diagonal.energy <= ceiling)):
                continue
            if not usable.any():
                return None
            if (levels := self._diagonalise(diagonal, usable, missing)) is not None:
                return levels

    def _classify(self, diagonal: Diagonal) -> _Classification:
        energy, error, frequencies = diagonal
        quantum = self.well.quantum
        final = self.hamiltonian.settled(self._states) | (self.hamiltonian.flows >= self._most_flows)
        parents = locate((self._states[:, None] - self._steps).reshape(-1, self.well.dofs), self._states)
        parents = parents.reshape(self._states.shape)
        # Within a well the energy rises with every action. Jets that say otherwise have passed its rim.
        inside = (frequencies > 0).all(axis=1) & (error < thresholds.GUESSED * quantum)
        inside &= (~inside[parents] | (parents < 0) | (energy[parents] < energy[:, None])).all(axis=1)
        usable = inside & (final | (error < thresholds.KNOWN * quantum))

        known = np.sort(energy[usable])
        unraised = energy[usable & ~self._raised].min(initial=np.inf)
        ceiling = known[self.count - 1] if len(known) >= self.count else unraised + quantum / 2
        usable |= inside & (energy - error > ceiling)

        # A state next to the usable ones lies above them by about a quantum, and surely by half of one.
        beside = (parents >= 0) & usable[parents]
        bounds = energy[parents] + self.well.hbar / 2 * frequencies[parents, np.arange(self.well.dofs)]
        floor = np.where(beside.any(axis=1), np.where(beside, bounds, -np.inf).max(axis=1), np.inf)
        floor[0] = -np.inf
        unknown = np.flatnonzero(~usable & ~final & ((floor < ceiling) | self._coupled))
        lost = np.where(~usable & final, floor, np.inf)
        missing = MissingState(self._states[np.argmin(lost)], float(lost.min())) if lost.min() < np.inf else None
        return _Classification(usable, float(ceiling), unknown[np.argsort(floor[unknown], kind="stable")], missing)

    def _diagonalise(self, diagonal: Diagonal, usable: np.ndarray, missing: MissingState | None) -> Levels | None:
        """The levels, or None if they called for more states or tori."""
        basis, diagonal = self._states[usable], Diagonal(*(part[usable] for part in diagonal))
        size, tolerance = len(basis), self.hamiltonian.tolerance / 2  # half for the jets, half for the basis
        pairs = coupled_pairs(basis, self.hamiltonian.couplings)
        values, errors = self._elements(pairs)
        couplings = pairs.matrix(values, size)
        inner = couplings[:size]
        matrix = (inner + inner.conj().T) / 2 + sparse.diags_array(diagonal.energy)
        energy, vectors = lowest_eigenpairs(matrix.tocsr(), 2 * self.count)
        count = min(self.count, len(energy))
        allowed = np.maximum(tolerance, (energy - energy[count - 1]) * thresholds.GAP_SHARE)
        sizes = np.abs(vectors)

        shifts = self._shifts(pairs, couplings[size:], diagonal, energy, vectors)
        outside = pairs.states[size:]
        if self._couple(outside[_ranked((shifts / allowed).max(axis=1, initial=0.0), above=thresholds.WEAK_STATE)]):
            return None

        within = pairs.target < size
        spread = pairs.matrix(errors * within, size)[:size] + sparse.diags_array(diagonal.error)
        jet_error = (sizes * (spread @ sizes)).sum(axis=0)
        if (poor := np.flatnonzero(jet_error > allowed)).size:
            # Flow the tori of the matrix elements that contribute most to the error of some level.
            source, target = (np.append(np.arange(size), ends[within]) for ends in (pairs.source, pairs.target))
            element_error = np.append(diagonal.error, 2 * errors[within])
            contribution = np.zeros(len(source))
            for level in poor:
                share = sizes[source, level] * sizes[target, level] * element_error
                share *= share > thresholds.LEADING_SHARE * share.max()
                contribution = np.maximum(contribution, share / allowed[level])
            worst = _ranked(contribution, above=thresholds.WEAK_STATE)
            self._done = max(self._done, 1 - len(poor) / len(energy) / 2)
            if self._flow((basis[source[worst]] + basis[target[worst]]) / 2):
                return None
        error = jet_error + shifts.sum(axis=0)
        return Levels(basis, diagonal, energy[:count], vectors[:, :count], error[:count], missing)

    def _elements(self, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """⟨n + k|H|n⟩ = H_k(ħ(n + k/2 + ½)) times the ladder factor, and its error."""
        k, midpoints = pairs.k, pairs.midpoints
        values, errors = self.hamiltonian.coefficients(k, midpoints)
        factor = ladder_factor(k, midpoints)
        return values * factor, errors * factor

    def _shifts(
        self, pairs: Pairs, couplings: sparse.csr_array, diagonal: Diagonal, energy: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        """How far each state outside the basis would move each level (state, level), in second order."""
        size = len(vectors)
        # Jets may not reach the state, so its energy is carried over from the states that couple to it.
        rise = self.well.hbar * (pairs.k * diagonal.frequencies[pairs.source]).sum(axis=1)
        guesses = pairs.matrix(diagonal.energy[pairs.source] + rise, size)[size:]
        weights = abs(couplings) ** 2
        energies = (weights * guesses).sum(axis=1) / (weights.sum(axis=1) + _TINY)
        residual = np.abs(couplings @ vectors)
        return np.asarray(residual**2 / (np.maximum(np.abs(energies[:, None] - energy), residual) + _TINY))

    def _raise(self, chosen: np.ndarray) -> bool:
        """Add the states one quantum above the chosen ones. True if that had not been done for all of them."""
        chosen = chosen & ~self._raised
        self._raised |= chosen
        self._add((self._states[chosen, None] + self._steps).reshape(-1, self.well.dofs))
        return bool(chosen.any())

    def _couple(self, states: np.ndarray) -> bool:
        """Add states that a level couples to, the most important first. True if any was not marked so before."""
        rows = locate(states, self._states)
        states = states[(rows < 0) | ~self._coupled[rows]][: max(0, self._most_states - len(self._states))]
        self._add(states)
        self._coupled[locate(states, self._states)] = True
        return bool(len(states))

    def _add(self, states: np.ndarray) -> None:
        new = states[locate(states, self._states) < 0]
        new = new[np.sort(np.unique(keys(new), return_index=True)[1])]
        self._states = np.concatenate([self._states, new])
        self._raised, self._coupled = (np.pad(flags, (0, len(new))) for flags in (self._raised, self._coupled))

    def _flow(self, tori: np.ndarray) -> bool:
        """Flow those of `tori` that are not served by an earlier one of them. True if there were any."""
        tori = tori[~self.hamiltonian.settled(tori)].astype(float)
        chosen: list[np.ndarray] = []
        while len(tori) and self.hamiltonian.flows + len(chosen) < self._most_flows:
            chosen.append(tori[0])
            for order in self.hamiltonian.symmetries:
                tori = tori[np.linalg.norm(radii(tori) - radii(chosen[-1][order]), axis=1) > thresholds.APART]
        for quanta, outcome in zip(chosen, self._flows(chosen, self._done), strict=True):
            self.hamiltonian.add(quanta, outcome)
        return bool(chosen)


def _ranked(sizes: np.ndarray, *, above: float) -> np.ndarray:
    """The places of the sizes that exceed a threshold, largest first."""
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > above)]
