"""The search for stationary points of the averaged H, by Newton's method. It stays in the well of its start."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from spectral_gda._model.averaged import AveragedHamiltonian, Local
from spectral_gda._model.curvature import Curvature, flat_axis, unresolved
from spectral_gda._model.line_search import SIMILAR, first_minimum, passes_landmark, within_trust
from spectral_gda._numerics.precision import EPSILON, TINY

NEWTON_STEPS = 300  # a well takes under 30; a flat minimum, or the foot of an exponential wall, may take 100
SETTLED = 0.05  # a step that changes the Hessian by less than this share is within Newton's quadratic convergence
RUNAWAY = 1e60  # beyond any unit of length, and short of overflow in the Hessian
NUDGES = np.geomspace(1e-40, 1e40, 41)  # off a saddle, as roots of an energy in any units; the least that tells is used


class Iterate:
    """A point of the search, with the slope of H along each principal axis and the rounding of those slopes."""

    def __init__(self, averaged: AveragedHamiltonian, local: Local) -> None:
        self.averaged, self.local, self.point = averaged, local, local.point
        # At an inflection the curvature gives no length for the step, so it is made as long as the coordinate itself.
        lacking = (local.hessian.diagonal() == 0) * np.abs(local.gradient / np.where(local.point, local.point, 1.0))
        self.curvature = Curvature.of(local.hessian + np.diag(lacking))
        self.slopes = local.gradient @ self.curvature.axes

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        return self.averaged.gradient_errors(self.point)

    @cached_property
    def sloped(self) -> np.ndarray:
        """Whether the slope along each axis is more than rounding."""
        return np.asarray(np.abs(self.slopes) > unresolved(self.curvature.axes.T @ self.errors[1]))

    @property
    def is_convex(self) -> bool:
        return bool(self.curvature.values[0] > 0)

    def step(self, axes: np.ndarray, *, downhill: bool = False) -> np.ndarray:
        """Newton's step along the chosen axes. `downhill` takes all curvatures as positive, so that H falls."""
        sizes = np.maximum(np.abs(self.curvature.values), EPSILON)
        lengths = self.slopes / (sizes if downhill else np.copysign(sizes, self.curvature.values))
        return np.asarray(-self.curvature.axes @ np.where(axes, lengths, 0.0))

    def quadratic_end(self, step: np.ndarray) -> Local | None:
        """The end of the step, if H is so nearly quadratic up to there that no line search is needed."""
        end = self.averaged.at(self.point + step)
        return end if self.is_like(end) and not passes_landmark(self.averaged, self.point, end.point) else None

    def is_like(self, other: Local) -> bool:
        """Whether even the softest curvature is much the same at another point."""
        change = self.curvature.size(other.hessian - self.local.hessian)
        return other.is_finite and bool(change <= SETTLED * np.abs(self.curvature.values).min())


def stationary_points(averaged: AveragedHamiltonian, start: Local) -> Iterator[Local]:
    """The points that `start` may stand for, the likeliest first. Each is sought only when it is asked for.

    They are: one that is no minimum but lies next to the start, as a Lagrange point typed to a few digits does; the
    bottom of the start's well; and one that is no minimum and lies further off.
    """
    first = Iterate(averaged, start)
    if not first.sloped.any():
        yield _polished(first)
        return
    near = None
    if not first.is_convex:
        near = _converge(_at_rest(first), _newton_step, nearby=True)
        if near is not None and Curvature.of(near.hessian).values[0] <= 0:
            yield near
    if (bottom := _converge(first, _downhill_step)) is not None:
        yield bottom
    if (far := near or _converge(_at_rest(first), _newton_step)) is not None:
        yield far


def minima_beside(averaged: AveragedHamiltonian, saddle: Local) -> Iterator[Local]:
    """The stationary points to which H falls from a saddle, on either side."""
    axis = Curvature.of(saddle.hessian).axes[:, 0]
    for direction in (axis, -axis):
        nudged = (averaged.at(saddle.point + length * direction) for length in NUDGES)
        iterates = (Iterate(averaged, local) for local in nudged if local.is_finite)
        first = next((iterate for iterate in iterates if iterate.sloped[0]), None)
        if first is not None and (bottom := _converge(first, _downhill_step)) is not None:
            yield bottom


def _converge(first: Iterate, advance: Callable[[Iterate], Local], *, nearby: bool = False) -> Local | None:
    """Advance until the gradient is all rounding. With `nearby`, give up where the Hessian is unlike the first."""
    averaged, here, largest = first.averaged, first, np.abs(first.point)
    for _ in range(NEWTON_STEPS):
        # Rounding shrinks with a coordinate that tends to zero, so zero itself has to be tried.
        here = _zeroed(here, largest) or here
        if not here.sloped.any():
            return None if _is_lost_in_rounding(first, here) else _polished(here)
        local = advance(here)
        largest = np.maximum(largest, np.abs(local.point))
        if not local.is_finite or np.array_equal(local.point, here.point) or largest.max() > RUNAWAY:
            return None
        if _is_fading(here.local):
            return None
        if nearby and first.curvature.size(local.hessian - first.local.hessian) > SIMILAR / 2:
            return None
        here = Iterate(averaged, local)
    return None


def _downhill_step(here: Iterate) -> Local:
    step = here.step(here.sloped, downhill=True)
    end = here.quadratic_end(step) if here.is_convex else None
    return end or here.averaged.at(first_minimum(here.averaged, here.local, step, float(unresolved(here.errors[0]))))


def _newton_step(here: Iterate) -> Local:
    """Off the floor of a curved valley, the curvature along it is that of its walls, so the floor is reached first."""
    curvature, soft = here.curvature, here.curvature.soft
    if (here.sloped & soft).any() and (here.sloped & ~soft).any():
        floor = _trusted(here, here.step(here.sloped & ~soft))
        change = curvature.along_axes(floor.hessian - here.local.hessian)
        if not (np.abs(change) <= SETTLED * np.abs(curvature.values))[soft].all():
            return floor
    return _trusted(here, here.step(here.sloped))


def _trusted(here: Iterate, step: np.ndarray) -> Local:
    return here.quadratic_end(step) or here.averaged.at(within_trust(here.averaged, here.local, step, here.curvature))


def _at_rest(here: Iterate) -> Iterate:
    """The same position, with the momenta at which it does not move. In a rotating frame they are not zero."""
    count, units = len(here.point) // 2, here.curvature.units
    step, kinetic = np.zeros(2 * count), (here.local.hessian * units * units[:, None])[count:, count:]
    step[count:] = -units[count:] * np.linalg.lstsq(kinetic, (units * here.local.gradient)[count:], rcond=None)[0]
    if not step.any():
        return here
    local = here.averaged.at(here.point + step)
    usable = local.is_finite and not passes_landmark(here.averaged, here.point, local.point)
    return Iterate(here.averaged, local) if usable else here


def _zeroed(here: Iterate, sizes: np.ndarray) -> Iterate | None:
    """The point with zeros for all that is rounding beside `sizes`, if there is any and that point is stationary."""
    vanishing = (np.abs(here.point) < EPSILON * sizes) & (here.point != 0)
    if not vanishing.any() or not (local := here.averaged.at(np.where(vanishing, 0.0, here.point))).is_finite:
        return None
    zeroed = Iterate(here.averaged, local)
    return None if zeroed.sloped.any() else zeroed


def _polished(here: Iterate) -> Local:
    """The bound on rounding is generous, so one more step still gains a digit. A plane of symmetry is kept exactly."""
    if here.slopes.any() and here.is_like(end := here.averaged.at(here.point + here.step(~here.curvature.soft))):
        here = Iterate(here.averaged, end)
    units = here.curvature.units
    return (_zeroed(here, units * np.abs(here.point / units).max()) or here).local


def _is_lost_in_rounding(first: Iterate, last: Iterate) -> bool:
    """Whether rounding has grown to hide the slope, as it does in a pole or far down an endless incline."""
    axes = last.curvature.axes.T
    slopes = np.abs(axes @ first.local.gradient)
    hidden = (unresolved(axes @ first.errors[1]) < slopes) & (slopes < unresolved(axes @ last.errors[1]))
    return bool(hidden.any()) and flat_axis(last.averaged, last.local, last.curvature) is not None


def _is_fading(local: Local) -> bool:
    """Whether a slope and its curvature are about to underflow together, as they do far down a tail such as exp(x)."""
    return bool(((local.gradient != 0) & (np.abs(local.gradient) + np.abs(local.hessian.diagonal()) < TINY)).any())
