"""What a field's constants say about the terms that it lacks: which modes are floppy, and how Morse-like the rest are.

The constants are those of a checked [force_field] table, and modes count from 0 in the arrays.
"""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from spectral_gda._molecules.anharmonicity import coriolis_weights, potential_part, zeta_array
from spectral_gda._molecules.terms import without_frozen_terms

# A state with n quanta needs a barrier of n plus this many, or the next state up is near its top. So a fundamental
# needs three quanta. Methyl torsions have 1.5 to 4, and ammonia's inversion has 1.7.
BARRIER_MARGIN = 2.0
# A mode's own anharmonicity may move its fundamental by this fraction. A bond to hydrogen has 0.04 to 0.08.
LARGE_SHIFT = 0.15
# A mode follows the motion of another if it is this many times as fast.
FOLLOWING = 2.0
# A term is resonant if its divisor is below this fraction of the mean frequency.
RESONANT = 0.05


class Softness:
    """The cubic constants φ_ijk of a field as an array, and its quartic constants φ_iijk as another."""

    def __init__(self, force_field: dict[str, Any]) -> None:
        self._table = without_frozen_terms(force_field)
        self.frequencies = np.array(force_field["frequencies"])
        self.cubic, self.quartic = np.zeros((2, *[len(self.frequencies)] * 3))
        for *modes, value in self._table["constants"]:
            if len(modes) == 3:
                for i, j, k in itertools.permutations(modes):
                    self.cubic[i - 1, j - 1, k - 1] = value
            elif len(modes) == 4:
                for place in (place for place in range(3) if modes[place] == modes[place + 1]):
                    i, (j, k) = modes[place], modes[:place] + modes[place + 2 :]
                    self.quartic[i - 1, j - 1, k - 1] = self.quartic[i - 1, k - 1, j - 1] = value

    @cached_property
    def anharmonicities(self) -> np.ndarray:
        """∂²E/∂n_i∂n_j in VPT2 without its resonant terms. That is the spectroscopists' x_ij, and twice their x_ii."""
        table, omega = self._table, self.frequencies
        constants = {tuple(sorted(modes)): value for *modes, value in table["constants"]}
        x = potential_part(omega, constants, RESONANT * omega.mean())[0].real
        weights = coriolis_weights(omega, zeta_array(table["coriolis"], len(omega)))
        x += np.tensordot(weights, np.diag(table.get("rotational_constants", np.zeros(3))))
        return np.asarray(x + np.diag(x.diagonal()))

    def morse_quartic(self) -> np.ndarray:
        """The φ_iijk that go with the cubic constants if the potential is a sum of Morse bonds.

        That is 7/9 of Σ_m φ_ijm φ_klm / ω_m, averaged over the three ways to pair the modes.
        """
        scaled = self.cubic / self.frequencies
        paired = np.einsum("iim,jkm->ijk", scaled, self.cubic, optimize=True)
        return np.asarray(7 / 27 * (paired + 2 * scaled @ self.cubic.swapaxes(1, 2)))

    def _own_paths(self) -> tuple[np.ndarray, np.ndarray]:
        """The third and fourth derivatives along each mode over its frequency, if faster modes keep to their minima."""
        omega, slopes = self.frequencies, np.einsum("iik->ik", self.cubic)
        following = (slopes**2 / omega * (omega > FOLLOWING * omega[:, None])).sum(axis=1)
        return slopes.diagonal() / omega, (np.einsum("iii->i", self.quartic) - 3 * following) / omega

    @cached_property
    def barriers(self) -> np.ndarray:
        """The height of the lowest barrier on each mode's own path, in its quanta. It is infinite if there is none."""
        heights = []
        for third, fourth in zip(*self._own_paths(), strict=True):
            potential = np.polynomial.Polynomial([0, 0, 1 / 2, third / 6, fourth / 24]).trim()
            stationary = [q.real for q in potential.deriv().roots() if not q.imag]
            heights.append(min((potential(q) for q in stationary if potential.deriv(2)(q) < 0), default=np.inf))
        return np.array(heights)

    @cached_property
    def shifts(self) -> np.ndarray:
        """The fraction by which the anharmonicity of each mode's own path moves its fundamental."""
        third, fourth = self._own_paths()
        return np.asarray(abs(fourth / 8 - 5 * third**2 / 24))

    def too_anharmonic(self, quanta: np.ndarray | int) -> np.ndarray:
        """Whether so many quanta (..., mode) are beyond what the field can tell of each mode."""
        return np.asarray((quanta > 0) & ((quanta + BARRIER_MARGIN > self.barriers) | (self.shifts > LARGE_SHIFT)))

    @property
    def is_floppy(self) -> np.ndarray:
        """For each mode, whether even its fundamental is too anharmonic."""
        return self.too_anharmonic(1)
