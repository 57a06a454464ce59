"""A normal form, as the user gets it."""

from __future__ import annotations

import warnings
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.points import as_pairs, as_points
from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._numerics.modes import label
from spectral_gda._results.dataset import ResultVariable, build_dataset
from spectral_gda._series.error import DIVERGING, ROUNDING, BirkhoffSeries, Estimate
from spectral_gda._series.maps import DIFFERENCE, Maps
from spectral_gda._text.messages import vector

NEGLIGIBLE = 1e-13  # of the energy, in terms that depend on the angles
USELESS = 1e-2  # likewise an error of this share of the energy
KEEPING = 10  # times a detuning: a window that keeps 99% of the mode
LAST_SHARE = 0.05  # of a point, in a map's last terms. Its error is then about a percent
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
        A mode keeps the share exp(−(k·ω / window)²) of itself.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> gda.normal_form("quartic", order=4)
    <NormalForm of quartic: order 4, 2 terms>
    """

    order: int
    window: float

    def __init__(self, series: BirkhoffSeries, window: float, *, is_chosen: bool) -> None:
        self.order, self.window = series.order, window
        self._series, self._variables = series, series.variables
        # An order that the user gave stands for the accuracy that it has, unless the case asks for more.
        self._is_strict = is_chosen or self._variables.case.flow.tolerance is not None
        self._is_best = False  # whether higher orders were tried, and gained nothing

    def __repr__(self) -> str:
        return f"<NormalForm of {self._variables.case.name}: order {self.order}, {self._series.terms.size} terms>"

    @cached_property
    def terms(self) -> xr.Dataset:
        """The coefficients of H = Σ H Π J_j^(powers_j / 2) exp(i k·Q), as a Dataset over `term`."""
        variables, terms = self._variables, self._series.terms
        raised, lowered = np.split(terms.powers[:, :-1].astype(np.int64), 2, axis=1)
        rows = np.flatnonzero(~lowered[:, variables.cyclic].any(axis=1))
        k, powers = (raised - lowered)[rows], (raised + lowered)[rows]
        with np.errstate(over="ignore"):
            values = terms.coefficients[rows] * variables.unit ** (1 - powers.sum(axis=1) / 2)
        values.imag *= k[:, variables.oscillates].any(axis=1)  # the others are real, but for rounding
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
        self._scaled(values)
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
        turns = np.arctan2(-y, x) % (2 * np.pi)
        with np.errstate(all="ignore"):
            climbs = np.where(actions != 0, np.log(x / np.sqrt(np.abs(actions))), 0.0)
        periods = [pair.period for pair in variables.case.coordinates]
        turns = np.where(2 * np.pi - turns < DIFFERENCE**1.5, 0.0, turns)  # rounding must not make 0 into 2π
        return actions, np.select(kinds, [turns, climbs], x % periods)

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
        old, shares = self._maps.old((pairs - variables.held).reshape(-1, 2 * variables.dofs).T)
        _warn_of_map(shares)
        q, p = np.split((variables.centre + old.T @ variables.matrix.T).reshape(pairs.shape), 2, axis=-1)
        return q, p

    def _from_case(self, q: ArrayLike, p: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        variables = self._variables
        points = as_pairs(q, p, ("q", "p"), variables.dofs)
        old = np.linalg.solve(variables.matrix, (points - variables.centre).reshape(-1, 2 * variables.dofs).T)
        new, shares = self._maps.new(old)
        _warn_of_map(shares)
        x, y = np.split((new.T + variables.held).reshape(points.shape), 2, axis=-1)
        return x, y

    def _scaled(self, actions: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        """The actions as (dof, point) in the series' own unit, and the shape in which they came."""
        variables = self._variables
        given = as_points(actions, "actions", variables.dofs)
        rows = given.reshape(-1, variables.dofs)
        if (negative := (rows < 0).any(axis=0) & variables.oscillates).any():
            raise CaseError(f"the action of {variables.case.coordinates[negative.argmax()].name} cannot be negative")
        return (rows - variables.held[variables.dofs :]).T / variables.unit, given.shape

    def _checked(self, actions: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        points, shape = self._scaled(actions)
        estimate = self._series.estimate(points)
        if message := self._shortfall(points, estimate):
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        if (estimate.resonant > NEGLIGIBLE * estimate.scale).any():
            modes = self._series.resonant
            strongest = modes.k[modes.sizes(self._series.radii(points[:, [estimate.resonant.argmax()]])).argmax()]
            warnings.warn(
                f"The resonance ({label(strongest)}) stays in this normal form, so the actions are not conserved. This "
                "is only the part of H with k = 0; `terms` has the rest.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return points, shape

    def _tolerance(self, estimate: Estimate) -> np.ndarray:
        given = self._variables.case.flow.tolerance
        floor = ROUNDING**2 * np.spacing(abs(self._variables.hamiltonian.offset) + self._series.constant)
        return np.full(len(estimate.scale), given) if given else DEFAULT_TOLERANCE * estimate.scale + floor

    def _shortfall(self, points: np.ndarray, estimate: Estimate) -> str:
        """What is wrong at the worst of the points, and what to try, if anything is."""
        tolerance = self._tolerance(estimate)
        is_lost = (estimate.ratio >= DIVERGING) | (estimate.error > USELESS * estimate.scale)
        if not (is_short := (estimate.error > tolerance) & (is_lost | self._is_strict)).any():
            return ""
        worst = int(np.argmax(is_short * (1 + is_lost)))
        error, actions = (
            estimate.error[worst],
            points[:, worst] * self._variables.unit + self._variables.held[len(points) :],
        )
        which = f"The actions {vector(actions)}" + f", and {is_short.sum() - 1} more," * bool(is_short.sum() > 1)
        if is_lost[worst] or self._is_best:
            message = f"{which} are beyond the reach of the series: "
            message += f"at order {self.order} the energy may be off by {error:.2g}"
            message += ", and higher orders are no better." if self._is_best else "."
            advice = "Use `find_torus` or `run` there."
        else:
            message = f"{which} have an energy_error of {error:.2g} at order {self.order}, "
            message += f"above the tolerance {tolerance[worst]:.2g}."
            advice = "Raise the `order`, or use `find_torus` or `run` there."
        if spoiler := self._series.spoiler(points[:, [worst]], error / self._variables.unit):
            k, detuning = spoiler
            message += (
                f" The near resonance ({label(k)}), of detuning {detuning:.2g}, spoils it: "
                f"window={KEEPING * detuning:.1g} would keep that in the normal form."
            )
        return f"{message} {advice}"


def _warn_of_map(shares: np.ndarray) -> None:
    if count := np.count_nonzero(~(shares <= LAST_SHARE)):
        cause = f"its last terms move one by {shares.max():.0%} of its distance from the equilibrium"
        cause = cause if np.isfinite(shares).all() else "it has no inverse at some, which are NaN"
        warnings.warn(
            f"{count} of {len(shares)} points are beyond the reach of the series: {cause}. Use `find_torus`, "
            "`action_angle` or `torus_through` there.",
            ConvergenceWarning,
            stacklevel=4,
        )
