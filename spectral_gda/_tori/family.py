"""The tori next to a known one, to first order in the change of the actions."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.frame import Frame
from spectral_gda._tori.step import normals


class Family:
    """A torus with its derivatives by the actions: all that a search needs in order to start from it.

    Unlike a `Frame` it holds no values at the points of a lattice, so it is cheap to keep and to send to a worker.
    """

    def __init__(self, frame: Frame, torus: Embedding | None = None) -> None:
        """The family is about the frame's own torus, or about a `torus` close to it that has its derivatives."""
        defect = frame.defect
        self.torus = torus or with_normals(frame)
        self.problem = defect.problem
        self.energy, self.residual = defect.mean_energy, defect.residual
        self.sizes = defect.units.sizes.reshape(-1, 1)  # the scale of each row of Z
        self.twist = frame.twist
        self.slopes = self.torus.slopes()

    @cached_property
    def ranges(self) -> np.ndarray:
        """The change of each action that moves the torus by its own size. It is small next to a separatrix."""
        return 1 / np.maximum(1 / self.problem.reference, np.linalg.norm(self.slopes / self.sizes, axis=(1, 2)))

    @cached_property
    def least(self) -> np.ndarray:
        """For each oscillator, the smallest action that can be resolved beside this torus's other actions."""
        others = self.torus.actions * (1 - np.eye(len(self.twist)))
        return np.array([self.problem.origin.lifted(actions)[j] for j, actions in enumerate(others)])


# For each independent subsystem of a case, a regular torus nearby from which to start.
Hint = tuple[Family | None, ...]


def with_normals(frame: Frame) -> Embedding:
    """The torus of `frame` with accurate derivatives by the actions, and the conventional origin of its angles."""
    torus = frame.defect.torus
    series = np.concatenate([torus.series[:1], normals(frame)])
    return frame.defect.problem.field.aligned(replace(torus, series=series))
