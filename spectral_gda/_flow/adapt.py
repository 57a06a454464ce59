"""Adapting to the flow as it goes: how much each term of the jets weighs in an error, and which modes are kept."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._flow.equations.base import Equation

# What Python adds to the cost of one evaluation, in multiplications.
OVERHEAD = 2e5


class Accuracy(NamedTuple):
    """The error allowed in one step, for the terms of each degree."""

    absolute: float
    relative: float = 0.0  # if given, each degree is held to this fraction of its own size instead
    distance: float = 1.0  # how far the flow moves the torus, in units of the jets' radius
    reserve: float = 3.0  # modes this many times smaller than one that is needed come in with it, and stay


def influence(orders: np.ndarray, distance: float) -> np.ndarray:
    """How much terms of these degrees matter on a torus that moves by `distance`.

    A term of degree n acts through the n-th power of that. The terms up to the curvature are results in their own
    right, so they never count for less than the value.
    """
    return np.asarray(distance ** (orders if distance > 1 else np.maximum(orders - 2, 0)))


# A mode comes in at this many times the error allowed in a step. Unlike that error, it does not add up over the steps.
MODE_SIZE = 3.0
# A mode is judged by the size that it would reach by this multiple of the present t.
LOOK_AHEAD = 4
# A margin on how far the torus has yet to move, which is read off the residual.
DISTANCE_LEFT = 1.5


# High modes grow as high powers of t, so the set of modes is reviewed whenever t has grown by this factor.
REVIEW_RATIO = 1.4
# Early on, modes come in long before they matter. That lets t grow further, if none grows beyond this power of it.
STEEPEST_GROWTH = 5
# It is also reviewed after this many steps, which is what counts when a flow is about to break down.
REVIEW_EVERY = 8


class ModeChange(NamedTuple):
    """From one set of modes to the next."""

    kept: np.ndarray  # the rows of the modes that stay
    added: np.ndarray  # (mode, dof): those that come in after them


class Adaptation:
    """Chooses the weights and the modes for one integration, from y and the spectrum of the last evaluation."""

    def __init__(self, equation: Equation, y: np.ndarray, accuracy: Accuracy, limit: float) -> None:
        self.accuracy, self._limit = accuracy, limit
        self.sizes = np.zeros(equation.variables.degree + 1)  # the greatest weighted size of each degree's terms so far
        self.allowed = accuracy.absolute  # the present error allowed on the torus itself
        self.neglected = 0.0  # the largest mode left out because it was small
        self.excluded = 0.0  # the largest that the cutoff kept out
        self.time_scale = 1 / (equation.decay(y).max() or 1.0)
        self._next_review = (0, 0.0)  # after so many steps, or at this time
        self._first_residual, problem, jets = equation.residual(y), equation.problem, equation.variables.jets
        self._powers, self._influence = jets.powers.astype(float), influence(jets.orders, accuracy.distance)
        # Terms start from zero and die away. They need no digits while they are far below their peak.
        expected = self._first_residual * (problem.displacement / 2) ** np.arange(len(self.sizes))
        self._floor = np.maximum(accuracy.relative * expected, problem.rounding)

    def review_is_due(self, steps: int, time: float) -> bool:
        """Whether the weights and the modes are to be chosen again. If so, the next review is planned from here."""
        if steps < self._next_review[0] and time <= self._next_review[1]:
            return False
        covered = max(self._span(time) / LOOK_AHEAD, time)  # the modes are judged as if t were this already
        reach = covered ** (1 / STEEPEST_GROWTH) * time ** (1 - 1 / STEEPEST_GROWTH)
        self._next_review = (steps + REVIEW_EVERY, REVIEW_RATIO * reach)
        return True

    def weights(self, equation: Equation, y: np.ndarray) -> np.ndarray:
        """The weight of each term, in units of the error that it is allowed."""
        orders, (absolute, relative, *_) = equation.variables.jets.orders, self.accuracy
        flattening = equation.residual(y) / self._first_residual if self._first_residual else 1.0
        # As H flattens the torus has less far to go. Near a resonance that falls only as the root of the amplitude.
        left = np.maximum(min(1.0, DISTANCE_LEFT * flattening**0.5), equation.problem.reach_in_radii)
        weights = np.exp(self._powers.dot(np.log(left))) * self._influence
        sizes = np.sqrt(np.bincount(orders, (y * y).dot(equation.varying_weights) * weights * weights))
        self.sizes = np.maximum(self.sizes, sizes)
        if not relative:
            return np.asarray(weights / absolute)
        allowed = np.maximum(relative * sizes, np.minimum(np.maximum(relative * self.sizes, self._floor), absolute))
        self.allowed = allowed.item(0)
        return np.asarray(weights / allowed[orders])

    def _span(self, time: float) -> float:
        """The time over which a mode is taken to be driven as it is now."""
        return min(max(LOOK_AHEAD * time, self.time_scale), self._limit) or 1.0

    def modes(
        self, equation: Equation, time: float, y: np.ndarray, decay: np.ndarray, weights: np.ndarray
    ) -> ModeChange | None:
        """The modes for the next steps, or None if the present ones will do.

        A mode is judged by its size, or by that to which it would be driven within a few times the present t.
        """
        # A mode that is left out also fails to act back on the others, the more so the further the torus is displaced.
        weights = weights * (1 + min(equation.problem.displacement, MODE_SIZE))
        growth, lattice = equation.growth(y, decay, weights, self._span(time)), equation.lattice
        squares = (weights * weights).dot(y * y)
        sizes = np.sqrt(squares if equation.columns == 1 else squares[::2] + squares[1::2]) * equation.weights
        inside = np.maximum(sizes, growth(equation.k, lattice.bins))
        candidates, bins = lattice.neighbours(inside)
        outside = growth(candidates, bins)
        if (cutoff := equation.problem.cutoff) is not None:
            beyond = np.abs(candidates).max(axis=1) > cutoff
            self.excluded = max(self.excluded, self.accuracy.absolute * outside[beyond].max(initial=0.0))
            outside[beyond] = 0.0

        # Modes come and go in groups, since each change of the set costs as much as a step or two.
        # A box has twice the reserve, since its many faint modes add up where the perturbation is.
        least = MODE_SIZE / self.accuracy.reserve / (1 + equation.problem.unbound)
        keep = inside > (least if time >= self.time_scale else -1.0)
        keep[0] = True
        if (largest := outside.max(initial=0.0)) > MODE_SIZE:
            return ModeChange(keep.nonzero()[0], candidates[outside > least])
        self.neglected = max(self.neglected, self.accuracy.absolute * largest)
        if equation.cost * (1 - np.count_nonzero(keep) / len(keep)) > max(equation.cost, OVERHEAD) / 3:
            self.neglected = max(self.neglected, self.accuracy.absolute * least)
            return ModeChange(keep.nonzero()[0], candidates[:0])
        return None
