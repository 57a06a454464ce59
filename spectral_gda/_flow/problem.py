"""One torus's problem: its scales, its tolerance and the variables of its jets, all read off H at t = 0."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from math import comb
from typing import NamedTuple, TypeVar

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow import reference
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._model.resonance import traps
from spectral_gda._model.system import System
from spectral_gda._numerics.fourier_series import FourierSeries, expand, root_mean_square
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.precision import EPSILON, TINY

Entry = TypeVar("Entry")

# Rounding errors add up over the steps, so a quantity counts as resolved only if it is this many times larger than one.
ROUNDING_MARGIN = 100
# Two thresholds for a detuning, as fractions of the frequencies' scale. Below the first it is no more than the error of
# the normal modes, and counts as zero. Below the second it is too small a divisor for first-order estimates.
EXACT_RESONANCE = 1e-9
NEAR_RESONANCE = 0.1
STRONG_MODES = 24  # products with this many of the largest modes of H are dealiased. More only enlarge the lattice
SCATTERED_POINTS = 32  # a function's largest value at this many random points is within a few times its maximum
FAINTEST_INITIAL_MODE = 1e-4  # modes above this fraction of the residual are kept at t = 0, however loose the tolerance
WEAK = 1e-3  # a perturbation in a box is weak if its residual is below this fraction of the energy's scale

# The jets' radius. The first three are fractions of an oscillator's amplitude √J, or of another coordinate's momentum.
FIRST_RADIUS = 0.1  # the radius of the jets with which H is first surveyed
SMALL_AMPLITUDE = 0.03  # an amplitude below this fraction of the other oscillators' is treated as next to zero
REACH = 0.02  # the least radius. A frequency's error, times the change of action over it, must be within the tolerance
LARGEST_RADIUS = 0.7  # a jet in J has at most this fraction of J as its radius, since its series ends at J = 0

# Limits on memory and work. A box that is longer than BOX_WIDTHS widths of its perturbation needs more modes, so its
# limits rise in proportion, up to a number of modes whose jets take gigabytes.
BOX_WIDTHS = 10
MOST_MODES_IN_A_BOX = 150_000


class Limits(NamedTuple):
    """Safety limits on one flow. Work counts operations, so a slow machine stops at the same state as a fast one."""

    degree: int  # above this degree, jets diverge or cost minutes
    first_degree: int  # the highest that is tried before anything is known of the flow
    modes: int
    work: float  # the multiplications in one integration
    grid: tuple[int, int]  # the least and the most points that a result has along an axis of q


def limits(dofs: int) -> Limits:
    """The limits for this many degrees of freedom. The last entry of each row serves for any higher number too."""

    def entry(*by_dofs: Entry) -> Entry:
        return by_dofs[min(dofs, len(by_dofs)) - 1]

    return Limits(
        degree=entry(40, 16, 10, 7, 5),
        first_degree=entry(20, 8, 6, 3, 2),
        modes=entry(600, 6_000, 30_000),
        work=entry(1e10, 3e10, 3e11, 3e12),
        grid=entry((64, 1024), (32, 128), (16, 32), (8, 8), (4, 4)),
    )


class FlowProblem:
    """What every integration over one torus has in common.

    `reach` is the least distance in each action over which jets are kept within the tolerance, and `roots` says which
    jets are in √P. Both are chosen here unless given.
    """

    k: np.ndarray  # (mode, dof): the modes of H at t = 0
    amplitudes: np.ndarray  # (mode,): their |H_k| on the torus
    frequencies: np.ndarray  # (dof,): ∂H_0/∂P at t = 0
    residual: float  # the root mean square of H - H_0 at t = 0
    scale: float  # the energy's scale, Σ |P_j ω_j| plus the residual
    frequency_scale: float  # the root mean square of the frequencies
    rounding: float  # the rounding error of H
    even: bool  # whether H(Q) = H(-Q). Every H_k then stays real, which saves half the work
    radius: np.ndarray  # (dof,): the scale of each jet variable
    displacement: float  # how far the flow moves the torus, to first order, as a fraction of its own size

    def __init__(
        self,
        system: System,
        generator: str = "gradient",
        *,
        reach: np.ndarray | None = None,
        roots: np.ndarray | None = None,
    ) -> None:
        self.system, self.actions, self.dofs = system, system.actions, system.dofs
        self.generator = generator
        self.wave_unit = system.wave_vectors(np.ones(self.dofs))  # the wave vector of a mode is k times this
        self.cutoff = system.case.flow.cutoff
        self._harmonic = np.array([kind.harmonic for kind in system.kinds])
        self._open = np.array([not (kind.harmonic or kind.periodic) for kind in system.kinds])
        self.unbound, self.wholly_unbound = bool(self._open.any()), bool(self._open.all())
        self.limits = limits(self.dofs)
        box_factor = max(1.0, system.dilution / BOX_WIDTHS)
        self.most_modes = min(int(self.limits.modes * box_factor), MOST_MODES_IN_A_BOX)
        self.budget = self.limits.work * box_factor

        variables = self._first_variables()
        self.k, jets, _ = self._survey(variables)
        self.frequencies = variables.gradient(jets[:, 0].real)
        curvature = variables.hessian(jets[:, 0].real)
        self.amplitudes = np.abs(jets[0])
        self.strongest = self.k[np.argsort(-np.linalg.norm(jets, axis=0), kind="stable")[:STRONG_MODES]]
        self.residual = root_mean_square(self.amplitudes[1:])
        self.scale = float(np.abs(self.actions) @ np.abs(self.frequencies)) + self.residual
        if self.scale < ROUNDING_MARGIN * EPSILON * np.abs(jets[1:]).max():  # the torus is an equilibrium
            self.scale = float(np.abs(jets).max())
        self.rounding = 4 * system.rounding + 2 * EPSILON * self.scale
        least = max(ROUNDING_MARGIN * self.rounding, 4 * EPSILON * abs(system.offset), TINY)
        self.tolerance = system.case.flow.tolerance or max(DEFAULT_TOLERANCE * self.scale, least)
        self.even = bool(np.abs(jets.imag).max() <= self._noise(variables))

        # A frequency may vanish. The speed that the perturbation itself can give then sets the scale.
        self._speeds = np.maximum(np.abs(self.frequencies), np.sqrt(self.residual * np.abs(curvature.diagonal())))
        rates = system.wave_vectors(self._speeds) * [kind.dilution for kind in system.kinds]
        self.frequency_scale = float(np.sqrt(np.mean(rates**2))) or 1.0
        self.exact_resonance = EXACT_RESONANCE * self.frequency_scale
        waves = system.wave_vectors(self.k)
        detuning = waves @ self.frequencies
        bending = ((waves @ curvature) * waves).sum(axis=1)  # kᵀ (∂²H_0/∂P²) k: how fast the detuning changes along k
        self.trapping_modes = self.k[traps(detuning, self.amplitudes, bending)]
        odd = (self.k % 2).any(axis=0) | variables.at_origin  # an odd harmonic comes with an odd power of √J
        self.roots = self._harmonic & odd if roots is None else roots

        # To first order, removing a mode moves the actions by k H_k / detuning. Within a resonance zone, or very near
        # one, the flow moves them far less, so the divisor is kept away from zero.
        slowest = NEAR_RESONANCE * self.frequency_scale / 2
        response = np.abs(detuning) / (detuning**2 + self.amplitudes * np.abs(bending) + slowest**2)
        shifts = np.array([np.abs(rescaling[0] @ jets) for rescaling in variables.rescalings]) * waves.T * response
        self._set_radius(variables, 2 * np.linalg.norm(shifts, axis=1) * variables.radius, curvature, reach)

    def limited_to(self, most_modes: int, budget: float) -> FlowProblem:
        """The same problem, with other limits on the number of modes and on the work."""
        limited = copy.copy(self)
        limited.most_modes, limited.budget = most_modes, budget
        return limited

    def variables(self, degree: int) -> JetVariables:
        """The variables of jets of this degree. Raises `CaseError` if their tables would not fit in memory."""
        terms, products = comb(self.dofs + degree, degree), comb(2 * self.dofs + degree, degree)
        size = 8.0 * self.dofs * (4 * terms**2 + 4 * products)  # the dense matrices, and the tables of products
        require_memory(size, f"Jets of degree {degree} have {terms:,} terms here: lower `degree`.")
        return JetVariables(self.actions, self.roots, self.radius, degree)

    def initial(self, variables: JetVariables, accuracy: float) -> FourierSeries:
        """The jets of H_k at t = 0, for the modes that matter at this accuracy."""
        # However loose the tolerance, the main modes stay: left out, they would alias into H_0 unseen.
        threshold = min(accuracy / self.system.dilution, FAINTEST_INITIAL_MODE * self.residual)
        threshold = max(threshold / 2, self._noise(variables))
        return self._expand(self._sampler(variables), threshold, self.cutoff)

    def far_out(self, variables: JetVariables) -> FourierSeries:
        """The jets of H_k with every unbound coordinate at the edge of its box, where the perturbation has gone."""
        sample, threshold = self._sampler(variables), 4 * self._noise(variables)
        return self._expand(lambda angles: sample(np.where(self._open[:, None], np.pi, angles)), threshold)

    def reference(self, prescription: str, variables: JetVariables, initial: FourierSeries) -> np.ndarray | None:
        """The jet of H⁰, or None for `current`, where it is the flow's own H_0."""
        if self.unbound and (prescription == "initial" or (prescription == "current" and self.wholly_unbound)):
            return np.array(self.far_out(variables).coefficients[:, 0].real)  # the H_0 of an infinitely long box
        if prescription == "current":
            return None
        if prescription == "initial" or not (self.has_unperturbed or self.unbound):
            return np.array(initial.coefficients[:, 0].real)
        return self._unperturbed(variables)

    def energy_weights(self, k: np.ndarray) -> np.ndarray:
        """The factors that turn each mode of S into an energy. A unit of S_k moves p_j by k_j, and so H by k_j ω_j."""
        weights = np.abs(self.system.wave_vectors(k)) @ self._speeds
        return np.asarray(np.maximum(weights, NEAR_RESONANCE * self.frequency_scale))

    @property
    def s_tightening(self) -> float:
        """The factor, at most 1, on the error that a step of S is allowed. It is 1 except in a box.

        There the errors of S lie where the perturbation is, so a mean over the box understates them. And S is as small
        as the perturbation, so a weak one needs a smaller error for the same digits, by a factor of down to WEAK.
        """
        weakness = np.clip(self.residual / self.scale / WEAK, WEAK, 1.0)
        return float(weakness / self.system.dilution ** (1 / 3)) if self.unbound else 1.0

    @property
    def has_unperturbed(self) -> bool:
        """Whether there is an unperturbed H other than H_0 itself."""
        return bool(self.system.unperturbed or self._harmonic.any())

    @cached_property
    def nearest_resonance(self) -> float:
        """The least detuning of a low-order mode under the unperturbed H."""
        variables = self.variables(2)
        frequencies = variables.gradient(self._unperturbed(variables)) if self.has_unperturbed else self.frequencies
        return reference.least_detuning(self.k, self.system.wave_vectors(frequencies))

    @cached_property
    def idle(self) -> np.ndarray:
        """Flags for the momenta on which the user's `unperturbed` does not depend, once it is averaged."""
        if self.system.unperturbed is None:
            return np.zeros(self.dofs, bool)
        variables = self.variables(4)
        varies = np.abs(self._unperturbed(variables)) > self._noise(variables)
        return ~self._harmonic & ~variables.jets.powers[varies].any(axis=0)

    def _unperturbed(self, variables: JetVariables) -> np.ndarray:
        threshold = ROUNDING_MARGIN * self._noise(variables)
        return reference.unperturbed(self.system, variables, threshold, self.limits.modes)

    def _noise(self, variables: JetVariables) -> float:
        """The size that rounding alone gives to the jet of a Fourier coefficient."""
        return 4 * self.system.rounding * np.sqrt(variables.jets.size) + TINY

    def _expand(
        self, sample: Callable[[np.ndarray], np.ndarray], threshold: float, cutoff: int | None = None
    ) -> FourierSeries:
        probes = self.system.probes(3, seed=2) if self.unbound else None
        return expand(sample, self.dofs, threshold, most=self.most_modes, cutoff=cutoff, probes=probes)

    def _sampler(self, variables: JetVariables) -> Callable[[np.ndarray], np.ndarray]:
        """A function from angles (dof, point) to the jets (term, point) of H at t = 0."""
        radii = reference.radii(self.system, variables)

        def sample(angles: np.ndarray) -> np.ndarray:
            values = self.system.energy(variables.jets, angles, radii)
            if not np.isfinite(values).all():
                actions = ", ".join(f"{action:.6g}" for action in self.actions)
                raise CaseError(f"H is not finite, or not smooth, on the torus with actions {actions}.")
            return values

        return sample

    def _first_variables(self) -> JetVariables:
        """Variables that need no knowledge of H, with a radius small enough for any H, yet clear of rounding."""
        sizes = np.abs(self.actions)
        own = np.sqrt(sizes[self._harmonic])
        radius = FIRST_RADIUS * np.where(sizes > 0, sizes, sizes.max() or 1.0)
        # An oscillator with next to no action takes its scale from the others, which drive it: from the amplitude that
        # it would have with all of their energy, but no more than the largest of theirs.
        frequencies = np.abs(self.system.frame.frequencies)
        driven = np.sqrt(np.minimum(own**2 @ frequencies / frequencies, own.max(initial=0.0) ** 2))
        small = SMALL_AMPLITUDE * np.where(driven > 0, driven, FIRST_RADIUS * np.sqrt(sizes.max() or 1.0))
        radius[self._harmonic] = np.where(own > small, FIRST_RADIUS * own, small)
        return JetVariables(self.actions, self._harmonic, radius, 2)

    def _survey(self, variables: JetVariables) -> FourierSeries:
        """The Fourier series of H, before the tolerance is known. Its threshold is set by how much H varies."""
        sample = self._sampler(variables)
        spread = np.ptp(sample(self.system.probes(SCATTERED_POINTS, seed=2))[0])
        return self._expand(sample, max(DEFAULT_TOLERANCE * spread, 2 * self._noise(variables)))

    def _set_radius(
        self, first: JetVariables, moved: np.ndarray, curvature: np.ndarray, reach: np.ndarray | None
    ) -> None:
        """Set each variable's radius: how far the torus is `moved` to first order, or the reach if that is greater.

        `moved` is in the variables `first`, in which every oscillator has √J. `reach`, if given, is in the actions.
        """
        # A variable's natural size is an oscillator's amplitude, or else the change of momentum that would change H by
        # the energy's scale.
        with np.errstate(all="ignore"):
            natural = np.fmin(self.scale / np.abs(self.frequencies), np.sqrt(self.scale / np.abs(curvature.diagonal())))
        fallback = first.radius / FIRST_RADIUS
        natural = np.where(np.isfinite(natural) & (natural > 0), natural, fallback)
        moved = np.minimum(moved * np.sqrt(self.system.dilution), natural * [kind.leeway for kind in self.system.kinds])
        natural = np.where(self._harmonic, fallback, natural)
        self.displacement = float((moved / np.where(first.at_origin, np.inf, natural)).max())
        least = REACH * natural
        if reach is not None:
            least = np.maximum(
                least, np.where(self._harmonic, np.sqrt(abs(self.actions) + reach) - first.centre, reach)
            )
        radius = np.maximum(np.maximum(moved, least), first.radius * first.at_origin)
        self.reach_in_radii = least / radius
        self.reach = np.where(self._harmonic, 2 * np.maximum(first.centre, least), 1.0) * least
        in_action = np.minimum(2 * first.centre * radius, LARGEST_RADIUS * self.actions)
        self.radius = np.where(self._harmonic & ~self.roots, in_action, radius)
