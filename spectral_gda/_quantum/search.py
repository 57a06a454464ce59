"""The search for levels: the basis grows, and H is refined, until neither limits their accuracy.

A polynomial potential falls away outside its well, so the basis cannot simply be all states up to some size. It is
grown from the ground state instead, and a state is used only if the energy rises on the way up to it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import keys, locate
from spectral_gda._quantum.matrix import ADVICE, Diagonal, Eigenpairs, Pairs
from spectral_gda._quantum.request import LevelRequest, require_few

# A level is among the results for a chosen state if it has at least this weight of that state.
HELD_WEIGHT = 0.1
_TINY = np.finfo(float).tiny  # turns 0 / 0 into 0


class FlowedHamiltonian(Protocol):
    """What the search needs of a method: H as a matrix between states, which are given by their quanta (state, dof)."""

    hbar: float
    frequencies: np.ndarray  # the harmonic ones
    tolerance: float
    # States up to this far above the last level are in the basis. A higher one is only if a level couples to it.
    margin: float
    # For each mode, the first mode that has the same frequency. States that differ only in how their quanta are spread
    # over such modes form a *shell*, which is in the basis whole or not at all.
    shells: np.ndarray

    def diagonal(self, states: np.ndarray, /) -> Diagonal: ...

    def elements(self, basis: np.ndarray, /) -> tuple[Pairs, np.ndarray, np.ndarray]:
        """The pairs of different states that H joins, their elements, and the errors of those."""

    def energies_beyond(self, pairs: Pairs, values: np.ndarray, diagonal: Diagonal, /) -> np.ndarray:
        """The energies of the states that the pairs reach outside the basis."""

    def settled(self, states: np.ndarray, /) -> np.ndarray:
        """Flags for the states at which H cannot be refined."""

    def refine(self, quanta: np.ndarray, done: float, count: int, /) -> bool:
        """Improve H near these quanta, and say whether that was possible.

        `count` is the number of levels wanted, which limits the work. `done` is the fraction to report as progress.
        """


class MissingState(NamedTuple):
    """The lowest state that could not be placed, and the least energy that it may have."""

    quanta: np.ndarray
    energy: float


class _Classification(NamedTuple):
    usable: np.ndarray  # for each state, whether it lies inside the well and its energy is known well enough
    ceiling: float  # the energy up to which all states are wanted
    unknown: np.ndarray  # the states at which H must be refined before they can be used, lowest first
    missing: MissingState | None


@dataclass(frozen=True)
class Levels:
    """Eigenvectors (state, level) over the states of `basis`."""

    basis: np.ndarray
    diagonal: Diagonal
    energy: np.ndarray
    vectors: np.ndarray
    error: np.ndarray  # from the errors of the matrix elements, and from the states left out
    missing: MissingState | None


# Errors of a state's own energy, in quanta. The first is small enough to put the states in order. The second is the
# worst with which a state is still used, when H cannot be refined there.
SORTING_ERROR, WORST_ERROR = 0.05, 0.5
# A level above the last one wanted need only be known to this fraction of the gap between them, which is enough to
# show that it does not belong below.
GAP_FRACTION = 1 / 8
# A state outside the basis, or the error of one element, is ignored if it moves each level by less than this fraction
# of the error allowed. It is small because there are many such shifts, and they add up.
NEGLIGIBLE_SHIFT = 0.05
# H is refined only for elements with at least this fraction of the largest contribution to a level's error. Refining
# those usually mends the smaller ones too.
LEADING_FRACTION = 0.2


class LevelSearch:
    """Finds the levels of a request.

    Each round classifies the states met so far, and takes the first of these steps that has anything to do:

    1. Refine H at the states that may be wanted, and whose energies are too uncertain to tell.
    2. Add the states one quantum above the wanted ones. Climbing in this way misses no level below the last. States
       that the user chose need no climb.
    3. Diagonalise. If states outside the basis would shift a level, add them. If errors of the elements would, refine
       H. Otherwise the levels are found.
    """

    def __init__(self, hamiltonian: FlowedHamiltonian, request: LevelRequest) -> None:
        self.hamiltonian, self.request, self.count, self._done = hamiltonian, request, request.count, 0.0
        self._dofs, self._quantum = len(hamiltonian.shells), hamiltonian.hbar * hamiltonian.frequencies.min()
        self._steps = steps = np.eye(self._dofs, dtype=np.int64)
        # `_to_shells` turns a state's quanta into its shell's totals. `_moves` pass one quantum on within a shell.
        self._to_shells = steps[hamiltonian.shells]
        self._moves = (steps[:, None] - steps)[(self._to_shells @ self._to_shells.T > 0) & (steps == 0)]
        self._states = np.zeros((1, self._dofs), np.int64)
        self._raised = np.zeros(1, bool)  # for each state: whether those one quantum above it have been added
        self._coupled = np.zeros(1, bool)  # and whether a level needs it, however high it lies
        if request.states is not None:
            self._couple(request.states)

    def run(self) -> Levels | None:
        """None if not even the ground state can be placed."""
        while True:
            diagonal = self.hamiltonian.diagonal(self._states)
            usable, ceiling, unknown, missing = self._classify(diagonal)
            self._done = max(self._done, min(1.0, usable.sum() / self.count) / 2)
            if self._refine(self._states[unknown]) or self._raise(usable & (diagonal.energy <= ceiling)):
                continue
            if not usable[0]:
                return None
            shells = keys(self._states @ self._to_shells)
            wanted = self._coupled | (diagonal.energy - self.hamiltonian.margin <= max(ceiling, diagonal.energy[0]))
            if (levels := self._diagonalise(diagonal, usable & np.isin(shells, shells[wanted]), missing)) is not None:
                return levels

    def _refine(self, quanta: np.ndarray) -> bool:
        return self.hamiltonian.refine(quanta, self._done, self.count)

    def _classify(self, diagonal: Diagonal) -> _Classification:
        """Sort the states into those that can be used, those that need a finer H, and those that are lost."""
        energy, error, frequencies = diagonal
        quantum, final = self._quantum, self.hamiltonian.settled(self._states)
        state, mode = np.nonzero(self._states)
        # A state's parents have one quantum less in one mode. They are −1 where it has none, or that has not been met.
        parents = np.full(self._states.shape, -1)
        parents[state, mode] = locate(self._states[state] - self._steps[mode], self._states)
        # Within a well the energy rises with every action. An H that says otherwise has passed its rim.
        inside = (frequencies > 0).all(axis=1) & (error < WORST_ERROR * quantum)
        inside &= (~inside[parents] | (parents < 0) | (energy[parents] < energy[:, None])).all(axis=1)
        usable = inside & (final | (error < SORTING_ERROR * quantum))

        ceiling = self._ceiling(energy, usable)
        usable |= inside & (energy - error > ceiling)  # surely above all the levels wanted, so a rough energy will do

        # A state next to the usable ones lies above them by about a quantum, and surely by half of one.
        beside = (parents >= 0) & usable[parents]
        bounds = energy[parents] + self.hamiltonian.hbar / 2 * frequencies[parents, np.arange(self._dofs)]
        floor = np.where(beside.any(axis=1), np.where(beside, bounds, -np.inf).max(axis=1), np.inf)
        floor[0] = -np.inf
        unknown = np.flatnonzero(~usable & ~final & ((floor < ceiling) | self._coupled))
        if self.request.states is not None:  # only a state that was asked for can be missing
            floor = np.where(np.isin(keys(self._states), keys(self.request.states)), energy, np.inf)
        lost = np.where(~usable & final, floor, np.inf)
        missing = MissingState(self._states[np.argmin(lost)], float(lost.min())) if lost.min() < np.inf else None
        return _Classification(usable, float(ceiling), unknown[np.argsort(floor[unknown], kind="stable")], missing)

    def _ceiling(self, energy: np.ndarray, usable: np.ndarray) -> float:
        """The energy up to which all states are wanted."""
        known = np.sort(energy[usable])
        unraised = energy[usable & ~self._raised].min(initial=np.inf) + self._quantum / 2
        if self.request.states is not None:
            return -np.inf
        if self.request.below is None:
            return float(known[self.count - 1] if len(known) >= self.count else unraised)
        ceiling = float(energy[0] + self.request.below)
        self.count = max(int(np.searchsorted(known, ceiling)), 1)
        require_few(self.count, self.request.below)
        return ceiling

    def _chosen(self, solved: Eigenpairs, basis: np.ndarray) -> tuple[np.ndarray, int]:
        """The levels whose errors are checked, and how many of the first are wanted.

        As many again are checked beyond the last one wanted, since a larger basis might yet bring one of them below it.
        """
        energies, request = solved.energies, self.request
        if request.states is not None:
            rows = locate(request.states, basis)
            held = np.unique(np.concatenate([solved.holding(row, HELD_WEIGHT) for row in rows[rows >= 0]]))
            return held, len(held)
        count = self.count if request.below is None else int(np.searchsorted(energies, energies[0] + request.below))
        return np.arange(min(2 * count, len(energies))), min(count, len(energies))

    def _diagonalise(self, diagonal: Diagonal, usable: np.ndarray, missing: MissingState | None) -> Levels | None:
        """The levels, or None if they called for more states or a finer H."""
        basis, diagonal = self._states[usable], Diagonal(*(part[usable] for part in diagonal))
        size, tolerance = len(basis), self.hamiltonian.tolerance / 2  # half for H, half for the basis
        pairs, values, errors = self.hamiltonian.elements(basis)
        couplings = pairs.matrix(values, size)
        inner = couplings[:size]
        solved = Eigenpairs(((inner + inner.conj().T) / 2 + sparse.diags_array(diagonal.energy)).tocsr())
        watched, count = self._chosen(solved, basis)
        energy, vectors = solved.energies[watched], solved.vectors(watched)
        allowed = np.maximum(tolerance, (energy - energy[count - 1]) * GAP_FRACTION)
        sizes = np.abs(vectors)

        # Add the states outside the basis that would shift a level noticeably in second order.
        beyond = self.hamiltonian.energies_beyond(pairs, values, diagonal)
        shifts, outside = _shifts(couplings[size:], beyond, energy, vectors), pairs.states[size:]
        if self._couple(outside[_ranked((shifts / allowed).max(axis=1, initial=0.0), above=NEGLIGIBLE_SHIFT)]):
            return None

        # Bound each level's error from those of the elements, and refine H at the elements that contribute most.
        within = pairs.target < size
        error_matrix = pairs.matrix(errors * within, size)[:size] + sparse.diags_array(diagonal.error)
        matrix_error = (sizes * (error_matrix @ sizes)).sum(axis=0)
        if (poor := np.flatnonzero(matrix_error > allowed)).size:
            source, target = (np.append(np.arange(size), ends[within]) for ends in (pairs.source, pairs.target))
            element_error = np.append(diagonal.error, 2 * errors[within])
            contribution = np.zeros(len(source))
            for level in poor:
                parts = sizes[source, level] * sizes[target, level] * element_error
                parts *= parts > LEADING_FRACTION * parts.max()
                contribution = np.maximum(contribution, parts / allowed[level])
            worst = _ranked(contribution, above=NEGLIGIBLE_SHIFT)
            self._done = max(self._done, 1 - len(poor) / len(energy) / 2)
            if self._refine((basis[source[worst]] + basis[target[worst]]) / 2):
                return None
        error = matrix_error + shifts.sum(axis=0)
        return Levels(basis, diagonal, energy[:count], vectors[:, :count], error[:count], missing)

    def _raise(self, chosen: np.ndarray) -> bool:
        """Add the states one quantum above the chosen ones. True if that had not been done for all of them."""
        chosen = chosen & ~self._raised
        self._raised |= chosen
        require_memory(40.0 * self._dofs * (len(self._states) + chosen.sum() * self._dofs), ADVICE)
        self._add((self._states[chosen, None] + self._steps).reshape(-1, self._dofs))
        return bool(chosen.any())

    def _couple(self, states: np.ndarray) -> bool:
        """Add states that a level couples to, the most important first. True if any was not marked so before."""
        rows = locate(states, self._states)
        # The limit on the states ends the search in a well whose levels never settle.
        room = max(0, 1500 + 4 * self.count - np.count_nonzero(self._coupled | self._raised))
        states = states[(rows < 0) | ~self._coupled[rows]][:room]
        self._add(states)
        self._coupled[locate(states, self._states)] = True
        return bool(len(states))

    def _add(self, states: np.ndarray) -> None:
        """Add states with their whole shells, or the basis would split levels that a symmetry makes degenerate."""
        while len(new := states[locate(states, self._states) < 0]):
            new = new[np.sort(np.unique(keys(new), return_index=True)[1])]
            self._states = np.concatenate([self._states, new])
            self._raised, self._coupled = (np.pad(flags, (0, len(new))) for flags in (self._raised, self._coupled))
            states = (new[:, None] + self._moves).reshape(-1, self._dofs)
            states = states[(states >= 0).all(axis=1)]


def _shifts(couplings: sparse.csr_array, beyond: np.ndarray, energy: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """How far each state outside the basis would move each level (state, level), in second order."""
    require_memory(32.0 * len(beyond) * len(energy), ADVICE)
    residual = np.abs(couplings @ vectors)
    return np.asarray(residual**2 / (np.maximum(np.abs(beyond[:, None] - energy), residual) + _TINY))


def _ranked(sizes: np.ndarray, *, above: float) -> np.ndarray:
    """The places of the sizes that exceed a threshold, largest first."""
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > above)]
