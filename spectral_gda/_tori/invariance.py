"""How far an embedding is from an invariant torus: the defect R = dZ/dt - ω·∂Z/∂Q, mode by mode.

The size of a defect is the fraction of its speed at which a point leaves the torus. The sizes that decide the outcome
of a search stand here, and docs/tori.md states them.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from spectral_gda._numerics.fourier_series import root_mean_square
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.transform import Transform
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.kernels import mode_weights
from spectral_gda._tori.origin import TorusProblem
from spectral_gda._tori.spectrum import with_lattice

# A torus with this defect is good enough to start from. One that was still improving is given with a warning.
COARSE = 1e-4
# A defect that stalls above this means that there is no torus.
INVARIANT = 1e-6
# A torus with a larger defect than this comes with a warning. At it, points are good to 1e-7 over some tens of turns.
WARNED = 3e-9
# A defect within this factor of `Defect.noise` is put down to rounding. That estimate counts the rounding of H alone,
# and leaves out that of the transforms.
NEAR_ROUNDING = 30
# The residual may be this many times the tolerance, as it is of first order in the defect, and the energy of second.
RESIDUAL_ALLOWANCE = 1000


class Defect:
    """The defect of `torus`, from the points of its lattice.

    `modes` (row, mode) has it for all the lattice's modes, divided by `units.rows`. `mismatch` is what the torus misses
    of the numbers that choose it, and `scales` makes those pure numbers. `size` is the root mean square of both. It is
    infinite if H is not finite on the torus. `energies` and `hessian` are the values of H at the lattice's points.
    """

    def __init__(self, problem: TorusProblem, torus: Embedding) -> None:
        self.problem = problem
        self.units = units = Units(problem, torus)
        sizes = units.sizes.copy()
        sizes[1, problem.field.clocks] = np.inf  # a clock's momentum acts on nothing, so its modes beget no others
        self.torus = torus = with_lattice(torus, sizes)
        assert torus.lattice is not None
        self.lattice = torus.lattice
        field, coupling, count = problem.field, problem.coupling, len(torus.k)

        # The vector field of H, from its values at the points.
        transform = Transform(self.lattice, 2 * field.dofs)
        variables = transform.values(field.matrix @ torus.coefficients)
        variables += field.centre[:, None]
        if len(field.drivers):
            variables += field.matrix[:, field.drivers] @ self.lattice.angles[field.drivers]
        self.energies, gradient, self.hessian = field.hamiltonian.derivatives(variables, 2)
        scaled = np.matmul(coupling * field.to_velocity / units.rows, gradient, out=transform.plan.values)
        self.modes = transform.coefficients(scaled)
        untraced = transform.amplitudes(scaled, np.ones(len(scaled)))
        untraced[self.lattice.bins] = 0.0
        self.untraced = root_mean_square(untraced)  # the part in the bins of the FFT that stand for no mode

        # The terms that are linear in Z_k: -ω·∂Z/∂Q, and the vector field of H⁰.
        self.detunings = self.lattice.k @ torus.frequencies
        own = -1j * self.detunings[:count] * torus.coefficients
        own[: field.dofs, 0] -= ~field.oscillates * torus.frequencies
        if problem.integrable:
            own += (1 - coupling) * (problem.integrable.linear @ torus.coefficients)
            own[:, 0] += (1 - coupling) * problem.integrable.drift
        self.modes[:, :count] += own / units.rows

        self.weights = units.weights(self.lattice.k, self.detunings)
        self.mean_energy = float(self.energies.mean())
        self.mismatch = problem.choice.mismatch(torus.actions, torus.frequencies, self.mean_energy)
        self.scales = np.concatenate([2 * units.actions, units.rates, [problem.scale or 1.0]])
        scaled_mismatch = self.mismatch / self.scales
        size = np.sqrt(
            np.linalg.norm(self.modes.reshape(2, *self.weights.shape) * self.weights) ** 2
            + self.untraced**2
            + scaled_mismatch @ scaled_mismatch
        )
        self.size = float(size) if np.isfinite(size) else np.inf

    def widened(self) -> Defect:
        """The same defect, of a torus that has taken in all the modes of the lattice, which start from zero."""
        wide, torus, k = copy.copy(self), self.torus, self.lattice.k
        series = np.zeros((*torus.series.shape[:2], len(k)), complex)
        series[:, :, : len(torus.k)] = torus.series
        wide.torus = replace(torus, k=k, series=series)
        wide.__dict__.pop("outside", None)
        return wide

    @cached_property
    def outside(self) -> np.ndarray:
        """The size of the defect in each of the lattice's modes that is not in the torus's mode set."""
        count = len(self.torus.k)
        scaled = self.modes[:, count:].reshape(2, len(self.weights), -1) * self.weights[:, count:]
        return np.asarray(np.linalg.norm(scaled, axis=(0, 1)))

    @cached_property
    def residual(self) -> float:
        """The root mean square of H - ⟨H⟩ over the torus."""
        return float(self.energies.std()) if np.isfinite(self.energies).all() else np.inf

    @cached_property
    def noise(self) -> float:
        """The size of the defect that rounding alone makes."""
        problem, units = self.problem, self.units
        of_energy, of_velocity = problem.rounding
        noise = (np.linalg.norm(of_velocity / units.rows.ravel()) + 2 * EPSILON) * units.magnification.max()
        return float(noise + problem.choice.held[-1] * (of_energy + EPSILON * abs(self.mean_energy)) / problem.scale)


class Units:
    """The scales that make a defect a pure number, whatever the masses, the units and the sizes of the actions.

    `rates` and `actions` have one entry for each degree of freedom. `sizes` (2, dof) are the scales of X and of Y, and
    `rows` (row, 1) those of dZ/dt.
    """

    def __init__(self, problem: TorusProblem, torus: Embedding) -> None:
        oscillates, reference = torus.oscillates, problem.reference
        self.rates = np.where(oscillates, np.abs(torus.frequencies), problem.rate)
        self.actions = np.where(oscillates, np.abs(torus.actions), reference)
        # The modes in a small action are small, yet they alone fix its angle. So their defect counts for more.
        self.magnification = np.sqrt(np.maximum(reference / self.actions, 1.0))
        # The aspect of an oscillator's ellipse comes from how far X and Y move with its own angle.
        own = (np.abs(torus.coefficients.reshape(2, len(reference), -1)) ** 2 * torus.k.T**2).sum(axis=2)
        aspect = np.where(oscillates, (own[0] / own[1]) ** 0.25, reference**-0.5)
        self.sizes = np.sqrt(reference * (1 + oscillates)) * np.array([aspect, 1 / aspect])
        self.rows = (self.sizes * self.rates).reshape(-1, 1)

    def weights(self, k: np.ndarray, detunings: np.ndarray) -> np.ndarray:
        """What each mode counts for in a root mean square, as (dof, mode).

        Where a fast oscillator drives a slow one, the defect of the slow one is measured against the speed of that
        driven motion, and not against its own frequency.
        """
        return mode_weights(k, detunings, self.rates, self.magnification)
