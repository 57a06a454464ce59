"""A formula as an operator on products of the coordinates' basis functions.

A state is an array with one axis for each coordinate, and the operator is never stored. A term of one coordinate is a
small matrix along that axis. A function of several is diagonal on the product of their quadratures.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._model.hamiltonian import terms_of
from spectral_gda._quantum.variational.basis import AxisBasis, real_if_nearly, sampled, term_matrix, with_potential
from spectral_gda._quantum.variational.terms import PhaseFunction, WeylTerm
from spectral_gda._text.expression import Product, multiply, variables_of


def along(matrix: np.ndarray, states: np.ndarray, axis: int) -> np.ndarray:
    """A matrix applied to the amplitudes of one coordinate, in states (state, *axes)."""
    shape = states.shape
    if axis + 2 == len(shape):
        result = states.reshape(-1, shape[-1]) @ matrix.T
    elif states.dtype.kind == "c" and matrix.dtype.kind == "f":  # as real numbers, which takes half the work
        pairs = np.ascontiguousarray(states).view(float)
        result = (matrix @ pairs.reshape(-1, shape[axis + 1], 2 * math.prod(shape[axis + 2 :]))).view(complex)
    else:
        result = matrix @ states.reshape(-1, shape[axis + 1], math.prod(shape[axis + 2 :]))
    return np.asarray(result).reshape(*shape[: axis + 1], len(matrix), *shape[axis + 2 :])


class Sandwich(NamedTuple):
    """The operator that applies the matrices `before` along their axes, multiplies by `values`, and applies `after`."""

    before: dict[int, np.ndarray]
    values: np.ndarray | None
    after: dict[int, np.ndarray]


class ProductOperator:
    """The sum of some `terms`, on the first `sizes` functions of each basis.

    If it `is_capped`, the potential's couplings are cut off where they would put it above the bottom of its well by ten
    times the basis's range of energies. No state reaches there, and huge values would slow an iteration down.
    """

    def __init__(
        self, terms: Sequence[WeylTerm], bases: Sequence[AxisBasis], sizes: Sequence[int], *, is_capped: bool = False
    ) -> None:
        self._terms, self._bases, self._is_capped = terms, bases, is_capped
        self.shape, self.size = tuple(sizes), math.prod(sizes)
        self._parts, couplings = [], [term for term in terms if len(term.axes) > 1]
        # A constant goes with the first coordinate.
        own = [tuple(term for term in terms if (term.axes or [0]) == [j]) for j in range(len(bases))]
        for j, basis in enumerate(bases):
            if own[j]:
                self._parts.append(
                    Sandwich({j: basis.projected(own[j], partial(self._own, own[j], j), sizes[j])}, None, {})
                )
        if potential := [term for term in couplings if not term.momenta]:
            self._parts.append(self._potential(potential, own))
        for term in couplings:
            if term.momenta:
                self._parts += self._with_momenta(term)
        self._parts = [_tidied(part) for part in self._parts]
        arrays = [array for part in self._parts for array in (*part.before.values(), *part.after.values())]
        arrays += [part.values for part in self._parts if part.values is not None]
        self.dtype = np.result_type(float, *{array.dtype for array in arrays})
        # The multiplications that one state takes, with an allowance for each pass over it.
        self.work = self.size * sum(len(array) + 20 for array in arrays) * (self.dtype.itemsize // 8) ** 2

    def part_along(self, axis: int) -> ProductOperator:
        """The terms that hold one coordinate."""
        terms = [term for term in self._terms if axis in term.axes]
        return ProductOperator(terms, self._bases, self.shape, is_capped=self._is_capped)

    def resized(self, axis: int, size: int) -> ProductOperator:
        sizes = *self.shape[:axis], size, *self.shape[axis + 1 :]
        return ProductOperator(self._terms, self._bases, sizes, is_capped=self._is_capped)

    def __call__(self, rows: np.ndarray, shape: tuple[int, ...] = ()) -> np.ndarray:
        """The images of states that are given as rows. They may have a smaller `shape` than the images."""
        states = rows.reshape(-1, *(shape or self.shape))
        total = np.zeros((len(states), *self.shape), np.result_type(self.dtype, rows.dtype))
        for before, values, after in self._parts:
            image = states
            # The axis that makes the array larger goes last.
            for axis in sorted(before, key=lambda axis: self.shape[axis] > states.shape[axis + 1]):
                image = along(before[axis][:, : states.shape[axis + 1]], image, axis)
            if values is not None:
                image = image * values
            for axis, matrix in after.items():
                image = along(matrix, image, axis)
            total[tuple(map(slice, image.shape))] += image
        return total.reshape(len(states), -1)

    def _diagonal_of(self, part: Sandwich, without: int = -1) -> np.ndarray:
        """A part's diagonal, which broadcasts to the shape. Along the axis `without` its matrices are left out."""
        diagonal = np.ones((1,) * len(self.shape)) if part.values is None else part.values
        for axis, matrix in part.before.items():
            if axis != without and axis in part.after:
                diagonal = along(part.after[axis] * matrix.T, diagonal[None], axis)[0]
            elif axis != without:
                diagonal = diagonal * self._spread(matrix.diagonal(), axis)
        return diagonal

    @cached_property
    def diagonal(self) -> np.ndarray:
        return sum((self._diagonal_of(part).real for part in self._parts), np.zeros(self.shape)).ravel()

    def blocks(self, axis: int) -> np.ndarray:
        """The matrices along one coordinate, for each product state of the others."""
        size = self.shape[axis]
        blocks, identity = np.zeros((self.size // size, size, size), self.dtype), np.eye(size)
        for part in self._parts:
            middles = np.moveaxis(np.broadcast_to(self._diagonal_of(part, axis), self.shape), axis, -1).reshape(
                -1, size, 1
            )
            inner = middles * part.before.get(axis, identity)
            blocks += part.after[axis] @ inner if axis in part.after else inner
        return blocks

    def _spread(self, values: np.ndarray, axis: int) -> np.ndarray:
        return values.reshape([-1 if j == axis else 1 for j in range(len(self.shape))])

    def _own(self, terms: Sequence[WeylTerm], axis: int) -> np.ndarray:
        """The terms of one coordinate, on its grid."""
        grid, hbar = self._bases[axis].grid, self._bases[axis].hbar
        potential = sampled(partial(_potential_along, terms, axis), grid)
        kinetic = [term_matrix(term, axis, grid, hbar, {}) for term in terms if term.momenta]
        return with_potential(np.sum(kinetic, axis=0), potential) if kinetic else potential

    def _potential(self, terms: list[WeylTerm], own: Sequence[Sequence[WeylTerm]]) -> Sandwich:
        """All the couplings that hold no momentum, as one array."""
        rules = {j: self._bases[j].quadrature(self.shape[j]) for term in terms for j in term.axes}
        points = {j: self._spread(rule.points, j) for j, rule in rules.items()}
        values = sum((term.factor(points) for term in terms), np.zeros(()))
        headroom = 10 * sum(np.ptp(basis.energies[:size]) for basis, size in zip(self._bases, self.shape, strict=True))
        bottom = tuple(np.abs(rules[j].transform[:, 0]).argmax() if j in rules else 0 for j in range(len(own)))
        least_cap = np.fmin(values[bottom], 0.0) + headroom
        if self._is_capped and not values.max() <= least_cap:
            separable = sum((_potential_along(own[j], j, points[j]) for j in rules), np.zeros(values.shape))
            ceiling = separable[bottom] + np.fmin(values[bottom], headroom) + headroom
            values = np.fmin(values, np.fmax(ceiling - separable, least_cap))
        before = {j: rule.transform for j, rule in rules.items()}
        return Sandwich(before, values, {j: matrix.conj().T for j, matrix in before.items()})

    def _with_momenta(self, term: WeylTerm) -> Iterator[Sandwich]:
        """A coupling that holds momenta, in Weyl's order."""
        bases, sizes, dofs, variables = self._bases, self.shape, len(self.shape), term.factor.variables
        if (both := next((j for j in variables if j + dofs in variables), None)) is not None:
            yield from self._factor_by_factor(term, both)
            return
        rules = {v % dofs: bases[v % dofs].quadrature(sizes[v % dofs], of_momentum=v >= dofs) for v in variables}
        points = {v: self._spread(rules[v % dofs].points, v % dofs) for v in variables}
        values = term.factor(points)
        # The momenta whose own coordinates are in the factor have to be ordered. All others commute with it.
        ordered = {j: power for j, power in enumerate(term.powers) if power and j in variables}

        def sandwich(middle: np.ndarray, first: dict[int, int]) -> Sandwich:
            """`middle`, with these powers of the ordered momenta before it, and the rest of `first`'s powers after."""
            before = {j: bases[j].momentum(n, sizes[j]) for j, n in enumerate(term.powers) if n and j not in ordered}
            after = {j: rule.transform.conj().T for j, rule in rules.items()}
            for j, power in first.items():
                before[j] = bases[j].momentum(power, sizes[j])
                after[j] = bases[j].momentum(ordered[j] - power, sizes[j]) @ after[j]
            before |= {j: rule.transform @ before[j] if j in before else rule.transform for j, rule in rules.items()}
            return Sandwich(before, middle, after)

        if sum(ordered.values()) != 2:  # McCoy's formula, f pⁿ = Σ C(n, k) pⁿ⁻ᵏ f pᵏ / 2ⁿ
            for powers in product(*(range(power + 1) for power in ordered.values())):
                weight = math.prod(math.comb(n, k) / 2**n for n, k in zip(ordered.values(), powers, strict=True))
                yield sandwich(weight * values, dict(zip(ordered, powers, strict=True)))
            return
        # That formula could make a positive kinetic energy negative on a finite basis. This form of it cannot:
        # f p_a p_b = (p_a f p_b + p_b f p_a)/2 − ħ² ∂_a ∂_b f / 4.
        a, b = min(ordered), max(ordered)
        yield sandwich(-(bases[a].hbar ** 2) / 4 * term.factor.second_derivative(a, b, points) + 0 * values, {})
        if a != b:
            yield from (sandwich(values / 2, {a: 1, b: 0}), sandwich(values / 2, {a: 0, b: 1}))
            return
        yield sandwich(values, {a: 1})
        # p takes the last functions out of the basis. Without their lost kinetic energy, they would make false levels.
        lost = bases[a].momentum(2, sizes[a]) - bases[a].momentum(1, sizes[a]) @ bases[a].momentum(1, sizes[a])
        rest = {j: bases[j].momentum(n, sizes[j]) for j, n in enumerate(term.powers) if n and j != a}
        yield Sandwich({a: max(float(np.median(values)), 0.0) * lost, **rest}, None, {})

    def _factor_by_factor(self, term: WeylTerm, axis: int) -> Iterator[Sandwich]:
        """A coupling that is no polynomial in a momentum, and holds its coordinate. Those two must factor out."""
        basis, dofs, names = self._bases[axis], len(self.shape), term.factor.names
        pair = {names[axis], names[dofs + axis]}
        own_powers = tuple(n * (j == axis) for j, n in enumerate(term.powers))
        other_powers = tuple(n * (j != axis) for j, n in enumerate(term.powers))
        for part in terms_of(term.factor.expression):
            factors = part.factors if isinstance(part, Product) else (part,)
            own = multiply(factor for factor in factors if variables_of(factor) <= pair)
            rest = multiply(factor for factor in factors if not variables_of(factor) <= pair)
            if variables_of(rest) & pair:
                raise CaseError(
                    f"H has a part that is no polynomial in the momenta, and ties both {names[axis]} and "
                    f"{names[dofs + axis]} to other coordinates. The variational method cannot put that in Weyl's "
                    'order. Expand it in the momenta, or take method = "series".'
                )
            alone = WeylTerm(PhaseFunction(own, names), own_powers)
            build = partial(term_matrix, alone, axis, basis.grid, basis.hbar, {})
            matrix = basis.projected((own, own_powers), build, self.shape[axis])
            for before, values, after in self._with_momenta(WeylTerm(PhaseFunction(rest, names), other_powers)):
                yield Sandwich({axis: matrix, **before}, values, after)


def _potential_along(terms: Sequence[WeylTerm], axis: int, positions: np.ndarray) -> np.ndarray:
    return sum((term.factor({axis: positions}) for term in terms if not term.momenta), np.zeros(positions.shape))


def _tidied(part: Sandwich) -> Sandwich:
    """The same operator, with real matrices where only a factor i made them complex, and with no constant array."""
    phase, sides = 1 + 0j, []
    for matrices in (part.before, part.after):
        sides.append(dict(matrices))
        for axis, matrix in matrices.items():
            if np.iscomplexobj(matrix) and not matrix.real.any():
                sides[-1][axis], phase = matrix.imag, phase * 1j
            elif np.iscomplexobj(matrix) and not matrix.imag.any():
                sides[-1][axis] = matrix.real
    before, after = ({axis: np.ascontiguousarray(matrix) for axis, matrix in side.items()} for side in sides)
    if part.values is not None and part.values.ndim:
        return Sandwich(before, part.values if phase == 1 else real_if_nearly(phase * part.values), after)
    first = next(iter(before))
    factor = phase * (1.0 if part.values is None else part.values.item())
    return Sandwich(before | {first: before[first] * (factor if factor.imag else factor.real)}, None, after)
