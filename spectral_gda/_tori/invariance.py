"""How far an embedding is from an invariant torus: the defect R = dZ/dt - ω·∂Z/∂Q, mode by mode."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectral_gda._numerics.fourier_series import root_mean_square
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.transform import Transform
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.embedding import Embedding, probe_angles
from spectral_gda._tori.field import Field
from spectral_gda._tori.mode_kernels import mode_weights
from spectral_gda._tori.origin import Origin
from spectral_gda._tori.spectrum import with_lattice
from spectral_gda._tori.start import Integrable

OVERHEAD = 2000  # the fixed cost of one step
SOFTNESS = 1.5  # the power of the ratio of the frequencies by which the frame magnifies a defect, on Trojan orbits
NEAR_TORUS = 1e-2  # from a smaller defect that is falling fast, a step needs no iteration and hardly changes ∂Z/∂J


@dataclass(frozen=True, eq=False)
class TorusProblem:
    """The torus of `choice`, for the Hamiltonian `share` × H + (1 - `share`) × H⁰, with an `integrable` H⁰."""

    origin: Origin
    choice: Choice
    rate: float  # the scale of the frequencies
    scale: float  # of the energy
    reference: np.ndarray  # for each degree of freedom, the action against which its errors are judged
    rounding: tuple[float, np.ndarray]  # the errors of H, and of each row of dZ/dt
    share: float = 1.0
    integrable: Integrable | None = None  # if the share is below 1

    @property
    def field(self) -> Field:
        return self.origin.field

    @cached_property
    def softness(self) -> float:
        """The factor by which a defect must be smaller for Newton's method, because the frequencies differ."""
        rates = np.abs(self.origin.frequencies[self.field.oscillators])
        return float(rates.min() / rates.max()) ** SOFTNESS if len(rates) else 1.0

    @property
    def is_stiff(self) -> bool:
        """Whether the frame magnifies even the defect of a finished torus too much to be trusted unchecked."""
        return self.softness < NEAR_TORUS

    @property
    def rank(self) -> int:
        """The number of angles in which the torus has modes."""
        return len(self.field.moving)


def problem_near(origin: Origin, choice: Choice, torus: Embedding) -> TorusProblem:
    """A problem whose scales are read off a `torus` near its solution."""
    field = origin.field
    dofs, oscillates, speeds = field.dofs, field.oscillates, np.abs(torus.frequencies)
    points = torus.points(probe_angles(dofs))
    spread = np.sqrt(2) * np.linalg.norm(torus.coefficients[:, 1:], axis=1)
    reference = np.maximum(np.abs(torus.actions), spread[:dofs] * spread[dofs:] * oscillates)
    scale, curvature = float(reference @ speeds), np.zeros(dofs)
    if len(field.rotors):
        energy, _, hessian = field.hamiltonian.derivatives(field.to_case(points), 2)
        scale += float(np.nan_to_num(energy.std(), posinf=0.0)) * bool(len(field.drivers))
        curvature = np.abs(field.linearised(np.nan_to_num(np.median(hessian, axis=1)))[:dofs, dofs:].diagonal())
    rate = float(speeds.max() or np.sqrt(scale * curvature.max()) or 1.0)
    # A soft mode may have a huge action at little energy, which says nothing about the scale of a stiff one.
    shared = (reference * oscillates * np.fmin(speeds / speeds[:, None], 1.0)).max(axis=1)
    reference = np.where(oscillates, shared, np.fmin(scale / rate or 1.0, rate / curvature))
    return TorusProblem(origin, choice, rate, scale, reference, field.rounding(points))


class Units:
    """The scales that make a defect a pure number, whatever the masses, the units and the sizes of the actions."""

    def __init__(self, problem: TorusProblem, torus: Embedding) -> None:
        oscillates, reference = torus.oscillates, problem.reference
        self.rates = np.where(oscillates, np.abs(torus.frequencies), problem.rate)
        self.actions = np.where(oscillates, np.abs(torus.actions), reference)
        # The modes in a small action are small, yet they alone fix its angle. So their defect counts for more.
        self.magnification = np.sqrt(np.maximum(reference / self.actions, 1.0))
        own = (np.abs(torus.coefficients.reshape(2, len(reference), -1)) ** 2 * torus.k.T**2).sum(axis=2)
        aspect = np.where(oscillates, (own[0] / own[1]) ** 0.25, reference**-0.5)
        self.sizes = np.sqrt(reference * (1 + oscillates)) * np.array([aspect, 1 / aspect])
        self.rows = (self.sizes * self.rates).reshape(-1, 1)

    def weights(self, k: np.ndarray, detunings: np.ndarray) -> np.ndarray:
        """What each mode counts for in a root mean square, as (dof, mode).

        A slow pair that a fast one shakes is judged by the speed of that shaking, and not by its own.
        """
        return mode_weights(k, detunings, self.rates, self.magnification)


class Defect:
    """The defect of `torus`, from the points of its lattice.

    `modes` has it for all the lattice's modes. `size` is its root mean square as a share of the velocity, together with
    what the torus lacks in the numbers that choose it. It is infinite if H is not finite on the torus.
    """

    def __init__(self, problem: TorusProblem, torus: Embedding) -> None:
        self.problem, self.units = problem, (units := Units(problem, torus))
        sizes = units.sizes.copy()
        sizes[1, problem.field.clocks] = np.inf  # a clock's momentum acts on nothing, so its modes beget no others
        self.torus = torus = with_lattice(torus, sizes)
        assert torus.lattice is not None
        self.lattice, field, share, count = torus.lattice, problem.field, problem.share, len(torus.k)
        transform = Transform(self.lattice, 2 * field.dofs)
        variables = transform.values(field.matrix @ torus.coefficients)
        variables += field.centre[:, None]
        if len(field.drivers):
            variables += field.matrix[:, field.drivers] @ self.lattice.angles[field.drivers]
        self.energies, gradient, self.hessian = field.hamiltonian.derivatives(variables, 2)
        scaled = np.matmul(share * field.to_velocity / units.rows, gradient, out=transform.plan.values)
        self.modes = transform.coefficients(scaled)  # in the units' `rows`
        untraced = transform.amplitudes()
        untraced[self.lattice.bins] = 0.0
        self.untraced = root_mean_square(untraced)  # in the bins that no mode was found for

        self.detunings = self.lattice.k @ torus.frequencies
        own = -1j * self.detunings[:count] * torus.coefficients
        own[: field.dofs, 0] -= ~field.oscillates * torus.frequencies
        if problem.integrable:
            own += (1 - share) * (problem.integrable.linear @ torus.coefficients)
            own[:, 0] += (1 - share) * problem.integrable.drift
        self.modes[:, :count] += own / units.rows
        self.weights = units.weights(self.lattice.k, self.detunings)
        self.mean_energy = float(self.energies.mean())
        self.lack = problem.choice.lack(torus.actions, torus.frequencies, self.mean_energy)
        self.scales = np.concatenate([2 * units.actions, units.rates, [problem.scale or 1.0]])
        lack = self.lack / self.scales
        size = np.sqrt(
            np.linalg.norm(self.modes.reshape(2, *self.weights.shape) * self.weights) ** 2
            + self.untraced**2
            + lack @ lack
        )
        self.size = float(size) if np.isfinite(size) else np.inf

    @property
    def is_near(self) -> bool:
        """Whether the frame is good enough for Newton's step as it stands. With many modes, a check is cheap."""
        near = self.size <= NEAR_TORUS * self.problem.softness
        return near and not self.problem.is_stiff and self.lattice.size <= 4 * OVERHEAD

    @cached_property
    def outside(self) -> np.ndarray:
        """The size of the defect in each of the lattice's modes that the torus lacks."""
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
