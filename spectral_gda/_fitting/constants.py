"""Force constants and dipole derivatives from the samples on a stencil, and how far the noise may put them off."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spectral_gda._fitting.modes import MolecularModes
from spectral_gda._fitting.stencil import Derivative, Stencil
from spectral_gda._molecules.terms import AXES
from spectral_gda._molecules.units import DEBYE, ELECTRONVOLT

# For each degree: (factor, power, least, most). The step in q is factor × noise^power, with the noise in cm⁻¹, within
# those limits. That balances the noise in the highest constants against the first terms that the stencil does not fit.
# The factors gave the best levels for water, ammonia and HCN with GFN2-xTB, at noises from 1e-9 to 1e-5 eV/Å.
_STEPS = {4: (0.5, 1 / 5, 0.02, 0.4), 6: (0.9, 1 / 9, 0.08, 0.5)}
# Such a bond's length changes by this many Å for q = 1. A mode that moves an atom over twice as far has a shorter step.
_BOND_AMPLITUDE = 0.1


def step_sizes(modes: MolecularModes, degree: int, noise: float) -> np.ndarray:
    """The step in q for each mode, for a `noise` of the forces in eV/Å."""
    factor, power, least, most = _STEPS[degree]
    step = np.clip(factor * (noise * ELECTRONVOLT * _BOND_AMPLITUDE) ** power, least, most)
    amplitudes = np.linalg.norm(modes.displacements.reshape(len(modes.frequencies), -1, 3), axis=2).max(axis=1)
    return np.asarray(step * np.minimum(1, 2 * _BOND_AMPLITUDE / amplitudes))


class Constants(NamedTuple):
    """The force constants of one degree, in cm⁻¹."""

    modes: np.ndarray  # (constant, degree), counted from 0 and in rising order
    values: np.ndarray
    noise: np.ndarray  # the standard deviation that the measured noise gives each
    spread: np.ndarray  # the standard deviation of its values from different components of the force


# The noise is followed through the fit by fitting this many sets of random samples.
_RANDOM_SETS = 32


def force_constants(
    stencil: Stencil, gradients: np.ndarray, modes: MolecularModes, steps: np.ndarray, noise: float
) -> dict[int, Constants]:
    """The anharmonic constants by degree, from the Cartesian `gradients` at the stencil's points."""
    to_modes = ELECTRONVOLT * modes.displacements.T
    fitted = stencil.derivatives(gradients @ to_modes)
    random = stencil.derivatives(np.random.default_rng(0).standard_normal((len(gradients), _RANDOM_SETS)))
    mode_noise = noise * np.linalg.norm(to_modes, axis=0)
    estimates: dict[int, list[tuple[np.ndarray, ...]]] = {}
    for derivative, unit_noise in zip(fitted, random, strict=True):
        # Component l of the gradient adds the mode l to those of the derivative.
        count, order = derivative.modes.shape
        held = np.column_stack([np.repeat(derivative.modes, len(steps), axis=0), np.tile(range(len(steps)), count)])
        scales = 1 / steps[derivative.modes].prod(axis=1, keepdims=True)
        deviations = np.sqrt(np.mean(unit_noise.values**2)) * scales * mode_noise
        sizes = np.full(len(held), derivative.support_size)
        estimates.setdefault(order + 1, []).append(
            (np.sort(held, axis=1), (derivative.values * scales).ravel(), deviations.ravel(), sizes)
        )
    return {
        degree: _combined(*map(np.concatenate, zip(*parts, strict=True)))
        for degree, parts in sorted(estimates.items())
        if degree > 2
    }


def _combined(held: np.ndarray, values: np.ndarray, deviations: np.ndarray, support_sizes: np.ndarray) -> Constants:
    """Average each constant's estimates, by their noise.

    Only those from its smallest supports count, since the higher terms of the surface spoil those least.
    """
    modes, which = np.unique(held, axis=0, return_inverse=True)
    which, smallest = which.ravel(), np.full(len(modes), held.shape[1])
    np.minimum.at(smallest, which, support_sizes)
    weights = (support_sizes == smallest[which]) / deviations**2
    totals = np.bincount(which, weights)
    means = np.bincount(which, weights * values) / totals
    variances = np.bincount(which, weights * (values - means[which]) ** 2) / totals
    return Constants(modes, means, totals**-0.5, np.sqrt(variances))


# In first order, a constant that holds each of its modes twice adds an eighth of itself to a fundamental at most. The
# quartic ones count for more here, because the cubic ones are off by about as much, and act as well.
_SENSITIVITIES = {4: 1 / 3, 6: 1 / 8}


def fundamental_errors(constants: dict[int, Constants], mode_count: int) -> np.ndarray:
    """Roughly how far the constants' errors move each fundamental."""
    variances = np.zeros(mode_count)
    for degree in _SENSITIVITIES.keys() & constants.keys():
        each = constants[degree]
        is_paired = (each.modes[:, ::2] == each.modes[:, 1::2]).all(axis=1)
        holds = (each.modes[is_paired, :, None] == np.arange(mode_count)).any(axis=1)
        variances += (_SENSITIVITIES[degree] * np.maximum(each.noise, each.spread)[is_paired]) ** 2 @ holds
    return np.sqrt(variances)


# A constant is written only if it is above its noise, and above this many cm⁻¹. Most others are zero by symmetry.
_LEAST_CONSTANT = 1e-3


def constant_rows(constants: dict[int, Constants]) -> list[list[Any]]:
    """The rows of `constants` in a [force_field] table."""
    rows = []
    for each in constants.values():
        kept = abs(each.values) > np.maximum(3 * each.noise, _LEAST_CONSTANT)
        rows += [
            [*modes, value] for modes, value in zip((each.modes[kept] + 1).tolist(), each.values[kept], strict=True)
        ]
    return rows


# A derivative below this many debye gives a band of under 1e-8 km/mol.
_LEAST_DIPOLE = 1e-6


def dipole_rows(derivatives: list[Derivative], steps: np.ndarray, highest_order: int) -> list[list[Any]]:
    """The rows of `dipole`, from the derivatives of its three components in e Å."""
    rows = []
    for modes, values, _ in sorted(derivatives, key=lambda each: each.modes.shape[1]):
        if modes.shape[1] <= highest_order:
            debye = DEBYE * values / steps[modes].prod(axis=1, keepdims=True)
            places = np.argwhere(abs(debye) > _LEAST_DIPOLE)
            rows += [[AXES[axis], *(modes[row] + 1).tolist(), debye[row, axis]] for row, axis in places]
    return rows
