"""An invariant torus, as the user gets it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spectral_gda._input.points import as_points


@dataclass(frozen=True, eq=False)
class Torus:
    """An invariant torus. Get one from `find_torus` or `torus_through`, and its points from `point`.

    Attributes
    ----------
    actions : ndarray, shape (D,)
        The actions P, as they were asked for or found.
    energy : float
        H on the torus.
    energy_error : float
        An estimate of the error of `energy`.
    frequencies : ndarray, shape (D,)
        ∂H/∂P, the rates at which its angles advance.
    residual : float
        The root mean square of H - `energy` over the torus.
    resonance : tuple of int, or None
        The wave vector of the resonance in whose island it lies.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> torus = gda.find_torus("barbanis")
    >>> torus.actions, torus.energy_error < 1e-9
    (array([2.5, 2.5]), True)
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

    def point(self, angles: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Give the points of the torus at some angles.

        Parameters
        ----------
        angles : array_like, shape (..., D)
            They advance as `frequencies` × time. Each has its coordinate's period: 2π for an oscillator.

        Returns
        -------
        q, p : ndarray, shape (..., D)
            The case's own coordinates and momenta.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> q, p = gda.find_torus("barbanis").point([[0.0, 0.0], [1.0, 2.0]])
        >>> q.shape
        (2, 2)
        """
        angles = as_points(angles, "angles", len(self.actions))
        q, p = np.split(self._points(angles.reshape(-1, len(self.actions)).T), 2)
        return q.T.reshape(angles.shape), p.T.reshape(angles.shape)
