"""A case as a quantum system, and the one flow that all its tori share."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice, permutations, product

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.adapt import Accuracy
from spectral_gda._flow.integrate import Flow, History, integrate
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.schedule import Schedule
from spectral_gda._flow.solve import MOST_DOFS
from spectral_gda._input.case import Case
from spectral_gda._model.system import System
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._quantum.request import require_minimum

# The most Fourier modes of a flow to four digits, for one, two, three and more oscillators. Only a flow that is
# breaking down comes near them. The search meets many such flows at the rim of a well, and these limits end them early.
MOST_MODES = 150, 500, 700, 3000


@dataclass(frozen=True, eq=False)
class Well:
    """The oscillators of `case`, and the flow that makes their basis.

    Every torus flows under the gradient generator with the unperturbed frequencies, to the same `stop_time`. That is
    one canonical map of the whole well, so H_k and S of different tori belong to one basis.
    """

    case: Case
    frequencies: np.ndarray
    stop_time: float

    @property
    def hbar(self) -> float:
        return self.case.hbar

    @property
    def dofs(self) -> int:
        return len(self.frequencies)

    @property
    def quantum(self) -> float:
        """The least harmonic quantum ħω, by which errors are judged."""
        return self.hbar * float(self.frequencies.min())

    def actions(self, quanta: np.ndarray) -> np.ndarray:
        """J = ħ (n + ½)."""
        return np.asarray(self.hbar * (quanta + 0.5))

    def problem(self, quanta: np.ndarray, reach: np.ndarray | None = None) -> FlowProblem:
        """The torus of these quanta, with jets that hold for `reach` more of them."""
        system = System(self.case, self.actions(quanta))
        return FlowProblem(system, reach=None if reach is None else self.hbar * reach)

    def flow(
        self, problem: FlowProblem, function: str, degree: int, tolerance: float, ends: np.ndarray | None = None
    ) -> History:
        """The flow of "H" or "S", with states at 0 and at the stop time.

        Given the `ends` of some intervals, it has states with their generators at those, and midway between any two.
        """
        digits = np.log10(self.quantum / tolerance)
        most_modes = int(MOST_MODES[: self.dofs][-1] * max(1.0, digits / 4) ** min(self.dofs, 3))
        times, parts = (np.array([0.0, self.stop_time]), 1) if ends is None else (ends, 2)
        # One flow among many gets a tenth of a whole run's limit on work, and each step a tenth of the tolerance.
        problem = problem.limited_to(most_modes, 0.1 * problem.budget)
        flow = Flow(problem, function, "unperturbed", Schedule(times, times, self.stop_time, open=False, parts=parts))
        # The tolerance is loose, and near the rim of a well a flow with few modes in reserve breaks down sooner.
        return integrate(flow, [degree], Accuracy(0.1 * tolerance, reserve=12.0))


def ground_system(case: Case) -> System:
    """The system at the ground state's torus."""
    if len(case.coordinates) > MOST_DOFS:
        raise CaseError(
            f"Tori give levels for up to {MOST_DOFS} oscillators, and this case has {len(case.coordinates)}. "
            'Take method = "series".'
        )
    system = System(case, np.full(len(case.coordinates), case.hbar / 2))
    require_minimum(case, system.frame.frequencies)
    return system


# The flow makes the slowest mode that belongs to no resonance fall by exp(−DECAY). A longer flow would also remove
# modes near a resonance, whose small divisors the matrix handles better. One oscillator has no such modes, and flows
# longer.
DECAY, DECAY_ALONE = 4.0, 16.0
# The greatest stop time, in units of 1/ω² of the fastest oscillator. Beyond it the flow's stiffness costs too much.
STIFFEST = 400.0


def stop_time(problem: FlowProblem) -> float:
    """Long enough to remove the modes that change the number of quanta, and no longer."""
    frequencies = problem.system.frame.frequencies
    steps = np.where((problem.k % 2).any(axis=0), 1, 2)  # an oscillator in which H is even moves by two quanta at once
    decay = DECAY if problem.dofs > 1 else DECAY_ALONE
    return float(min(decay / (steps * frequencies).min() ** 2, STIFFEST / frequencies.max() ** 2))


_MOST_PERMUTATIONS = 720  # the most that are tried, which is all those of six equal oscillators


def symmetries(system: System) -> np.ndarray:
    """The permutations (permutation, dof) of the oscillators that leave H and its unperturbed part unchanged.

    The identity is the first. Oscillators of equal frequency are permuted, and H is compared at 16 random points.
    """
    frequencies = system.frame.frequencies
    groups = [np.flatnonzero(frequencies == frequency) for frequency in np.unique(frequencies)]
    places = np.argsort(np.concatenate(groups))
    mixtures = product(*(islice(permutations(group), _MOST_PERMUTATIONS) for group in groups))
    candidates = [np.concatenate(mixture)[places] for mixture in islice(mixtures, _MOST_PERMUTATIONS)]

    random = np.random.default_rng(4)
    angles = random.uniform(-np.pi, np.pi, (system.dofs, 16))
    actions = system.actions[:, None] * random.uniform(0.5, 8.0, angles.shape)

    def energies(permutation: np.ndarray) -> np.ndarray:
        radii = list(np.sqrt(actions[permutation, None]))
        programs = (system.hamiltonian, system.unperturbed)
        return np.array([system.energy(jet_algebra(0, 0), angles[permutation], radii, program) for program in programs])

    unchanged = energies(candidates[0])
    allowed = 1e-13 * frequencies @ actions  # the rounding of H
    return np.array([candidates[0], *(o for o in candidates[1:] if (np.abs(energies(o) - unchanged) <= allowed).all())])
