"""How far an embedding is from an invariant torus: the defect R = dZ/dt - ω·∂Z/∂Q, mode by mode."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.series import root_mean_square
from spectral_gda._numerics.transform import Transform
from spectral_gda._tori import thresholds
from spectral_gda._tori.embedding import Embedding, probe_angles
from spectral_gda._tori.field import Field


@dataclass(frozen=True, eq=False)
class Problem:
    """The Hamiltonian `share` × H + (1 - `share`) × H⁰, where H⁰ is integrable and has dZ/dt = `drift` + `linear` Z."""

    field: Field
    drift: np.ndarray
    linear: np.ndarray
    reference: np.ndarray  # for each degree of freedom, the action against which its errors are judged
    least: np.ndarray  # for each oscillator, the smallest action at which its torus is sought
    rate: float  # the unperturbed motion's frequency scale
    nonlinearity: float  # the defect of the unperturbed torus, at most 1
    share: float = 1.0


class Units:
    """The scales that make a defect a pure number, whatever the masses, the units and the sizes of the actions."""

    def __init__(self, problem: Problem, torus: Embedding) -> None:
        dofs, oscillates = len(torus.actions), torus.oscillates
        fastest = float(np.abs(torus.frequencies).max()) or problem.rate
        self.rates = np.where(oscillates, np.abs(torus.frequencies), fastest)
        # The modes in a small action are small, yet they alone fix its angle. So their defect counts for more.
        self.magnification = np.sqrt(np.where(oscillates, problem.reference / torus.actions, 1.0).clip(1.0))
        own = np.abs(torus.coefficients[np.arange(2 * dofs), 1 + np.arange(2 * dofs) % dofs]).reshape(2, dofs)
        self.sizes = np.where(oscillates, 2 * own * self.magnification, [np.ones(dofs), problem.reference])
        self.rows = (self.sizes * self.rates).reshape(-1, 1)

    def weights(self, k: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(2) * np.where(k != 0, self.magnification, 1.0).max(axis=1))


class Defect:
    """The defect of `torus`, from the points of a lattice for its modes.

    `resolved` is its size in the torus's own modes and actions, and `unresolved` its size in all other modes.
    """

    def __init__(self, problem: Problem, torus: Embedding, lattice: Lattice, units: Units, *, second: bool) -> None:
        self.problem, self.torus, self.lattice, self.units = problem, torus, lattice, units
        field, share = problem.field, problem.share
        transform = Transform(lattice, 2 * field.dofs)
        variables = transform.values(field.matrix @ torus.coefficients)
        variables += field.centre[:, None]
        for j in field.rotors:
            variables[j] += field.lengths[j] * lattice.angles[j]
        self.energies, gradient, self.hessian = field.hamiltonian.derivatives(variables, 2 if second else 1)
        scaled = np.matmul(share * field.to_velocity / units.rows, gradient, out=transform.plan.values)
        velocity = transform.coefficients(scaled) * units.rows
        self._aliased = transform.amplitudes()
        # A mode in a cyclic angle can come only from aliasing. It is held at zero, because where the frequencies are
        # commensurate, as in Kepler's problem, its divisor vanishes and Newton's method could not remove it.
        self.allowed = ~torus.k[:, field.cyclic].any(axis=1)
        self._aliased[lattice.bins[self.allowed]] = 0.0

        if share < 1:
            velocity += (1 - share) * (problem.linear @ torus.coefficients)
            velocity[:, 0] += (1 - share) * problem.drift
        velocity[field.rotors, 0] -= torus.frequencies[field.rotors]
        self.modes = self.allowed * (velocity - 1j * (torus.k @ torus.frequencies) * torus.coefficients)
        self.missing_actions = torus.actions - torus.measured_actions()
        self.weights = units.weights(torus.k) / units.rows
        own_sizes = np.where(torus.oscillates, torus.actions, problem.reference)
        self.resolved = float(
            np.hypot(np.linalg.norm(self.modes * self.weights), np.linalg.norm(self.missing_actions / own_sizes) / 2)
        )

    @property
    def energy(self) -> float:
        """⟨H⟩ + ω·ΔJ, which is stationary at the invariant torus, and so errs only by the square of the defect."""
        return float(self.energies.mean() + self.torus.frequencies @ self.missing_actions)

    @cached_property
    def residual(self) -> float:
        """The root mean square of H - ⟨H⟩ over the torus."""
        return float(self.energies.std()) if np.isfinite(self.energies).all() else np.inf

    @cached_property
    def rounding(self) -> tuple[float, np.ndarray]:
        """The rounding errors of H and of dZ/dt on the torus."""
        return self.problem.field.rounding(self.torus.points(probe_angles(len(self.torus.actions))))

    @property
    def noise(self) -> float:
        """The size of the defect that rounding alone makes."""
        errors = self.rounding[1] / self.units.rows.ravel()
        return float((np.linalg.norm(errors) + 2 * EPSILON) * self.units.magnification.max())

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The size of each mode of the torus."""
        return np.asarray(np.linalg.norm(self.torus.coefficients / self.units.sizes.reshape(-1, 1), axis=0))

    @cached_property
    def missing_modes(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The likeliest modes of the unresolved defect, their sizes, and the size of what no mode was found for."""
        k, strength = self.torus.k, self.amplitudes.copy()
        # New modes are sought among sums of strong ones. A symmetry may remove the modes of second order from the
        # torus, yet they are still the differences between its modes, so they get the size of a product.
        steps = 1 + np.flatnonzero(np.abs(k[1 : 1 + k.shape[1] * (k.shape[1] + 1)]).sum(axis=1) <= 2)
        fundamentals = np.where(self.torus.oscillates, strength[1 : 1 + k.shape[1]], 0.0)
        products = (fundamentals ** np.abs(k[steps])).prod(axis=1)
        strength[steps] = np.maximum(strength[steps], thresholds.SECOND_ORDER * products)
        modes, bins = self.lattice.neighbours(strength, parents=thresholds.PARENTS)
        possible = ~modes[:, self.problem.field.cyclic].any(axis=1)
        modes, bins, rest = modes[possible], bins[possible], self._aliased.copy()
        rest[bins] = 0.0
        return modes, self._aliased[bins], root_mean_square(rest)

    @cached_property
    def unresolved(self) -> float:
        """The size of the defect in the modes that the torus lacks."""
        if self.units.magnification.max() < 3:  # then all modes weigh about the same, and need not be identified
            return root_mean_square(self._aliased)
        modes, sizes, rest = self.missing_modes
        return float(np.hypot(np.linalg.norm(sizes * self.units.weights(modes)), rest))

    @property
    def size(self) -> float:
        """The root mean square of the defect, as a share of the velocity. Infinite if H is not finite on the torus."""
        return float(np.hypot(self.resolved, self.unresolved)) if np.isfinite(self.resolved) else np.inf

    @property
    def keeps_labels(self) -> bool:
        """Whether each oscillator's fundamental lies mainly in that oscillator.

        A resonance has tori of its own, about mixtures of the modes. Their actions are not those that were asked for.
        """
        x, y = np.split(self.torus.coefficients, 2)
        own = self.problem.field.oscillators
        shares = 2 * (x.conj() * y).imag[np.ix_(own, 1 + own)] / self.torus.actions[own]
        return bool((shares.diagonal() > thresholds.OWN_SHARE * shares.sum(axis=0).clip(0)).all())
