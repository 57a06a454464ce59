"""Coupled channels whose range, channels and resolution grow together until the answer settles."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from spectral_gda._barrier.channels.cross_section import CrossSection, check_separates
from spectral_gda._barrier.channels.cuts import BoundCuts
from spectral_gda._barrier.channels.mesh import Mesher
from spectral_gda._barrier.channels.scattering import CoupledChannels, ElementPlan, degenerate_groups
from spectral_gda._barrier.channels.thermal import ThermalIntegral, thermal_integral
from spectral_gda._barrier.landscape import BarrierLandscape
from spectral_gda._barrier.request import BarrierRequest
from spectral_gda._errors import CaseError
from spectral_gda._numerics.orders import TooCostly, Trial, raise_order
from spectral_gda._progress import Progress, silent

Answer = TypeVar("Answer")


class Probabilities(NamedTuple):
    """The answer at some energies. Probabilities are (energy, incoming, outgoing), and 0 for a closed channel."""

    reflected: np.ndarray
    transmitted: np.ndarray
    thresholds: tuple[np.ndarray, np.ndarray]  # on the left and on the right
    errors: np.ndarray  # the relative error of N, or the absolute one of a probability if that is greater


# The default tolerances of N and of the thermal integral, for at most one bound coordinate and for more. With more, a
# refinement takes seconds, and the integral a thousand energies.
DEFAULT_TOLERANCES = (1e-7, 1e-7), (1e-6, 1e-4)
# The misfit of H that the first refinement allows on an element. Each later one allows a third as much, so that its
# error is smaller wherever its edges fall.
FIRST_MISFIT = 3e-4
ROUNDING = 1e-12  # no relative error of N is stated below this
# The refinements: how many quanta are kept above the open channels, and the degree of the elements. The range is that
# beyond which the tails reflect the tolerance at first, and five times less with each refinement.
REFINEMENTS = ((3, 10), (5, 11), (7, 12), (9, 13), (12, 14), (15, 15), (19, 16), (24, 17), (30, 18), (38, 19), (48, 20))
# No refinement is made whose elements' cubed sizes sum to more than this, which is a minute or two. `auto` takes the
# channels if the third needs less than the second number.
MOST_WORK, AFFORDABLE_WORK = 5e11, 5e10
THERMAL_WORK = 6  # the thermal integral's energies take this many times the work of their elements


class ChannelSolver:
    """Raises `CaseError`, with the cause, if the channels do not apply to the landscape."""

    def __init__(self, landscape: BarrierLandscape) -> None:
        self._landscape, floors = landscape, landscape.valley.energies
        self._cuts = [BoundCuts(landscape, axis) for axis in landscape.bound]
        check_separates(landscape)
        self._check_confined(float(floors.min()))
        # The energy of the lowest channel at each station, but for the couplings among the bound coordinates.
        self.grounds = floors + sum(cut.states(floors.min(), 4).energies[:, 0] for cut in self._cuts)
        self._widths = np.reshape([cut.widths for cut in self._cuts], (len(self._cuts), len(floors)))
        self.quanta = np.array([cut.quanta.min() for cut in self._cuts])
        given = landscape.case.flow.tolerance
        self.tolerance, self.thermal_tolerance = (given, given) if given else DEFAULT_TOLERANCES[len(self._cuts) > 1]

    @cached_property
    def opening(self) -> float:
        """The energy below which nothing passes. With three or more bound coordinates, a lower bound of it."""
        floors, far = self._landscape.valley.energies, self._landscape.survey.samples[[0, -1]]
        if len(self._cuts) > 2:
            return float(floors[[0, -1]].max())
        section = CrossSection(self._landscape, self._cuts, floors.min(), REFINEMENTS[2][0])
        channels = CoupledChannels(section, ElementPlan(far, 2, np.ones(1, int)), far)
        return float(max(side[0] for side in channels.thresholds))

    def _check_confined(self, energy: float) -> None:
        for cut in self._cuts:
            if not cut.confines(energy):
                name = self._landscape.case.coordinates[cut.axis].name
                raise CaseError(
                    f"At the energy {energy:.6g}, {name} can leave its well, so it has no closed set of channels."
                )

    def confined_up_to(self, energy: float) -> float:
        """This energy, or the lower one above which a bound coordinate can leave its well."""
        low, high = float(self._landscape.valley.energies.min()), energy
        if all(cut.confines(energy) for cut in self._cuts):
            return energy
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if all(cut.confines(middle) for cut in self._cuts) else (low, middle)
        return low

    def suits(self, request: BarrierRequest) -> bool:
        """Whether the channels reach all that is asked for, and within seconds."""
        top = request.energies.max(initial=-np.inf)
        if len(self._cuts) > 2 or self.confined_up_to(top) < top:
            return False
        work = self._work_up_to(top) if len(request.energies) else 0.0
        if len(request.kT):
            work += THERMAL_WORK * self._work_up_to(self.hottest_energy(request.kT.max(), request.threshold))
        return work < AFFORDABLE_WORK

    def _work_up_to(self, top: float) -> float:
        """The work of the third refinement, which is usually the last. It is infinite if that cannot be made."""
        mesher = Mesher(self._landscape, self._widths, self.grounds.min(), top)
        try:
            return self._planned(mesher, top, self._scale(top), self.tolerance, 2)[1].work
        except CaseError:
            return np.inf

    def _planned(
        self, mesher: Mesher, top: float, gap: float, tolerance: float, level: int
    ) -> tuple[CrossSection, ElementPlan]:
        """One refinement, for energies up to `top` that are no nearer than `gap` to a threshold."""
        (extra, degree), amplitude = REFINEMENTS[level], _amplitude(tolerance, level)
        section, edges = (
            CrossSection(self._landscape, self._cuts, top, extra),
            mesher.edges(*mesher.ends(gap, amplitude), FIRST_MISFIT / 3**level),
        )
        # Closed channels act in the second order of the coupling, so fewer of them are needed as it dies away.
        couplings = mesher.couplings(edges) / self.quanta.min(initial=np.inf)
        needed = 1 - np.log(np.clip(couplings**2, amplitude, 1.0)) / np.log(amplitude)
        counts = section.counts[np.ceil(extra * needed).astype(int).clip(1)]
        return section, ElementPlan(edges, degree, counts, top + self.quanta.min(initial=self._scale(top)) / 2)

    def _scale(self, top: float) -> float:
        """An energy that is typical of the problem."""
        return float(max(abs(top - self.grounds.min()), np.ptp(self.grounds), *self.quanta, 1e-300))

    def _refined(
        self,
        energies: np.ndarray,
        least_gap: float,
        tolerance: float,
        solve: Callable[[CoupledChannels, Answer | None, float], tuple[Answer, float]],
        progress: Progress,
    ) -> Iterator[Trial[Answer]]:
        """Solve on ever finer channels for these `energies`.

        `solve` takes the channels, the last answer and what the tails may reflect, and gives an answer and its change.
        The range is chosen for the wave that is nearest to a threshold, but for none nearer than `least_gap`.
        """
        landscape, top = self._landscape, float(energies.max())
        mesher, last = Mesher(landscape, self._widths, max(energies.min(), self.grounds.min()), top), None
        thresholds = self.grounds[[0, -1]]

        def attempt(level: int) -> Trial[Answer]:
            nonlocal last, thresholds
            gap = max(np.abs(energies[:, None] - thresholds).min(), least_gap)
            section, plan = self._planned(mesher, top, gap, tolerance, level)
            if level > 1 and plan.work > MOST_WORK:
                raise TooCostly
            channels = CoupledChannels(section, plan, landscape.survey.samples[[0, -1]], progress)
            thresholds = np.concatenate(channels.thresholds)
            last, change = solve(channels, last, _amplitude(tolerance, level))
            return Trial(last, level, change, level + (change > tolerance))

        return raise_order(attempt, 0, len(REFINEMENTS) - 1, patience=4)

    def probabilities(self, energies: np.ndarray, progress: Progress = silent) -> Probabilities:
        """The probabilities at these energies. Their errors are the changes that the last refinement made."""

        def solve(channels: CoupledChannels, last: Probabilities | None, tails: float) -> tuple[Probabilities, float]:
            reflected, transmitted, _ = channels.scatter(energies)
            answer = Probabilities(reflected, transmitted, channels.thresholds, np.full(len(energies), np.inf))
            answer = answer if last is None else answer._replace(errors=_changes(answer, last) + 2 * tails + ROUNDING)
            return answer, float(answer.errors.max())

        self._check_confined(top := float(energies.max()))
        return [*self._refined(energies, 1e-9 * self._scale(top), self.tolerance, solve, progress)][-1].result

    def hottest_energy(self, kT: float, threshold: float) -> float:
        """The energy above which the thermal integral has less than its tolerance, as N grows by a power of E."""
        above = kT * (2 + 2 * len(self._cuts) - np.log(self.thermal_tolerance))
        return self.confined_up_to(float(max(self.grounds.max(), threshold) + above))

    def thermal(self, kT: np.ndarray, threshold: float, progress: Progress = silent) -> ThermalIntegral:
        """∫ N exp(−E/kT) dE, from the `threshold` on. Its errors include the changes that the last refinement made."""
        top, tolerance = self.hottest_energy(kT.max(), threshold), self.thermal_tolerance

        def solve(
            channels: CoupledChannels, last: ThermalIntegral | None, _tails: float
        ) -> tuple[ThermalIntegral, float]:
            def passing(energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                _, transmitted, phases = channels.scatter(energies, with_phases=True)
                return transmitted.sum(axis=(1, 2)), phases

            left, right = channels.openings
            if (low := max(left[0], right[0], threshold)) >= top:
                raise CaseError(
                    f"A bound coordinate can leave its well at the energy {top:.6g}, before anything passes."
                )
            answer = thermal_integral(passing, low, top, np.append(left, right), kT, tolerance)
            with np.errstate(invalid="ignore"):
                changes = np.full(len(kT), np.inf) if last is None else np.abs(answer.logarithms - last.logarithms)
            changes = np.nan_to_num(changes, nan=np.inf, posinf=np.inf)
            # A finer solution cannot mend a change that is within the error of the quadrature.
            return answer._replace(errors=answer.errors + changes), float((changes - answer.errors).max())

        span = np.array([self.grounds[[0, -1]].max(), top])
        return [*self._refined(span, 0.03 * min(kT.min(), self._scale(top)), tolerance, solve, progress)][-1].result


def _amplitude(tolerance: float, level: int) -> float:
    """What the tails beyond the range may reflect, at a level of refinement."""
    return float(min(tolerance, 1e-3) / 5**level)


def _changes(new: Probabilities, old: Probabilities) -> np.ndarray:
    """At each energy, the relative change of N, or the greatest change of a probability.

    Degenerate channels are summed, since the choice of states among them is a convention.
    """
    size = max(new.reflected.shape[1], old.reflected.shape[1])
    left, right = ([group[0] for group in degenerate_groups(each) if group[0] < size] for each in new.thresholds)

    def summed(probabilities: np.ndarray, outgoing: list[int]) -> np.ndarray:
        padded = np.pad(probabilities, [(0, 0), *[(0, size - probabilities.shape[1])] * 2])
        return np.add.reduceat(np.add.reduceat(padded, left, axis=1), outgoing, axis=2)

    reflected = np.abs(summed(new.reflected, left) - summed(old.reflected, left)).max(axis=(1, 2))
    transmitted = np.abs(summed(new.transmitted, right) - summed(old.transmitted, right)).max(axis=(1, 2))
    after, before = new.transmitted.sum(axis=(1, 2)), old.transmitted.sum(axis=(1, 2))
    return np.asarray(np.max([reflected, transmitted, np.abs(after - before) / np.maximum(after, 1e-300)], axis=0))
