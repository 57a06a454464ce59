"""The numbers that choose a torus, and first values for the actions that they leave free."""

from __future__ import annotations

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._input.tori import split_wanted
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._tori.embedding import PROBES, probe_angles


class Choice:
    """As many numbers as the torus has degrees of freedom, from among its actions, its frequencies and its energy.

    `values` has the shape (2 dof + 1,): the actions, the frequencies and the energy, with NaN for each that is free.
    `held` flags the others.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self.held = ~np.isnan(values)
        self.actions, self.frequencies, energy = split_wanted(values)
        self.energy = float(energy)
        self.by_actions = not np.isnan(self.actions).any()

    @classmethod
    def of_actions(cls, actions: np.ndarray) -> Choice:
        return cls(np.append(actions, np.full(len(actions) + 1, np.nan)))

    def with_actions(self, actions: np.ndarray) -> Choice:
        """The same choice, with other values for the actions that it holds."""
        return Choice(np.where(self.held, np.append(actions, self.values[len(actions) :]), np.nan))

    def mismatch(self, actions: np.ndarray, frequencies: np.ndarray, energy: float) -> np.ndarray:
        """Each of `values` less that of a torus with these numbers, or 0 where the value is free."""
        return np.where(self.held, self.values - np.concatenate([actions, frequencies, [energy]]), 0.0)

    def change(self, mismatch: np.ndarray, frequencies: np.ndarray, twist: np.ndarray) -> np.ndarray:
        """The change of the actions that removes `mismatch` to first order. It is NaN if no change does.

        The frequencies change by the `twist` ∂ω/∂J times that, and the energy by the `frequencies` times that.
        """
        dofs = len(frequencies)
        change = mismatch[:dofs].copy()
        if not self.by_actions:
            free, others = ~self.held[:dofs], self.held[dofs:]
            gradients = np.vstack([twist, frequencies])[others]
            try:
                change[free] = np.linalg.solve(gradients[:, free], mismatch[dofs:][others] - gradients @ change)
            except np.linalg.LinAlgError:
                change[free] = np.nan
        return change


# Trial values for a quantity whose units are unknown, such as an action. Each is four times the last.
LADDER = np.geomspace(1e-60, 1e60, 201)
# A root is bracketed on the ladder, and then on even grids within the last bracket. Three passes give four digits.
BRACKETING_PASSES = 3


def first_actions(case: Case, wanted: Choice) -> np.ndarray:
    """The actions that are held, 0 for a free oscillator, and a guess for a free angle.

    If an angle's momentum exerts a force on oscillators, as an angular momentum does, the guess is the momentum that
    puts them in equilibrium at their `start`. Otherwise it is the one at which H, averaged over the angles, gives the
    frequency or the energy that is held. Where both signs would do, the guess is positive.
    """
    dofs, actions = len(case.coordinates), np.nan_to_num(wanted.actions)
    oscillates = case._oscillates
    free = np.flatnonzero(np.isnan(wanted.actions) & ~oscillates).tolist()
    if not free:
        return actions
    hamiltonian = hamiltonian_of(case)
    points = np.empty((2, dofs, PROBES))
    points[0] = probe_angles(dofs) * np.array([pair.period / (2 * np.pi) for pair in case.coordinates])[:, None]
    points[1] = actions[:, None]
    points[:, oscillates] = case._start.reshape(2, -1)[:, oscillates, None]

    def means(j: int, momenta: np.ndarray) -> np.ndarray:
        """H and its gradient as (1 + variable, momentum), averaged over the angles, at these values of momentum j."""
        variables = np.repeat(points.reshape(2 * dofs, 1, -1), len(momenta), axis=1)
        variables[dofs + j] = momenta[:, None]
        rows = hamiltonian.tape(1)(variables.reshape(2 * dofs, -1))[:, 0]
        return np.asarray(rows.reshape(len(rows), len(momenta), -1).mean(axis=2))

    def root(j: int, row: int, value: float, sign: float) -> float | None:
        """The smallest momentum j of this `sign` at which that `row` of `means` has this `value`, to a few digits."""
        momenta = np.append(0.0, sign * LADDER)
        for _ in range(BRACKETING_PASSES):
            signs = np.sign(means(j, momenta)[row] - value)
            changes = np.flatnonzero((signs[:-1] != 0) & (signs[:-1] * signs[1:] <= 0))
            if not len(changes):
                return None
            momenta = np.linspace(momenta[changes[0]], momenta[changes[0] + 1], PROBES)
        turns_back = wanted.frequencies[j] * means(j, momenta[:1])[1 + dofs + j, 0] < 0
        return None if turns_back else float(momenta.mean())

    # Each momentum may act on the others' frequencies, so all are guessed once for each that is free.
    for j in free * len(free):
        # Pairs of a row of `means` and the value that it should have. The first that can be met decides.
        conditions = [(1 + i, 0.0) for i in range(dofs) if oscillates[i] and (i, dofs + j) in hamiltonian.pairs]
        conditions += [(1 + dofs + j, wanted.frequencies[j]), (0, wanted.energy - hamiltonian.offset)]
        conditions += [(1 + dofs + i, wanted.frequencies[i]) for i in range(dofs) if not oscillates[i]]
        roots = (root(j, row, value, sign) for row, value in conditions if np.isfinite(value) for sign in (1.0, -1.0))
        actions[j] = points[1, j] = next((found for found in roots if found is not None), actions[j])
    return actions
