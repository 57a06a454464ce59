"""What a method hands back: its levels, how far each may be off, and which cannot be trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._quantum.request import LevelRequest
from spectral_gda._quantum.search import Levels
from spectral_gda._text.messages import vector


@dataclass
class LevelSolution:
    """The levels that one method found. All start as trusted, until `flag` marks some and adds a warning."""

    method: str  # its key in `METHODS`
    order: int  # of the series, and otherwise 0
    modes: NormalModes  # those whose quanta name the levels. Their frequencies are NaN if there are none
    stop_time: float  # of the flow that made the basis
    tolerance: float
    levels: Levels
    energy_error: np.ndarray
    excitation_error: np.ndarray
    moments: Callable[[], np.ndarray]  # computes |⟨0|μ|level⟩|². It is called only if the case has a dipole
    warnings: list[str] = field(default_factory=list)
    excitation_vpt2: np.ndarray | None = None  # of a force field: the excitations at order 4
    # The spectrum's variables for the eigenvectors, if those are not saved over the states that name the levels.
    own_basis: dict[str, Any] = field(default_factory=dict)
    converged: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.converged = np.ones(len(self.energy_error), bool)

    @property
    def error(self) -> np.ndarray:
        return reported_errors(self.energy_error, self.excitation_error)

    def flag(self, faulty: np.ndarray, reason: str, sizes: np.ndarray | None = None, *, again: bool = False) -> None:
        """Mark the `faulty` levels as not converged, and add a warning that gives the `reason`.

        In the reason, {error} stands for the largest of their `sizes`, which are by default their errors. A level that
        is flagged already gets no second reason, unless it is to be named `again`.
        """
        if (new := np.flatnonzero(faulty & (self.converged | again))).size:
            self.converged[new] = False
            largest = (self.error if sizes is None else sizes)[new].max()
            self.warnings.append(f"{_named(new)} flagged: {reason.replace('{error}', format(largest, '.3g'))}")

    def flag_missing(self, request: LevelRequest) -> None:
        """Say which of the levels asked for could not be placed."""
        levels, missing = self.levels, self.levels.missing
        if request.is_counted and len(levels.energy) < request.count:
            self.warnings.append(
                f"Found {len(levels.energy)} of the {request.count} levels asked for: the well holds no more, or they "
                "are too near its rim to be followed."
                + ("" if missing is None else f" The first state beyond reach has the quanta {vector(missing.quanta)}.")
            )
        if missing is None:
            return
        first = vector(missing.quanta)
        if request.states is not None:
            self.warnings.append(f"The state {first} is left out: it lies at the rim of the well, or beyond reach.")
            return
        self.flag(
            levels.energy > missing.energy,
            f"states may be missing below, from the quanta {first} on, which lie at the rim of the well or beyond.",
        )
        if request.below is not None and missing.energy < levels.energy[0] + request.below:
            self.warnings.append(f"Levels below {request.below:g} may be missing, from the quanta {first} on.")


def reported_errors(energy_error: np.ndarray, excitation_error: np.ndarray) -> np.ndarray:
    """The errors by which levels are judged: of the ground level's energy, and of the other levels' excitations."""
    return np.append(energy_error[:1], excitation_error[1:])


LEVELS_NAMED = 6  # one warning lists this many levels, and only counts the rest


def _named(levels: np.ndarray) -> str:
    if len(levels) == 1:
        return f"Level {levels[0]} is"
    named, others = np.split(levels, [LEVELS_NAMED])
    more = f" and {len(others)} more" if len(others) else ""
    return f"Levels {', '.join(map(str, named))}{more} are"
