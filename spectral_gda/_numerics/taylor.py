"""Taylor's method for ordinary differential equations, compiled once for every system.

Each step finds the solution's power series, order by order, from the recurrences of the operations in the equations, as
in Jorba and Zou's method. The series sets the length of the step, and gives the solution at any time within it.

The workspace is an array (row, order), with one power series in each row: the constants 0 and 1, then the state's
variables, and then the result of each instruction. Series are in powers of t over the length of the step.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.tape import ONE, ZERO, Op, value_of

FIRST_VARIABLE = ONE + 1  # the rows of the state follow those of the constants

# The last this many orders of a series set the step. Fewer could all be zero: from rest in a quartic well, three in
# every four are.
_TAIL_ORDERS = 4
# A step is at most this many times as long as the last, even if its series would allow more.
_LARGEST_GROWTH = 8.0
# The most attempts at one step. They are enough to find the scale of time in any units, or to close in on a kink.
_ATTEMPTS = 60
# At the end of a step, the derivative of the series must match the equations to this fraction of each variable's size.
# That is far above rounding, and catches a large term beyond the order of the series.
_VELOCITY_MISMATCH = 1e-7


class Equations(NamedTuple):
    """dy/dt, as instructions that fill the rows after the state's. Each row holds a power series."""

    # Each instruction is (op, a, b, c, d), with its operands given as rows. For a function of a, row b holds the
    # function's derivative. ATAN2 also has the argument c, and its derivative by c in row d.
    code: np.ndarray
    numbers: np.ndarray  # each instruction's factor or exponent
    rates: np.ndarray  # the row of each variable's dy/dt
    watched: int  # only the first this many variables control the length of a step

    def holding(self, variables: np.ndarray) -> Equations:
        """The same equations, with these variables held at their first values."""
        rates = self.rates.copy()
        rates[variables] = ZERO
        return self._replace(rates=rates)

    def paced(self, weights: np.ndarray) -> Equations:
        """The equations in the *pace* s = t + weights·y, in place of t. The state gains t as its last variable."""
        end = FIRST_VARIABLE + len(self.rates)
        code, rates = self.code.copy(), self.rates + (self.rates >= end)
        code[:, 1:] += code[:, 1:] >= end
        rows, numbers, total = code.tolist(), self.numbers.tolist(), ONE

        def append(op: Op, a: int, b: int, c: int, number: float) -> int:
            rows.append([op, a, b, c, ZERO])
            numbers.append(number)
            return end + len(rows)

        for rate, weight in zip(rates[weights != 0], weights[weights != 0], strict=True):
            total = append(Op.MULTIPLY_ADD, rate, ONE, total, weight)
        slowness = append(Op.POWER, total, ZERO, ZERO, -1.0)
        paced = [ZERO if rate == ZERO else append(Op.MULTIPLY_ADD, rate, slowness, ZERO, 1.0) for rate in rates]
        return Equations(np.array(rows, np.int64), np.array(numbers), np.array([*paced, slowness]), self.watched)


class Steps(NamedTuple):
    """A stretch of a solution."""

    times: np.ndarray  # the start of the first step, and then the end of each
    series: np.ndarray  # (step, variable, order), in powers of the fraction of the step

    @classmethod
    def joined(cls, stretches: Sequence[Steps]) -> Steps:
        """Consecutive stretches as one."""
        times = np.concatenate([stretches[0].times[:1], *(steps.times[1:] for steps in stretches)])
        return cls(times, np.concatenate([steps.series for steps in stretches]))

    @property
    def states(self) -> np.ndarray:
        """The states (variable, step) at the start of each step."""
        return np.asarray(self.series[:, :, 0].T)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The states (variable, time) at rising times within the stretch."""
        return _interpolate(self.times, self.series, np.ascontiguousarray(times, float))

    def crossings(self, variable: int, value: float, period: float = np.inf, sense: int = 1) -> np.ndarray:
        """The times at which a variable rises through `value` plus any whole periods; or falls, with `sense` -1."""
        return _crossings(self.times, sense * self.series[:, variable], sense * value, period)


class TaylorIntegrator:
    """Goes forward from `state` at t = 0. The error of a step is `tolerance` times the size of each variable."""

    def __init__(self, equations: Equations, state: np.ndarray, tolerance: float) -> None:
        self.state, self.time = np.array(state, float), 0.0
        self.stalled = False  # set if no step can be taken: at a singularity, or where the equations are not finite
        self._equations, self._tolerance, self._step = equations, tolerance, 1.0
        order = max(
            2 * _TAIL_ORDERS, math.ceil(3 - math.log(tolerance) / 2)
        )  # the cheapest, by Jorba and Zou's estimate
        self._work = np.zeros((FIRST_VARIABLE + len(state) + len(equations.code), order + 1))
        self._work[ONE, 0] = 1.0

    def copy(self) -> TaylorIntegrator:
        """An integrator that goes on from the same state. The two use one workspace, so only one may run at a time."""
        twin = copy.copy(self)
        twin.state = self.state.copy()
        return twin

    def advance(self, most: int, until: float = np.inf) -> Steps:
        """Take up to `most` steps, and stop at `until`."""
        times, series = np.full(most + 1, self.time), np.empty((most, len(self.state), self._work.shape[1]))
        count = _take_steps(*self._equations, self.state, self._step, until, self._tolerance, self._work, times, series)
        self.time = float(times[count])
        self.stalled = count < most and self.time < until
        if count > (self.time == until):  # a last step that `until` cut short says nothing about the next
            self._step = float(np.diff(times[: count + 1])[-1 - (self.time == until)])
        return Steps(times[: count + 1], series[:count])


@kernel
def _take_steps(
    code: np.ndarray,
    numbers: np.ndarray,
    rates: np.ndarray,
    watched: int,
    state: np.ndarray,
    step: float,
    until: float,
    tolerance: float,
    work: np.ndarray,
    times: np.ndarray,
    series: np.ndarray,
) -> int:
    """Advance `state` in place, filling `times` and `series`. Returns the number of steps that were taken.

    That is less than there is room for if `until` was reached, or if no step could be taken.
    """
    order, sizes, end = work.shape[1] - 1, np.empty(watched), np.empty(len(state))
    for count in range(len(series)):
        time, terms = times[count], series[count]
        if time >= until:
            return count
        factor = np.nan
        for attempt in range(_ATTEMPTS):
            # Expand with the last step as the unit of time, in which the terms neither overflow nor vanish. Expand
            # again if that unit proves far too long, or, on the very first step, too short.
            _expand(code, numbers, rates, state, step, work, order)
            factor = _step_factor(work, tolerance, sizes)
            if not factor > 1 / _LARGEST_GROWTH**3:
                step /= _LARGEST_GROWTH**3
            elif factor == _LARGEST_GROWTH and time == 0 and step < until and 3 * attempt < 2 * _ATTEMPTS:
                step *= _LARGEST_GROWTH
            else:
                break
        if not factor > 1 / _LARGEST_GROWTH**3:
            return count
        for i in range(len(state)):
            for n in range(order + 1):
                terms[i, n] = work[FIRST_VARIABLE + i, n]
        # Rescale the series to the new step. Halve the step until the series' velocity at its end fits the equations.
        factor, matches = min(factor, (until - time) / step), False
        for _ in range(_ATTEMPTS):
            step *= factor
            for i in range(len(state)):
                power = 1.0
                for n in range(1, order + 1):
                    power *= factor
                    terms[i, n] *= power
                end[i] = _sum_at(terms[i], 1.0)
            _expand(code, numbers, rates, end, step, work, 1)
            matches = True
            for i in range(watched):
                slope = 0.0
                for n in range(1, order + 1):
                    slope += n * terms[i, n]
                allowed = max(_VELOCITY_MISMATCH, order**2 * tolerance) * sizes[i]
                matches &= abs(slope - work[FIRST_VARIABLE + i, 1]) <= allowed or sizes[i] == 0
            if matches:
                break
            factor = 0.5
        if not (matches and time + step > time):
            return count
        for i in range(len(state)):
            state[i] = end[i]
        times[count + 1] = until if until - time <= step * (1 + 1e-15) else time + step
    return len(series)


@kernel
def _expand(
    code: np.ndarray,
    numbers: np.ndarray,
    rates: np.ndarray,
    state: np.ndarray,
    step: float,
    work: np.ndarray,
    order: int,
) -> None:
    """Fill `work` with the series of the state in t / `step`, up to `order`.

    Term n of every instruction needs only the terms up to n of its operands, and gives term n + 1 of the state.
    Each sum adds its two newest terms last, so that the processor can start on it before the previous instruction is
    done. Indices are unsigned, which spares a test for wrapping at each use.
    """
    first, one = FIRST_VARIABLE + len(state), np.uint64(1)
    for i in range(len(state)):
        work[FIRST_VARIABLE + i, 0] = state[i]
    for term in range(order):
        n, inverse = np.uint64(term), 1 / max(term, 1)
        for i in range(len(code)):
            op, number, f = code[i, 0], numbers[i], np.uint64(first + i)
            a, b, c, d = np.uint64(code[i, 1]), np.uint64(code[i, 2]), np.uint64(code[i, 3]), np.uint64(code[i, 4])
            total = other = 0.0
            j, m = one, n - one  # these run inwards from both ends of a sum, with j + m = n
            if op == Op.MULTIPLY_ADD:
                if b == ONE or term == 0:
                    total = work[a, n] * work[b, 0]
                else:
                    while j < m:
                        total += work[a, j] * work[b, m]
                        other += work[a, m] * work[b, j]
                        j, m = j + one, m - one
                    if j == m:
                        total += work[a, j] * work[b, j]
                    total = total + other + work[a, 0] * work[b, n] + work[a, n] * work[b, 0]
                total = work[c, n] + number * total
            elif term == 0:
                total = math.atan2(work[a, 0], work[c, 0]) if op == Op.ATAN2 else value_of(op, work[a, 0], number)
            elif op == Op.POWER:  # a f' = number f a', in which a_m f_j has the weight number × m - j
                rise = number + 1
                falling, rising = number * term - rise, rise - term
                while j < m:
                    total += falling * work[a, m] * work[f, j]
                    other += rising * work[a, j] * work[f, m]
                    j, m, falling, rising = j + one, m - one, falling - rise, rising + rise
                if j == m:
                    total += falling * work[a, j] * work[f, j]
                total = ((total + other) * inverse + number * work[a, n] * work[f, 0]) / work[a, 0]
            else:  # f' = b a' + d c'
                for rank in range(1, term + 1):
                    m = np.uint64(rank)
                    total += rank * (work[a, m] * work[b, n - m] + work[c, m] * work[d, n - m])
                total *= inverse
            work[f, n] = total
        for i in range(len(state)):
            work[FIRST_VARIABLE + i, n + one] = work[np.uint64(rates[i]), n] * (step / (term + 1))


@kernel
def _step_factor(work: np.ndarray, tolerance: float, sizes: np.ndarray) -> float:
    """The factor by which the step must change for the last terms of each series to be at the tolerance.

    It is NaN if a term is not finite. `sizes` is filled with the size of each variable, which is the largest term in
    the first half of its series. That depends on the step, so the factor is iterated a few times.
    """
    order, factor = work.shape[1] - 1, 1.0
    for _ in range(_TAIL_ORDERS):
        worst = 0.0
        for i in range(len(sizes)):
            power, size, tail = 1.0, 0.0, 0.0
            for n in range(order + 1):
                term = abs(work[FIRST_VARIABLE + i, n]) * power
                if not term < np.inf:
                    return np.nan
                if 2 * n <= order:
                    size = max(size, term)
                elif n > order - _TAIL_ORDERS:
                    # The terms fall by about e² with each order, so this is what each implies for the last.
                    tail = max(tail * math.exp(-2.0), term)
                power *= factor
            sizes[i] = size
            worst = max(worst, tail / (tolerance * size)) if size > 0 else worst
        change = min(worst ** (-1 / (order - 1)), _LARGEST_GROWTH / factor)
        factor = min(factor * change, _LARGEST_GROWTH)
        if 0.5 < change < 2:
            break
    return factor


@kernel
def _sum_at(terms: np.ndarray, fraction: float) -> float:
    """The value of a series at this fraction of its step, by Horner's rule."""
    total = 0.0
    for n in range(len(terms) - 1, -1, -1):
        total = total * fraction + terms[n]
    return total


@kernel
def _interpolate(ends: np.ndarray, series: np.ndarray, times: np.ndarray) -> np.ndarray:
    out, sums, step = np.empty((series.shape[1], len(times))), np.empty(series.shape[1]), 0
    for n in range(len(times)):
        while step < len(series) - 1 and times[n] > ends[step + 1]:
            step += 1
        fraction = (times[n] - ends[step]) / (ends[step + 1] - ends[step])
        for i in range(len(sums)):
            sums[i] = 0.0
        for order in range(series.shape[2] - 1, -1, -1):  # Horner's rule, for all the variables side by side
            for i in range(len(sums)):
                sums[i] = sums[i] * fraction + series[step, i, np.uint64(order)]
        for i in range(len(sums)):
            out[i, n] = sums[i]
    return out


@kernel
def _crossings(ends: np.ndarray, series: np.ndarray, value: float, period: float) -> np.ndarray:
    """The times at which the series (step, order) rise through `value` plus any whole periods, by bisection.

    Each step is searched in several parts, since a variable may cross the value and turn back within one step.
    """
    found = [0.0][:0]  # an empty list whose type Numba can infer
    parts = 2 * _TAIL_ORDERS
    for step in range(len(series)):
        terms, before = series[step], series[step, 0] - value
        for part in range(parts):
            is_last = part == parts - 1 and step < len(series) - 1  # the next step must begin where this one ends
            after = (series[step + 1, 0] if is_last else _sum_at(terms, (part + 1) / parts)) - value
            level = 0.0 if period == np.inf else (np.floor(before / period) + 1) * period
            while before < level <= after:
                low, high = part / parts, (part + 1) / parts
                while high - low > 2e-16:
                    middle = (low + high) / 2
                    low, high = (middle, high) if _sum_at(terms, middle) - value < level else (low, middle)
                found.append(ends[step] + high * (ends[step + 1] - ends[step]))
                level += period
            before = after
    return np.array(found)
