"""What Newton's method must know of where a torus came from, beside the torus itself."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spectral_gda._numerics.modes import mode_set, modes_up_to
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.field import Field

SMALLEST_SHARE = 1e-6  # a smaller share of the other actions does not fix its angle against rounding


class Origin:
    """The variables of a torus, and its rough frequencies and actions. `Start` is the origin in the linear motion."""

    instability = ""  # a sentence, if the linear motion that was taken is not that of H, which is unstable

    def __init__(self, field: Field, frequencies: np.ndarray, actions: np.ndarray) -> None:
        self.field, self.frequencies, self._actions = field, frequencies, actions

    @cached_property
    def seeds(self) -> np.ndarray:
        """The modes that every mode set holds, and from which it grows."""
        steps = np.eye(self.field.dofs, dtype=np.int64)
        moving = self.field.moving
        return mode_set(modes_up_to(len(moving), 2) @ steps[moving] if len(moving) else 0 * steps)

    def lifted(self, actions: np.ndarray) -> np.ndarray:
        """The actions, with any that is too small to resolve raised. Its torus is later followed down along ∂Z/∂J."""
        own, lifted = self.field.oscillators, actions.copy()
        least = self._least(self._actions[own])
        # A whole island may be too thin for that share, but the origin's own libration lies within it.
        thin = np.isin(own, self.field.librations)
        lifted[own] = np.maximum(actions[own], np.where(thin, np.minimum(least, self._actions[own]), least))
        return lifted

    def keeps_labels(self, torus: Embedding) -> bool:
        """Whether the actions of `torus` mean what those of the origin do."""
        return True

    def _least(self, actions: np.ndarray) -> np.ndarray:
        """A soft mode may have a huge action at little energy, which says nothing about the scale of a stiff one."""
        rates = self.frequencies[self.field.oscillators]
        shared = (actions * np.abs(rates / rates[:, None]).clip(max=1)).max(axis=1, initial=0.0)
        return np.asarray(SMALLEST_SHARE * shared)
