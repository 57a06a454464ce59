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

# The flow that makes the basis. The slowest mode that belongs to no resonance falls by exp(-DECAY). A longer flow would
# also remove modes near a resonance, whose small divisors the matrix handles better. One oscillator has no such modes.
DECAY, DECAY_ALONE = 4.0, 16.0
STIFFEST = 400.0  # the greatest stop time, in units of 1/ω² of the fastest oscillator
# By degrees of freedom: the first jet degree and the highest, and the modes for four digits. Only a flow that is
# breaking down comes near those, and the search meets many such flows at the rim of a well.
DEGREES, MOST_MODES = ((7, 11), (6, 8), (5, 6), (4, 5)), (150, 500, 700, 3000)
SHARE = 0.1  # of the tolerance for one step, and of a run's limit on work for one flow
_MOST_PERMUTATIONS = 720  # all those of six equal oscillators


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
        self, problem: FlowProblem, function: str, degree: int, tolerance: float, times: np.ndarray | None = None
    ) -> History:
        """The flow of "H" or "S", with states at `times`: by default, at 0 and at the stop time."""
        digits = np.log10(self.quantum / tolerance)
        most_modes = int(MOST_MODES[: self.dofs][-1] * max(1.0, digits / 4) ** min(self.dofs, 3))
        times = np.array([0.0, self.stop_time]) if times is None else times
        problem = problem.limited_to(most_modes, SHARE * problem.budget)
        flow = Flow(problem, function, "unperturbed", Schedule(times, times, self.stop_time, open=False))
        return integrate(flow, [degree], Accuracy(SHARE * tolerance))


def require_oscillators(case: Case) -> None:
    reasons = {
        "angle": "its momentum is quantised in whole steps from minus to plus infinity, and tunnelling couples the two "
        "senses of rotation, which no single torus describes",
        "unbound": "its motion is not confined, so its spectrum is continuous (for scattering, see `reflection`)",
    }
    for coordinate in case.coordinates:
        if coordinate.kind != "oscillator":
            raise CaseError(
                f"Levels are computed for oscillators only, at J = ħ(n + ½). {coordinate.name} is of kind "
                f'"{coordinate.kind}": {reasons.get(coordinate.kind, "it has no such ladder")}.'
            )


def require_minimum(case: Case, frequencies: np.ndarray) -> None:
    if (frequencies < 0).any():
        raise CaseError(
            f"The equilibrium is not a minimum of H: moving along {case.coordinates[np.argmin(frequencies)].name} "
            "lowers the energy, so there is no lowest level. If there is a well elsewhere, put `start` in it."
        )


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


def stop_time(problem: FlowProblem) -> float:
    """Long enough to remove the modes that change the number of quanta, and no longer."""
    frequencies = problem.system.frame.frequencies
    steps = np.where((problem.k % 2).any(axis=0), 1, 2)  # an oscillator in which H is even moves by two quanta at once
    decay = DECAY if problem.dofs > 1 else DECAY_ALONE
    return float(min(decay / (steps * frequencies).min() ** 2, STIFFEST / frequencies.max() ** 2))


def symmetries(system: System) -> np.ndarray:
    """The orders (order, dof) of the oscillators that leave H and its unperturbed part alone. The first is theirs."""
    frequencies = system.frame.frequencies
    groups = [np.flatnonzero(frequencies == frequency) for frequency in np.unique(frequencies)]
    places = np.argsort(np.concatenate(groups))
    mixtures = product(*(islice(permutations(group), _MOST_PERMUTATIONS) for group in groups))
    orders = [np.concatenate(mixture)[places] for mixture in islice(mixtures, _MOST_PERMUTATIONS)]

    random = np.random.default_rng(4)
    angles = random.uniform(-np.pi, np.pi, (system.dofs, 16))
    actions = system.actions[:, None] * random.uniform(0.5, 8.0, angles.shape)

    def energies(order: np.ndarray) -> np.ndarray:
        radii = list(np.sqrt(actions[order, None]))
        programs = (system.hamiltonian, system.unperturbed)
        return np.array([system.energy(jet_algebra(0, 0), angles[order], radii, program) for program in programs])

    unchanged = energies(orders[0])
    allowed = 1e-13 * frequencies @ actions
    return np.array([orders[0], *(o for o in orders[1:] if (np.abs(energies(o) - unchanged) <= allowed).all())])
