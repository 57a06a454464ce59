"""Other wells along the normal modes, and how far tunnelling to them would move each level."""

from __future__ import annotations

import numpy as np

from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._quantum.solution import LevelSolution

# Each normal mode is scanned at this many points, to this many ground-state widths beyond the highest turning point.
# A barrier that is wider than that lets only about exp(−50) through.
SCAN_POINTS, SCAN_WIDTHS = 400, 25
# Splittings in quanta: below the first a level is never flagged, and above the second it always is. Between them it is
# flagged if the splitting exceeds its error.
SPLITTINGS = 1e-9, 1e-4


def flag_tunnelling(case: Case, solution: LevelSolution) -> None:
    """Flag the levels that tunnelling would split by more than their error, and add the splitting to all errors."""
    modes, levels, hamiltonian = solution.modes, solution.levels, hamiltonian_of(case)
    quanta, errors = np.abs(levels.vectors.T) ** 2 @ levels.basis, solution.error
    total = np.zeros(len(errors))
    for j, frequency in enumerate(modes.frequencies):
        actions = case.hbar * (quanta[:, j] + 0.5)
        end = np.sqrt(2 * actions.max()) + SCAN_WIDTHS * np.sqrt(case.hbar)
        x = np.linspace(0, end, SCAN_POINTS)
        with np.errstate(all="ignore"):
            line = hamiltonian(modes.centre[:, None] + modes.matrix[:, [j]] * np.append(x, -x)).reshape(2, -1)
            splitting = np.add(*(_splitting(x, side - side[0], frequency, actions, case.hbar) for side in line))
        solution.flag(
            splitting > np.clip(errors, *case.hbar * frequency * np.array(SPLITTINGS)),
            f"there is another well along {case.coordinates[j].name}, and tunnelling to it makes a splitting of up to "
            "about {error}. These are the levels of one well alone: diagonalise on a grid that covers both.",
            splitting,
            again=True,
        )
        total += splitting
    solution.energy_error = solution.energy_error + total
    solution.excitation_error = solution.excitation_error + total + total[0]


# H must fall by this many quanta behind a barrier for a well to count. Rounding errors cannot mimic that.
LEAST_DROP = 1e-3
# The levels of two unequal wells miss each other by an unknown part of a quantum. It is taken to be at most this.
MISMATCH = 0.1


def _splitting(x: np.ndarray, potential: np.ndarray, frequency: float, actions: np.ndarray, hbar: float) -> np.ndarray:
    """The WKB splitting (ħω/π) exp(−∫|Y| dX / ħ) through the first barrier of H = ωY²/2 + V(X).

    It is zero if no well lies behind that barrier.
    """
    quantum, energies = hbar * frequency, frequency * actions
    falls = np.maximum.accumulate(potential) - potential > LEAST_DROP * quantum
    floors = np.flatnonzero(falls[:-1] & (np.diff(potential) > 0))
    if not len(floors):
        return np.zeros(len(actions))
    barrier, depth = potential[: floors[0]], potential[floors[0]]
    momenta = np.sqrt(2 * np.maximum(barrier - energies[:, None], 0.0) / frequency)
    splitting = quantum / np.pi * np.exp(-momenta.sum(axis=1) * x[1] / hbar)
    # Between wells of unequal depth the levels miss each other, and move only in second order.
    unequal = max(abs(depth) - np.abs(np.diff(potential)[floors[0] - 1 : floors[0] + 1]).max(), 0.0)
    detuning = np.maximum(min(unequal, MISMATCH * quantum), depth - energies)
    return np.asarray(np.nan_to_num(splitting**2 / np.hypot(splitting, detuning)))
