"""The complex variables of the normal modes, and a formula's series in them.

An oscillator has ā = √J exp(iθ) and a = √J exp(−iθ), so the monomial ā^m a^n is the Fourier mode k = m − n. A saddle
has its real pair (ξ, η) in their place, and a cyclic angle has itself and the change of its momentum. A last variable
counts the powers of ħ. Actions are in units of `unit`, and energies in that times a frequency.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.equilibrium import nearest_modes
from spectral_gda._model.expansion import substituted
from spectral_gda._model.hamiltonian import Hamiltonian, hamiltonian_of, require_clock_momenta
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.contractions import Cut, Pairing, Work, contracted
from spectral_gda._numerics.polynomials import Polynomial, total

# The kernel of products compares detunings as integers, so that their sums are exact. The largest frequency becomes
# this integer, which leaves room in 64 bits for detunings a thousand times as large.
LARGEST_FREQUENCY, DETUNING_RANGE = 2**40, 1e3


class Variables:
    """The variables in which a case's series is written. With `quantum`, they are ladder operators in units of ħ.

    The case's own (q, p) are `centre` + `matrix` (X, Y), where X and Y are the real pairs of the normal modes. The
    flags `oscillates`, `saddles` and `cyclic` give the kind of each pair, and `grades` the degree that each variable
    counts for.
    """

    def __init__(self, case: Case, *, quantum: bool = False) -> None:
        self.case, self.quantum = dataclasses.replace(case, _unperturbed=None), quantum
        self.hamiltonian, self.dofs = hamiltonian_of(case), (dofs := len(case.coordinates))
        self.cyclic = ~case._oscillates
        self.grades = np.concatenate([1 - self.cyclic, 1 + self.cyclic, [2]]).astype(np.int64)
        momenta, own = self._parameters(), np.tile(~self.cyclic, 2)
        self.modes = modes = _separate_modes(self) or nearest_modes(self.case, momenta)
        self.centre, self.matrix = np.append(np.zeros(dofs), momenta), np.eye(2 * dofs)
        self.centre[own], self.matrix[np.ix_(own, own)] = modes.centre, modes.matrix
        self.saddles, self.frequencies = (
            np.isin(np.arange(dofs), np.flatnonzero(~self.cyclic)[list(modes.saddles)]),
            np.zeros(dofs),
        )
        self.frequencies[~self.cyclic] = modes.frequencies
        self.oscillates = ~self.cyclic & ~self.saddles
        self.signs = np.where(self.oscillates, 1j, 1.0)
        # `_nonlinear_action` expands H, which needs a provisional unit.
        self.unit = case.hbar if quantum else 1.0
        if not quantum:
            self.unit = self._nonlinear_action()

    def _parameters(self) -> np.ndarray:
        """The momenta of the cyclic angles, and 0 for the other pairs. Refuses any coordinate that has no series."""
        case, momenta = self.case, np.zeros(self.dofs)
        for j in np.flatnonzero(self.cyclic).tolist():
            pair = case.coordinates[j]
            if pair.kind == "unbound" or self.hamiltonian.depends_on(j):
                require_clock_momenta(case)
                why = "is of kind unbound" if pair.kind == "unbound" else "is an angle on which H depends"
                raise CaseError(
                    f"a normal form is built about an equilibrium, and {pair.name} {why}. To expand about a point of "
                    'it, give it kind = "oscillator" and a `start` there. Otherwise use '
                    + ("`run`" if pair.kind == "unbound" else "`find_torus`")
                )
            given = np.full(1, np.nan) if case.actions is None else np.atleast_2d(case.actions)[:, j]
            if np.isnan(given).any():
                raise CaseError(
                    f"{pair.momentum} is a parameter of the normal form: give its value among the `actions`"
                )
            momenta[j] = np.median(given)
        if self.cyclic.all():
            raise CaseError("a normal form needs a coordinate of kind oscillator, and this case has none")
        return momenta

    def _nonlinear_action(self) -> float:
        """About the action at which H stops being quadratic. In that unit no coefficient overflows."""
        terms = self.expanded(self.hamiltonian, 4)
        grades, sizes = terms.dot(self.grades), np.abs(terms.coefficients) / np.abs(self.frequencies).max()
        largest = max(sizes[grades == 3].max(initial=0.0) ** 2, sizes[grades == 4].max(initial=0.0))
        return float(4.0 ** -np.round(np.log2(largest) / 2)) if 0 < largest < np.inf else 1.0

    @property
    def origin(self) -> np.ndarray:
        """The momenta of the cyclic angles, about which their actions are counted; 0 for the other variables."""
        return np.asarray(self.centre * np.tile(self.cyclic, 2))

    def scaled_actions(self, actions: np.ndarray) -> np.ndarray:
        """The case's actions (point, dof) as the series takes them: (dof, point), from the `origin`, in its `unit`."""
        if (negative := (actions < 0).any(axis=0) & self.oscillates).any():
            raise CaseError(f"the action of {self.case.coordinates[negative.argmax()].name} cannot be negative")
        return np.asarray((actions - self.origin[self.dofs :]).T / self.unit)

    @property
    def rates(self) -> np.ndarray:
        """A monomial changes at the rate `powers · rates` under the quadratic part: i k·ω, plus k λ for a saddle."""
        rates = self.signs * self.frequencies
        return np.concatenate([rates, -rates, [0]])

    @property
    def to_pairs(self) -> np.ndarray:
        """The matrix from the variables to the real pairs (X, Y)."""
        turning = np.kron([[1, 1], [1j, -1j]], np.diag(self.oscillates)) / np.sqrt(2)
        return np.asarray((turning + np.diag(np.tile(~self.oscillates, 2))) * self.unit ** (self.grades[:-1] / 2))

    @np.errstate(all="ignore")
    def expanded(self, formula: Hamiltonian, top: int) -> Polynomial:
        """A formula, less its constant term `offset`, up to the grade `top`, divided by `unit`.

        A quantum formula is taken in Weyl's symmetric order, and comes back in normal order.
        """
        matrix = self.matrix @ self.to_pairs
        scales = np.abs(matrix).max(axis=1)
        series = formula.taylor(self.centre, scales, np.maximum(self.grades[:-1], 1), top)
        terms = substituted(series, np.pad(matrix / scales[:, None], ((0, 0), (0, 1)))).times(1 / self.unit)
        if not np.isfinite(terms.coefficients).all():
            raise CaseError(f"H has no Taylor series up to order {top} at its equilibrium: a derivative is not finite")
        return self._reordered(terms, np.full(self.dofs, 0.5)) if self.quantum else terms

    def _reordered(self, terms: Polynomial, shifts: np.ndarray) -> Polynomial:
        """exp(Σ shift [a, ā] ∂_ā ∂_a) of a symbol, which brings it to normal order, with each ā or ξ on the left.

        A pair's shift is ½ if it comes in Weyl's order, and 1 if it comes in the reverse of normal order.
        """
        for j in np.flatnonzero(shifts).tolist():
            parts, factor = [terms], -1j * self.signs[j] * shifts[j]
            while (lower := parts[-1].derivative(j).derivative(self.dofs + j).times(factor / len(parts))).size:
                lower.powers[:, -1] += 1
                parts.append(lower)
            terms = total(parts)
        return terms

    def integer_detuning(self, detuning: float) -> int:
        """A detuning on the scale of those in `pairing`."""
        return int(min(detuning / np.abs(self.frequencies).max(), DETUNING_RANGE) * LARGEST_FREQUENCY)

    @cached_property
    def pairing(self) -> Pairing:
        """The Poisson bracket, which contracts one pair of variables, or the commutator, which contracts any number."""
        detunings = np.rint(self.rates.imag / np.abs(self.frequencies).max() * LARGEST_FREQUENCY).astype(np.int64)
        energies = np.concatenate([np.zeros(self.dofs), np.abs(self.frequencies), [0.0]])
        return Pairing(self.grades, self.signs, (1, 255 if self.quantum else 1), detunings, energies)

    def bracket(self, a: Polynomial, b: Polynomial, cut: Cut, work: Work | None = None) -> Polynomial:
        """{a, b} of two real functions, or [a, b] / iħ of two Hermitian operators.

        The result is real too, so only its terms of positive or zero detuning are computed. The rest are conjugates.
        """
        half = contracted(a, b, self.pairing, cut, work)
        mirrored = self.conjugate(half.where(half.dot(self.pairing.detunings) > 0))
        return Polynomial(*map(np.concatenate, zip(half, mirrored, strict=True)))

    def conjugate(self, terms: Polynomial) -> Polynomial:
        """The complex conjugate, or the adjoint. That of ξ^m η^n is η^n ξ^m, which must be put back in order."""
        places, turned = np.arange(self.dofs), self.dofs * self.oscillates
        columns = np.concatenate([places + turned, places + self.dofs - turned, [2 * self.dofs]])
        mirrored = Polynomial(np.take(terms.powers, columns, axis=1), terms.coefficients.conj())
        return self._reordered(mirrored, self.saddles) if self.quantum else mirrored

    def modes_of(self, terms: Polynomial) -> np.ndarray:
        """The wave vector k of each term, as (term, dof)."""
        raised, lowered = np.split(terms.powers[:, :-1].astype(np.int16), 2, axis=1)
        return np.asarray((raised - lowered) * ~self.cyclic)


def _separate_modes(variables: Variables) -> NormalModes | None:
    """The case's own pairs, if `start` is a minimum or a saddle at which they are uncoupled, as a force field's are."""
    if variables.cyclic.any():
        return None
    start = variables.case._start
    with np.errstate(all="ignore"):
        terms = variables.hamiltonian.taylor(start, np.ones(len(start)), variables.grades[:-1], 2)
    terms = terms.where(terms.powers.any(axis=1))
    if terms.size != len(start) or (terms.powers.max(axis=1) != 2).any() or not np.isfinite(terms.coefficients).all():
        return None
    stiffness, inverse_mass = np.split(2 * terms.coefficients.real[np.argsort(terms.powers.argmax(axis=1))], 2)
    if not (inverse_mass > 0).all():
        return None
    lengths, saddles = (inverse_mass / np.abs(stiffness)) ** 0.25, stiffness < 0
    # A saddle's scaled pair is q = (ξ − η)/√2 and p = (ξ + η)/√2, so that (p² − q²)/2 = ξη.
    turn = np.kron([[1, -1], [1, 1]], np.diag(saddles)) / np.sqrt(2) + np.diag(np.tile(~saddles, 2))
    matrix, frequencies = np.append(lengths, 1 / lengths)[:, None] * turn, np.sqrt(np.abs(stiffness) * inverse_mass)
    return NormalModes(start, matrix, frequencies, tuple(np.flatnonzero(saddles).tolist()))
