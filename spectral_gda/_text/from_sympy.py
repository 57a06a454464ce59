"""SymPy's expressions as formulas, and its symbols as names. SymPy is never imported: it is used if it is loaded."""

from __future__ import annotations

import re
import sys
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import reduce
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text import writing
from spectral_gda._text.formula import EQUIVALENTS, NOT_SMOOTH, RESERVED, SPELLINGS, Names
from spectral_gda._text.messages import NAME_WIDTH, shown
from spectral_gda._text.tokens import is_name, plain
from spectral_gda._text.writing import ONE, ZERO, Unwritable, Written


def _sympy() -> Any:
    return sys.modules.get("sympy")


def is_sympy(value: object) -> bool:
    return (sympy := _sympy()) is not None and isinstance(value, sympy.Basic | sympy.MatrixBase)


def is_symbol(value: object) -> bool:
    """Whether the value is a SymPy symbol, or stands for one as q(t) and q[1] do."""
    if not is_sympy(value):
        return False
    sympy = _sympy()
    return isinstance(value, sympy.Symbol | sympy.Indexed | sympy.core.function.AppliedUndef)


# Names

_WORDS = {"'": "_prime", "′": "_prime", "*": "_star", "+": "_plus", "-": "_minus"}
_FONT = re.compile(r"\\(?:math[a-z]+|text[a-z]*|rm|bf|boldsymbol)\b")


def _readable(symbol: Any) -> str:
    r"""The symbol's own name if a formula can spell it, and otherwise one like it: omega_0 for \omega_{0}."""
    name = symbol.name
    if not is_name(name):
        name = re.sub("|".join(map(re.escape, _WORDS)), lambda mark: f"{_WORDS[mark[0]]}_", _FONT.sub("", plain(name)))
        name = "_".join(re.findall(r"[^\W_]+", name))
    if not is_name(name):
        name = f"symbol_{name}" if is_name(f"symbol_{name}") else "symbol"
    return f"{name}_" if plain(name) in RESERVED else name


def _identity(symbol: Any) -> str:
    """What tells symbols apart. Assumptions such as real=True do not, since a name cannot carry them."""
    return f"{symbol}{symbol.dummy_index}" if hasattr(symbol, "dummy_index") else str(symbol)


def _marked(symbol: Any) -> str:
    """The name for a symbol whose readable one is also another's. It depends on nothing but the symbol itself."""
    return f"{_readable(symbol)}_{zlib.crc32(_identity(symbol).encode(errors='replace')) % 0x10000:04x}"


def new_names(declared: Iterable[Any]) -> dict[Any, str]:
    """A name for each symbol among all that a case declares, symbols and texts alike."""
    declared = list(declared)
    symbols = [each for each in declared if is_symbol(each)]
    owners = {(_readable(symbol), _identity(symbol)) for symbol in symbols}
    owners |= {(text, text) for text in declared if isinstance(text, str)}
    uses = Counter(name for name, _ in owners)
    names = {symbol: _readable(symbol) for symbol in symbols}
    return {each: name if uses[name] == 1 or name == _identity(each) else _marked(each) for each, name in names.items()}


def name_of(key: Any, known: Collection[str]) -> Any:
    """The name that a symbol has in a case whose names are `known`. Anything else is returned as it is."""
    if not is_symbol(key):
        return key
    return _marked(key) if _marked(key) in known else _readable(key)


# Formulas


def sympy_formula(expression: Any, known: Collection[str], where: str) -> str:
    """The text of an expression, whose symbols must be among the `known` names. `where` begins each message."""
    try:
        return sympy_written(expression, known).final(known)
    except Unwritable as refusal:
        raise CaseError(f"{where}: {refusal}") from None


def sympy_written(expression: Any, known: Collection[str], parts: Mapping[Any, Written] | None = None) -> Written:
    """The expression as a part of a formula. `parts` are symbols that stand for parts which are written already."""
    try:
        return _SympyWriter(known, parts or {}).write(expression)
    except RecursionError:
        raise Unwritable("it is nested too deeply") from None


_UNEVALUATED = ("Derivative", "Integral", "Sum", "Product", "Limit", "Subs", "Trace", "Determinant")


class _SympyWriter:
    """Writes one expression. A part that occurs many times is converted once."""

    def __init__(self, known: Collection[str], parts: Mapping[Any, Written]) -> None:
        self.sympy = _sympy()
        self.known = known
        self.names = Names.of(known)
        self.done = dict(parts)
        self.owners: dict[str, Any] = {}  # the symbol that each name so far stands for

    def write(self, part: Any) -> Written:
        if isinstance(part, self.sympy.MatrixBase):
            if len(part) != 1:
                raise Unwritable(f"it must be one expression, not a matrix of shape {part.shape}")
            part = part[0]
        if part not in self.done:
            self.done[part] = self.convert(part)
        return self.done[part]

    def convert(self, part: Any) -> Written:
        sympy, kind = self.sympy, type(part).__name__
        if is_symbol(part):
            return self.symbol(part)
        if isinstance(part, sympy.Poly):
            return self.write(part.as_expr())
        if isinstance(part, sympy.UnevaluatedExpr | sympy.Lambda):
            return self.write(part.args[-1])
        if part is sympy.pi:
            return Written("pi")
        if isinstance(part, sympy.Add):
            return reduce(writing.add, map(self.write, part.args), ZERO)
        if isinstance(part, sympy.Mul | sympy.Pow | sympy.Rational):
            return self.quotient(sympy.Mul.make_args(part))
        # A function of the user's own may have any name.
        if isinstance(part, sympy.Function) and type(part) is getattr(sympy, kind, None):
            if kind == "log" and len(part.args) == 2:
                return writing.divide(*(writing.call("log", self.write(each)) for each in part.args))
            if kind in SPELLINGS or kind in EQUIVALENTS:
                return writing.call(kind, *map(self.write, part.args))
        if kind not in _UNEVALUATED and getattr(part, "is_number", False):  # such as E, or gamma(1/3)
            return self.constant(part)
        raise self.refusal(part, kind)

    def symbol(self, symbol: Any) -> Written:
        name = self.names.spelling(name_of(symbol, self.known))
        owner = self.owners.setdefault(name or "", symbol)
        if name is None or _identity(owner) != _identity(symbol):
            noun = "function" if symbol.is_Function else "symbol"
            advice = "Substitute for it, or declare it under parameters or coordinates"
            raise Unwritable(f"unknown {noun} {shown(str(symbol))}. {advice if self.known else 'It must be a number'}")
        if not symbol.is_commutative:
            raise Unwritable(f"{symbol} does not commute. Give the classical H, in ordinary symbols")
        return Written(name)

    def quotient(self, factors: Iterable[Any]) -> Written:
        """A product, with its negative powers as divisors."""
        above, below, is_negative = ONE, [], False
        for factor in factors:
            if factor.is_Rational and max(abs(factor.p), factor.q) <= 2**53:
                above = writing.multiply(above, writing.number(abs(factor.p)))
                is_negative ^= factor.p < 0
                below.append(writing.number(factor.q))
            elif factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative:
                below.append(self.power(factor.base, -factor.exp))
            elif factor.is_Pow:
                above = writing.multiply(above, self.power(*factor.args))
            else:
                above = writing.multiply(above, self.constant(factor) if factor.is_Rational else self.write(factor))
        return reduce(writing.divide, below, writing.negative(above) if is_negative else above)

    def power(self, base: Any, exponent: Any) -> Written:
        if isinstance(base, self.sympy.Abs) and exponent.is_even:  # A vector's norm has these.
            base = base.args[0]
        if exponent is self.sympy.S.Half:
            return writing.call("sqrt", self.write(base))
        return writing.power(self.write(base), self.write(exponent))

    def constant(self, part: Any) -> Written:
        try:
            return writing.number(complex(part.evalf(20)))
        except (TypeError, Unwritable):
            value = str(part.evalf(6))[:NAME_WIDTH]
            raise Unwritable(f"a formula holds only finite real numbers, not {value}") from None

    def refusal(self, part: Any, kind: str) -> Unwritable:
        if NOT_SMOOTH.fullmatch(kind.lower()):
            advice = "A formula must be smooth"
        elif kind in _UNEVALUATED:
            advice = "Evaluate it first, with .doit()"
        elif kind == "Order":
            advice = "Drop the series' last term, with .removeO()"
        elif isinstance(part, self.sympy.Eq):
            advice = "Give only the right-hand side"
        elif hasattr(part, "scale_factor"):
            kind, advice = f"the unit {part}", "Give plain numbers, all in one system of units"
        elif kind in ("re", "im", "conjugate"):
            advice = "Make the symbols real, with real=True"
        else:
            advice = f"The functions are {', '.join(dict.fromkeys(SPELLINGS.values()))}"
        return Unwritable(f"a formula cannot hold {kind}. {advice}")
