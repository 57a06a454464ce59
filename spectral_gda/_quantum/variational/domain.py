"""The interval on which each coordinate lives, and the places in it where H may have a narrow feature.

Both are read from the formula, since sampling H could step over them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import centres, poles
from spectral_gda._quantum.variational.terms import ONE, PhaseFunction
from spectral_gda._text.expression import (
    Call,
    Expression,
    Number,
    Power,
    Product,
    Sum,
    Variable,
    children,
    variables_of,
)

# Distances that cover any unit of length or momentum, each 19% above the last.
DISTANCES = 2.0 ** np.arange(-160, 160, 0.25)
BOTH_WAYS = np.concatenate([-DISTANCES[::-1], [0.0], DISTANCES])


class AxisDomain(NamedTuple):
    """Where one coordinate lives."""

    limits: tuple[float, float]  # the walls, which are infinite where there is none. For a circle, one period
    is_circle: bool
    landmarks: np.ndarray

    @property
    def walls(self) -> list[float]:
        return [] if self.is_circle else [limit for limit in self.limits if np.isfinite(limit)]

    def holds(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(self.is_circle | ((positions > self.limits[0]) & (positions < self.limits[1])))


@np.errstate(all="ignore")
def axis_domain(case: Case, axis: int) -> AxisDomain:
    """The interval around `start` that no pole crosses, and in which the formula has a value.

    If `start` is on a wall, the side above it is taken. An angle that has a wall is an interval too.
    """
    pair = case.coordinates[axis]
    start, is_angle = pair.start[0], pair.kind == "angle"
    if is_angle:
        scan = pair.period * np.linspace(-1.25, 1.25, 1281)
    else:
        scan = np.union1d(BOTH_WAYS, start + BOTH_WAYS) if start else BOTH_WAYS

    def function(part: Expression) -> Callable[[np.ndarray], np.ndarray]:
        compiled = PhaseFunction(part, [pair.name])
        return lambda positions: compiled({0: positions})

    def zeros(part: Expression) -> list[float]:
        return [0.0] if isinstance(part, Variable) else _least_places(function(part), scan, start)

    walls, conditions = [], []
    for part in dict.fromkeys(_parts_in(case._hamiltonian, pair.name)):
        walls += [x for pole in dict.fromkeys(poles(part)) for x in zeros(pole) if _diverges(function(part), x)]
        conditions += list(_conditions(part))
    features = dict.fromkeys([*centres(case._hamiltonian), *conditions])
    landmarks = np.unique([x for part in features if variables_of(part) == {pair.name} for x in zeros(part)])

    # Cut the line at every wall and landmark, and join the pieces in which all conditions hold.
    cuts = np.concatenate([scan[:1], np.union1d(walls, landmarks), scan[-1:]])
    valid = np.ones(len(cuts) - 1, bool)
    for condition in dict.fromkeys(conditions):
        valid &= ~(function(condition)((cuts[1:] + cuts[:-1]) / 2) < 0)
    if not valid.any():
        raise CaseError(f"H has no real value at any {pair.name}")
    distances = np.where(valid, np.maximum(np.maximum(cuts[:-1] - start, start - cuts[1:]), 0.0), np.inf)
    home = np.flatnonzero(distances == distances.min())[-1]
    closed = np.flatnonzero(np.isin(cuts[1:-1], walls) | ~valid[1:] | ~valid[:-1]) + 1
    low, high = cuts[closed[closed <= home]].max(initial=-np.inf), cuts[closed[closed > home]].min(initial=np.inf)
    if is_circle := is_angle and not len(closed):
        low, high = -pair.period / 2, pair.period / 2
    elif is_angle:
        low, high = max(low, high - pair.period), min(high, low + pair.period)
    inside = (landmarks > low) & ((landmarks < high) | (is_circle & (landmarks == high)))
    return AxisDomain((float(low), float(high)), is_circle, landmarks[inside])


@np.errstate(all="ignore")
def fences(case: Case, point: np.ndarray) -> Iterator[Expression]:
    """For each pole that holds several coordinates, as in 1/(x − y)¹², a term that has no value beyond it.

    On the side of the `point` the term is next to nothing. So H with it is confined to that side.
    """
    names, whole = case._variables, PhaseFunction(case._hamiltonian, case._variables)
    for pole in dict.fromkeys(poles(case._hamiltonian)):
        part, values = PhaseFunction(pole, names), dict(enumerate(point))
        if len(part.variables) > 1 and (sign := np.sign(part(values))):
            axis = part.variables[0]
            on_line = [lambda x, f=f, axis=axis, values=values: f({**values, axis: x}) for f in (part, whole)]
            scan = point[axis] + BOTH_WAYS
            if (sign * on_line[0](scan) < 0).any() and any(
                _diverges(on_line[1], x) for x in _least_places(on_line[0], scan, point[axis])
            ):
                yield Product((Number(1e-300), Call("sqrt", Product((Number(float(sign)), pole)))))


def _parts_in(expression: Expression, name: str) -> Iterator[Expression]:
    """The largest parts of a formula that hold this variable alone. Such factors of one product are taken together."""
    if (names := variables_of(expression)) == {name}:
        yield expression
    elif name in names:
        parts = list(children(expression))
        if isinstance(expression, Product) and (own := [part for part in parts if variables_of(part) == {name}]):
            parts = [Product(tuple(own)), *(part for part in parts if part not in own)]
        for part in parts:
            yield from _parts_in(part, name)


def _conditions(expression: Expression) -> Iterator[Expression]:
    """The formulas that must not be negative, if this one is to have a real value."""
    match expression:
        case Power(base, exponent) if not isinstance(exponent, Number) or exponent.value % 1:
            if variables_of(base):
                yield base
        case Call("sqrt" | "log" | "log10", argument):
            yield argument
        case Call("asin" | "acos" | "atanh", argument):
            yield Sum((ONE, Product((Number(-1.0), argument, argument))))
        case Call("acosh", argument):
            yield Sum((argument, Number(-1.0)))
    for child in children(expression):
        yield from _conditions(child)


MOST_LANDMARKS = 24  # of one part, nearest to `start`. A periodic part has them without end


def _least_places(function: Callable[[np.ndarray], np.ndarray], scan: np.ndarray, start: float) -> list[float]:
    """The local minima of a function's absolute value, which include its zeros, to the last digit."""
    sizes = np.abs(function(scan))
    # The margin keeps rounding from making minima where the function is constant.
    dips = (sizes[1:-1] <= sizes[2:]) & (sizes[1:-1] < sizes[:-2])
    dips &= sizes[1:-1] < (1 - 1e-9) * np.maximum(sizes[2:], sizes[:-2])
    found = np.flatnonzero(dips)
    found = found[np.argsort(np.abs(scan[found + 1] - start), kind="stable")[:MOST_LANDMARKS]]
    low, high, rows = scan[found], scan[found + 2], np.arange(len(found))
    for _ in range(12 if len(found) else 0):  # each round narrows the brackets 32 times
        points = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 65)
        best = np.nan_to_num(np.abs(function(points)), nan=np.inf).argmin(axis=1)
        low, high = points[rows, np.maximum(best - 1, 0)], points[rows, np.minimum(best + 1, 64)]
    # A point of the scan that is as good is the rounder number. Where rounding makes the minimum flat, as it does for
    # 1 − exp(x), that is the point of the flat part nearest to zero.
    places = []
    for dip, narrowed, size in zip(found + 1, (low + high) / 2, np.abs(function((low + high) / 2)), strict=True):
        flat = scan[dip : dip + np.append(sizes[dip:] != sizes[dip], True).argmax()]
        if flat[-1] != scan[-1]:  # otherwise it has only underflowed
            places.append(float(flat[np.abs(flat).argmin()] if sizes[dip] <= size else narrowed))
    return places


def _diverges(function: Callable[[np.ndarray], np.ndarray], place: float) -> bool:
    """Whether it grows at least as the inverse distance from this place, on either side. sin(x)/x does not."""
    distances = DISTANCES[::4][DISTANCES[::4] > 1e-7 * abs(place)]
    for sign in (1, -1):
        sizes = np.abs(function(place + sign * distances))
        nearest = sizes[np.isfinite(sizes)][:5]
        if len(nearest) == 5 and nearest[0] > 12 * nearest[4] and (np.diff(nearest) < 0).all():  # 16 for 1/x
            return True
    return False
