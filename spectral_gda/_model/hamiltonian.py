"""The one place where H is evaluated: at points, with its derivatives, on jets, as a series and along orbits.

A formula is never interpreted point by point. `translation.py` turns it into a graph of operations, automatic
differentiation adds its derivatives to that graph, and the graph is written out as a tape, which one compiled kernel
runs. The variables are always ordered (q_1 … q_D, p_1 … p_D).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.expansion import TaylorExpansion
from spectral_gda._model.translation import FormulaGraph, RadialPolynomial, as_polynomial
from spectral_gda._numerics.graph import Term
from spectral_gda._numerics.jets import JetAlgebra, jet_algebra
from spectral_gda._numerics.polynomials import Polynomial
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.tape import ZERO, Op, Tape
from spectral_gda._numerics.taylor import Equations
from spectral_gda._text.expression import (
    Call,
    Expression,
    Number,
    Power,
    Product,
    Sum,
    Variable,
    add,
    call,
    children,
    multiply,
    variables_of,
)

# This many Hamiltonians, and as many sets of normal modes, stay cached. That is more than the subsystems of any one
# case need.
CACHED_MODELS = 64


class Derivatives(NamedTuple):
    """H and its derivatives in the user's variables, at some points."""

    energy: np.ndarray  # (point,)
    gradient: np.ndarray  # (variable, point)
    hessian: np.ndarray  # (pair, point), for the pairs of variables in `Hamiltonian.pairs`


def hamiltonian_of(case: Case, *, unperturbed: bool = False) -> Hamiltonian:
    """The case's H, or else its `unperturbed` formula if it has one.

    Cases with equal formulas get the same object, so it is built once in a process, however a case is copied.
    """
    expression = case._unperturbed if unperturbed and case._unperturbed else case._hamiltonian
    return _built(expression, tuple(case._variables))


def require_clock_momenta(case: Case) -> None:
    """Refuse a case whose H depends on an angle and not on its momentum, so that the angle would never advance."""
    hamiltonian, dofs = hamiltonian_of(case), len(case.coordinates)
    for j, pair in enumerate(case.coordinates):
        if pair.kind == "angle" and hamiltonian.depends_on(j) and not hamiltonian.depends_on(dofs + j):
            raise CaseError(
                f"H depends on the angle {pair.name} but not on its momentum {pair.momentum}, so {pair.name} never "
                f'advances. If it is the time of a drive, add "+ {pair.momentum}" to H.'
            )


def dipole_of(case: Case) -> list[Hamiltonian]:
    """The components of the case's dipole, which are evaluated as H is."""
    return [Hamiltonian(component, tuple(case._variables)) for component in case._dipole]


@lru_cache(maxsize=CACHED_MODELS)
def _built(expression: Expression, names: tuple[str, ...]) -> Hamiltonian:
    return Hamiltonian(expression, names)


# Simulated rounding errors are this many times larger than ε, so that the real rounding does not blur them.
MAGNIFIED_ROUNDING = 32


@lru_cache(maxsize=4)
def _noise(instructions: int, points: int) -> np.ndarray:
    """Random relative errors (instruction, point) for a tape's results, cached because each step of a search asks."""
    return MAGNIFIED_ROUNDING * EPSILON * np.random.default_rng(0).standard_normal((instructions, points))


def terms_of(expression: Expression) -> list[Expression]:
    """The terms of a sum, with constant factors multiplied out: (a + b)/2 has two."""
    match expression:
        case Sum(terms):
            return [term for part in terms for term in terms_of(part)]
        case Product((Number() as factor, Sum() as inner)):
            return [multiply([factor, term]) for term in terms_of(inner)]
    return [expression]


class Hamiltonian:
    """A compiled formula in the variables `names`.

    Every value leaves out the formula's constant term, `offset`, because a large constant would round the rest away.
    Values are NaN or infinite where the formula is, and nothing is raised. Each tape is written when it is first
    needed.
    """

    def __init__(self, expression: Expression, names: Sequence[str]) -> None:
        terms = terms_of(expression)
        self.offset = math.fsum(term.value for term in terms if isinstance(term, Number))
        self._expression = add(term for term in terms if not isinstance(term, Number))
        self._names = names
        self._tapes: dict[tuple[int, tuple[bool, ...]], tuple[Tape, list[tuple[int, int]]]] = {}
        self._equations: dict[bool, Equations] = {}

    def translate(self, graph: FormulaGraph, variables: Sequence[RadialPolynomial]) -> RadialPolynomial:
        """Enter the formula in a graph that already holds its variables."""
        return graph.translate(self._expression, dict(zip(self._names, variables, strict=True)))

    def tape(self, order: int) -> Tape:
        """The tape from the variables to H, then its gradient if `order` is 1 or 2, then its Hessian if it is 2."""
        return self._tape_and_pairs(order, (False,) * len(self._names))[0]

    def equations(self, *, tangent: bool = False) -> Equations:
        """Hamilton's equations, for the Taylor integrator.

        The state is (q, p). With `tangent` it is (q, p, δq, δp), and the variational equations are included.
        """
        if tangent not in self._equations:
            graph, count = FormulaGraph(), len(self._names)
            inputs = [graph.input(jet=False) for _ in range(count * (1 + tangent))]

            def velocity(energy: int) -> list[int]:
                """The nodes of (∂/∂p, -∂/∂q) of the node `energy`."""
                gradient = graph.gradient(energy)
                by_q, by_p = (
                    [gradient.get(node, ZERO) for node in half]
                    for half in (inputs[: count // 2], inputs[count // 2 : count])
                )
                return [*by_p, *(graph.node(Term(-1.0, node)) for node in by_q)]

            rates = velocity(graph.value(self.translate(graph, [as_polynomial(node) for node in inputs[:count]])))
            if tangent:
                # The variational equations are Hamilton's equations for δH = ∇H·δz, which is the symplectic product
                # of dz/dt and δz.
                signs = np.repeat([1.0, -1.0], count // 2).tolist()
                partners = np.roll(inputs[count:], count // 2).tolist()
                terms: list[RadialPolynomial] = [{(): Term(*term)} for term in zip(signs, rates, partners, strict=True)]
                rates += velocity(graph.value(graph.sum(terms)))
            self._equations[tangent] = graph.equations(inputs, rates, count)
        return self._equations[tangent]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of variables (a ≤ b) whose second derivative the formula does not make zero."""
        return self._tape_and_pairs(2, (False,) * len(self._names))[1]

    def __call__(self, variables: np.ndarray) -> np.ndarray:
        """H at points (variable, point)."""
        return self.derivatives(variables, 0).energy

    def derivatives(self, variables: np.ndarray, order: int) -> Derivatives:
        """H and its derivatives up to `order` at points (variable, point). Arrays of higher derivatives are empty."""
        rows = self.tape(order)(variables)[:, 0]
        return Derivatives(rows[0], rows[1 : 1 + len(variables)], rows[1 + len(variables) :])

    def matrix(self, hessian: np.ndarray) -> np.ndarray:
        """The whole Hessian (..., variable, variable), given values (..., pair) for `pairs`."""
        full = np.zeros((*hessian.shape[:-1], len(self._names), len(self._names)))
        a, b = self._pair_indices
        full[..., a, b] = full[..., b, a] = hessian
        return full

    def depends_on(self, variable: int) -> bool:
        """Whether the formula has this variable in it."""
        return self._names[variable] in self._used_names

    def landmarks(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values (part, point) of the formula's `poles`, and those of its `centres`.

        A landmark is a zero of one of these parts. It marks a singularity or a narrow feature of H, which sampling H
        itself could step over, whereas the part changes sign there.
        """
        tape, count = self._landmarks
        rows = tape(variables)[:, 0]
        return rows[:count], rows[count:]

    def on_jets(self, algebra: JetAlgebra, variables: Sequence[np.ndarray]) -> np.ndarray:
        """The jet (term, point) of H. Each variable is such a jet, or plain numbers (point,)."""
        are_jets, points = tuple(value.ndim == 2 for value in variables), variables[0].shape[-1]
        rows = np.reshape([value for value in variables if value.ndim == 1], (are_jets.count(False), points))
        jets = np.reshape([value for value in variables if value.ndim == 2], (sum(are_jets), algebra.size, points))
        return np.asarray(self._tape_and_pairs(0, are_jets)[0](rows, jets, algebra)[0])

    def taylor(self, centre: np.ndarray, scales: np.ndarray, grades: np.ndarray, top: int) -> Polynomial:
        """The Taylor polynomial in (variable - `centre`) / `scales`, up to the weighted degree `top`.

        Each power of a variable adds its entry of `grades` to the weighted degree.
        """

        def univariate(function: Expression, value: float, length: float) -> np.ndarray:
            jets = jet_algebra(1, top)
            variable = jets.constant(np.array([value]))
            variable[1] = length
            return _built(function, ("x",)).on_jets(jets, [variable])[:, 0]

        return TaylorExpansion(self._names, centre, scales, grades, top, univariate).of(self._expression)

    def rounding_errors(self, variables: np.ndarray, order: int = 0, *, inputs_too: bool = False) -> np.ndarray:
        """A random sample (output, point) of the errors that rounding may make in the outputs of `tape(order)`.

        This is Monte Carlo arithmetic: the tape is run again with a small random error in each instruction's result, so
        cancellations in the formula show. With `inputs_too` the variables are perturbed as well.
        """
        tape = self.tape(order)
        noise = _noise(len(tape.code), variables.shape[1])
        if not inputs_too:
            noise = np.where(tape.code[:, :1] == Op.LOAD, 0.0, noise)
        with np.errstate(invalid="ignore"):
            errors = (tape(variables, noise=noise) - tape(variables))[:, 0] / MAGNIFIED_ROUNDING
        return np.where(np.isfinite(errors), errors, 0.0)

    def rounding(self, variables: np.ndarray) -> float:
        """The typical rounding error of H at these points."""
        return float(np.sqrt(np.mean(self.rounding_errors(variables) ** 2)))

    @cached_property
    def _pair_indices(self) -> np.ndarray:
        return np.array(self.pairs, int).reshape(-1, 2).T

    @cached_property
    def _used_names(self) -> set[str]:
        return variables_of(self._expression)

    @cached_property
    def _landmarks(self) -> tuple[Tape, int]:
        """The tape behind `landmarks`, and how many of its first outputs are poles."""
        graph = FormulaGraph()
        inputs = {name: graph.input(jet=False) for name in self._names}
        variables = {name: as_polynomial(node) for name, node in inputs.items()}
        singular, central = (
            {graph.value(graph.translate(part, variables)) for part in dict.fromkeys(parts(self._expression))}
            for parts in (poles, centres)
        )
        return graph.tape(list(inputs.values()), [*singular, *(central - singular)]), len(singular)

    def _tape_and_pairs(self, order: int, are_jets: tuple[bool, ...]) -> tuple[Tape, list[tuple[int, int]]]:
        """The tape for derivatives up to `order`, and the pairs of variables whose second derivatives it gives.

        `are_jets` says which of the variables come as jets. The Hessian is the gradient of each entry of the gradient.
        """
        if (order, are_jets) not in self._tapes:
            graph = FormulaGraph()
            inputs = [graph.input(jet=jet) for jet in are_jets]
            outputs = [graph.value(self.translate(graph, [as_polynomial(node) for node in inputs]))]
            if order:
                gradient = graph.gradient(outputs[0])
                outputs += [gradient.get(node, ZERO) for node in inputs]
            second: dict[tuple[int, int], int] = {}
            for a, slope in enumerate(outputs[1:] if order == 2 else ()):
                row = graph.gradient(slope)
                second |= {(a, b): row[node] for b, node in enumerate(inputs) if a <= b and node in row}
            self._tapes[order, are_jets] = graph.tape(inputs, [*outputs, *second.values()]), list(second)
        return self._tapes[order, are_jets]


def poles(expression: Expression) -> Iterator[Expression]:
    """The factors of every denominator and of every logarithm's argument. The formula is singular where one is zero."""
    match expression:
        case Power(base, exponent) if not isinstance(exponent, Number) or exponent.value < 0:
            yield from _factors(base)
        case Call("log" | "log10", argument):
            yield from _factors(argument)
        case Call("tan", argument):
            yield call("cos", argument)
    for child in children(expression):
        yield from poles(child)


def centres(expression: Expression, *, inside: bool = False) -> Iterator[Expression]:
    """The parts of a formula whose zeros may be the centres of narrow features: x - 3 in exp(-((x - 3)/w)²).

    They are the sums, variables and calls that stand `inside` any operation that is not polynomial.
    """
    if inside and isinstance(expression, Sum | Variable | Call):
        yield expression
    match expression:
        case Sum() | Product():
            pass
        case Power(_, Number(exponent)) if exponent > 0 and exponent % 1 == 0:
            pass
        case _:
            inside = True
    for child in children(expression):
        yield from centres(child, inside=inside)


def _factors(expression: Expression) -> Iterator[Expression]:
    """The factors that can make `expression` zero, stripped of their powers so that they change sign there."""
    match expression:
        case Product(factors):
            for factor in factors:
                yield from _factors(factor)
        case Power(base, Number()) | Call("sqrt", base):
            yield from _factors(base)
        case Sum() | Variable() | Call():
            yield expression
