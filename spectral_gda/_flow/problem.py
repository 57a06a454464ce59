"""One torus's problem: its scales, its tolerance and the variables of its jets, all read off H at t = 0."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from math import comb

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow import reference
from spectral_gda._flow.chart import Chart
from spectral_gda._input.settings import DEFAULT_TOLERANCE
from spectral_gda._model.system import System
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.series import Series, expand, root_mean_square

_SMALL = 0.03  # √J below this share of the other modes' is treated as next to zero
_STRONG_MODES = 24
_MOST_MODES = {1: 600, 2: 6_000}
_MOST_MODES_OTHERWISE = 30_000
_MOST_MODES_IN_A_BOX = 150_000

MOST_DOFS = 12  # beyond, jets of degree 4 have thousands of terms each


class Problem:
    """What every pass over one torus shares.

    `reach` is the least distance in each action over which jets are kept within the tolerance, and `roots` says which
    jets are in √P. Both are chosen here unless given.
    """

    def __init__(self, system: System, *, reach: np.ndarray | None = None, roots: np.ndarray | None = None) -> None:
        self.system, self.actions, self.dofs = system, system.actions, system.dofs
        self.cutoff = system.case.flow.cutoff
        self.most_modes = _MOST_MODES.get(self.dofs, _MOST_MODES_OTHERWISE)
        self._harmonic = np.array([kind.harmonic for kind in system.kinds])
        self._open = np.array([not (kind.harmonic or kind.periodic) for kind in system.kinds])
        self.most_modes = min(int(self.most_modes * max(1.0, system.dilution / 10)), _MOST_MODES_IN_A_BOX)

        chart = self._survey_chart()
        self.k, jets, _ = self._survey(chart)
        self.frequencies = chart.gradient(jets[:, 0].real)
        self.curvature = chart.hessian(jets[:, 0].real)
        self.amplitudes = np.abs(jets[0])
        self.strongest = self.k[np.argsort(-self.amplitudes, kind="stable")[:_STRONG_MODES]]
        self.residual = root_mean_square(self.amplitudes[1:])
        self.scale = float(np.abs(self.actions) @ np.abs(self.frequencies)) + self.residual
        if self.scale < 1e-13 * np.abs(jets[1:]).max():  # the torus is an equilibrium
            self.scale = float(np.abs(jets).max())
        self.rounding = 4 * system.rounding + 2 * EPSILON * self.scale
        self.tolerance = system.case.flow.tolerance or max(
            DEFAULT_TOLERANCE * self.scale, 100 * self.rounding, 4 * EPSILON * abs(system.offset), 1e-300
        )
        # H(Q) = H(-Q), as when H is even in the momenta. Then every H_k stays real, and half the work is saved.
        self.even = bool(np.abs(jets.imag).max() <= self._noise(chart))

        # A frequency may vanish. The speed that the perturbation itself can give then sets the scale.
        self.speeds = np.maximum(np.abs(self.frequencies), np.sqrt(self.residual * np.abs(self.curvature.diagonal())))
        rates = system.wave_vectors(self.speeds) * [kind.dilution for kind in system.kinds]
        self.frequency_scale = float(np.sqrt(np.mean(rates**2))) or 1.0
        odd = (self.k % 2).any(axis=0) | chart.at_origin
        self.roots = self._harmonic & odd if roots is None else roots
        self.radius, self.least_share, self.moved_share = self._radius(chart, jets, reach)

    def limited_to(self, most_modes: int) -> Problem:
        """The same problem, with another limit on the number of modes."""
        limited = copy.copy(self)
        limited.most_modes = most_modes
        return limited

    def chart(self, degree: int) -> Chart:
        terms, products = comb(self.dofs + degree, degree), comb(2 * self.dofs + degree, degree)
        points = 20 * self.dofs * len(self.k)  # a guess: the lattice is checked again whenever it grows
        size = 8.0 * ((3 * self.dofs + 2) * terms**2 + 6 * self.dofs * products + 6 * terms * points)
        require_memory(size, f"Jets of degree {degree} have {terms:,} terms here: lower `degree`.")
        return Chart(self.actions, self.roots, self.radius, degree)

    def initial(self, chart: Chart, threshold: float) -> Series:
        """The jets of H_k at t = 0, for the modes above `threshold`."""
        # However loose the tolerance, the main modes stay: left out, they would alias into H_0 unseen.
        threshold = max(min(threshold / self.system.dilution, 1e-3 * self.residual), self._noise(chart))
        return self._expand(self._sampler(chart), threshold, self.cutoff)

    def far_out(self, chart: Chart) -> Series:
        """The jets of H_k with every unbound coordinate at the join of its box, where the perturbation has gone."""
        sample = self._sampler(chart)
        return self._expand(lambda angles: sample(np.where(self._open[:, None], np.pi, angles)), 4 * self._noise(chart))

    def reference(self, prescription: str, chart: Chart, initial: Series) -> np.ndarray | None:
        """The jet of H⁰, or None for `current`, where it is the flow's own H_0."""
        if self.unbound and (prescription == "initial" or (prescription == "current" and self.wholly_unbound)):
            return np.array(self.far_out(chart).coefficients[:, 0].real)  # H_0 of an endless box
        if prescription == "current":
            return None
        if prescription == "initial" or not (self.system.unperturbed or self._harmonic.any() or self.unbound):
            return np.array(initial.coefficients[:, 0].real)
        return reference.unperturbed(self.system, chart, 100 * self._noise(chart))

    @property
    def unbound(self) -> bool:
        return bool(self._open.any())

    @property
    def pointwise(self) -> float:
        """The factor by which the steps of S are tightened in a box, where S is wanted at each point.

        Its errors gather on the perturbation, so a mean understates them. And a weak perturbation is all that it shows.
        """
        if not self.unbound:
            return 1.0
        return float(np.clip(1e3 * self.residual / self.scale, 1e-3, 1.0) / min(np.sqrt(self.system.dilution), 8.0))

    @property
    def wholly_unbound(self) -> bool:
        return bool(self._open.all())

    @cached_property
    def nearest_resonance(self) -> float:
        """The least detuning of a low-order mode under the unperturbed H, as a share of the frequencies' scale."""
        chart = self.chart(2)
        if self.system.unperturbed or self._harmonic.any():
            frequencies = chart.gradient(reference.unperturbed(self.system, chart, 100 * self._noise(chart)))
        else:
            frequencies = self.frequencies
        return reference.least_detuning(self.k, self.system.wave_vectors(frequencies)) / self.frequency_scale

    def _noise(self, chart: Chart) -> float:
        return 4 * self.system.rounding * np.sqrt(chart.jets.size) + 1e-300

    def _expand(
        self, sample: Callable[[np.ndarray], np.ndarray], threshold: float, cutoff: int | None = None
    ) -> Series:
        probes = self.system.probes(3, seed=2) if self.unbound else None
        return expand(sample, self.dofs, threshold, most=self.most_modes, cutoff=cutoff, probes=probes)

    def _sampler(self, chart: Chart) -> Callable[[np.ndarray], np.ndarray]:
        radii = reference.radii(self.system, chart)

        def sample(angles: np.ndarray) -> np.ndarray:
            values = self.system.energy(chart.jets, angles, radii)
            if not np.isfinite(values).all():
                actions = ", ".join(f"{action:.6g}" for action in self.actions)
                raise CaseError(f"H is not finite, or not smooth, on the torus with actions {actions}.")
            return values

        return sample

    def _survey_chart(self) -> Chart:
        """A chart that needs no knowledge of H, with a radius small enough for any, yet clear of rounding."""
        sizes = np.abs(self.actions)
        own = np.sqrt(sizes[self._harmonic])
        radius = 0.1 * np.where(sizes > 0, sizes, sizes.max() or 1.0)
        # A mode with next to no action takes its scale from the others, which is what drives it.
        frequencies = np.abs(self.system.frame.frequencies)
        shared = np.sqrt(np.minimum(own**2 @ frequencies / frequencies, own.max(initial=0.0) ** 2))
        shared = np.where(shared > 0, shared, 0.1 * np.sqrt(sizes.max() or 1.0))
        radius[self._harmonic] = np.where(own > _SMALL * shared, 0.1 * own, _SMALL * shared)
        return Chart(self.actions, self._harmonic, radius, 2)

    def _survey(self, chart: Chart) -> Series:
        sample = self._sampler(chart)
        spread = np.ptp(sample(self.system.probes(32, seed=2))[0])
        threshold = max((1e-11 if self.dofs < 4 else 1e-8) * spread, 2 * self._noise(chart))
        return self._expand(sample, threshold)

    def _radius(self, chart: Chart, jets: np.ndarray, reach: np.ndarray | None) -> tuple[np.ndarray, ...]:
        """Each jet variable's radius: the greater of the least reach and the torus's move. Then their shares of it."""
        waves = self.system.wave_vectors(self.k[1:])
        detuning = waves @ self.frequencies
        # Within a resonance zone, or very near one, the flow moves the torus by far less than 1 / detuning.
        zone = self.amplitudes[1:] * np.abs(np.einsum("mi,ij,mj->m", waves, self.curvature, waves))
        response = np.abs(detuning) / (detuning**2 + zone + (0.05 * self.frequency_scale) ** 2)
        shifts = np.array([np.abs(rescaling[0] @ jets[:, 1:]) for rescaling in chart.rescalings]) * waves.T * response
        moved = 2 * np.linalg.norm(shifts, axis=1) * chart.radius * np.sqrt(self.system.dilution)

        with np.errstate(all="ignore"):
            curved = np.sqrt(self.scale / np.abs(self.curvature.diagonal()))
            natural = np.fmin(self.scale / np.abs(self.frequencies), curved)
        natural = np.where(np.isfinite(natural) & (natural > 0), natural, 10 * chart.radius)
        moved = np.minimum(moved, natural * [kind.leeway for kind in self.system.kinds])
        least = np.where(self._harmonic, 0.2 * chart.radius, 0.02 * natural)
        if reach is not None:
            least = np.maximum(
                least, np.where(self._harmonic, np.sqrt(np.abs(self.actions) + reach) - chart.centre, reach)
            )
        radius = np.maximum(moved, least)
        radius = np.where(chart.at_origin, np.maximum(radius, chart.radius), radius)
        in_action = np.minimum(2 * chart.centre * radius, 0.7 * self.actions)
        return np.where(self._harmonic & ~self.roots, in_action, radius), least / radius, moved / radius
