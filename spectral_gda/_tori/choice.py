"""The numbers that choose a torus: as many as it has degrees of freedom, among its actions, frequencies and energy."""

from __future__ import annotations

import numpy as np

from spectral_gda._input.tori import split_wanted


class Choice:
    """`values` are the actions, the frequencies and the energy, with NaN for each that is free."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.held = values, ~np.isnan(values)
        self.actions, self.frequencies, energy = split_wanted(values)
        self.energy, self.by_actions = float(energy), not np.isnan(self.actions).any()

    @classmethod
    def of_actions(cls, actions: np.ndarray) -> Choice:
        return cls(np.append(actions, np.full(len(actions) + 1, np.nan)))

    def with_actions(self, actions: np.ndarray) -> Choice:
        """The same choice, with other values for the actions that it holds."""
        return Choice(np.where(self.held, np.append(actions, self.values[len(actions) :]), np.nan))

    def lack(self, actions: np.ndarray, frequencies: np.ndarray, energy: float) -> np.ndarray:
        """What a torus with these numbers lacks in each of `values`, or 0 where it is free."""
        return np.where(self.held, self.values - np.concatenate([actions, frequencies, [energy]]), 0.0)

    def change(self, lack: np.ndarray, frequencies: np.ndarray, twist: np.ndarray) -> np.ndarray:
        """The change of the actions that makes up for `lack` to first order. NaN if no change does."""
        dofs = len(frequencies)
        change, free = lack[:dofs].copy(), ~self.held[:dofs]
        if not self.by_actions:
            gradients = np.vstack([twist, frequencies])[self.held[dofs:]]
            try:
                change[free] = np.linalg.solve(gradients[:, free], lack[dofs:][self.held[dofs:]] - gradients @ change)
            except np.linalg.LinAlgError:
                change[free] = np.nan
        return change
