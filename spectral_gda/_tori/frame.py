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
from spectral_gda._tori.frame_kernels import add_columns, decompose, parts_of, symplectic_products
from spectral_gda._tori.invariance import Defect
from spectral_gda._tori.mode_kernels import distortions_of, part_sizes
from spectral_gda._tori.unbound import NEAR_ROUNDING

NEAR_RESONANCE = 0.1  # a detuning above this share of its terms is no resonance, however strong the mode
DISTORTION = 0.4  # of a mode that is still removed; just above the π²/32 of a pendulum's separatrix
DOUBT = 0.1  # the share of a step's change of the frequencies that may be wrong, beside the 3/2 power of the defect
SMOOTH_PIVOT = 0.7  # of Ω(L, N), which should be 1. Above it the frame's own ∂Z/∂J is better than the last
LEAST_PIVOT = 0.2  # below it the inverse of Ω(L, N) has more modes than the lattice
ERROR_MARGIN = 2  # on the second-order shift, for the higher orders
UNKNOWN_DIVISOR = 0.1  # for the defect that is traced to no mode, and so is spread over very many divisors


class Step(NamedTuple):
    """The changes of Z_k and of ω."""

    coefficients: np.ndarray
    frequencies: np.ndarray

    def plus(self, factor: float, other: Step) -> Step:
        return Step(self.coefficients + factor * other.coefficients, self.frequencies + factor * other.frequencies)


class Frame:
    """The frame at the points of a defect's lattice. `eta` holds the Fourier coefficients of η₁ and η₂."""

    def __init__(self, defect: Defect) -> None:
        self.defect, torus, lattice = defect, defect.torus, defect.lattice
        field, share = defect.problem.field, defect.problem.share
        dofs, self.solves = field.dofs, 0  # how often `solve` was called, for the budget
        self._both, self._half = Transform(lattice, 2 * dofs), Transform(lattice, dofs)
        self.pairs, self.hessian, self._to_case = field.pairs, defect.hessian, field.matrix * defect.units.rows.T
        if integrable := defect.problem.integrable:
            constant = np.outer(integrable.hessian, np.full(lattice.size, 1 - share))
            self.pairs = np.concatenate([self.pairs, integrable.pairs])
            self.hessian = np.concatenate([share * self.hessian, constant])
        tangents = torus.tangents()
        self._tangents, self._normals = self._both.plan.empty(2, dofs)
        for tangent, values in zip(field.matrix @ tangents, self._tangents, strict=True):
            self._both.values(tangent, values)
        pivot = self._decompose(torus.series[1:])
        self.is_smooth = pivot > SMOOTH_PIVOT
        if not pivot > LEAST_PIVOT:
            # After a long step ∂Z/∂J may be too far out of date. A normal in any metric will do for once.
            ratios = np.divide(*defect.units.sizes)[:, None]
            self._decompose(np.concatenate([-ratios * tangents[:, dofs:], tangents[:, :dofs] / ratios], axis=1))

    def _decompose(self, normals: np.ndarray) -> float:
        """Complete the frame, in the case's variables, where the Hessian is sparse. Returns the least pivot."""
        defect, both, rates = self.defect, self._both, self._both.plan.empty(len(normals))
        spin = 1j * defect.detunings[: normals.shape[2]]
        for j, normal in enumerate(defect.problem.field.matrix @ normals):
            both.values(normal, self._normals[j])
            both.values(spin * normal, rates[j])
        eta = both.values(self._to_case @ defect.modes, both.plan.values)
        self._torsion, pivot = decompose(self._tangents, self._normals, rates, self.pairs, self.hessian, eta)
        self.eta = both.coefficients(eta).reshape(2, len(normals), -1)
        self.twist = np.ascontiguousarray(self._torsion.sum(axis=2).T) / eta.shape[1]
        return pivot

    @cached_property
    def _parts(self) -> np.ndarray:
        """The sizes of η₁ and of η₂ in each mode, as shares of the velocity."""
        units, weights = self.defect.units, self.defect.weights
        return part_sizes(self.eta, np.array([units.rates, units.rates * units.actions]), self._counts, weights)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.asarray(np.hypot(*self._parts))

    @cached_property
    def _counts(self) -> np.ndarray:
        """In the frame of a small action, a shift of the whole torus shows as a large change in the modes odd in it."""
        return np.where(self.defect.lattice.k.T & 1, 1 / self.defect.units.magnification[:, None], 1.0)

    @cached_property
    def distortions(self) -> np.ndarray:
        """For each mode with a small divisor, how far removing it would shift its own phase, an angle or an action.

        For a pendulum's resonance this is |H_k| |kᵀ T k| / (k·ω)², which reaches π²/32 at the separatrix.
        """
        defect, units = self.defect, self.defect.units
        watched = np.ones(len(self.twist))
        watched[defect.problem.field.cyclic] = 0.0
        scales = np.array([NEAR_RESONANCE * units.rates, watched, defect.torus.oscillates / (2 * units.actions)])
        return distortions_of(defect.lattice.k, defect.detunings, self.eta, self.twist, self._counts, scales)

    @cached_property
    def free(self) -> float:
        """The size of the defect in the modes whose resonance zones do not hold the torus."""
        return float(np.linalg.norm(self.sizes[self.distortions <= DISTORTION]))

    @cached_property
    def blocked(self) -> float:
        """The size of η₂ in the other modes. It is the part that H excites, which no step can remove."""
        return float(np.linalg.norm(self._parts[1, self.distortions > DISTORTION]))

    @cached_property
    def left(self) -> np.ndarray:
        """Flags for the modes that a step leaves alone.

        The step is linear, so its distortions must be small together, and each mode may take its share of the defect.
        A faint mode with a small divisor thus waits until the rest is as small. One that H does not excite never comes
        up, however exact its resonance.
        """
        free = max(self.free, self.defect.noise * NEAR_ROUNDING)
        left = self.distortions * free > DISTORTION * np.minimum(self.sizes, free)
        # Nor can a mode be divided by a detuning that is only the error of the frequencies.
        defect, near = self.defect, np.flatnonzero(self.distortions)
        k, drift = defect.lattice.k[near], self.eta[0, :, 0].real
        shift = drift + self.twist @ self._change(defect.problem.choice, defect.lack, drift)
        doubts = np.abs(k) @ (DOUBT * np.abs(shift) + defect.units.rates * min(free, 1.0) ** 1.5)
        left[near] |= np.abs(defect.detunings[near] + k @ shift) < doubts
        return np.asarray(left)

    def step(self) -> Step:
        """The step towards the torus of the problem's choice."""
        return self._solved(self.defect.problem.choice, self.eta, self._across, self.defect.lack)

    def solve(self, choice: Choice, modes: np.ndarray, lack: np.ndarray) -> Step:
        """The step that removes another defect, in the same units, and makes up for another lack."""
        self.solves += 1
        values = self._both.values(self._to_case @ modes)
        eta = self._both.coefficients(parts_of(values, self._tangents, self._normals, self._both.plan.values))
        eta = eta.reshape(self.eta.shape)
        return self._solved(choice, eta, self._half.values(eta[1] * self._reciprocals), lack)

    def _solved(self, choice: Choice, eta: np.ndarray, across: np.ndarray, lack: np.ndarray) -> Step:
        """`across` is ξ₂ at the points, less its mean."""
        drift = self._drift(eta, across)
        change = self._change(choice, lack, drift)
        across = across + change[:, None]
        forcing = eta[0] + self._half.coefficients(add_columns(np.zeros_like(across), self._torsion, across))
        normal = add_columns(np.zeros_like(self._normals[0]), self._normals, across)
        return Step(self._combined(forcing * self._reciprocals, normal), drift + self.twist @ change)

    def _change(self, choice: Choice, lack: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """The change of the actions that makes up for what is still lacking once the frequencies have drifted."""
        lack = lack.copy()
        lack[len(drift) : -1] -= drift
        return choice.change(lack, self.defect.torus.frequencies, self.twist)

    def normals(self, limit: float) -> np.ndarray:
        """∂Z_k/∂J as (dof, row, mode), less the resonant modes whose phase it would shift by over `limit` an action."""
        normals, units, k = [], self.defect.units, self.defect.lattice.k
        for torsion, normal, action in zip(self._torsion, self._normals, units.actions, strict=True):
            along = self._half.coefficients(torsion) * self._reciprocals
            shifts = np.abs(k.T * along * self._counts).sum(axis=0) * action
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

        A torus must also have Ω(L_i, L_j) = 0. That follows from the equations, except in the modes that are left.
        There it is asked for outright, or a torus at an exact resonance could settle on orbits of different energies.
        """
        across, k = self.eta[1] * self._reciprocals, self.defect.lattice.k
        if len(rows := np.flatnonzero(self.left)):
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
        solved = ~self.left & (self.defect.detunings != 0)
        return np.divide(-1j, self.defect.detunings, out=np.zeros(len(solved), complex), where=solved)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """|H_k| on the torus, from η₂ = -∂H/∂Q. Each angle's share of the sum goes with the size of its action."""
        k = self.defect.lattice.k.T
        weights = k / self.defect.units.actions[:, None]
        return np.asarray(np.abs((weights * self.eta[1]).sum(axis=0)) / (weights * k).sum(axis=0).clip(1e-300))

    @cached_property
    def energy_error(self) -> float:
        """An estimate of how far ⟨H⟩ is from the energy of the invariant torus with the same actions.

        It is stationary at the invariant torus, so it errs by ½ ⟨η₁·ξ₂ - η₂·ξ₁⟩. Within a mode's resonance zone the
        series fails, and the shift is at most the range of that mode of H.
        """
        defect, (along, across) = self.defect, np.abs(self.eta)
        divisors = np.abs(defect.detunings[1:])
        along, across = along[:, 1:], across[:, 1:]
        torsion = np.sqrt(np.einsum("jin,jin->ij", self._torsion, self._torsion) / defect.lattice.size)
        shifts = (across * (2 * along + torsion @ across / divisors)).sum(axis=0) / divisors
        shifts = np.fmin(shifts, np.where(self.distortions[1:] > 0, 2 * self.amplitudes[1:], np.inf))
        rest = defect.problem.scale * (defect.untraced / UNKNOWN_DIVISOR) ** 2
        return ERROR_MARGIN * float(shifts.sum() + rest)
