"""The principal axes of the averaged H at a point, and how well rounding lets their curvatures be known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._model.averaged import AveragedHamiltonian, QuadraticModel
from spectral_gda._numerics.precision import EPSILON

# An axis is soft if its curvature is below this fraction of the largest. Such a curvature has lost two digits to
# cancellation, and the axis may lie along a curved valley.
SOFT_FRACTION = 1e-2


class Curvature(NamedTuple):
    """A Hessian, diagonalised in units that make each variable equally stiff, whatever the user's units.

    This is Jacobi's diagonal scaling. `units` has the unit of each variable, and `values` has the eigenvalues of the
    scaled Hessian in rising order. They are the curvatures along the principal axes.
    """

    units: np.ndarray
    values: np.ndarray
    rotation: np.ndarray  # orthogonal, with a column for each value

    @classmethod
    def of(cls, hessian: np.ndarray) -> Curvature:
        count, stiffness = len(hessian) // 2, np.abs(hessian.diagonal())
        stiffness[count:][stiffness[count:] == 0] = 1.0
        # In a rotating frame a coordinate's own curvature may pass through zero, while its momenta still hold it.
        stiffness[:count] += hessian[:count, count:] ** 2 @ (1 / stiffness[count:])
        units = np.where(stiffness > 0, stiffness, 1.0) ** -0.5
        return cls(units, *np.linalg.eigh(hessian * units * units[:, None]))

    @property
    def axes(self) -> np.ndarray:
        """The directions (variable, axis), in the user's units, along which the second derivatives are `values`."""
        return self.units[:, None] * self.rotation

    @property
    def soft(self) -> np.ndarray:
        """Which axes have a curvature that is small beside the largest."""
        return np.asarray(np.abs(self.values) < SOFT_FRACTION * np.abs(self.values).max())

    def size(self, hessians: np.ndarray) -> np.ndarray:
        """The largest entry of each Hessian (..., variable, variable) in these units. The original's is about 1."""
        return np.asarray(np.abs(hessians * self.units * self.units[:, None]).max(axis=(-2, -1)))

    def along_axes(self, hessians: np.ndarray) -> np.ndarray:
        """The second derivatives (..., axis) that other Hessians have along these axes."""
        return np.asarray((hessians @ self.axes * self.axes).sum(axis=-2))


# A number counts as non-zero if it is this many times its simulated rounding error, which is itself about four times
# the real error.
ROUNDING_MARGIN = 4


def rounding_bound(errors: np.ndarray) -> np.ndarray:
    """The size up to which a number may be all rounding, given samples (..., sample) of its error."""
    return np.asarray(ROUNDING_MARGIN * np.hypot.reduce(errors, axis=-1) / np.sqrt(errors.shape[-1]))


def flat_axis(averaged: AveragedHamiltonian, local: QuadraticModel, curvature: Curvature) -> int | None:
    """The axis along which a stationary point is flat, or None if every curvature is larger than its own error.

    The error has two parts. One is the rounding of the Hessian. The other is the change of the Hessian over the
    distance by which the rounding of the gradient leaves the point uncertain, and it is what shows a quartic minimum to
    be flat. Of several flat axes, the one with the least ratio of curvature to error is given.
    """
    sizes, axes = np.abs(curvature.values), curvature.axes
    errors = rounding_bound(curvature.along_axes(averaged.hessian_errors(local.point)).T) + len(sizes) * EPSILON
    if (sizes > errors).all():
        uncertainty = axes * (rounding_bound(axes.T @ averaged.gradient_errors(local.point)[1]) / sizes)
        uncertainty = uncertainty[:, uncertainty.any(axis=0)]
        if uncertainty.size:
            # A central difference, because a straight line leaves a curved valley on both sides alike.
            ahead, behind = (averaged.hessians(local.point[:, None] + sign * uncertainty) for sign in (1, -1))
            errors += np.nan_to_num(np.abs(curvature.along_axes(ahead - behind)).sum(axis=0), nan=np.inf)
    return None if (sizes > errors).all() else int(np.argmin(sizes / errors))


def refine_soft_axes(averaged: AveragedHamiltonian, point: np.ndarray, curvature: Curvature) -> Curvature:
    """`curvature` with its soft curvatures computed again from the formula itself, along their own axes.

    In a Penning trap, the Hessian's entries hold the electric field only in their last digits, beside the square of the
    magnetic field. Along a soft axis the magnetic term vanishes before it is squared, and no digit is lost.
    """
    soft = curvature.soft
    if not soft.any():
        return curvature
    axes = curvature.axes[:, soft]
    # The polarisation identity gives the mixed derivatives: 4 uᵀHv = (u + v)ᵀH(u + v) - (u - v)ᵀH(u - v).
    sums, differences = (
        averaged.second_derivatives(point, (axes[:, :, None] + sign * axes[:, None]).reshape(len(axes), -1))
        for sign in (1, -1)
    )
    values, rotation = curvature.values.copy(), curvature.rotation.copy()
    values[soft], turn = np.linalg.eigh((sums - differences).reshape(axes.shape[1], -1) / 4)
    rotation[:, soft] = rotation[:, soft] @ turn
    return Curvature(curvature.units, values, rotation)
