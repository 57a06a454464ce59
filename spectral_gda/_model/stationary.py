"""The search for stationary points of the averaged H. It stays in the well of its start.

There are two iterations, both along the principal axes of the scaled Hessian. To find a minimum, a modified Newton's
method takes every curvature as positive, so that H falls, and searches along the line of each step. To find a
stationary point of any kind, the plain Newton's method is held within a trust region.

Neither has a tolerance, since the user's units are unknown. They end when the slope along every axis is within its own
simulated rounding error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from spectral_gda._model.averaged import AveragedHamiltonian, QuadraticModel
from spectral_gda._model.curvature import Curvature, flat_axis, rounding_bound
from spectral_gda._model.line_search import TRUSTED_CHANGE, first_minimum, passes_landmark, within_trust
from spectral_gda._numerics.precision import EPSILON, TINY

# If a step changes the curvatures by less than this fraction, Newton's method is converging quadratically.
QUADRATIC_CHANGE = 0.05


class SearchPoint:
    """A point of the search, with the slope of H along each principal axis and the rounding of those slopes."""

    def __init__(self, averaged: AveragedHamiltonian, local: QuadraticModel) -> None:
        self.averaged, self.local, self.point = averaged, local, local.point
        # At an inflection a zero curvature gives the step no length. A stand-in curvature makes the step as long as the
        # coordinate itself.
        stand_in = (local.hessian.diagonal() == 0) * np.abs(local.gradient / np.where(local.point, local.point, 1.0))
        self.curvature = Curvature.of(local.hessian + np.diag(stand_in))
        self.slopes = local.gradient @ self.curvature.axes

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Samples of the rounding errors of H (sample,) and of its gradient (variable, sample)."""
        return self.averaged.gradient_errors(self.point)

    @cached_property
    def sloped(self) -> np.ndarray:
        """Whether the slope along each axis is more than rounding."""
        return np.asarray(np.abs(self.slopes) > rounding_bound(self.curvature.axes.T @ self.errors[1]))

    @property
    def is_convex(self) -> bool:
        return bool(self.curvature.values[0] > 0)

    def step(self, axes: np.ndarray, *, downhill: bool = False) -> np.ndarray:
        """Newton's step along the flagged `axes`. With `downhill` all curvatures count as positive, so that H falls."""
        sizes = np.maximum(np.abs(self.curvature.values), EPSILON)
        lengths = self.slopes / (sizes if downhill else np.copysign(sizes, self.curvature.values))
        return np.asarray(-self.curvature.axes @ np.where(axes, lengths, 0.0))

    def quadratic_end(self, step: np.ndarray) -> QuadraticModel | None:
        """The end of the step, if H is so nearly quadratic up to there that no line search is needed."""
        end = self.averaged.at(self.point + step)
        return end if self.is_like(end) and not passes_landmark(self.averaged, self.point, end.point) else None

    def is_like(self, other: QuadraticModel) -> bool:
        """Whether even the softest curvature is much the same at another point."""
        change = self.curvature.size(other.hessian - self.local.hessian)
        return other.is_finite and bool(change <= QUADRATIC_CHANGE * np.abs(self.curvature.values).min())


def stationary_points(averaged: AveragedHamiltonian, start: QuadraticModel) -> Iterator[QuadraticModel]:
    """The points that `start` may stand for, the likeliest first. Each is sought only when it is asked for.

    1. A stationary point next to the start that is no minimum, such as a Lagrange point typed to a few digits.
    2. The bottom of the well that the start is in.
    3. A stationary point of any kind, however far off. It may repeat one of the others.
    """
    first = SearchPoint(averaged, start)
    if not first.sloped.any():
        yield _polished(first)
        return
    near = None
    if not first.is_convex:
        near = _converge(_with_momenta_at_rest(first), _newton_step, nearby=True)
        if near is not None and Curvature.of(near.hessian).values[0] <= 0:
            yield near
    if (bottom := _converge(first, _downhill_step)) is not None:
        yield bottom
    if (far := near or _converge(_with_momenta_at_rest(first), _newton_step)) is not None:
        yield far


def is_beside(start: QuadraticModel, local: QuadraticModel) -> bool:
    """Whether H is curved at a stationary point much as it is at the start, and has no minimum there."""
    curvature = Curvature.of(start.hessian)
    is_alike = curvature.size(local.hessian - start.hessian) <= TRUSTED_CHANGE / 2
    return bool(is_alike and Curvature.of(local.hessian).values[0] <= 0)


# The distances to try for a first step off a saddle. Along a scaled axis a distance is the square root of an energy,
# and these cover any unit of energy. The shortest at which the slope is more than rounding is used.
NUDGES = np.geomspace(1e-40, 1e40, 41)


def minima_beside(averaged: AveragedHamiltonian, saddle: QuadraticModel) -> Iterator[QuadraticModel]:
    """The stationary points to which H falls from a saddle, on either side."""
    axis = Curvature.of(saddle.hessian).axes[:, 0]
    for direction in (axis, -axis):
        nudged = (averaged.at(saddle.point + length * direction) for length in NUDGES)
        iterates = (SearchPoint(averaged, local) for local in nudged if local.is_finite)
        first = next((iterate for iterate in iterates if iterate.sloped[0]), None)
        if first is not None and (bottom := _converge(first, _downhill_step)) is not None:
            yield bottom


# An ordinary well takes under 30 steps. A flat minimum, or the foot of an exponential wall, may take 100.
NEWTON_STEPS = 300
# A search that gets this far out has run away. It is beyond any unit of length, and short of overflow in the Hessian.
RUNAWAY = 1e60


def _converge(
    first: SearchPoint, advance: Callable[[SearchPoint], QuadraticModel], *, nearby: bool = False
) -> QuadraticModel | None:
    """Apply `advance` until the gradient is all rounding. None if the search runs away, stalls or leaves H's domain.

    With `nearby`, also give up as soon as the Hessian is unlike that of the first point.
    """
    averaged, here, largest = first.averaged, first, np.abs(first.point)
    for _ in range(NEWTON_STEPS):
        # As a coordinate tends to zero the rounding shrinks with it, so the slope would never fall within rounding.
        # Zero itself has to be tried.
        here = _snapped_to_zero(here, largest) or here
        if not here.sloped.any():
            return None if _is_lost_in_rounding(first, here) else _polished(here)
        local = advance(here)
        largest = np.maximum(largest, np.abs(local.point))
        if not local.is_finite or np.array_equal(local.point, here.point) or largest.max() > RUNAWAY:
            return None
        if _is_underflowing(here.local):
            return None
        if nearby and first.curvature.size(local.hessian - first.local.hessian) > TRUSTED_CHANGE / 2:
            return None
        here = SearchPoint(averaged, local)
    return None


def _downhill_step(here: SearchPoint) -> QuadraticModel:
    """One step towards a minimum: the full step where H is convex and nearly quadratic, or else a line search."""
    step = here.step(here.sloped, downhill=True)
    end = here.quadratic_end(step) if here.is_convex else None
    return end or here.averaged.at(
        first_minimum(here.averaged, here.local, step, float(rounding_bound(here.errors[0])))
    )


def _newton_step(here: SearchPoint) -> QuadraticModel:
    """One step of Newton's method towards a stationary point of any kind, within the trust region.

    Off the floor of a curved valley, the curvature along the valley comes mostly from its walls and misleads. So if a
    step along the stiff axes alone changes the soft curvatures, only that step is taken.
    """
    curvature, soft = here.curvature, here.curvature.soft
    if (here.sloped & soft).any() and (here.sloped & ~soft).any():
        floor = _trusted_end(here, here.step(here.sloped & ~soft))
        change = curvature.along_axes(floor.hessian - here.local.hessian)
        if not (np.abs(change) <= QUADRATIC_CHANGE * np.abs(curvature.values))[soft].all():
            return floor
    return _trusted_end(here, here.step(here.sloped))


def _trusted_end(here: SearchPoint, step: np.ndarray) -> QuadraticModel:
    """The end of `step`, or the point at which it leaves the trust region."""
    return here.quadratic_end(step) or here.averaged.at(within_trust(here.averaged, here.local, step, here.curvature))


def _with_momenta_at_rest(here: SearchPoint) -> SearchPoint:
    """The same position, with the momenta at which ∂H/∂p = 0. In a rotating frame they are not zero."""
    count, units = len(here.point) // 2, here.curvature.units
    step, kinetic = np.zeros(2 * count), (here.local.hessian * units * units[:, None])[count:, count:]
    step[count:] = -units[count:] * np.linalg.lstsq(kinetic, (units * here.local.gradient)[count:], rcond=None)[0]
    if not step.any():
        return here
    local = here.averaged.at(here.point + step)
    usable = local.is_finite and not passes_landmark(here.averaged, here.point, local.point)
    return SearchPoint(here.averaged, local) if usable else here


def _snapped_to_zero(here: SearchPoint, sizes: np.ndarray) -> SearchPoint | None:
    """The point with each variable that is rounding beside `sizes` set to zero.

    None if there is no such variable, or if the new point is not stationary.
    """
    vanishing = (np.abs(here.point) < EPSILON * sizes) & (here.point != 0)
    if not vanishing.any() or not (local := here.averaged.at(np.where(vanishing, 0.0, here.point))).is_finite:
        return None
    zeroed = SearchPoint(here.averaged, local)
    return None if zeroed.sloped.any() else zeroed


def _polished(here: SearchPoint) -> QuadraticModel:
    """The final point, after one more Newton step along the stiff axes.

    The bound on rounding is generous, so that step still gains a digit. Variables that are zero to rounding are then
    made exactly zero, which keeps the point on a plane of symmetry.
    """
    if here.slopes.any() and here.is_like(end := here.averaged.at(here.point + here.step(~here.curvature.soft))):
        here = SearchPoint(here.averaged, end)
    units = here.curvature.units
    return (_snapped_to_zero(here, units * np.abs(here.point / units).max()) or here).local


def _is_lost_in_rounding(first: SearchPoint, last: SearchPoint) -> bool:
    """Whether the search ended only because rounding grew to hide the slope, as in a pole or on an endless incline."""
    axes = last.curvature.axes.T
    slopes = np.abs(axes @ first.local.gradient)
    hidden = (rounding_bound(axes @ first.errors[1]) < slopes) & (slopes < rounding_bound(axes @ last.errors[1]))
    return bool(hidden.any()) and flat_axis(last.averaged, last.local, last.curvature) is not None


def _is_underflowing(local: QuadraticModel) -> bool:
    """Whether a slope and its curvature are about to underflow together, as they do far down a tail such as exp(x)."""
    return bool(((local.gradient != 0) & (np.abs(local.gradient) + np.abs(local.hessian.diagonal()) < TINY)).any())
