"""How far each level may be off, which levels cannot be trusted, and why."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._input.messages import vector
from spectral_gda._quantum import thresholds
from spectral_gda._quantum.effective_hamiltonian import EffectiveHamiltonian
from spectral_gda._quantum.search import Levels
from spectral_gda._quantum.semiclassical import semiclassical_error


class LevelErrors(NamedTuple):
    error: np.ndarray
    converged: np.ndarray
    warnings: list[str]


def estimate_errors(hamiltonian: EffectiveHamiltonian, levels: Levels, count: int) -> LevelErrors:
    well, weights = hamiltonian.well, np.abs(levels.vectors.T) ** 2
    frequencies = levels.diagonal.frequencies
    held = weights.max(axis=0) > thresholds.MINOR_WEIGHT
    semiclassical = weights[:, held] @ semiclassical_error(hamiltonian, levels.basis[held], frequencies[held])
    # A level's estimate misses the basis states in which its eigenvector is near zero, so take the larger of it and the
    # mean over the levels that mix the same states.
    numerical = np.maximum(levels.error, weights @ (weights.T @ levels.error))
    error = numerical + semiclassical + hamiltonian.tolerance  # the last for the modes that were too small to keep
    spacing = np.maximum(well.quantum, well.hbar * weights @ frequencies.min(axis=1))
    allowed = well.case.flow.tolerance or np.clip(
        semiclassical, thresholds.NEGLIGIBLE * spacing, thresholds.NOTABLE * spacing
    )
    missing = levels.missing

    converged, warnings = np.ones(len(error), bool), []

    def flag(faulty: np.ndarray, reason: str) -> None:
        if (new := np.flatnonzero(faulty & converged)).size:
            converged[new] = False
            warnings.append(f"{_named(new)} flagged: {reason.replace('{error}', format(error[new].max(), '.2g'))}")

    if failures := hamiltonian.failures:
        torus = min(failures, key=lambda quanta: float(well.frequencies @ quanta))
        flag(
            weights @ hamiltonian.broken(levels.basis) > thresholds.BROKEN_WEIGHT,
            f"the flow broke down on the torus with quanta {vector(torus)}, because {failures[torus].cause}. That "
            "happens near the rim of a well. Energies there are extrapolated from lower tori, and may be off by "
            "{error}.",
        )
    flag(
        numerical > allowed,
        "the flows and the basis did not settle, and leave an error of up to {error}. The coupling is strong "
        "there, or `tolerance`, `degree` or `cutoff` is too tight.",
    )
    flag(
        error > thresholds.COARSE * spacing,
        "the terms of order ħ², which semiclassical levels lack, may reach {error}. The well is too anharmonic "
        "on the scale of one quantum.",
    )
    if missing is not None:
        flag(
            levels.energy > missing.energy,
            f"states may be missing below, from the quanta {vector(missing.quanta)} on, which lie at the rim of the "
            "well or beyond.",
        )
    if len(error) < count:
        where = "" if missing is None else f" The first state beyond reach has the quanta {vector(missing.quanta)}."
        warnings.append(
            f"Found {len(error)} of the {count} levels asked for: the well holds no more, or their tori are too near "
            f"its rim to be followed.{where}"
        )
    return LevelErrors(error, converged, warnings)


def _named(levels: np.ndarray) -> str:
    if len(levels) == 1:
        return f"Level {levels[0]} is"
    named, others = np.split(levels, [thresholds.LEVELS_NAMED])
    more = f" and {len(others)} more" if len(others) else ""
    return f"Levels {', '.join(map(str, named))}{more} are"
