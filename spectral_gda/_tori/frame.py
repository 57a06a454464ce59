"""Newton's step for an invariant torus, in the torus's own frame: the parameterisation method.

The frame is L = ∂Z/∂Q and any N with Ω(L, N) = 1. With the defect R = L η₁ + N η₂ and the step δZ = L ξ₁ + N ξ₂, the
linearised equations are triangular, with constant divisors:

    ω·∂ξ₂/∂Q = η₂,      ω·∂ξ₁/∂Q = T ξ₂ + η₁ - Δω.

The mean of ξ₂ is the change of the actions, and the mean of the torsion T is the twist ∂ω/∂J.

N is taken as ∂Z/∂J, which the same equations bring up to date. That needs no more modes than Z does. The usual
N = -J L (LᵀL)⁻¹ needs a metric, and on a bent or sheared torus, such as a Trojan's, a hundred times as many modes.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.transform import Transform
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.invariance import NEAR_ROUNDING, Defect
from spectral_gda._tori.kernels import add_columns, decompose, distortions_of, part_sizes, parts_of, symplectic_products

# A mode whose detuning is above this fraction of Σ|k_j ω_j| is no resonance, however strong it is.
NEAR_RESONANCE = 0.1
# A mode with a larger distortion holds the torus in its resonance zone. The value is just above the π²/32 that a
# pendulum has at its separatrix. It decides whether a refusal names a resonance.
DISTORTION = 0.4
# Of the resonant and the removable part of a defect, one is ignored if it is below this fraction of the other.
NEGLIGIBLE = 0.03
# Ω(L, N) should be the unit matrix. If a pivot is below this, its inverse has more modes than the lattice can hold.
LEAST_PIVOT = 0.2
# This fraction of the change that a step makes in the frequencies may be wrong.
DOUBT = 0.1


class Step(NamedTuple):
    """The changes of Z_k and of ω."""

    coefficients: np.ndarray
    frequencies: np.ndarray

    def plus(self, factor: float, other: Step) -> Step:
        return Step(self.coefficients + factor * other.coefficients, self.frequencies + factor * other.frequencies)


class Frame:
    """The frame at the points of a defect's lattice, and the defect resolved in it.

    `eta` (2, dof, mode) holds the Fourier coefficients of η₁ and η₂, and `twist` is ∂ω/∂J. `pivot` is the least pivot
    of Ω(L, N) for the ∂Z/∂J that the torus came with, so it is near 1 if that was accurate. In the code, a quantity
    "along" the torus is a part along L, and one "across" it is a part along N.
    """

    def __init__(self, defect: Defect) -> None:
        self.defect = defect
        self.solves = 0  # how often `solve` was called, for the budget
        torus, lattice = defect.torus, defect.lattice
        field, coupling = defect.problem.field, defect.problem.coupling
        dofs = field.dofs
        self._both = Transform(lattice, 2 * dofs)  # for all the rows of Z
        self._half = Transform(lattice, dofs)  # for one of the two parts of η or ξ
        self._to_case = field.matrix * defect.units.rows.T
        self.pairs, self.hessian = field.pairs, defect.hessian
        if integrable := defect.problem.integrable:
            constant = np.outer(integrable.hessian, np.full(lattice.size, 1 - coupling))
            self.pairs = np.concatenate([self.pairs, integrable.pairs])
            self.hessian = np.concatenate([coupling * self.hessian, constant])
        tangents = torus.tangents()
        self._tangents, self._normals = self._both.plan.empty(2, dofs)
        for tangent, values in zip(field.matrix @ tangents, self._tangents, strict=True):
            self._both.values(tangent, values)
        self.pivot = self._decompose(torus.series[1:])
        if not self.pivot > LEAST_PIVOT:
            # After a long step ∂Z/∂J may be too far out of date. For this one step, take N = -J L in scaled variables.
            ratios = np.divide(*defect.units.sizes)[:, None]
            self._decompose(np.concatenate([-ratios * tangents[:, dofs:], tangents[:, :dofs] / ratios], axis=1))

    def _decompose(self, normals: np.ndarray) -> float:
        """Complete the frame, in the case's variables, where the Hessian is sparse. Returns the least pivot."""
        defect, both, rates = self.defect, self._both, self._both.plan.empty(len(normals))
        derivative = 1j * defect.detunings[: normals.shape[2]]  # ω·∂/∂Q
        for j, normal in enumerate(defect.problem.field.matrix @ normals):
            both.values(normal, self._normals[j])
            both.values(derivative * normal, rates[j])
        eta = both.values(self._to_case @ defect.modes, both.plan.values)
        self._torsion, pivot = decompose(self._tangents, self._normals, rates, self.pairs, self.hessian, eta)
        self.eta = both.coefficients(eta).reshape(2, len(normals), -1)
        self.twist = np.ascontiguousarray(self._torsion.sum(axis=2).T) / eta.shape[1]
        return pivot

    @cached_property
    def _parts(self) -> np.ndarray:
        """The sizes of η₁ and of η₂ in each mode, as fractions of the velocity."""
        units, weights = self.defect.units, self.defect.weights
        return part_sizes(self.eta, np.array([units.rates, units.rates * units.actions]), self._discounts, weights)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of the defect in each mode."""
        return np.asarray(np.hypot(*self._parts))

    @cached_property
    def _discounts(self) -> np.ndarray:
        """Weights (dof, mode) that discount the modes which are odd in an oscillator with a small action.

        A slight shift of the whole torus shows in those modes as a large change of that oscillator's angle and action,
        which is no real distortion.
        """
        return np.where(self.defect.lattice.k.T & 1, 1 / self.defect.units.magnification[:, None], 1.0)

    @cached_property
    def distortions(self) -> np.ndarray:
        """For each mode with a small divisor, how far removing it would shift its own phase, an angle or an action.

        For a pendulum's resonance this is |H_k| |kᵀ T k| / (k·ω)², which reaches π²/32 at the separatrix.
        """
        defect, units = self.defect, self.defect.units
        watched = np.ones(len(self.twist))  # a shift of a cyclic angle acts on nothing, so it is no distortion
        watched[defect.problem.field.cyclic] = 0.0
        scales = np.array([NEAR_RESONANCE * units.rates, watched, defect.torus.oscillates / (2 * units.actions)])
        return distortions_of(defect.lattice.k, defect.detunings, self.eta, self.twist, self._discounts, scales)

    @cached_property
    def removable(self) -> float:
        """The size of the defect in the modes whose resonance zones do not hold the torus."""
        return float(np.linalg.norm(self.sizes[self.distortions <= DISTORTION]))

    @cached_property
    def blocked(self) -> float:
        """The size of η₂ in the modes whose zones hold the torus. H excites that part, and no step can remove it."""
        return float(np.linalg.norm(self._parts[1, self.distortions > DISTORTION]))

    @property
    def is_resonant(self) -> bool:
        """Whether nearly all of the defect is in modes whose zones hold the torus."""
        return self.removable < NEGLIGIBLE * self.blocked

    @property
    def is_hindered(self) -> bool:
        """Whether any appreciable part of the defect is in modes whose zones hold the torus."""
        return self.blocked > NEGLIGIBLE * self.removable

    @cached_property
    def skipped(self) -> np.ndarray:
        """Flags for the modes that a step leaves alone.

        The step is linear, so the distortions of all modes must be small together. Each mode is therefore allowed a
        distortion in proportion to its part of the defect. A faint mode with a small divisor then waits until the rest
        of the defect is as small. One that H does not excite is never divided by, however exact its resonance.
        """
        free = max(self.removable, self.defect.noise * NEAR_ROUNDING)
        left = self.distortions * free > DISTORTION * np.minimum(self.sizes, free)
        # Nor can a mode be divided by a detuning that is only the error of the frequencies.
        defect, near = self.defect, np.flatnonzero(self.distortions)
        k, drift = defect.lattice.k[near], self.eta[0, :, 0].real
        shift = drift + self.twist @ self._change(defect.problem.choice, defect.mismatch, drift)
        doubts = np.abs(k) @ (DOUBT * np.abs(shift) + defect.units.rates * min(free, 1.0) ** 1.5)
        left[near] |= np.abs(defect.detunings[near] + k @ shift) < doubts
        return np.asarray(left)

    def step(self) -> Step:
        """The step towards the torus of the problem's choice."""
        return self._solved(self.defect.problem.choice, self.eta, self._across, self.defect.mismatch)

    def solve(self, choice: Choice, modes: np.ndarray, mismatch: np.ndarray) -> Step:
        """The step that removes another defect, in the same units, and another mismatch. GMRES asks for these."""
        self.solves += 1
        values = self._both.values(self._to_case @ modes)
        eta = self._both.coefficients(parts_of(values, self._tangents, self._normals, self._both.plan.values))
        eta = eta.reshape(self.eta.shape)
        return self._solved(choice, eta, self._half.values(eta[1] * self._reciprocals), mismatch)

    def _solved(self, choice: Choice, eta: np.ndarray, across: np.ndarray, mismatch: np.ndarray) -> Step:
        """Solve the equation for ξ₁, and give the step. `across` is ξ₂ at the points, less its mean."""
        drift = self._drift(eta, across)
        change = self._change(choice, mismatch, drift)
        across = across + change[:, None]
        forcing = eta[0] + self._half.coefficients(add_columns(np.zeros_like(across), self._torsion, across))
        normal = add_columns(np.zeros_like(self._normals[0]), self._normals, across)
        return Step(self._combined(forcing * self._reciprocals, normal), drift + self.twist @ change)

    def _change(self, choice: Choice, mismatch: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """The change of the actions that removes the mismatch which is left after the frequencies have drifted."""
        mismatch = mismatch.copy()
        mismatch[len(drift) : -1] -= drift
        return choice.change(mismatch, self.defect.torus.frequencies, self.twist)

    def normals(self, limit: float) -> np.ndarray:
        """∂Z_k/∂J as (dof, row, mode), less the resonant modes whose phase it would shift by over `limit` an action."""
        normals, units, k = [], self.defect.units, self.defect.lattice.k
        for torsion, normal, action in zip(self._torsion, self._normals, units.actions, strict=True):
            along = self._half.coefficients(torsion) * self._reciprocals
            shifts = np.abs(k.T * along * self._discounts).sum(axis=0) * action
            along[:, (self.distortions > 0) & (shifts > limit)] = 0.0
            normals.append(self._combined(along, normal))
        return np.array(normals)

    def _combined(self, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """The coefficients of L ξ₁ + N ξ₂, from those of ξ₁ and the values of N ξ₂."""
        values = self._both.plan.values
        values[:] = across
        add_columns(values, self._tangents, self._half.values(along))
        return np.asarray(self.defect.problem.field.inverse @ self._both.coefficients(values, len(self.defect.torus.k)))

    @cached_property
    def _across(self) -> np.ndarray:
        """ξ₂ at the points, less its mean.

        A torus must also have Ω(L_i, L_j) = 0. That follows from the equations, except in the skipped modes.
        There it is imposed directly, or a torus at an exact resonance could settle on orbits of different energies.
        """
        across, k = self.eta[1] * self._reciprocals, self.defect.lattice.k
        if len(rows := np.flatnonzero(self.skipped)):
            weights = k[rows].T / self.defect.units.actions[:, None]
            weights = weights / (1j * (weights * k[rows].T).sum(axis=0))
            for weight, tangent in zip(weights, self._tangents, strict=True):
                if weight.any():
                    products = symplectic_products(tangent, self._tangents)
                    across[:, rows] += weight * self._half.coefficients(products)[:, rows]
        return self._half.values(across)

    @property
    def drift(self) -> np.ndarray:
        """Δω, if the actions stay as they are."""
        return self._drift(self.eta, self._across)

    def _drift(self, eta: np.ndarray, across: np.ndarray) -> np.ndarray:
        return np.asarray(eta[0, :, 0].real + np.einsum("jin,jn->i", self._torsion, across) / across.shape[1])

    @cached_property
    def _reciprocals(self) -> np.ndarray:
        """1/(ik·ω), which undoes ω·∂/∂Q. It is 0 for the mean and for the skipped modes."""
        solved = ~self.skipped & (self.defect.detunings != 0)
        return np.divide(-1j, self.defect.detunings, out=np.zeros(len(solved), complex), where=solved)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """|H_k| on the torus, from η₂ = -∂H/∂Q. Each angle gives an estimate, and those of small actions count most."""
        k = self.defect.lattice.k.T
        weights = k / self.defect.units.actions[:, None]
        return np.asarray(np.abs((weights * self.eta[1]).sum(axis=0)) / (weights * k).sum(axis=0).clip(1e-300))

    @cached_property
    def energy_error(self) -> float:
        """An estimate of how far ⟨H⟩ is from the energy of the invariant torus with the same actions.

        It is stationary at the invariant torus, so it errs by ½ ⟨η₁·ξ₂ - η₂·ξ₁⟩. Within a mode's resonance zone the
        series fails, and the shift is at most the range of that mode of H.
        """
        defect = self.defect
        divisors = np.abs(defect.detunings[1:])
        along, across = np.abs(self.eta[:, :, 1:])
        torsion = np.sqrt(np.einsum("jin,jin->ij", self._torsion, self._torsion) / defect.lattice.size)
        shifts = (across * (2 * along + torsion @ across / divisors)).sum(axis=0) / divisors
        shifts = np.fmin(shifts, np.where(self.distortions[1:] > 0, 2 * self.amplitudes[1:], np.inf))
        # The defect that is traced to no mode is spread over very many divisors. A tenth of ω stands for them all.
        rest = defect.problem.scale * (defect.untraced / 0.1) ** 2
        # The factor 2 is a margin for the higher orders.
        return 2 * float(shifts.sum() + rest)
