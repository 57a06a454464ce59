"""An invariant torus, as the user gets it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spectral_gda._input.points import as_points


@dataclass(frozen=True, eq=False)
class Torus:
    """An invariant torus. Get one from `find_torus` or `torus_through`, and its points from `point`.

    Attributes:
        actions: the actions P, as they were asked for or found.
        energy: H on the torus.
        energy_error: a bound on the error of `energy`.
        frequencies: ∂H/∂P, the rates at which its angles advance.
        residual: the root mean square of H - `energy` over the torus.
        resonance: None, or the wave vector of the resonance in whose island it lies.
    """

    actions: np.ndarray
    energy: float
    energy_error: float
    frequencies: np.ndarray
    residual: float
    # From angles (dof, point) to the case's coordinates and then its momenta, (2 dof, point). It must pickle.
    _points: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    _warning: str = field(default="", repr=False)  # what fell short, which `find_torus` passes on
    _hint: Any = field(default=None, repr=False)  # to start a neighbour from, if that was asked for
    resonance: tuple[int, ...] | None = None

    def point(self, angles: Any) -> tuple[np.ndarray, np.ndarray]:
        """The case's own coordinates q and momenta p at `angles`, all of shape (..., D).

        The angles advance as `frequencies` × time. Each has its coordinate's period: 2π for an oscillator.
        """
        angles = as_points(angles, "angles", len(self.actions))
        q, p = np.split(self._points(angles.reshape(-1, len(self.actions)).T), 2)
        return q.T.reshape(angles.shape), p.T.reshape(angles.shape)
