"""A formula as a straight list of operations, evaluated on numbers or on jets."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spectral_gda._input.expression import Call, Expression, Number, Power, Product, Sum, Variable
from spectral_gda._numerics.jets import JetAlgebra
from spectral_gda._numerics.precision import EPSILON

# A value is either a jet (term, point), or plain numbers (point,) that do not depend on the jets' variables.
Value = np.ndarray
Step = tuple[str, int, int, float]  # operation, two registers, a number


def _erf(x: np.ndarray) -> np.ndarray:
    from scipy.special import erf

    return np.asarray(erf(x))


_PLAIN: dict[str, Callable[[np.ndarray], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "sech": lambda x: 1 / np.cosh(x),
    "atan": np.arctan,
    "erf": _erf,
}


class Program:
    """`expression` less its constant term `offset`, as a function of `names`. Repeated parts are computed once."""

    def __init__(self, expression: Expression, names: Sequence[str]) -> None:
        self._inputs = {name: register for register, name in enumerate(names)}
        self._steps: dict[Step, int] = {}
        # The constant is kept apart so that a large one does not round the rest away.
        terms = expression.terms if isinstance(expression, Sum) else (expression,)
        self.offset = math.fsum(term.value for term in terms if isinstance(term, Number))
        self._result = self._sum([term for term in terms if not isinstance(term, Number)])
        self._last_use = {r: register for step, register in self._steps.items() for r in step[1:3]}
        self._last_use[self._result] = -1
        self.length = len(self._steps)

    def __call__(self, jets: JetAlgebra, inputs: Sequence[Value], *, jitter: float = 0.0) -> np.ndarray:
        """The jet (term, point) of the formula. It is NaN or infinite where the formula is."""
        registers = dict(enumerate(inputs))
        random = np.random.default_rng(0) if jitter else None
        with np.errstate(all="ignore"):
            for (operation, first, second, number), register in self._steps.items():
                value = _apply(jets, operation, registers[first], registers[second], number)
                if random:
                    value = value * (1 + jitter * random.standard_normal(value.shape))
                registers[register] = value
                for used in (first, second):
                    if self._last_use[used] == register:
                        registers.pop(used, None)
        result = registers[self._result]
        return jets.constant(result) if result.ndim == 1 else result

    def rounding(self, jets: JetAlgebra, inputs: Sequence[Value]) -> float:
        """The rounding error of the formula's value, found by making the error of every step 32 times larger."""
        change = np.abs(self(jets, inputs, jitter=32 * EPSILON)[0] - self(jets, inputs)[0])
        return float(np.sqrt(np.mean(change[np.isfinite(change)] ** 2))) / 32 if np.isfinite(change).any() else 0.0

    def _emit(self, operation: str, first: int, second: int | None = None, number: float = 0.0) -> int:
        step = (operation, first, first if second is None else second, number)
        return self._steps.setdefault(step, len(self._inputs) + len(self._steps))

    def _compile(self, node: Expression) -> int:
        match node:
            case Variable(name):
                return self._inputs[name]
            case Number(value):
                return self._emit("constant", 0, number=value)
            case Sum(terms):
                return self._sum(terms)
            case Product():
                return self._sum([node])
            case Power(base, Number(exponent)):
                return self._power(self._compile(base), exponent)
            case Power(base, exponent):
                logarithm = self._emit("log", self._compile(base))
                return self._emit("exp", self._emit("multiply", self._compile(exponent), logarithm))
            case Call("sqrt", argument):
                return self._power(self._compile(argument), 0.5)
            case Call(function, argument):
                return self._emit(function, self._compile(argument))

    def _sum(self, terms: Sequence[Expression]) -> int:
        total, constant = None, 0.0
        for term in terms:
            factor, register = 1.0, None
            for part in term.factors if isinstance(term, Product) else (term,):
                if isinstance(part, Number):
                    factor *= part.value
                else:
                    other = self._compile(part)
                    register = other if register is None else self._emit("multiply", register, other)
            if register is None:
                constant += factor
            elif total is None:
                total = register if factor == 1 else self._emit("scale", register, number=factor)
            else:
                total = self._emit("add", total, register, factor)
        if total is None:
            return self._emit("constant", 0, number=constant)
        return self._emit("shift", total, number=constant) if constant else total

    def _power(self, base: int, exponent: float) -> int:
        """Whole powers are products, which stay valid where the base passes through zero."""
        if exponent == 0:
            return self._emit("constant", 0, number=1.0)
        if exponent == 1:
            return base
        if exponent < 0 or exponent != round(exponent):
            return self._emit("power", base, number=exponent)
        half = self._power(base, exponent // 2)
        square = self._emit("multiply", half, half)
        return self._emit("multiply", square, base) if exponent % 2 else square


def _apply(jets: JetAlgebra, operation: str, a: Value, b: Value, number: float) -> Value:
    match operation:
        case "multiply":
            return jets.multiply(a, b) if a.ndim == b.ndim == 2 else a * b
        case "add":
            return _add(a, b if number == 1 else number * b)
        case "scale":
            return number * a
        case "shift":
            return _add(a, np.full(a.shape[-1], number))
        case "constant":
            return np.full(a.shape[-1], number)
        case "power":
            return jets.power(a, number) if a.ndim == 2 else a**number
    return _function_of_jet(jets, operation, a) if a.ndim == 2 else np.asarray(_PLAIN[operation](a))


def _add(a: Value, b: Value) -> Value:
    if a.ndim == b.ndim:
        return np.asarray(a + b)
    total = (a if a.ndim == 2 else b).copy()
    total[0] += b if a.ndim == 2 else a
    return total


def _function_of_jet(jets: JetAlgebra, function: str, a: np.ndarray) -> np.ndarray:
    one = np.ones(a.shape[1])
    match function:
        case "exp":
            return jets.exp(a)
        case "sin" | "cos" | "sinh" | "cosh":
            return jets.sine_and_cosine(a, hyperbolic=function.endswith("h"))[function.startswith("cos")]
        case "sech":
            decay = jets.exp(np.where(a[0] < 0, a, -a))  # cosh itself overflows far out
            return 2 * jets.multiply(decay, jets.power(_add(jets.multiply(decay, decay), one), -1.0))
        case "log":
            slope = jets.power(a, -1.0)
        case "tan":
            slope = jets.power(_function_of_jet(jets, "cos", a), -2.0)
        case "tanh":
            sech = _function_of_jet(jets, "sech", a)
            slope = jets.multiply(sech, sech)
        case "atan":
            slope = jets.power(_add(jets.multiply(a, a), one), -1.0)
        case _:
            slope = 2 / math.sqrt(math.pi) * jets.exp(-jets.multiply(a, a))
    return jets.antiderivative(a, _PLAIN[function](a[0]), slope)
