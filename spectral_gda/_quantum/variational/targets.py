"""Which of the levels on a basis are wanted, and how well each must be known."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spectral_gda._quantum.variational.plan import BasisPlan

DEFAULT_TOLERANCE = 1e-8  # of the mean spacing
SPLITTING_ERROR = 2e-3  # the fraction of its size to which each gap between two levels is resolved, down to rounding
# A level above the last one wanted need only be known to this fraction of the gap between them.
GAP_FRACTION = 1 / 8


class LevelTargets:
    """The aims for some `energies`, of which `count` are asked for and the first `bound` are below the `threshold`.

    A `given` tolerance takes the place of the default one, and of the aim to resolve splittings.
    """

    def __init__(self, plan: BasisPlan, energies: np.ndarray, threshold: float, given: float | None) -> None:
        self._plan, self._energies, self._threshold, self._given = plan, energies, threshold, given
        if plan.below is None:
            self.count, top = plan.count, energies[plan.count - 1] if plan.count <= len(energies) else np.inf
        else:
            top = energies[0] + plan.below
            self.count = max(int(np.searchsorted(energies, top)), 1)
        self.bound = min(self.count, int(np.searchsorted(energies, threshold)))
        self.top, self.is_cut = float(min(top, threshold)), bool(threshold <= top and threshold < np.inf)
        # One level or one multiplet has no spacing to speak of, and takes it from the wells.
        spacing = np.ptp(energies[: self.bound]) / (self.bound - 1) if self.bound > 1 else plan.quantum
        # Nor may false levels on a crude basis loosen the tolerance.
        spacing = np.clip(spacing, 1e-3 * plan.quantum, 1e3 * max(plan.spacing, plan.quantum))
        self.tolerance = given or DEFAULT_TOLERANCE * float(spacing)

    @cached_property
    def allowed(self) -> np.ndarray:
        """The error allowed in each level."""
        allowed = np.maximum((self._energies - self.top) * GAP_FRACTION, self.tolerance)
        # The first level of the continuum shows whether another would be bound on a wider grid. The others do nothing.
        continuum = np.flatnonzero(self._energies >= self._threshold)
        allowed[continuum] = np.maximum(allowed[continuum], self._plan.faintest_binding)
        allowed[continuum[1:]] = np.inf
        return np.asarray(allowed)

    @cached_property
    def for_gaps(self) -> np.ndarray:
        """The error allowed in the gap above each level but the last."""
        is_wanted = (np.arange(1, len(self._energies)) < self.bound) & (not self._given)
        return np.where(is_wanted, SPLITTING_ERROR * np.diff(self._energies), np.inf)

    def resolving(self, gaps: np.ndarray | bool = True) -> np.ndarray:
        """The errors allowed in the levels, if those beside the chosen `gaps` are each to resolve them."""
        chosen = np.where(gaps, self.for_gaps, np.inf)
        return np.asarray(np.minimum(self.allowed, np.minimum(np.append(chosen, np.inf), np.append(np.inf, chosen))))
