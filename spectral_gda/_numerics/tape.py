"""A formula as a tape of instructions, and the one kernel that runs any tape, on plain numbers or on jets.

The kernel is an interpreter for a register machine, so a new formula needs no compilation. Each instruction acts on a
block of points at once, which makes the cost of interpreting it negligible. On jets this is Taylor-mode automatic
differentiation.

The registers are rows of one workspace (row, point). A register numbered from 0 up is plain, and takes one row from the
start of the workspace. A negative one is a jet, and takes a row for each term, counted back from the end.
"""

from __future__ import annotations

import math
from enum import IntEnum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.jets import JetAlgebra, jet_algebra
from spectral_gda._numerics.products import add_up_products, product_table
from spectral_gda._numerics.threads import in_parts, thread_count

# The kernel keeps the first three plain registers for the constants 0 and 1, and for a scratch factor.
ZERO, ONE, SCALE = range(3)
# It also keeps the first two jet registers, in which it finds a sine together with its cosine.
SCRATCH_JETS = 2

# A block is long enough to vectorise. It is no power of two, since such rows would compete for the same cache sets.
_POINTS_PER_BLOCK = 248
# The product tables of an algebra, in the order in which `tables_of` joins them.
_PRODUCT, _SQUARE, _ROOT, _CHAIN, _CIRCULAR, _HYPERBOLIC = range(6)
_NO_JETS, _NO_NOISE = np.empty((0, 1, 1)), np.empty((0, 0))


class Op(IntEnum):
    """What an instruction (op, result, a, b, c) does, with its `number`."""

    LOAD = auto()  # input `a`, or NaN where its value is below `number`
    STORE = auto()  # register `a` becomes output `b`
    MULTIPLY_ADD = auto()  # c + number a b, where b is a jet only if a is one
    ABS = auto()
    POWER = auto()  # a^number
    EXP = auto()
    SIN = auto()
    COS = auto()
    SINH = auto()
    COSH = auto()
    # The functions below have no recurrence of their own. On a jet they need the jet of their derivative, as b.
    LOG = auto()
    TAN = auto()
    TANH = auto()
    SECH = auto()
    ATAN = auto()
    ERF = auto()
    ASIN = auto()
    ACOS = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()
    LOG10 = auto()
    ATAN2 = auto()  # atan2(a, c). Its jet has only the change that comes from a, and b is the derivative by a
    CHAIN = auto()  # the change that comes from the jet a, given the derivative b by it. Its value is 0


class JetTables(NamedTuple):
    """An algebra's `ProductTable`s, joined end to end. Table i has the targets from `bounds[i]` to `bounds[i + 1]`."""

    bounds: np.ndarray
    target: np.ndarray
    starts: np.ndarray
    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray


class Tape(NamedTuple):
    """Instructions, and how many registers and outputs they use. `Graph.tape` writes one."""

    code: np.ndarray  # (instruction, 5)
    numbers: np.ndarray
    plain_registers: int
    jet_registers: int
    outputs: int

    def __call__(
        self,
        rows: np.ndarray,
        jets: np.ndarray = _NO_JETS,
        algebra: JetAlgebra | None = None,
        out: np.ndarray | None = None,
        noise: np.ndarray = _NO_NOISE,
    ) -> np.ndarray:
        """The outputs (output, term, point), from plain inputs (input, point) and jets (input, term, point).

        Jets that are the same at all points may have one column. `noise` (instruction, point) is a relative error to
        give the value of each result.
        """
        algebra, points = algebra or jet_algebra(0, 0), rows.shape[1]
        rows, jets = np.ascontiguousarray(rows, float), np.ascontiguousarray(jets, float)
        out = np.empty((self.outputs, algebra.size, points)) if out is None else out
        # The kernel checks no index.
        if out.shape != (self.outputs, algebra.size, points) or (
            len(jets) and jets.shape[1:] not in ((algebra.size, 1), (algebra.size, points))
        ):
            raise ValueError(f"jets {jets.shape} and out {out.shape} do not fit {algebra.size} terms, {points} points")
        tables = tables_of(algebra)

        def run(start: int, stop: int) -> None:
            run_tape(self, tables, rows, jets, out, noise, self.workspace(algebra, stop - start), start, stop)

        if (threads := thread_count(points * len(self.code) * algebra.size)) == 1:
            run(0, points)
        else:
            in_parts(run, points, threads)
        return out

    def workspace(self, algebra: JetAlgebra, points: int) -> np.ndarray:
        """The registers that `run_tape` needs, for up to so many points at a time."""
        rows = self.plain_registers + self.jet_registers * algebra.size
        return np.empty((rows, max(1, min(points, _POINTS_PER_BLOCK))))


@lru_cache(maxsize=64)
def tables_of(algebra: JetAlgebra) -> JetTables:
    """The product tables for all the operations on an algebra's jets.

    They are for a b; for a², which needs half the products; for a square root, which is a² without the products that
    involve the value; for the chain rule of `JetAlgebra`; and for the circular and the hyperbolic pair of functions.
    """
    target, first, second = algebra.pairs
    every = np.array([target, first, second, np.ones(len(target))])
    square = np.array([target, first, second, 1 + (first < second)])[:, first <= second]
    chain = algebra.chain_rule
    # A sine and its cosine are each other's derivative, so they are found together, in the even and the odd rows.
    sine, cosine = (chain * [[2], [1], [2], [1]] + [[odd], [0], [1 - odd], [0]] for odd in (0, 1))
    coupled = [np.hstack([sine, cosine * [[1], [1], [1], [sign]]]) for sign in (-1, 1)]
    parts = [product_table(*part) for part in (every, square, square[:, square[1] > 0], chain, *coupled)]
    target, _, first, second, weight = map(np.concatenate, zip(*parts, strict=True))
    starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
    return JetTables(np.cumsum([0, *(len(part.target) for part in parts)]), target, starts, first, second, weight)


@kernel
def run_tape(
    tape: Tape,
    tables: JetTables,
    rows: np.ndarray,
    jets: np.ndarray,
    out: np.ndarray,
    noise: np.ndarray,
    work: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The loop of `Tape.__call__`, over the points from `start` to `stop`. Other kernels may call it."""
    code, numbers, size, end = tape.code, tape.numbers, out.shape[1], len(work)
    for n in range(work.shape[1]):
        work[ZERO, n], work[ONE, n] = 0.0, 1.0
    for low in range(start, stop, work.shape[1]):
        # Unsigned indices spare numba its check for negative ones, which would keep the loops from vectorising.
        base, count = np.uint64(low), np.uint64(min(work.shape[1], stop - low))
        for i in range(len(code)):
            op, result, a, b, c, number = code[i, 0], code[i, 1], code[i, 2], code[i, 3], code[i, 4], numbers[i]
            # f is the first row of the result, and x, y and z are those of the operands a, b and c.
            f, x, y, z = _row(result, size, end), _row(a, size, end), _row(b, size, end), _row(c, size, end)
            if op == Op.MULTIPLY_ADD:
                # A plain operand has only term 0. A product of two jets is left to `_finish_jet`.
                for t in range(size if result < 0 else 1):
                    u, v = (x + t, y) if b >= 0 and (a < 0 or t == 0) else (ZERO, ZERO)
                    w = z + t if c < 0 or t == 0 else ZERO
                    for n in range(count):
                        work[f + t, n] = work[w, n] + number * work[u, n] * work[v, n]
            elif op == Op.LOAD and result >= 0:
                for n in range(count):
                    work[f, n] = rows[a, base + n]
            elif op == Op.LOAD:
                step = np.uint64(jets.shape[2] > 1)  # 0 if one column stands for all the points
                for t in range(size):
                    for n in range(count):
                        m = (base + n) * step
                        work[f + t, n] = np.nan if jets[a, 0, m] < number else jets[a, t, m]
            elif op == Op.STORE:
                for t in range(size):
                    u = x + t if a < 0 or t == 0 else ZERO
                    for n in range(count):
                        out[b, t, base + n] = work[u, n]
            elif op == Op.ATAN2:
                for n in range(count):
                    work[f, n] = math.atan2(work[x, n], work[z, n])
            else:
                for n in range(count):
                    work[f, n] = value_of(op, work[x, n], number)
            if result < 0 and (op > Op.MULTIPLY_ADD or b < 0):
                _finish_jet(op, number, tables, work, size, f, x, y, min(work.shape[1], stop - low))
            if len(noise) and op != Op.STORE:
                for n in range(count):
                    work[f, n] *= 1 + noise[i, base + n]


@kernel
def _row(register: int, size: int, end: int) -> int:
    """The first row of a register. Plain rows fill the workspace from its start, and jets from its end."""
    return register if register >= 0 else end + register * size


@kernel
def value_of(op: int, x: float, number: float) -> float:
    """The function `op` of one plain number. `number` is the exponent of a power."""
    if op == Op.POWER:
        if number % 0.5:
            return math.pow(x, number)
        # Multiplying is several times quicker than the general power.
        power = math.sqrt(x) ** int(abs(2 * number)) if number % 1 else x ** int(abs(number))
        return 1 / power if number < 0 else power
    if op == Op.ABS:
        return abs(x)
    if op == Op.EXP:
        return math.exp(x)
    if op == Op.SIN:
        return math.sin(x)
    if op == Op.COS:
        return math.cos(x)
    if op == Op.SINH:
        return math.sinh(x)
    if op == Op.COSH:
        return math.cosh(x)
    if op == Op.LOG:
        return math.log(x)
    if op == Op.TAN:
        return math.tan(x)
    if op == Op.TANH:
        return math.tanh(x)
    if op == Op.SECH:
        return 1 / math.cosh(x)
    if op == Op.ATAN:
        return math.atan(x)
    if op == Op.ERF:
        return math.erf(x)
    if op == Op.ASIN:
        return math.asin(x)
    if op == Op.ACOS:
        return math.acos(x)
    if op == Op.ASINH:
        return math.asinh(x)
    if op == Op.ACOSH:
        return math.acosh(x)
    if op == Op.ATANH:
        return math.atanh(x)
    if op == Op.LOG10:
        return math.log10(x)
    return 0.0  # Op.CHAIN


@kernel
def _finish_jet(
    op: int, number: float, tables: JetTables, work: np.ndarray, size: int, f: int, x: int, y: int, count: int
) -> None:
    """Complete the jet at row `f`, whose operands are at the rows `x` and `y`, for `count` points.

    For `Op.MULTIPLY_ADD` this adds the product of two jets. For a function, whose value is already there, it finds the
    higher terms by that function's recurrence. Each case only chooses a table, its operands and a scale, and one call
    of `add_up_products` then does the work. E is Euler's operator, as in `JetAlgebra`.
    """
    if op == Op.ABS:
        for t in range(1, size):
            for n in range(count):
                work[f + t, n] = -work[x + t, n] if work[x, n] < 0 else work[x + t, n]
        return
    scale, weight, pair = work[SCALE], tables.weight, len(work) - SCRATCH_JETS * size
    for n in range(count):
        scale[n] = number if op == Op.MULTIPLY_ADD else 1.0
    # The default is the chain rule, E f = f' E a. For exp, f' is f itself. For later functions it is the operand b.
    table, left, right, into = _CHAIN, x, f if op <= Op.EXP else y, f
    if op == Op.MULTIPLY_ADD:
        table, right = _SQUARE if x == y else _PRODUCT, y
    elif op == Op.POWER and number == 0.5:  # f² = a, solved term by term
        table, left = _ROOT, f
        for n in range(count):
            scale[n] = -0.5 / work[f, n]
        for t in range(1, size):
            for n in range(count):
                work[f + t, n] = -scale[n] * work[x + t, n]
    elif op == Op.POWER:  # a E f = number f E a
        weight = np.empty(tables.starts[tables.bounds[_CHAIN + 1]])
        for e in range(tables.starts[tables.bounds[_CHAIN]], len(weight)):
            weight[e] = (number + 1) * tables.weight[e] - 1
        for n in range(count):
            scale[n] = 1 / work[x, n]
    elif Op.SIN <= op <= Op.COSH:  # the sine's terms go in the even scratch rows, and the cosine's in the odd ones
        table, right, into = _CIRCULAR if op <= Op.COS else _HYPERBOLIC, pair, pair
        for n in range(count):
            value = work[x, n]
            work[pair, n] = math.sin(value) if op <= Op.COS else math.sinh(value)
            work[pair + 1, n] = math.cos(value) if op <= Op.COS else math.cosh(value)
    low, high = tables.bounds[table], tables.bounds[table + 1]
    part = tables.target[low:high], tables.starts[low : high + 1], tables.first, tables.second, weight
    add_up_products(*part, work[left:], work[right:], work[into:], table <= _ROOT, scale, 0, count)
    if into == pair:
        for t in range(1, size):
            for n in range(count):
                work[f + t, n] = work[pair + 2 * t + (op == Op.COS or op == Op.COSH), n]
