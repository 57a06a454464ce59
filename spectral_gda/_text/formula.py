"""Parse a formula into a tree. The text is never evaluated as code.

The parser descends recursively through this grammar, in which {...} repeats and [...] is optional:

    sum     = product {("+" | "-") product}
    product = factor {("*" | "/") factor}
    factor  = {"+" | "-"} atom [superscript | ("^" | "**") factor]
    atom    = number | name | [function] "(" sum ")" | "atan2" "(" sum "," sum ")" | "√" atom
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

from spectral_gda._errors import CaseError
from spectral_gda._text.expression import (
    FUNCTIONS,
    Expression,
    Number,
    add,
    atan2,
    call,
    depth,
    multiply,
    number,
    power,
)
from spectral_gda._text.messages import NAME_WIDTH, excerpt, nearest, shown, suggestion
from spectral_gda._text.tokens import Token, numeric_value, plain, tokenise

_INVERSES = ("asin", "acos", "atan", "asinh", "acosh", "atanh", "atan2")
# Each name by which a function may be called, and the function's own name.
SPELLINGS = {name: name for name in (*FUNCTIONS, "atan2")} | {f"arc{name[1:]}": name for name in _INVERSES}
SPELLINGS["ln"] = "log"

# A case may not use these names for its own variables or parameters. It may use those of the other functions, and its
# own meaning then hides the function.
RESERVED = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "atan", "erf", "pi")

_MINUS_ONE = Number(-1.0)


class Names:
    """The meaning of each name that a case defines: a `Number` for a parameter, or a `Variable`.

    A name is also found under a spelling that only looks the same, such as x₁ for x1.
    """

    def __init__(self, meanings: Mapping[str, Expression] | None = None) -> None:
        self.meanings = dict(meanings or {})
        self._lookalikes = {plain(name): name for name in self.meanings}

    @classmethod
    def of(cls, names: Iterable[str]) -> Names:
        """Names whose meanings are not yet known. 0 stands in for each."""
        return cls(dict.fromkeys(names, Number(0.0)))

    def spelling(self, typed: str) -> str | None:
        """The name as the case defines it, or None if the case has no such name."""
        return typed if typed in self.meanings else self._lookalikes.get(plain(typed))

    def get(self, typed: str) -> Expression | None:
        """The meaning of a name of the case or of pi, or None for any other name."""
        if name := self.spelling(typed):
            return self.meanings[name]
        return Number(math.pi) if plain(typed) in ("pi", "π") else None


# This lies far above real use, and bounds the time and the memory that parsing takes.
LONGEST_FORMULA = 1_000_000
# Trees are evaluated and pickled by recursion, so their depth must stay well within Python's recursion limit.
_DEEPEST_TREE = 150
# The parser itself recurses three calls deep for each bracket, and Python allows 1000 calls by default.
_DEEPEST_BRACKETS = 200
# No real Hamiltonian has a larger constant exponent. The limit also stops a tower such as 9^9^9^9 early.
_LARGEST_EXPONENT = 1000


def parse(formula: str, names: Names, where: str) -> Expression:
    """The tree of a formula, with constants folded. `where` names the formula in messages."""
    if len(formula) > LONGEST_FORMULA:
        raise CaseError(f"{where} has {len(formula):,} characters; the limit is {LONGEST_FORMULA:,}")
    too_deep = f"{where} is nested too deeply; the limit is {_DEEPEST_TREE} operations within one another"
    try:
        tree = _FormulaParser(formula, names, where).whole()
    except RecursionError:
        raise CaseError(too_deep) from None
    if depth(tree) > _DEEPEST_TREE:
        raise CaseError(too_deep)
    return tree


class _FormulaParser:
    """The state of one parse. `sum`, `factor` and `atom` each consume the tokens of that rule of the grammar.

    The methods whose names begin with `refuse` raise a `CaseError` that points at a token and says what to write.
    """

    def __init__(self, formula: str, names: Names, where: str) -> None:
        self.formula = formula
        self.names = names
        self.where = where
        self.tokens = tokenise(formula)
        self.index = 0
        self.nesting = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def whole(self) -> Expression:
        if self.next.kind == "end":
            raise CaseError(f"{self.where} is empty")
        tree = self.sum()
        if self.index != len(self.tokens) - 1:
            self.refuse_continuation()
        return tree

    def sum(self) -> Expression:
        # Products are read here too, which saves a stack frame for each level of brackets.
        first = self.next
        terms = []
        while True:
            start = self.next
            factors = [self.factor()]
            divisors: list[Expression] = []
            while self.next.text in ("*", "/"):
                operands = factors if self.take().text == "*" else divisors
                operands.append(self.factor())
            terms.append(self.folded(start, multiply, factors, divisors))
            # A + or - is not consumed here. The next factor reads it as its own sign.
            if self.next.text not in ("+", "-"):
                return self.folded(first, add, terms)

    def factor(self) -> Expression:
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self.take().text == "-"
        self.nesting += 1
        if self.nesting > _DEEPEST_BRACKETS + 1:
            self.refuse(self.next, f"brackets or powers are nested too deeply; the limit is {_DEEPEST_BRACKETS}")
        value = self.atom()
        operator = self.next
        if operator.kind == "superscript":
            value = self.raised(operator, value, self.folded(operator, number, numeric_value(self.take().text)))
        elif operator.text in ("^", "**"):
            self.take()
            value = self.raised(operator, value, self.factor())
        self.nesting -= 1
        return multiply([_MINUS_ONE, value]) if negative else value

    def atom(self) -> Expression:
        token = self.take()
        if token.kind == "number":
            return self.folded(token, number, numeric_value(token.text))
        if token.text == "√":
            return self.root(token)
        function = None
        opening = token
        if token.kind == "name":
            if (meaning := self.meaning(token)) is not None:
                return meaning
            function = self.function(token)
            opening = self.take()
        elif token.text != "(":
            self.refuse_operand(token)
        inside = self.sum()
        second = None
        if function == "atan2" and self.next.text == ",":
            self.take()
            second = self.sum()
        if function == "atan2" and self.next.text == (")" if second is None else ","):
            self.refuse(self.next, "atan2 takes two arguments, as in atan2(y, x)")
        if self.next.kind == "end":
            self.refuse(opening, "this bracket is never closed")
        if self.next.text != ")":
            self.refuse_continuation()
        self.take()
        if second is not None:
            return atan2(inside, second)
        return self.folded(token, call, function, inside) if function else inside

    def root(self, sign: Token) -> Expression:
        radicand = self.atom()
        if self.next.kind == "superscript" or self.next.text in ("^", "**"):
            self.refuse(sign, "a power after √ can be read two ways; write sqrt(x^2) or sqrt(x)^2")
        return self.folded(sign, call, "sqrt", radicand)

    def meaning(self, token: Token) -> Expression | None:
        """The value of a name, or None if it is not known. With a module, as in np.pi, only pi and e are known."""
        module, _, name = token.text.rpartition(".")
        if module:
            return {"pi": Number(math.pi), "e": Number(math.e)}.get(name)
        return self.names.get(name)

    def function(self, token: Token) -> str:
        """The function that a token names. Refuses an unknown name, and a function with no bracket after it."""
        name = plain(token.text.rpartition(".")[2])
        if name not in SPELLINGS or self.next.text != "(":
            self.refuse_name(token, name)
        return SPELLINGS[name]

    def refuse_name(self, token: Token, name: str) -> NoReturn:
        """Refuse a name that is neither defined by the case nor a function called in the right way."""
        if function := SPELLINGS.get(name.lower()):
            has_power = self.next.kind == "superscript" or self.next.text in ("^", "**")
            argument = self.tokens[self.index + 1 : self.index + 3] if self.next.text in ("[", "(") else []
            simple = len(argument) == 2 and argument[1].text in ("]", ")")
            example = f"{function}({argument[0].text[:NAME_WIDTH] if simple else '...'}){'^2' if has_power else ''}"
            self.refuse(token, f"a function is written in lower case, with round brackets next; write {example}")
        if name == "H" and self.index == 1 and "=" in self.formula:
            self.refuse(token, _SYMBOL_ADVICE["="])
        if self.next.text in ("(", "["):
            self.refuse(token, f"unknown function {shown(token.text)}. {advice_on_function(name)}")
        self.refuse(token, f"unknown name {shown(token.text)}. {self.advice_on_name(name)}")

    def advice_on_name(self, name: str) -> str:
        """A sentence of advice on an unknown name that is not called as a function."""
        for cut in range(1, min(len(name), NAME_WIDTH)):
            if self.names.get(name[:cut]) and self.names.get(name[cut:]):
                return f"For a product, write {name[:cut]}*{name[cut:]}."
        if name == "e":
            return "For the exponential, write exp(...)."
        known = [*self.names.meanings, "pi"]
        if self.where in ("hamiltonian", "unperturbed") and not nearest(name, known):
            return "Declare it under [parameters] or [coordinates]."
        return suggestion(name, known)

    def raised(self, operator: Token, base: Expression, exponent: Expression) -> Expression:
        if isinstance(exponent, Number) and abs(exponent.value) > _LARGEST_EXPONENT:
            self.refuse(operator, f"the exponent {exponent.value:g} is too large; the limit is {_LARGEST_EXPONENT}")
        return self.folded(operator, power, base, exponent)

    def folded(self, token: Token, build: Callable[..., Expression], *parts: Any) -> Expression:
        """Call a builder of trees on `parts`. If a constant cannot be evaluated, refuse the formula at `token`."""
        try:
            return build(*parts)
        except ZeroDivisionError:
            self.refuse(token, "division by zero")
        except OverflowError:
            self.refuse(token, "this number is too large to hold")
        except ValueError:
            self.refuse(token, "this has no real value")

    def refuse_operand(self, token: Token) -> NoReturn:
        """Refuse a token that stands where a number, a name or an opening bracket should."""
        if token.kind == "end":
            self.refuse(token, "the formula ends where a number or a name should follow")
        advice = _SYMBOL_ADVICE.get(token.text) if token.text != ")" else None
        self.refuse(token, f"unexpected {shown(token.text)}; {advice or 'expected a number, a name or a bracket'}")

    def refuse_continuation(self) -> NoReturn:
        """Refuse the next token, which follows a complete operand and is no operator."""
        last, token = self.tokens[self.index - 1], self.next
        if last.kind == token.kind == "number":
            self.refuse(token, "two numbers in a row; join them, or put an operator such as * between them")
        if token.text == "(" and last.text in SPELLINGS:
            name = last.text
            self.refuse(token, f"the case defines {name}; write {name}*(...), or np.{name}(...) for the function")
        if token.kind in ("number", "name") or token.text in ("(", "√"):
            left = self.tokens[self.index - 2].text + last.text if last.kind == "superscript" else last.text
            left = "(...)" if last.text == ")" else left[-NAME_WIDTH:]
            right = "(...)" if token.text == "(" else token.text[:NAME_WIDTH]
            self.refuse(token, f"an operator is missing; for a product, write {left}*{right}")
        advice = _SYMBOL_ADVICE.get(token.text, "expected one of + - * / ^")
        self.refuse(token, f"unexpected {shown(token.text)}; {advice}")

    def refuse(self, token: Token, problem: str) -> NoReturn:
        raise CaseError(f"{self.where}: {problem}{excerpt(self.formula, token.position)}") from None


# What to tell someone who used a symbol that formulas do not have, or used it in a wrong place.
_SYMBOL_ADVICE = {
    **dict.fromkeys("[]{}", "use round brackets"),
    ",": "a decimal is written with a point, and each function but atan2 takes one argument",
    "=": "give only the right-hand side",
    "\\": "write plain text, not LaTeX, as in sqrt(x)/2",
    "|": "a formula must be smooth, so there is no absolute value",
    ")": "no bracket is open here",
}
# Functions that formulas do not have, and how to write each with those that they do.
EQUIVALENTS = {
    "pow": "x^y",
    "power": "x^y",
    "square": "x^2",
    "cbrt": "x^(1/3)",
    "hypot": "sqrt(x^2 + y^2)",
    "exp2": "2^x",
    "exp10": "10^x",
    "expit": "1/(1 + exp(-x))",
    "logaddexp": "log(exp(x) + exp(y))",
    "deg2rad": "x*pi/180",
    "radians": "x*pi/180",
    "rad2deg": "x*180/pi",
    "degrees": "x*180/pi",
    "expm1": "exp(x) - 1",
    "log2": "log(x)/log(2)",
    "log1p": "log(1 + x)",
    "erfc": "1 - erf(x)",
    "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "coth": "1/tanh(x)",
    "csch": "1/sinh(x)",
    "acot": "atan(1/x)",
    "asec": "acos(1/x)",
    "acsc": "asin(1/x)",
    "acoth": "atanh(1/x)",
    "asech": "acosh(1/x)",
    "acsch": "asinh(1/x)",
    "arsinh": "asinh(x)",
    "arcosh": "acosh(x)",
    "artanh": "atanh(x)",
}
# These are in lower case, by the names that people, NumPy and SymPy give them.
NOT_SMOOTH = re.compile(
    r"f?abs|absolute|sign|sgn|copysign|f?min|f?max|minimum|maximum|clip|floor|floor_divide|ceil|ceiling|round|rint"
    r"|trunc|frac|f?mod|remainder|heaviside|step|piecewise|diracdelta"
)
# These are real functions whose names are a letter or two from one that formulas have. They are no misspellings of it.
_LOOKALIKE_FUNCTIONS = re.compile(r"(a|ar|arc)?(sin|cos|tan|cot|sec|csc|cosec)(h|c|d|pi)?|sqr|cis")


def advice_on_function(name: str) -> str:
    """A sentence of advice for someone who called the unknown function `name`."""
    name = name.lower()
    if name in EQUIVALENTS:
        return f"Write it as {EQUIVALENTS[name]}."
    if NOT_SMOOTH.fullmatch(name):
        return "A formula must be smooth, and this function is not."
    if not _LOOKALIKE_FUNCTIONS.fullmatch(name) and (match := nearest(name, SPELLINGS)):
        return f"Did you mean {match!r}?"
    return f"The functions are {', '.join(dict.fromkeys(SPELLINGS.values()))}."
