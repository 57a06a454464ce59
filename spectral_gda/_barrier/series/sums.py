"""N(E), the thermal integral and κ from the series of one order, each with the named parts of its error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from spectral_gda._barrier.request import BarrierRequest
from spectral_gda._barrier.series.branches import COARSE_ERROR, Branches
from spectral_gda._barrier.series.form import Tabulated
from spectral_gda._barrier.series.states import Ensemble

# Energies are taken so many at a time that they make about this many pairs with the states.
PAIRS_AT_ONCE = 500_000
# No relative error is stated below this, which is that of the table's interpolation and of its quadrature.
LEAST_ERROR = 2e-9


class Summed(NamedTuple):
    """Values at the energies or the temperatures asked for, and the parts of their absolute errors."""

    values: np.ndarray
    shallow: np.ndarray  # from the barrier's finite depth, which no order removes
    unreached: np.ndarray  # from energies below the ends of the branches
    unmixed: np.ndarray  # from the resonances that were not diagonalised
    left_out: np.ndarray  # from the states that the series cannot place
    sampling: np.ndarray
    orders: np.ndarray = np.zeros(1)  # from the orders to come, which is known only beside the other orders

    @property
    def errors(self) -> np.ndarray:
        parts = self.shallow + self.unreached + self.unmixed + self.left_out + self.sampling + self.orders
        return np.asarray(parts + LEAST_ERROR * self.values)

    def relative(self, errors: np.ndarray) -> np.ndarray:
        """Some errors over the values. An error of a value that is 0 is infinite."""
        with np.errstate(all="ignore"):
            return np.where(errors > 0, np.nan_to_num(errors / self.values, nan=np.inf, posinf=np.inf), 0.0)


class SaddleSums:
    """The sums over the states of an `ensemble` that the `table` holds. `quantum` is ħλ."""

    def __init__(self, table: Tabulated, ensemble: Ensemble, quantum: float, request: BarrierRequest) -> None:
        self._table, self._ensemble, self._quantum, self._request = table, ensemble, quantum, request
        self._branches = Branches(
            table.nodes,
            table.energies,
            table.holds,
            quantum,
            request.threshold,
            is_coupled=ensemble.quanta.shape[1] > 0,
        )
        self._weights, self._is_drawn = ensemble.weights[table.kept], table.kept >= ensemble.listed
        self._is_left_out = np.isin(np.arange(len(ensemble.weights)), table.kept, invert=True)
        self._unmixed = self._weights * table.unmixed
        ground = int(self._branches.levels.argmin())
        self.level = float(self._branches.levels[ground])
        self.lowest = float(self._branches.lowest[ground])

    def _sampling_error(self, values: np.ndarray) -> np.ndarray:
        """Two standard deviations of the weighted sum of `values` (row, state), and the error of a coarse table."""
        coarse = COARSE_ERROR * self._ensemble.is_sampled * (np.abs(values) @ self._weights)
        return np.asarray(coarse + 2 * np.linalg.norm((values * self._weights)[:, self._is_drawn], axis=1))

    def cumulative(self) -> Summed:
        """N(E) = Σ_n P_n(E). A state that is left out counts as an error of its harmonic P."""
        energies, is_left_out, rows = self._request.energies, self._is_left_out, []
        harmonic_levels = self.level + self._ensemble.excitations[is_left_out]
        for block in np.array_split(energies, 1 + len(energies) * len(is_left_out) // PAIRS_AT_ONCE):
            sums = self._branches.probabilities(block)
            unmixed = 2 * np.pi / self._quantum * (sums.values * (1 - sums.values)) @ self._unmixed
            harmonic = expit(2 * np.pi * (block[:, None] - harmonic_levels) / self._quantum)
            left_out = (block > self._request.threshold) * (harmonic @ self._ensemble.weights[is_left_out])
            rows.append(
                [*(each @ self._weights for each in sums), unmixed, left_out, self._sampling_error(sums.values)]
            )
        return Summed(*np.hstack(rows))

    def left_out_weights(self) -> np.ndarray:
        """At each temperature, the fraction of the harmonic Boltzmann weight that the states left out have."""
        weights = self._ensemble.weights * np.exp(-np.outer(1 / self._request.kT, self._ensemble.excitations))
        return np.asarray(weights[:, self._is_left_out].sum(axis=1) / weights.sum(axis=1))

    def _populations(self) -> np.ndarray:
        """exp(−(E_n − E_0)/kT), as (temperature, state)."""
        return np.asarray(np.exp(-np.outer(1 / self._request.kT, self._branches.levels - self.level)))

    def partition(self) -> Summed:
        """Σ_n exp(−(E_n − E_0)/kT)."""
        populations, left_out = self._populations(), self.left_out_weights()
        total, shifts = populations @ self._weights, populations @ self._unmixed
        missing = total * left_out / np.maximum(1 - left_out, 1e-3)
        return Summed(
            total, 0 * total, 0 * total, shifts / self._request.kT, missing, self._sampling_error(populations)
        )

    def kappa(self) -> tuple[Summed, np.ndarray]:
        """The tunnelling factor, and the logarithm of ∫ N exp(−E/kT) dE / kT, which overflows less easily.

        An error of E_n(0) cancels in κ, but for changing that state's weight in the mean.
        """
        kT, populations = self._request.kT, self._populations()
        sums, units = self._branches.fluxes(kT)
        total = populations @ self._weights
        flux, shallow, unreached = (each @ self._weights for each in sums)
        deviations = sums.values - (flux / total)[:, None] * populations
        unmixed = np.abs(deviations) @ self._unmixed / kT
        with np.errstate(over="ignore", invalid="ignore"):
            scale = np.exp(units + self.level / kT) / total
            kappa, sampling = scale * flux, scale * self._sampling_error(deviations)
            # The states left out may tunnel twice as much as the others, or not at all.
            left_out = self.left_out_weights() * np.abs(kappa - 1)
            kappa_errors = scale * shallow, scale * unreached, scale * unmixed, left_out, sampling
            return Summed(kappa, *kappa_errors), units + np.log(flux)
