"""The sum of a normal form, how far its energy may be off, and which near resonance is to blame.

The factors of the estimate are empirical. `tests/series/sweep.py` checks that it stays above the true error.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral_gda._model.resonance import parallel
from spectral_gda._model.sampling import scattered
from spectral_gda._numerics.modes import keys, leading_sign
from spectral_gda._numerics.polynomials import Polynomial, total
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._series.lie import Flowed, kept_fractions
from spectral_gda._series.variables import Variables

# The orders to come are extrapolated from this many of the last even ones, since any one may be small by chance.
LAST_TERMS = 3
# An order that sums to less than this fraction of its terms' moduli has cancelled by an accident of the actions, and
# counts as this large.
CANCELLED_FRACTION = 0.02
# The same for a series that ends at order 4. With no other order to compare, it is allowed less cancellation.
CANCELLED_FRACTION_AT_FOURTH = 0.1
SAFETY = 2  # the factor on the whole estimate, which is an extrapolation and no bound
ROUNDING_ERRORS = 16  # the sum is taken to be off by this many units in the last place of its terms
VALUES_AT_ONCE = 1 << 20  # modes times points that are evaluated together, which bounds the memory


class Estimate(NamedTuple):
    """One value for each point. Energies are in the case's units."""

    error: np.ndarray
    ratio: np.ndarray  # of the terms from one even order to the next
    scale: np.ndarray  # Σ |ω J|
    resonant: np.ndarray  # the size of the terms that still depend on the angles


class SeriesModes:
    """The Fourier modes of some terms, one of each ±k."""

    def __init__(self, variables: Variables, terms: Polynomial) -> None:
        k = variables.modes_of(terms).astype(np.int64)
        wanted = k.any(axis=1) & (leading_sign(k) > 0)
        _, first, self._groups = np.unique(keys(k[wanted]), return_index=True, return_inverse=True)
        self.k, self._terms = k[wanted][first], terms.where(wanted)
        self.grades = np.full(len(first), np.iinfo(np.int64).max)  # the lowest grade in which each mode occurs
        np.minimum.at(self.grades, self._groups, self._terms.dot(variables.grades))

    def sizes(self, radii: np.ndarray) -> np.ndarray:
        """|H_k| as (mode, point)."""
        return np.asarray(np.abs(self._terms.at(radii, self._groups, len(self.k))))


class BirkhoffSeries:
    """The terms that stay in a flowed H, to be summed at actions (dof, point) in the variables' own unit."""

    def __init__(self, variables: Variables, flowed: Flowed, order: int, window: float) -> None:
        self.variables, self.order, self._flowed = variables, order, flowed
        terms = flowed.hamiltonian
        # With a window every term has had its generator. Without one, those of high order are only dropped.
        stays = kept_fractions(variables, terms, window) > 0
        self.terms, self._dropped = terms.where(stays), terms.where(~stays)
        self._is_mean = ~variables.modes_of(self.terms).any(axis=1)
        self._mean, self.resonant = self.terms.where(self._is_mean), SeriesModes(variables, self.terms)
        self.mean = Polynomial(self._mean.powers[:, variables.dofs : -1].copy(), self._mean.coefficients)

    @property
    def constant(self) -> float:
        """|H| at the equilibrium, less its `offset`."""
        return float(abs(self.mean.where(~self.mean.powers.any(axis=1)).coefficients.sum())) * self.variables.unit

    def radii(self, actions: np.ndarray) -> np.ndarray:
        """The complex variables at the angles 0."""
        roots, cyclic = np.sqrt(np.abs(actions)), self.variables.cyclic[:, None]
        return np.vstack([roots, np.where(cyclic, actions, np.sign(actions) * roots), np.ones(actions.shape[1])])

    def frequencies(self, actions: np.ndarray, mean: Polynomial | None = None) -> np.ndarray:
        return np.array([(mean or self.mean).derivative(j).at(actions)[0].real for j in range(len(actions))])

    @np.errstate(all="ignore")
    def estimate(self, actions: np.ndarray) -> Estimate:
        """The error of the energy: the orders to come, the near resonances that are not yet summed, and rounding."""
        variables, radii, last = self.variables, self.radii(actions), self.order // 2
        # The terms are summed in groups, one for each even order. An odd grade counts with the even one above it.
        steps = np.minimum((self.terms.dot(variables.grades) + 1) // 2, last)
        absolute = Polynomial(self.terms.powers, np.abs(self.terms.coefficients) + 0j)
        moduli, resonant = np.split(
            absolute.at(np.abs(radii), steps + (last + 1) * ~self._is_mean, 2 * last + 2).real, 2
        )
        signed = np.abs(self._mean.at(radii, steps[self._is_mean], last + 1).real)
        sizes = np.maximum(signed, CANCELLED_FRACTION * moduli) + resonant
        if last == 2:  # one term tells nothing of how the series goes on, and may have cancelled
            sizes[2] = np.maximum(sizes[2], CANCELLED_FRACTION_AT_FOURTH * self._uncancelled(radii))
        tail, ratio = _tail(sizes[1:], self._is_sparse)
        if self._is_sparse:
            tail += self._beyond_the_order(radii)
        parts = np.array_split(actions, 1 + actions.shape[1] * len(self._near.k) // VALUES_AT_ONCE, axis=1)
        near = np.concatenate([self._near_errors(part)[0].sum(axis=0) for part in parts])
        rounding = ROUNDING_ERRORS * EPSILON * (moduli.sum(axis=0) + abs(variables.hamiltonian.offset) / variables.unit)
        error = np.nan_to_num(SAFETY * (tail + near) + rounding, nan=np.inf, posinf=np.inf)
        unit = variables.unit
        return Estimate(
            unit * error,
            ratio,
            unit * np.abs(variables.frequencies) @ np.abs(actions + variables.origin[variables.dofs :, None] / unit),
            unit * resonant.sum(axis=0),
        )

    @cached_property
    def _expansion(self) -> Polynomial:
        return self.variables.expanded(self.variables.hamiltonian, self.order)

    @cached_property
    def _is_sparse(self) -> bool:
        """Whether the last orders are empty because H has no such terms, and not because they cancel."""
        grades, low = self.variables.grades, self.order - 2 * LAST_TERMS
        return not any((terms.dot(grades) > max(low, 2)).any() for terms in (self.terms, self._expansion))

    def _uncancelled(self, radii: np.ndarray) -> np.ndarray:
        """The size of the fourth order if nothing in it cancelled."""
        terms = self._expansion
        absolute = Polynomial(terms.powers, np.abs(terms.coefficients) + 0j)
        _, _, second, third, fourth, *_ = absolute.at(
            np.abs(radii), terms.dot(self.variables.grades), self.order + 1
        ).real
        return np.asarray(fourth + np.where(second > 0, third**2 / second, 0.0))

    def _beyond_the_order(self, radii: np.ndarray) -> np.ndarray:
        """The most by which H differs from its Taylor polynomial, on the harmonic torus.

        This shows a term beyond the order, such as x²⁰ alone. Only its size matters, so eight angles suffice.
        """
        variables, largest = self.variables, np.zeros(radii.shape[1])
        for angles in 2 * np.pi * scattered(variables.dofs, 8).T:
            turns = np.exp(1j * angles * variables.oscillates)
            points = radii * np.concatenate([turns, turns.conj(), [1]])[:, None]
            true = variables.hamiltonian(
                variables.centre[:, None] + (variables.matrix @ variables.to_pairs @ points[:-1]).real
            )
            largest = np.maximum(largest, np.abs(true / variables.unit - self._expansion.at(points)[0].real))
        return largest

    @cached_property
    def _near(self) -> SeriesModes:
        """The modes of small detuning that the flow has removed, or that the series has dropped."""
        variables = self.variables
        removed = (generator.times(generator.dot(variables.rates)) for generator in self._flowed.generators)
        terms, slowest = total([self._dropped, *removed]), np.abs(variables.frequencies[~variables.cyclic]).min()
        # A detuning above 0.3 of the slowest frequency is no small divisor.
        return SeriesModes(variables, terms.where(np.abs(terms.dot(variables.rates)) < 0.3 * slowest))

    def _near_errors(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each near mode and point: how much of its shift of the energy the series misses, and its ratio.

        A mode shifts the energy in second order, or within its zone by its own size. The series expands that shift in
        powers of a ratio: the change of the detuning with the actions, over the detuning at the equilibrium. That
        change comes from the mode itself and from the other terms. Each order beyond the mode's own includes one more
        power.
        """
        modes, variables = self._near, self.variables
        sizes, waves = modes.sizes(self.radii(actions)), modes.k * variables.signs
        linear = (waves @ variables.frequencies)[:, None]
        shifts = waves @ self.frequencies(actions, self.mean.where(self.mean.powers.sum(axis=1) == 2))
        own = sizes * (modes.k**2 @ np.where(actions, 1 / np.abs(actions), 0.0))  # k·∂H_k/∂J, roughly
        ratios = np.maximum(np.abs(shifts), own) / np.abs(linear)
        whole = sizes * np.fmin(2, 2 * own / np.minimum(np.abs(linear), np.abs(linear + shifts)))
        included = np.maximum(self.order // 2 - modes.grades + 2, 0)[:, None]
        return whole * np.minimum(ratios, 1) ** included, ratios

    @np.errstate(all="ignore")
    def spoiling_resonance(self, actions: np.ndarray, error: float) -> tuple[np.ndarray, float] | None:
        """The wave vector and the detuning of a near resonance that the series cannot remove at one point, if any."""
        errors, ratios = (each[:, 0] for each in self._near_errors(actions))
        # A resonance is named if its detuning changes by 30% or more, so that its expansion converges slowly at best.
        # One that is too weak to explain the error is not its cause, however near it is.
        suspects = (ratios > 0.3) & (errors * np.maximum(ratios, 1) ** self.order > CANCELLED_FRACTION * error)
        if not suspects.any():
            return None
        k = self._near.k[parallel(self._near.k, self._near.k[[np.argmax(suspects * errors * ratios)]])]
        k = k[np.abs(k).sum(axis=1).argmin()]
        return k, float(np.abs(k * self.variables.signs @ self.variables.frequencies))


# If the terms fall by less than this ratio from one even order to the next, the actions are beyond the series' reach.
DIVERGING_RATIO = 0.8
# The next term is taken to be at least this fraction of the last, however fast they have fallen, since a new resonance
# may enter with it.
LEAST_RATIO = 0.3


def _tail(sizes: np.ndarray, is_sparse: bool) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the terms beyond `sizes` (order, point), and their ratio, if they go on as the last ones do.

    A term may be small by chance, so each of the last few is carried forward, and the largest counts.
    """
    count, orders = len(sizes), np.arange(len(sizes))[:, None]
    first = max(count - LAST_TERMS, 1) if not is_sparse else 1
    ratio = np.zeros(sizes.shape[1])
    for order in range(first, count):
        # An earlier term that is small by chance would make the ratio look large, so take the least of the ratios.
        earlier = slice(0 if is_sparse or order == 1 else max(order - LAST_TERMS, 0), order)
        rates = np.fmin.reduce((sizes[order] / sizes[earlier]) ** (1 / (order - orders[earlier])), axis=0)
        unknown = np.isinf(rates)
        ratio = np.fmax(ratio, np.where(unknown, (sizes[order] / sizes[0]) ** (1 / order), rates))
    carried = (sizes[first:] * np.minimum(ratio, 1) ** (count - 1 - orders[first:])).max(axis=0, initial=0.0)
    capped = np.minimum(ratio, DIVERGING_RATIO)
    return carried * np.maximum(capped, LEAST_RATIO) / (1 - capped), ratio
