"""The tori next to a known one, to first order in the change of the actions."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.frame import Frame
from spectral_gda._tori.step import normals


class Family:
    """The tori about that of `frame`. It is small, and holds all that a search needs in order to start from it."""

    def __init__(self, frame: Frame, torus: Embedding | None = None) -> None:
        """Given a `torus` that is near that of the frame and has its derivatives, the family is about that."""
        defect = frame.defect
        self.torus, self.problem, self.energy = torus or with_normals(frame), defect.problem, defect.mean_energy
        self.sizes, self.residual, self.twist = defect.units.sizes.reshape(-1, 1), defect.residual, frame.twist
        self.slopes = self.torus.slopes()

    @cached_property
    def ranges(self) -> np.ndarray:
        """The change of each action that moves the torus by its own size. It is small next to a separatrix."""
        return 1 / np.maximum(1 / self.problem.reference, np.linalg.norm(self.slopes / self.sizes, axis=(1, 2)))

    @cached_property
    def least(self) -> np.ndarray:
        """For each oscillator, the smallest action at which its torus is sought."""
        others = self.torus.actions * (1 - np.eye(len(self.twist)))
        return np.array([self.problem.origin.lifted(actions)[j] for j, actions in enumerate(others)])


Hint = tuple[Family | None, ...]  # for each uncoupled part of a case, a regular torus nearby from which to start


def with_normals(frame: Frame) -> Embedding:
    """The torus of `frame` with accurate derivatives by the actions, and the conventional origin of its angles."""
    torus = frame.defect.torus
    series = np.concatenate([torus.series[:1], normals(frame)])
    return frame.defect.problem.field.aligned(replace(torus, series=series))
