"""How far tunnelling to other wells would move the levels of one well."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.equilibrium import nearest_modes
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._quantum.request import require_minimum
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.variational.wells import Landscape, landscape_of

# Each normal mode is scanned at this many points, to this many ground-state widths beyond the highest turning point.
# A barrier that is wider than that lets only about exp(−50) through.
SCAN_POINTS, SCAN_WIDTHS = 400, 25
# Splittings in quanta: below the first a level is never flagged, and above the second it always is. Between them it is
# flagged if the splitting exceeds its error.
SPLITTINGS = 1e-9, 1e-4


# Wells off the normal modes are sought for up to this many coordinates. The variational method takes no more.
MOST_SURVEYED = 10


def surveyed(case: Case) -> Landscape | None:
    """The wells of a typed H. None for a force field, for many coordinates, or if H is not bounded below."""
    if case._force_field or len(case.coordinates) > MOST_SURVEYED:
        return None
    try:
        return landscape_of(case)
    except CaseError:
        return None


def flag_tunnelling(case: Case, solution: LevelSolution) -> None:
    """Flag the levels that tunnelling would split by more than their error, and add the splitting to all errors."""
    modes, levels, errors = solution.modes, solution.levels, solution.error
    splittings = _splittings(case, modes, np.abs(levels.vectors.T) ** 2 @ levels.basis, surveyed(case))
    for j, (frequency, splitting) in enumerate(zip(modes.frequencies, splittings, strict=True)):
        solution.flag(
            splitting > np.clip(errors, *case.hbar * frequency * np.array(SPLITTINGS)),
            f"there is another well along {case.coordinates[j].name}, and tunnelling to it makes a splitting of up to "
            'about {error}. These are the levels of one well alone. If H is bounded below, method = "variational" '
            "gives those of all its wells.",
            splitting,
            again=True,
        )
    total = splittings.sum(axis=0)
    solution.energy_error = solution.energy_error + total
    solution.excitation_error = solution.excitation_error + total + total[0]


def ground_splitting(landscape: Landscape) -> tuple[float, float]:
    """How far tunnelling splits or moves the ground level of the well at `start`, and that well's least quantum."""
    case = landscape.case
    modes = nearest_modes(case, np.zeros(landscape.dofs))
    require_minimum(case, np.where(np.isin(np.arange(landscape.dofs), modes.saddles), -1.0, modes.frequencies))
    splittings = _splittings(case, modes, np.zeros((1, landscape.dofs)), landscape)
    return float(splittings.sum()), float(case.hbar * modes.frequencies.min())


@np.errstate(all="ignore")
def _splittings(case: Case, modes: NormalModes, quanta: np.ndarray, landscape: Landscape | None) -> np.ndarray:
    """The splittings (mode, level) of levels with these mean quanta (level, mode)."""
    hamiltonian, actions, splittings = hamiltonian_of(case), case.hbar * (quanta.T + 0.5), np.zeros(quanta.T.shape)
    for j, frequency in enumerate(modes.frequencies):
        x = np.linspace(0, np.sqrt(2 * actions[j].max()) + SCAN_WIDTHS * np.sqrt(case.hbar), SCAN_POINTS)
        line = hamiltonian(modes.centre[:, None] + modes.matrix[:, [j]] * np.append(x, -x)).reshape(2, -1)
        splittings[j] = sum(_splitting(x, side - side[0], frequency, actions[j], case.hbar) for side in line)
    for path in _paths(landscape, modes) if landscape else ():
        # In the modes' variables, the length of a step in terms of the mass is |Δ(X, Y)| / √ω.
        steps = np.linalg.solve(modes.matrix, np.diff(path)) ** 2
        steps = np.add(*np.vsplit(steps, 2)) / modes.frequencies[:, None]
        j = int(steps[:, : SCAN_POINTS // 10].sum(axis=1).argmax())  # the mode along which the path leaves
        lengths = np.append(0.0, np.cumsum(np.sqrt(steps.sum(axis=0) * modes.frequencies[j])))
        x, values = np.linspace(0, lengths[-1], SCAN_POINTS), hamiltonian(path)
        along_path = _splitting(
            x, np.interp(x, lengths, values - values[0]), modes.frequencies[j], actions[j], case.hbar
        )
        splittings[j] = np.maximum(splittings[j], along_path)
    return splittings


NEAREST_WELLS = 4  # the paths to farther ones mostly pass through these


def _paths(landscape: Landscape, modes: NormalModes) -> Iterator[np.ndarray]:
    """Paths (variable, point) to a little beyond each other well: the straight one, the valley's, and some between."""
    steps = landscape.wells - modes.centre[:, None]
    distances = np.linalg.norm(np.linalg.solve(modes.matrix, steps), axis=0) / np.sqrt(landscape.hbar)
    others = [well for well in np.argsort(distances) if distances[well] > 0.1][:NEAREST_WELLS]
    coarse, fine = np.linspace(0, 1.1, 34), np.linspace(0, 1.1, SCAN_POINTS)
    for well in others:
        straight = modes.centre[:, None] + steps[:, [well]] * coarse
        held = np.zeros(straight.shape, bool)
        held[
            np.abs(
                steps[:, well] / np.append(landscape.widths[:, well], landscape.hbar / landscape.widths[:, well])
            ).argmax()
        ] = True
        bend = np.array([np.interp(fine, coarse, row) for row in landscape.relaxed(straight, held) - straight])
        for fraction in np.linspace(0, 1, 5):
            yield modes.centre[:, None] + steps[:, [well]] * fine + fraction * bend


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
