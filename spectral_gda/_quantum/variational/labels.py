"""The quanta by which levels are named: of the normal modes in a single well, or else of each coordinate."""

from __future__ import annotations

import dataclasses
import heapq

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._model.equilibrium import nearest_modes
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._quantum.variational.growth import Diagonalisation
from spectral_gda._quantum.variational.product import along
from spectral_gda._quantum.variational.wells import Landscape


def single_well_modes(landscape: Landscape) -> NormalModes | None:
    """The normal modes of the only well. None if there are several wells, or an angle, or the bottom is flat."""
    case, dofs = landscape.case, landscape.dofs
    if len(landscape.energies) > 1 or not case._oscillates.all():
        return None
    # The search is quickest from the roundest start, and the survey leaves a little of its random nudge.
    widths = np.append(landscape.widths[:, 0], landscape.hbar / landscape.widths[:, 0])
    point = np.where(np.abs(landscape.wells[:, 0]) < 1e-2 * widths, 0.0, landscape.wells[:, 0])
    hamiltonian = landscape.hamiltonian
    if not (hamiltonian.matrix(hamiltonian.derivatives(point[:, None], 2).hessian[:, 0]).diagonal() > 0).all():
        return None  # the bottom is flat, or is a pole
    pairs = [dataclasses.replace(pair, start=(point[j], point[dofs + j])) for j, pair in enumerate(case.coordinates)]
    try:
        modes = nearest_modes(dataclasses.replace(case, coordinates=tuple(pairs), _unperturbed=None), np.zeros(dofs))
    except CaseError:
        return None
    return None if modes.saddles or (modes.frequencies <= 0).any() else modes


def lowest_quanta(frequencies: np.ndarray, count: int) -> np.ndarray:
    """The quanta (state, dof) of the lowest harmonic states."""
    ground = (0,) * len(frequencies)
    queue, seen, found = [(0.0, ground)], {ground}, []
    for _ in range(count):
        energy, quanta = heapq.heappop(queue)
        found.append(quanta)
        for j, frequency in enumerate(frequencies.tolist()):
            if (raised := (*quanta[:j], quanta[j] + 1, *quanta[j + 1 :])) not in seen:
                seen.add(raised)
                heapq.heappush(queue, (energy + frequency, raised))
    return np.array(found, np.int64)


def product_quanta(shape: tuple[int, ...], places: np.ndarray) -> np.ndarray:
    """The quanta (state, dof) of some places in a flattened state."""
    return np.stack(np.unravel_index(places, shape), axis=1).astype(np.int64)


def labelled(found: Diagonalisation, modes: NormalModes | None) -> tuple[np.ndarray, np.ndarray]:
    """The quanta (state, dof) of the states by which the levels are named, and the levels (state, level) over those."""
    rows, dofs = found.states.reshape(len(found.states), -1), len(found.bases)
    # Where each normal mode moves one coordinate alone, that coordinate's functions count its quanta.
    if modes is not None and _mixing(modes) > 1e-6:
        quanta, states = _mode_states(found, modes, lowest_quanta(modes.frequencies, 3 * len(rows) + 4 * dofs))
        return quanta, states.conj() @ rows.T
    sizes = np.abs(rows)
    notable = np.flatnonzero((sizes > 1e-2 * sizes.max(axis=1, keepdims=True)).any(axis=0))
    return product_quanta(found.states.shape[1:], notable), rows[:, notable].T


def _mixing(modes: NormalModes) -> float:
    """The largest fraction of a normal mode's action that lies in another coordinate."""
    (q_by_x, q_by_y), (p_by_x, p_by_y) = (np.hsplit(half, 2) for half in np.vsplit(modes.matrix, 2))
    return float(np.abs(q_by_x * p_by_y - q_by_y * p_by_x - np.eye(len(q_by_x))).max())


def _mode_states(found: Diagonalisation, modes: NormalModes, quanta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quanta by rising total, and the states that the modes' raising operators make of the true ground state.

    Each total is made orthogonal to the lower ones, so the states follow the well's anharmonicity. In a harmonic well
    they are its own.
    """
    dofs, shape = len(found.bases), found.states.shape[1:]
    by_x, by_y = np.vsplit(np.linalg.inv(modes.matrix), 2)
    raising, centre = by_x - 1j * by_y, modes.centre - np.append(np.zeros(dofs), found.plan.offsets)
    # The matrix of each mode's raising operator along each coordinate.
    matrices = [
        [
            row[j] * (basis.position(n) - centre[j] * np.eye(n))
            + row[dofs + j] * (basis.momentum(1, n) - centre[dofs + j] * np.eye(n))
            for j, (basis, n) in enumerate(zip(found.bases, shape, strict=True))
        ]
        for row in raising
    ]
    if found.plan.is_real:
        matrices = [[matrix.real for matrix in row] for row in matrices]
    quanta = quanta[np.argsort(quanta.sum(axis=1), kind="stable")]
    places = {tuple(row): place for place, row in enumerate(quanta.tolist())}
    states = np.zeros((len(quanta), found.states[0].size), np.result_type(found.states, matrices[0][0]))
    states[0] = found.states[0].ravel()
    for total in range(1, quanta.sum(axis=1).max() + 1):
        shell = np.flatnonzero(quanta.sum(axis=1) == total)
        for mode in range(dofs):
            if len(own := shell[quanta[shell].argmax(axis=1) == mode]):
                lowered = quanta[own] - (np.arange(dofs) == mode)
                parents = states[[places[tuple(row)] for row in lowered.tolist()]].reshape(-1, *shape)
                raised = sum(along(matrix, parents, j) for j, matrix in enumerate(matrices[mode]))
                states[own] = np.reshape(raised, (len(own), -1)) / np.sqrt(
                    2 * found.bases[0].hbar * quanta[own, mode, None]
                )
        new, lower = states[shell], states[: shell[0]]
        for _ in range(2):
            new -= (new @ lower.conj().T) @ lower
        # Löwdin's orthogonalisation moves each state least. One that has left the basis becomes zero.
        sizes, axes = np.linalg.eigh(new @ new.conj().T)
        states[shell] = (axes / np.sqrt(np.where(sizes > 1e-8, sizes, np.inf))) @ axes.conj().T @ new
    return quanta, states
