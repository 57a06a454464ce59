"""Taylor's method for ordinary differential equations, compiled once for every system.

Each step finds the solution's power series, order by order, from the recurrences of the operations in the equations.
The series sets the length of the step, and gives the solution at any time within it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.tape import ONE, Op, value_of

FIRST_VARIABLE = ONE + 1  # the rows of the state follow those of the constants

_TAIL = 4  # orders that set a step. From rest in a quartic well, three in every four are zero
_GROWTH = 8.0  # of a step over the last one, where the series sets no limit
_ATTEMPTS = 60  # at one step: enough to find the scale of time in any units, or to close in on a kink
_MISMATCH = 1e-7  # of the velocity at the end of a step. It is far above rounding, and shows a term beyond the order


class Equations(NamedTuple):
    """dy/dt, as instructions that fill the rows after the state's. Each row holds a power series."""

    # (op, a, b, c, d) for each. The derivative of a function is in row b, and that of ATAN2 by c in row d.
    code: np.ndarray
    numbers: np.ndarray
    rates: np.ndarray  # the row of each variable's dy/dt
    watched: int  # how many of the first variables set the steps


class Steps(NamedTuple):
    """A stretch of a solution."""

    times: np.ndarray  # of the ends of the steps, and first of the start
    series: np.ndarray  # (step, variable, order), in the share of the step

    @property
    def states(self) -> np.ndarray:
        """(variable, step), at the start of each step."""
        return np.asarray(self.series[:, :, 0].T)

    def at(self, times: np.ndarray) -> np.ndarray:
        """(variable, time), for rising times within the stretch."""
        return _interpolate(self.times, self.series, np.ascontiguousarray(times, float))

    def crossings(self, variable: int, value: float, period: float = np.inf, sense: int = 1) -> np.ndarray:
        """The times at which a variable rises through `value` plus any whole periods; or falls, with `sense` -1."""
        return _crossings(self.times, sense * self.series[:, variable], sense * value, period)


class TaylorIntegrator:
    """Goes forward from `state` at t = 0. The error of a step is `tolerance` times the size of each variable."""

    def __init__(self, equations: Equations, state: np.ndarray, tolerance: float) -> None:
        self.state, self.time = np.array(state, float), 0.0
        self.stalled = False  # at a singularity, or where the equations are not finite
        self._equations, self._tolerance, self._step = equations, tolerance, 1.0
        order = max(2 * _TAIL, math.ceil(3 - math.log(tolerance) / 2))  # the cheapest, by Jorba and Zou's estimate
        self._work = np.zeros((FIRST_VARIABLE + len(state) + len(equations.code), order + 1))
        self._work[ONE, 0] = 1.0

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
    order, sizes, end = work.shape[1] - 1, np.empty(watched), np.empty(len(state))
    for count in range(len(series)):
        time, terms = times[count], series[count]
        if time >= until:
            return count
        factor = np.nan
        for attempt in range(_ATTEMPTS):
            # In units of the last step the terms neither overflow nor vanish.
            _expand(code, numbers, rates, state, step, work, order)
            factor = _step_factor(work, tolerance, sizes)
            if not factor > 1 / _GROWTH**3:
                step /= _GROWTH**3
            elif factor == _GROWTH and time == 0 and step < until and 3 * attempt < 2 * _ATTEMPTS:
                step *= _GROWTH
            else:
                break
        if not factor > 1 / _GROWTH**3:
            return count
        for i in range(len(state)):
            for n in range(order + 1):
                terms[i, n] = work[FIRST_VARIABLE + i, n]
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
                allowed = max(_MISMATCH, order**2 * tolerance) * sizes[i]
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
    """The series of the state in t / `step`, up to `order`."""
    first = FIRST_VARIABLE + len(state)
    for i in range(len(state)):
        work[FIRST_VARIABLE + i, 0] = state[i]
    for n in range(order):
        for i in range(len(code)):
            op, a, b, c, d, number = code[i, 0], code[i, 1], code[i, 2], code[i, 3], code[i, 4], numbers[i]
            total = 0.0
            if op == Op.MULTIPLY_ADD:
                if b == ONE:
                    total = work[a, n]
                else:
                    for j in range(n + 1):
                        total += work[a, j] * work[b, np.uint64(n - j)]
                total = work[c, n] + number * total
            elif n == 0:
                total = math.atan2(work[a, 0], work[c, 0]) if op == Op.ATAN2 else value_of(op, work[a, 0], number)
            elif op == Op.POWER:  # a f' = number f a'
                for j in range(n):
                    total += (number * (n - j) - j) * work[a, np.uint64(n - j)] * work[first + i, j]
                total /= n * work[a, 0]
            else:  # f' = b a' + d c'
                for j in range(n):
                    m = np.uint64(n - j)
                    total += (n - j) * (work[a, m] * work[b, j] + work[c, m] * work[d, j])
                total /= n
            work[first + i, n] = total
        for i in range(len(state)):
            work[FIRST_VARIABLE + i, n + 1] = work[rates[i], n] * step / (n + 1)


@kernel
def _step_factor(work: np.ndarray, tolerance: float, sizes: np.ndarray) -> float:
    """By how much the step must change for each series to end at the tolerance. Also fills the variables' `sizes`."""
    order, factor = work.shape[1] - 1, 1.0
    for _ in range(_TAIL):
        worst = 0.0
        for i in range(len(sizes)):
            power, size, tail = 1.0, 0.0, 0.0
            for n in range(order + 1):
                term = abs(work[FIRST_VARIABLE + i, n]) * power
                if not term < np.inf:
                    return np.nan
                if 2 * n <= order:
                    size = max(size, term)
                elif n > order - _TAIL:
                    # The terms fall by about e² with each order, so this is what each implies for the last.
                    tail = max(tail * math.exp(-2.0), term)
                power *= factor
            sizes[i] = size
            worst = max(worst, tail / (tolerance * size)) if size > 0 else worst
        change = min(worst ** (-1 / (order - 1)), _GROWTH / factor)
        factor = min(factor * change, _GROWTH)
        if 0.5 < change < 2:
            break
    return factor


@kernel
def _sum_at(terms: np.ndarray, share: float) -> float:
    total = 0.0
    for n in range(len(terms) - 1, -1, -1):
        total = total * share + terms[n]
    return total


@kernel
def _interpolate(ends: np.ndarray, series: np.ndarray, times: np.ndarray) -> np.ndarray:
    out, step = np.empty((series.shape[1], len(times))), 0
    for n in range(len(times)):
        while step < len(series) - 1 and times[n] > ends[step + 1]:
            step += 1
        share = (times[n] - ends[step]) / (ends[step + 1] - ends[step])
        for i in range(len(out)):
            out[i, n] = _sum_at(series[step, i], share)
    return out


@kernel
def _crossings(ends: np.ndarray, series: np.ndarray, value: float, period: float) -> np.ndarray:
    """Each step is searched in parts, since a variable may graze the value and turn back within it."""
    found, parts = [0.0][:0], 2 * _TAIL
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
