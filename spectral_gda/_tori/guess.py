"""First values for the momenta of angles that a choice leaves free."""

from __future__ import annotations

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.embedding import PROBES, probe_angles

LADDER = np.geomspace(1e-60, 1e60, 201)  # actions in any units, each four times the last
ZOOMS = 3  # into a rung, for the momentum of a free angle. They give four digits


def first_actions(case: Case, wanted: Choice) -> np.ndarray:
    """The actions that are held, 0 for a free oscillator, and a guess for a free angle.

    A momentum that holds oscillators up, as an angular momentum does, is taken to balance them at their `start`. Any
    other gives the angle's frequency, or the energy, under the mean of H. Of two that do, the positive one is taken.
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
        variables = np.repeat(points.reshape(2 * dofs, 1, -1), len(momenta), axis=1)
        variables[dofs + j] = momenta[:, None]
        rows = hamiltonian.tape(1)(variables.reshape(2 * dofs, -1))[:, 0]
        return np.asarray(rows.reshape(len(rows), len(momenta), -1).mean(axis=2))

    def root(j: int, row: int, value: float, sign: float) -> float | None:
        """The first momentum on the way out from 0 at which that mean has this value, to a few digits."""
        momenta = np.append(0.0, sign * LADDER)
        for _ in range(ZOOMS):
            signs = np.sign(means(j, momenta)[row] - value)
            if not len(changes := np.flatnonzero((signs[:-1] != 0) & (signs[:-1] * signs[1:] <= 0))):
                return None
            momenta = np.linspace(momenta[changes[0]], momenta[changes[0] + 1], PROBES)
        turns_back = wanted.frequencies[j] * means(j, momenta[:1])[1 + dofs + j, 0] < 0
        return None if turns_back else float(momenta.mean())

    for j in free * len(free):  # each momentum may act on the others' frequencies
        conditions = [(1 + i, 0.0) for i in range(dofs) if oscillates[i] and (i, dofs + j) in hamiltonian.pairs]
        conditions += [(1 + dofs + j, wanted.frequencies[j]), (0, wanted.energy - hamiltonian.offset)]
        conditions += [(1 + dofs + i, wanted.frequencies[i]) for i in range(dofs) if not oscillates[i]]
        roots = (root(j, row, value, sign) for row, value in conditions if np.isfinite(value) for sign in (1.0, -1.0))
        actions[j] = points[1, j] = next((found for found in roots if found is not None), actions[j])
    return actions
