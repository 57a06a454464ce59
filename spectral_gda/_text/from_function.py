"""A Python function as a formula. It is called once, on symbols that write down what is done to them."""

from __future__ import annotations

import inspect
import linecache
import numbers
import sys
import traceback
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NoReturn

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._text import writing
from spectral_gda._text.formula import Names
from spectral_gda._text.from_sympy import is_sympy, sympy_written
from spectral_gda._text.messages import SENTENCE_WIDTH, shown, suggestion
from spectral_gda._text.writing import ONE, Unwritable, Written

# The ufuncs of NumPy that are operators of a formula. Any other is looked up among its functions.
_OPERATIONS: dict[str, Callable[..., Written]] = {
    "add": writing.add,
    "subtract": writing.subtract,
    "multiply": writing.multiply,
    "divide": writing.divide,
    "power": writing.power,
    "float_power": writing.power,
    "negative": writing.negative,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "reciprocal": partial(writing.divide, ONE),
    "square": lambda a: writing.power(a, Written("2")),
}
_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
# A message quotes the last line of code that belongs to none of these.
_LIBRARIES = ("spectral_gda", "numpy", "scipy", "sympy", "mpmath", "numba")

_BRANCH = (
    "a formula cannot hold a comparison or a branch, such as if, max or np.where. Write one smooth expression, with "
    "np.tanh for a step"
)
_FLOAT = (
    "a symbol has no value for float(), the math module or an array of floats. Write np.sin for math.sin and so on, "
    "leave out float(), and give an array dtype=object"
)
_WHOLE = (
    "a symbol has no value for int(), range() or an index. Give such a count as the default of an argument, and leave "
    "it out of the parameters"
)


def traced_formulas(function: Callable[..., Any], known: Collection[str], where: str) -> list[str]:
    """The text of each value that the function returns, when it is given the `known` names that it asks for."""
    for wrapped in ("py_func", "pyfunc"):  # Numba and np.vectorize keep the plain function under these names.
        function = getattr(function, wrapped, function)
    recording = _Recording(known)
    arguments = _arguments(function, recording, where)
    try:
        returned = function(*arguments.args, **arguments.kwargs)
        if recording.refusal:  # The function caught it, and went on along a path that numbers would not have taken.
            raise recording.refusal
    except Exception as error:
        raise CaseError(_explained(error, recording.refusal, where)) from error
    try:
        return [recording.written(entry).final(known) for entry in _entries(returned)]
    except Unwritable as refusal:
        raise CaseError(f"{where}: {refusal}") from None


def _arguments(function: Callable[..., Any], recording: _Recording, where: str) -> inspect.BoundArguments:
    """A symbol for each argument that is named as in the case. Any other must have a default."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        raise CaseError(f"{where}: the names of the arguments of {shown(function)} cannot be read") from None
    names, unused = Names.of(recording.known), list(recording.known)
    given: dict[str, Any] = {}
    for argument in signature.parameters.values():
        # Python's own words, such as lambda, can be arguments only with _ after them.
        name = names.spelling(argument.name) or names.spelling(argument.name.removesuffix("_"))
        if argument.kind == argument.VAR_KEYWORD:
            given[argument.name] = {name: _Traced(Written(name), recording) for name in unused}
        elif argument.kind == argument.VAR_POSITIONAL:
            if len(signature.parameters) == 1:
                raise CaseError(f"{where}: arguments are matched by name, so write them out in place of {argument}")
        elif name:
            given[argument.name] = _Traced(Written(name), recording)
            unused = [other for other in unused if other != name]
        elif argument.default is argument.empty:
            raise CaseError(
                f"{where}: the function's argument {argument.name!r} is no coordinate, momentum or parameter of the "
                f"case. {suggestion(argument.name, recording.known)}"
            )
    bound = inspect.BoundArguments(signature, given)  # type: ignore[arg-type]
    bound.apply_defaults()
    return bound


def _entries(returned: Any) -> list[Any]:
    """The values in what a function returned: one, or a list or an array of them."""
    if isinstance(returned, list | tuple) or (hasattr(returned, "__array__") and not hasattr(returned, "unit")):
        return [entry for part in _as_objects(returned).flat for entry in np.ravel(_as_objects(part))]
    if returned is None:
        raise Unwritable("the function returned None. It must end with return, and its formula")
    return [returned]


def _explained(error: Exception, refusal: Unwritable | None, where: str) -> str:
    """The message for an error within the user's function, with the line at which it left the user's own code.

    `refusal` is the cause, if a symbol refused something. NumPy may have turned it into another error.
    """
    frames = list(traceback.walk_tb(error.__traceback__))
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in frames]
    own = [place for place, module in enumerate(modules) if module.partition(".")[0] not in _LIBRARIES]
    summary = str(error).partition("\n")[0][:SENTENCE_WIDTH]
    problem = f"called on symbols, the function raised {type(error).__name__}: {summary}"
    if refusal:
        problem = str(refusal)
    elif modules[-1].startswith(("numpy.linalg", "scipy.linalg")):
        problem = "this takes only numbers, and no symbols. Write its result out, or use a SymPy matrix"
    elif isinstance(error, TypeError) and "ufunc" in summary:
        problem += ". If its array holds symbols, apply it to one entry at a time"
    if not own:
        return f"{where}: {problem}"
    (frame, number), inner = frames[own[-1]], own[-1] + 1
    if inner < len(frames) and not modules[inner].startswith("spectral_gda"):
        where += f", in {modules[inner].partition('.')[0]}'s {frames[inner][0].f_code.co_name}"
    line = linecache.getline(frame.f_code.co_filename, number).strip()
    return f"{where}: {problem}" + (f"\n    line {number}: {line[:SENTENCE_WIDTH]}" if line else "")


def _as_objects(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


class _Recording:
    """What the symbols of one call share."""

    def __init__(self, known: Collection[str]) -> None:
        self.known = known
        self.refusal: Unwritable | None = None  # the first thing that was asked of a symbol, and that it cannot do
        self.in_sympy: dict[Any, Written] = {}  # the SymPy symbols that were handed out, and what each stands for

    def refuse(self, problem: str) -> NoReturn:
        refusal = Unwritable(problem)
        self.refusal = self.refusal or refusal
        raise refusal

    def written(self, value: Any) -> Written:
        if isinstance(value, _Traced):
            return value.written
        if is_sympy(value):
            return sympy_written(value, self.known, self.in_sympy)
        if hasattr(value, "unit") or hasattr(value, "units"):
            raise Unwritable(f"a formula cannot hold the unit of {value}. Give plain numbers, in one system of units")
        if not isinstance(value, numbers.Number | np.bool_):
            raise Unwritable(f"a formula holds only numbers and the function's arguments, not {shown(value)}")
        return writing.number(value)  # type: ignore[arg-type]

    def apply(self, name: str, *operands: Any) -> _Traced:
        """The symbol for NumPy's ufunc of this `name`, applied to single values."""
        if name in _COMPARISONS:
            self.refuse(_BRANCH)
        try:
            operation = _OPERATIONS.get(name) or partial(writing.call, name)
            return _Traced(operation(*map(self.written, operands)), self)
        except Unwritable as refusal:
            self.refuse(str(refusal))


def _operator(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: _Traced, *others: Any) -> Any:
        if any(isinstance(other, np.ndarray) for other in others):
            return NotImplemented  # The array then calls `__array_ufunc__`.
        return self.recording.apply(name, *((*others, self) if reflected else (self, *others)))

    return method


def _refusal(problem: str) -> Callable[..., Any]:
    return lambda self, *_: self.recording.refuse(problem)


class _Traced:
    """A symbol. It stands for one real number, and holds the formula by which that was computed."""

    def __init__(self, written: Written, recording: _Recording) -> None:
        self.written, self.recording = written, recording

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)
    __neg__, __pos__ = _operator("negative"), _operator("positive")

    # Each of these is refused, under this name.
    __abs__, __round__ = _operator("abs"), _operator("round")
    __floor__, __ceil__, __trunc__ = _operator("floor"), _operator("ceil"), _operator("trunc")
    __mod__ = __rmod__ = __divmod__ = __rdivmod__ = _operator("mod")
    __floordiv__ = __rfloordiv__ = _operator("floor_divide")
    __xor__ = __rxor__ = _refusal("in Python, ^ is no power. Write **")
    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refusal(_BRANCH)  # type: ignore[assignment]
    __float__ = __complex__ = _refusal(_FLOAT)
    __int__ = __index__ = _refusal(_WHOLE)
    __hash__ = object.__hash__

    shape, ndim, size, imag = (), 0, 1, 0
    real = T = property(lambda self: self)

    def __repr__(self) -> str:
        return self.written.text

    def __getattr__(self, name: str) -> Any:
        """On an array of symbols, NumPy computes np.sin by calling each one's method `sin`, and so on."""
        ufunc = vars(np).get(name)
        if not isinstance(ufunc, np.ufunc):
            raise AttributeError(f"a number has no attribute {name!r}")
        return partial(self.recording.apply, ufunc.__name__, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        for each in inputs:
            if hasattr(each, "unit"):  # An array of objects would drop the unit without a word.
                self.recording.apply("positive", each)
        if any(getattr(target, "dtype", None) != np.dtype(object) for target in options.get("out", ())):
            self.recording.refuse(_FLOAT)
        if ufunc.signature is None:
            identity = {} if ufunc.identity is None else {"identity": ufunc.identity}
            ufunc = np.frompyfunc(partial(self.recording.apply, ufunc.__name__), ufunc.nin, 1, **identity)
        return getattr(ufunc, method)(*map(_as_objects, inputs), **options)

    def _sympy_(self) -> Any:
        """SymPy calls this when it is given a symbol, so the function may use SymPy's functions too."""
        symbol = sys.modules["sympy"].Dummy(real=True)
        self.recording.in_sympy[symbol] = self.written
        return symbol
