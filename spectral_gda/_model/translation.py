"""From a formula's tree to a graph of operations, and from there to the graphs of its derivatives."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce

import numpy as np

from spectral_gda._numerics.graph import Graph, Node, Term
from spectral_gda._numerics.tape import ONE, ZERO, Op
from spectral_gda._numerics.taylor import Equations
from spectral_gda._text.expression import Atan2, Call, Expression, Number, Power, Product, Sum, Variable
from spectral_gda._text.formula import Names, parse

# A monomial in the radii √J is kept apart from its coefficient only up to this degree. A higher power of √J on its own
# could overflow or underflow in SI units.
HIGHEST_MONOMIAL = 8

# A polynomial in the radii √J of the oscillators. Each key is a monomial, given as the sorted nodes of its radii with
# repeats, and each value is its coefficient. Nearly all the work on jets is in their products, so like monomials are
# collected before any is formed. A value without radii is the coefficient of the empty monomial ().
RadialPolynomial = dict[tuple[int, ...], Term]

_DERIVATIVES = {
    Op.EXP: "exp(x)",
    Op.SIN: "cos(x)",
    Op.COS: "-sin(x)",
    Op.SINH: "cosh(x)",
    Op.COSH: "sinh(x)",
    Op.LOG: "1/x",
    Op.TAN: "cos(x)^-2",
    Op.TANH: "sech(x)^2",
    Op.SECH: "-sech(x)*tanh(x)",
    Op.ATAN: "1/(1 + x^2)",
    Op.ERF: "2/sqrt(pi)*exp(-x^2)",
    Op.ASIN: "(1 - x^2)^-0.5",
    Op.ACOS: "-(1 - x^2)^-0.5",
    Op.ASINH: "(1 + x^2)^-0.5",
    Op.ACOSH: "(x - 1)^-0.5*(x + 1)^-0.5",
    Op.ATANH: "1/(1 - x^2)",
    Op.LOG10: "1/log(10)/x",
}
_ATAN2_DERIVATIVES = "x/(x^2 + y^2)", "-y/(x^2 + y^2)"  # by y, and by x


@cache
def _formula(text: str) -> Expression:
    return parse(text, Names({name: Variable(name) for name in "xy"}), "a derivative")


def as_polynomial(node: int) -> RadialPolynomial:
    """The polynomial whose only term is the value of this node."""
    return {(): Term(1.0, node)}


class FormulaGraph(Graph):
    """A graph into which formulas can be entered, and which can differentiate its nodes."""

    def translate(self, expression: Expression, variables: Mapping[str, RadialPolynomial]) -> RadialPolynomial:
        """Add the operations of `expression` to the graph, given the value of each of its variables."""
        match expression:
            case Number(value):
                return {(): Term(value)}
            case Variable(name):
                return variables[name]
            case Sum(terms):
                return self.sum(self.translate(term, variables) for term in terms)
            case Product(factors):
                return reduce(self._product, [self.translate(factor, variables) for factor in factors])
            case Power(base, Number(exponent)):
                return self._power(self.translate(base, variables), exponent)
            case Power(base, exponent):
                return self.translate(Call("exp", Product((exponent, Call("log", base)))), variables)
            case Call("sqrt", argument):
                return self._power(self.translate(argument, variables), 0.5)
            case Call(function, argument):
                return as_polynomial(self._call(Op[function.upper()], self.value(self.translate(argument, variables))))
            case Atan2(y, x):
                return as_polynomial(self._atan2(*(self.value(self.translate(part, variables)) for part in (y, x))))

    def sum(self, parts: Iterable[RadialPolynomial]) -> RadialPolynomial:
        total: RadialPolynomial = {}
        for part in parts:
            for monomial, coefficient in part.items():
                total[monomial] = self.add(total.get(monomial), coefficient)
        return total

    def value(self, polynomial: RadialPolynomial) -> int:
        """The node that holds a polynomial. Pairs of like radii are taken together, since (√J)² is J."""
        paired = {}
        for monomial, coefficient in polynomial.items():
            powers = Counter(monomial).items()
            squares = [self.node(Term(1.0, radius, radius)) for radius, power in powers for _ in range(power // 2)]
            paired[(*squares, *(radius for radius, power in powers if power % 2))] = coefficient
        return self.node(self._horner(paired))

    def gradient(self, result: int) -> dict[int, int]:
        """The node of the derivative of `result` by each input on which it depends.

        This is reverse-mode automatic differentiation. A node's adjoint is the derivative of `result` by that node.
        """
        adjoints, found = {result: Term(1.0)}, {}
        for node in reversed(self.needed([result])):
            op, a, b, c, number = self.nodes[node]
            adjoint = adjoints.pop(node)
            if op == Op.LOAD:
                found[node] = self.node(adjoint)
                continue
            if op == Op.MULTIPLY_ADD:
                partials = [(a, Term(2 * number, a))] if a == b else [(a, Term(number, b)), (b, Term(number, a))]
                partials.append((c, Term(1.0)))
            elif op == Op.POWER:
                partials = [(a, Term(number, self.emit(Node(op, a, number=number - 1))))]
            else:
                partials = list(zip((a, c), self._slopes(node), strict=False))
            for operand, partial in partials:
                if operand not in (ZERO, ONE):
                    adjoints[operand] = self.add(adjoints.get(operand), self.multiply(adjoint, partial))
        return found

    def equations(self, inputs: Sequence[int], rates: Sequence[int], watched: int) -> Equations:
        """The differential equations in which each of the plain `inputs` changes at the rate in its node.

        The integrator's recurrence for a function needs the series of that function's derivative, so the derivatives
        are added to the graph first. Only the first `watched` inputs control the length of a step.
        """
        slopes: dict[int, list[int]] = {}
        while True:  # a derivative may bring in another function, as that of a sine does
            nodes = self.needed([*rates, *(slope for pair in slopes.values() for slope in pair)], inputs)
            nodes = [node for node in nodes if node not in inputs]
            if not (new := [node for node in nodes if self.nodes[node].op > Op.POWER and node not in slopes]):
                break
            slopes |= {node: [*map(self.node, self._slopes(node)), ZERO] for node in new}
        rows = {node: row for row, node in enumerate([ZERO, ONE, *inputs, *nodes])}
        code = []
        for node in nodes:
            op, a, b, c, _ = self.nodes[node]
            b, d = slopes.get(node, (b, ZERO))[:2]
            code.append((op, rows[a], rows[b], rows[c], rows[d]))
        numbers = np.array([self.nodes[node].number for node in nodes], float)
        return Equations(np.array(code, np.int64).reshape(-1, 5), numbers, np.array([rows[n] for n in rates]), watched)

    def _slopes(self, node: int) -> list[Term]:
        """The derivatives of a function by its one or two arguments."""
        op, a, _, c, _ = self.nodes[node]
        if op == Op.ATAN2:
            return [self._at(formula, c, a) for formula in _ATAN2_DERIVATIVES]
        return [self._at(_DERIVATIVES[op], a)]

    def _horner(self, polynomial: RadialPolynomial) -> Term:
        """Horner's rule in several variables, by the greedy method: the commonest factors are taken out first."""
        shared = Counter(factor for monomial in polynomial if len(monomial) > 1 for factor in set(monomial))
        quotients: dict[int, RadialPolynomial] = defaultdict(dict)
        for monomial, coefficient in polynomial.items():
            if monomial:
                place = monomial.index(max(monomial, key=lambda factor: (shared[factor], factor)))
                quotients[monomial[place]][monomial[:place] + monomial[place + 1 :]] = coefficient
        total = polynomial.get(())
        for factor, quotient in quotients.items():
            total = self.add(total, self.multiply(self._horner(quotient), Term(1.0, factor)))
        return total or Term(0.0)

    def _product(self, left: RadialPolynomial, right: RadialPolynomial) -> RadialPolynomial:
        """The product. Two sums are never multiplied out, because that makes more products and can lose digits."""
        if min(len(left), len(right)) > 1 or max(map(len, left)) + max(map(len, right)) > HIGHEST_MONOMIAL:
            left, right = as_polynomial(self.value(left)), as_polynomial(self.value(right))
        return {tuple(sorted(m + n)): self.multiply(a, b) for m, a in left.items() for n, b in right.items()}

    def _power(self, base: RadialPolynomial, exponent: float) -> RadialPolynomial:
        """The power. Whole powers are formed by repeated squaring, which stays valid where the base is zero."""
        if exponent < 1 or exponent % 1:
            return as_polynomial(self.emit(Node(Op.POWER, self.value(base), number=exponent)))
        # Constant factors are multiplied in first: (x/a)^40 may be finite while x^40 or a^-40 is not.
        base = {monomial: Term(1.0, self.node(coefficient)) for monomial, coefficient in base.items()}
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self._product(half, half)
        return self._product(square, base) if exponent % 2 else square

    def _call(self, op: Op, x: int) -> int:
        """The node of a function of `x`. On a jet, the functions after `Op.COSH` also need their derivative's jet."""
        if op <= Op.COSH or not self.is_jet[x]:
            return self.emit(Node(op, x))
        if op == Op.SECH:  # its derivative needs itself, and cosh overflows far out
            return self.node(self._at("2*exp(-x)/(1 + exp(-x)^2)", self.emit(Node(Op.ABS, x))))
        return self.emit(Node(op, x, self.node(self._at(_DERIVATIVES[op], x))))

    def _atan2(self, y: int, x: int) -> int:
        """The node of atan2(y, x). On jets it is the sum of the changes that come from y and from x.

        No quotient y/x is formed, so the result is as accurate on the axes as anywhere.
        """
        if not (self.is_jet[y] or self.is_jet[x]):
            return self.emit(Node(Op.ATAN2, y, c=x))
        if not self.is_jet[y]:
            y = self.node(Term(0.0, x), plus=y)  # as a constant jet
        by_y, by_x = (self.node(self._at(formula, x, y)) for formula in _ATAN2_DERIVATIVES)
        angle = self.emit(Node(Op.ATAN2, y, by_y, x))
        return self.node(Term(1.0, self.emit(Node(Op.CHAIN, x, by_x))), plus=angle) if self.is_jet[x] else angle

    def _at(self, formula: str, x: int, y: int = ZERO) -> Term:
        """The value of a formula in "x" and "y", such as one of `_DERIVATIVES`, at these two nodes."""
        return self.translate(_formula(formula), {"x": as_polynomial(x), "y": as_polynomial(y)})[()]
