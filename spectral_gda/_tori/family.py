"""The tori next to a known one, to first order in the change of the actions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spectral_gda._tori import thresholds
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.invariance import Defect
from spectral_gda._tori.linear import Linearisation, Step
from spectral_gda._tori.thresholds import FULL_ACCURACY


def _tangent(linear: Linearisation, direction: np.ndarray, accuracy: float) -> Step:
    """The derivatives of Z_k and ω along `direction` in the actions, less what `Embedding.scaled` accounts for."""
    torus = linear.torus
    step = linear.solve(np.zeros_like(torus.coefficients), direction, accuracy)
    change = step.coefficients
    change -= torus.k % 2 @ np.where(torus.oscillates, direction / (2 * torus.actions), 0.0) * torus.coefficients
    change[len(direction) :, 0] -= np.where(torus.oscillates, 0.0, direction)
    return step


def extrapolated(defect: Defect, actions: np.ndarray) -> Embedding:
    """The torus at `actions`, which differ from those of `defect` by little, or only in actions that are tiny."""
    torus = defect.torus
    step = _tangent(Linearisation(defect), actions - torus.actions, FULL_ACCURACY)
    moved = torus.moved(step.coefficients, step.frequencies).scaled(actions)
    resting = torus.oscillates & (actions == 0)
    return replace(moved, coefficients=np.where(torus.k[:, resting].any(axis=1), 0.0, moved.coefficients))


class Family:
    """The tori about that of `defect`."""

    def __init__(self, defect: Defect) -> None:
        self.torus, self.reference, self.least = defect.torus, defect.problem.reference, defect.problem.least
        self.sizes, self.residual = defect.units.sizes.reshape(-1, 1), defect.residual
        linear = Linearisation(defect)
        # A tiny action may have to change by all of itself, which asks for a more accurate derivative.
        accuracies = (thresholds.TANGENT_ACCURACY / defect.units.magnification**2).clip(FULL_ACCURACY)
        accuracies[self.torus.oscillates & (self.torus.actions <= self.least)] = FULL_ACCURACY
        steps = [_tangent(linear, *pair) for pair in zip(np.eye(len(accuracies)), accuracies, strict=True)]
        self.slopes, self.twist, unsolved, _ = (np.array(part) for part in zip(*steps, strict=True))
        # The distance, in units of `ranges`, within which the tangents add no error to that of the torus.
        self.reach = min(thresholds.REACH, max(FULL_ACCURACY, defect.size) / max(unsolved.max(), FULL_ACCURACY))
        # The change of each action that moves the torus by its own size. It is small next to a separatrix.
        self.ranges = 1 / np.maximum(1 / self.reference, np.linalg.norm(self.slopes / self.sizes, axis=(1, 2)))

    def at(self, actions: np.ndarray) -> Embedding:
        """The torus at `actions`, or just above them where one is zero."""
        actions = np.where(self.torus.oscillates, np.maximum(actions, self.least), actions)
        change = actions - self.torus.actions
        return self.torus.moved(np.tensordot(change, self.slopes, 1), change @ self.twist).scaled(actions)
