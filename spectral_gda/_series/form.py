"""`NormalForm`: the public face of a series, in the case's own units and coordinates."""

from __future__ import annotations

import warnings
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import ConvergenceWarning
from spectral_gda._input.points import as_pairs, as_points
from spectral_gda._results.dataset import ResultVariable, build_dataset
from spectral_gda._series.error import BirkhoffSeries
from spectral_gda._series.maps import INVERSE_TOLERANCE, Maps
from spectral_gda._series.shortfall import energy_shortfall, map_shortfall, resonance_shortfall

_COLUMNS = {
    "k": ResultVariable("term dof", "integer wave vector"),
    "powers": ResultVariable("term dof", "powers of the square roots of the actions"),
    "H_re": ResultVariable("term", "real part of the coefficient", is_energy=True),
    "H_im": ResultVariable("term", "imaginary part of the coefficient", is_energy=True),
    "order": ResultVariable("", "highest degree in q and p"),
    "window": ResultVariable("", "detuning within which modes stay", is_energy=True),
    "saddle": ResultVariable("dof", "whether the pair is a saddle's"),
    "term": ResultVariable("term", "number of the term"),
}


class NormalForm:
    """H about an equilibrium, in the coordinates in which only its resonances depend on the angles.

    Get one from `normal_form`. Every method takes arrays of shape (..., D), and warns beyond the reach of the series.

    Attributes
    ----------
    order : int
        The highest degree in q and p.
    window : float
        A mode keeps the fraction exp(−(k·ω / window)²) of itself.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.normal_form("quartic", order=4)
    <NormalForm of quartic: order 4, 2 terms>
    """

    order: int
    window: float

    def __init__(
        self, series: BirkhoffSeries, window: float, *, order_was_chosen: bool = False, higher_failed: bool = False
    ) -> None:
        self.order, self.window = series.order, window
        self._series, self._variables = series, series.variables
        self._order_was_chosen, self._higher_failed = order_was_chosen, higher_failed

    def __repr__(self) -> str:
        return f"<NormalForm of {self._variables.case.name}: order {self.order}, {self._series.terms.size} terms>"

    @cached_property
    def terms(self) -> xr.Dataset:
        """The coefficients of H = Σ H Π J_j^(powers_j / 2) exp(i k·Q), as a Dataset over `term`."""
        variables, terms = self._variables, self._series.terms
        raised, lowered = np.split(terms.powers[:, :-1].astype(np.int64), 2, axis=1)
        # H is given at the case's own cyclic momenta, so the terms that expand it about them are left out.
        rows = np.flatnonzero(~lowered[:, variables.cyclic].any(axis=1))
        k, powers = (raised - lowered)[rows], (raised + lowered)[rows]
        with np.errstate(over="ignore"):
            values = terms.coefficients[rows] * variables.unit ** (1 - powers.sum(axis=1) / 2)
        values.imag *= k[:, variables.oscillates].any(axis=1)  # a term with no phase is real, but for rounding
        is_constant = ~powers.any(axis=1)
        if constant := values[is_constant].sum() + variables.hamiltonian.offset:
            k, powers = (np.vstack([np.zeros_like(each[:1]), each[~is_constant]]) for each in (k, powers))
            values = np.append(constant, values[~is_constant])
        order = np.lexsort((*-k.T[::-1], *-powers.T[::-1], np.abs(k).sum(axis=1), powers.sum(axis=1)))
        columns = {"k": k[order], "powers": powers[order], "H_re": values.real[order], "H_im": values.imag[order] + 0.0}
        columns |= {"order": self.order, "window": self.window, "saddle": variables.saddles, "term": np.arange(len(k))}
        return build_dataset("normal_form", variables.case, _COLUMNS, columns)

    def energy(self, actions: ArrayLike) -> np.ndarray:
        """Sum the part H_0 of H that has k = 0.

        Parameters
        ----------
        actions : array_like, shape (..., D)
            The actions J of the normal form.

        Returns
        -------
        ndarray, shape (...)
            The energies.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> form = gda.normal_form("barbanis", order=12)
        >>> form.energy([[0.5, 0.5], [1.0, 0.5]]).round(6)
        array([0.99553, 1.63841])
        """
        points, shape = self._checked(actions)
        energies = self._variables.unit * self._series.mean.at(points)[0].real + self._variables.hamiltonian.offset
        return np.asarray(energies).reshape(shape[:-1])[()]

    def energy_error(self, actions: ArrayLike) -> np.ndarray:
        """Estimate the error of `energy`. This never warns.

        Parameters
        ----------
        actions : array_like, shape (..., D)
            The actions J of the normal form.

        Returns
        -------
        ndarray, shape (...)
            From the last terms of the series, and the near resonances that it has not summed.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> form = gda.normal_form("barbanis", order=12)
        >>> bool(form.energy_error([0.5, 0.5]) < 1e-7)
        True
        """
        points, shape = self._scaled(actions)
        return self._series.estimate(points).error.reshape(shape[:-1])[()]

    def frequencies(self, actions: ArrayLike) -> np.ndarray:
        """Give ∂H_0/∂J.

        Parameters
        ----------
        actions : array_like, shape (..., D)
            The actions J of the normal form.

        Returns
        -------
        ndarray, shape (..., D)
            The frequencies. A saddle's is the rate at which its ξ grows.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> form = gda.normal_form("barbanis", order=12)
        >>> form.frequencies([0, 0]).round(6)
        array([1.3, 0.7])
        """
        points, shape = self._checked(actions)
        return self._series.frequencies(points).T.reshape(shape)

    def hessian(self, actions: ArrayLike) -> np.ndarray:
        """Give ∂²H_0/∂J², the detuning with amplitude.

        Parameters
        ----------
        actions : array_like, shape (..., D)
            The actions J of the normal form.

        Returns
        -------
        ndarray, shape (..., D, D)
            The change of each frequency with each action.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> gda.normal_form("quartic", order=4).hessian([0]).round(6)
        array([[0.3]])
        """
        (points, shape), series = self._checked(actions), self._series
        rows = [series.frequencies(points, series.mean.derivative(j)) for j in range(len(points))]
        return np.asarray(np.array(rows).T / self._variables.unit).reshape(*shape, len(points))

    def point(self, actions: ArrayLike, angles: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Map actions and angles to points.

        An oscillator has X = √(2J) cos Q and Y = −√(2J) sin Q. A saddle has ξ = √|J| exp(Q) and η = J / ξ.

        Parameters
        ----------
        actions, angles : array_like, shape (..., D)
            J and Q. They are broadcast against each other.

        Returns
        -------
        q, p : ndarray, shape (..., D)
            The case's own coordinates and momenta.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> form = gda.normal_form("barbanis", order=12)
        >>> q, p = form.point([0.5, 0.5], [0.0, 0.0])
        >>> q.round(4)
        array([0.9181, 1.3015])
        """
        variables = self._variables
        values, phases = np.split(as_pairs(actions, angles, ("actions", "angles"), variables.dofs), 2, axis=-1)
        self._checked(values, with_resonances=False)
        roots, growth = np.sqrt(np.abs(values)), np.exp(phases * variables.saddles)
        kinds = [variables.oscillates, variables.saddles]
        x = np.select(kinds, [np.sqrt(2) * roots * np.cos(phases), roots * growth], phases)
        y = np.select(kinds, [-np.sqrt(2) * roots * np.sin(phases), np.sign(values) * roots / growth], values)
        return self._to_case(np.concatenate([x, y], axis=-1))

    def action_angle(self, q: ArrayLike, p: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Map points to actions and angles, which inverts `point`.

        Parameters
        ----------
        q, p : array_like, shape (..., D)
            The case's own coordinates and momenta.

        Returns
        -------
        actions, angles : ndarray, shape (..., D)
            An oscillator's angle is from 0 up to 2π. A saddle's is NaN where ξ is negative.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> form = gda.normal_form("barbanis", order=12)
        >>> form.action_angle(*form.point([0.5, 0.25], [1.0, 2.0]))
        (array([0.5 , 0.25]), array([1., 2.]))
        """
        variables, (x, y) = self._variables, self._from_case(q, p)
        kinds = [variables.oscillates, variables.saddles]
        actions = np.select(kinds, [(x**2 + y**2) / 2, x * y], y)
        phases = np.arctan2(-y, x) % (2 * np.pi)
        with np.errstate(all="ignore"):
            saddle_angles = np.where(actions != 0, np.log(x / np.sqrt(np.abs(actions))), 0.0)
        periods = [pair.period for pair in variables.case.coordinates]
        phases = np.where(2 * np.pi - phases < INVERSE_TOLERANCE, 0.0, phases)  # rounding must not make 0 into 2π
        return actions, np.select(kinds, [phases, saddle_angles], x % periods)

    def from_normal(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Map the normal form's Cartesian pairs to points.

        Parameters
        ----------
        x, y : array_like, shape (..., D)
            The normal form's Cartesian pairs. A saddle's are (ξ, η), and η = 0 is its unstable manifold.

        Returns
        -------
        q, p : ndarray, shape (..., D)
            The case's own coordinates and momenta.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> form = gda.normal_form("barbanis", order=12)
        >>> q, p = form.from_normal([1.0, 1.0], [0.0, 0.0])
        >>> q.round(4)
        array([0.9181, 1.3015])
        """
        return self._to_case(as_pairs(x, y, ("x", "y"), self._variables.dofs))

    def to_normal(self, q: ArrayLike, p: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Map points to the normal form's Cartesian pairs, which inverts `from_normal`.

        Parameters
        ----------
        q, p : array_like, shape (..., D)
            The case's own coordinates and momenta.

        Returns
        -------
        x, y : ndarray, shape (..., D)
            The normal form's Cartesian pairs. A saddle's are (ξ, η), and η = 0 is its unstable manifold.

        Examples
        --------
        >>> import spectral_gda as gda
        >>> form = gda.normal_form("barbanis", order=12)
        >>> form.to_normal(*form.from_normal([1.0, 0.5], [0.25, 0.75]))
        (array([1. , 0.5]), array([0.25, 0.75]))
        """
        return self._from_case(q, p)

    @cached_property
    def _maps(self) -> Maps:
        return Maps(self._variables, self.order, self.window)

    def _to_case(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variables = self._variables
        old, last_moves = self._maps.old((pairs - variables.origin).reshape(-1, 2 * variables.dofs).T)
        _warn(map_shortfall(last_moves, has_saddle=bool(self._variables.saddles.any())))
        q, p = np.split((variables.centre + old.T @ variables.matrix.T).reshape(pairs.shape), 2, axis=-1)
        return q, p

    def _from_case(self, q: ArrayLike, p: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        variables = self._variables
        points = as_pairs(q, p, ("q", "p"), variables.dofs)
        old = np.linalg.solve(variables.matrix, (points - variables.centre).reshape(-1, 2 * variables.dofs).T)
        new, last_moves = self._maps.new(old)
        _warn(map_shortfall(last_moves, has_saddle=bool(self._variables.saddles.any())))
        x, y = np.split((new.T + variables.origin).reshape(points.shape), 2, axis=-1)
        return x, y

    def _scaled(self, actions: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        """The actions as (dof, point) in the series' own unit, and the shape in which they came."""
        given = as_points(actions, "actions", self._variables.dofs)
        return self._variables.scaled_actions(given.reshape(-1, self._variables.dofs)), given.shape

    def _checked(self, actions: ArrayLike, *, with_resonances: bool = True) -> tuple[np.ndarray, tuple[int, ...]]:
        """As `_scaled`, with a warning for whatever falls short at these actions."""
        (points, shape), series = self._scaled(actions), self._series
        estimate = series.estimate(points)
        _warn(
            energy_shortfall(
                series, points, estimate, order_was_chosen=self._order_was_chosen, higher_failed=self._higher_failed
            )
        )
        if with_resonances:
            _warn(resonance_shortfall(series, points, estimate))
        return points, shape


def _warn(message: str) -> None:
    """Warn at the user's own line, which is two calls above this one's caller. An empty message is no warning."""
    if message:
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
