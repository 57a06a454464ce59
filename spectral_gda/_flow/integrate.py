"""Stepping a flow in t, from t = 0 until it has a reason to stop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isfinite

import numpy as np

from spectral_gda._flow.adapt import LOOK_AHEAD, OVERHEAD, Accuracy, Adaptation, ModeChange
from spectral_gda._flow.equations.base import Equation, State
from spectral_gda._flow.equations.generating import GeneratingEquation
from spectral_gda._flow.equations.hamiltonian import HamiltonianEquation
from spectral_gda._flow.error import Errors, Truncation, estimate_errors
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.remainder import remainder
from spectral_gda._flow.schedule import Schedule
from spectral_gda._flow.stopping import Ending, Inspection, Stopping
from spectral_gda._numerics.fourier_series import root_mean_square
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.modes import locate, mode_set, transfer
from spectral_gda._numerics.stepper import StepFailure, Stepper
from spectral_gda._progress import announce_duration

EQUATIONS: dict[str, type[Equation]] = {"H": HamiltonianEquation, "S": GeneratingEquation}

# Called after each step with the time, and with the states and inspections so far.
Observer = Callable[[float, Sequence[State], Sequence[Inspection]], None]


class Breakdown(ArithmeticError):
    """The flow cannot be followed further. The message completes the sentence "It stopped because …"."""


@dataclass(frozen=True)
class Flow:
    """Which flow to follow."""

    problem: FlowProblem
    function: str  # "H" or "S"
    prescription: str
    schedule: Schedule


@dataclass(frozen=True)
class History:
    """What an integration leaves behind."""

    variables: JetVariables
    states: tuple[State, ...]  # at each of the schedule's times, up to the ending
    inspections: tuple[Inspection, ...]
    ending: Ending
    cause: str  # of a breakdown
    sizes: np.ndarray  # the greatest weighted size of each degree's terms
    distance: float  # by which those sizes are weighted
    widest: Lattice  # that of the largest mode set
    highest_harmonic: int
    excluded: float  # the largest mode that the cutoff, or the limit on their number, kept out
    steps: int
    work: float  # in multiplications


def integrate(
    flow: Flow,
    degrees: Sequence[int],
    accuracy: Accuracy,
    *,
    truncation: Truncation | None = None,
    lattice: Lattice | None = None,
    observe: Observer | None = None,
) -> History:
    """Follow `flow` at the first of `degrees`. A second, lower one is stepped beside it, to measure its truncation.

    `truncation` keeps that measurement, or brings an earlier one. The modes start from those of `lattice`, if given.
    """
    problem, schedule = flow.problem, flow.schedule
    integrator = FlowIntegrator(flow, degrees, accuracy, lattice)
    variables, adaptation = integrator.equations[0].variables, integrator.adaptation
    stopping, inspected, sampled = Stopping(schedule, problem.tolerance), set(schedule.inspected), set(schedule.sampled)
    states: list[State] = []
    inspections: list[Inspection] = []
    if observe:
        integrator.on_step = lambda time: observe(time, states, inspections)

    ending, cause, at_rest = None, "", None
    for time in schedule.times.tolist():
        try:
            now = [_coast(state, time) for state in at_rest] if at_rest else integrator.states(time)
        except Breakdown as breakdown:
            ending, cause = Ending.BREAKDOWN, str(breakdown)
            break
        states.append(now[0] if time in sampled else now[0].on_torus())
        if time not in inspected:
            continue
        left = remainder(problem, variables, now[0])
        by_degree = Errors(0.0, 0.0)
        if truncation and len(now) > 1:
            by_degree = truncation.measure(integrator.equations, now, left, adaptation.sizes)
        elif truncation:
            by_degree = truncation.at(time, adaptation.sizes)
        errors = estimate_errors(problem, by_degree, integrator.step_error, adaptation.neglected, integrator.excluded)
        inspections.append(Inspection(now[0], left, errors))
        if ending := stopping(inspections[-1], adaptation.allowed):
            break
        at_rest = at_rest or (now if stopping.at_rest else None)
    assert ending is not None
    modes = (integrator.widest, integrator.highest_harmonic, integrator.excluded)
    totals = (adaptation.sizes, accuracy.distance, *modes, integrator.steps, integrator.work)
    return History(variables, tuple(states), tuple(inspections), ending, cause, *totals)


def _coast(state: State, time: float) -> State:
    """A later state of a flow that has come to rest. What little is left decays by the first-order law."""
    fade = np.exp(-np.maximum(state.decay, 0.0) * (time - state.time))
    hamiltonian = state.hamiltonian * fade
    later = state._replace(time=time, hamiltonian=hamiltonian, generator=state.generator * fade * (state.decay > 0))
    if state.jets is not state.hamiltonian:
        return later
    return later._replace(jets=hamiltonian, residual=root_mean_square(hamiltonian[0, 1:]))


# A set of more than this many modes is running away if it doubles while t does.
FEW_MODES = 100
# A change of the modes is charged as this many evaluations.
CHANGE_COST = 8
# The stepper's origin of log t, in decay times of the fastest mode. From 0.3 to 1 the steps are equally few.
ORIGIN = 0.5
# A probe of H that takes more evaluations than this between two inspections is creeping up to a singularity. Random
# systems that converge take up to half as many. With one angle some take more, and there an evaluation costs little.
CREEPING = 200
# For a forecast: an integration takes about this many evaluations at its widest, at this rate of work.
USUAL_EVALUATIONS, WORK_PER_SECOND = 150, 3e9
# A margin on the root sum of squares of the steps' errors, some of which have the same sign.
STEP_MARGIN = 2


class FlowIntegrator:
    """Steps the equations of all the degrees as one system, on the modes that the first of them needs."""

    def __init__(self, flow: Flow, degrees: Sequence[int], accuracy: Accuracy, lattice: Lattice | None) -> None:
        self.problem = problem = flow.problem
        absolute = accuracy.absolute * (problem.s_tightening if flow.function == "S" else 1.0)
        accuracy = accuracy._replace(absolute=max(absolute, problem.rounding / 4))
        variables = [problem.variables(degree) for degree in degrees]
        initial = problem.initial(variables[0], accuracy.absolute)
        reference = problem.reference(flow.prescription, variables[0], initial)
        if lattice is None or (locate(initial.k, lattice.k) < 0).any():
            lattice = self._lattice(initial.k if lattice is None else mode_set(initial.k, lattice.k))
        self.equations = [EQUATIONS[flow.function](problem, each, lattice, reference) for each in variables]
        self._rows = [slice(*ends) for ends in pairwise(np.cumsum([0, *(each.jets.size for each in variables)]))]
        self._terms = np.concatenate([np.arange(each.jets.size) for each in variables])

        first = self.equations[0]
        y = first.pack(transfer(initial.coefficients, initial.k, lattice.k) * (flow.function == "H"))
        is_watched = accuracy.relative and flow.function == "H" and problem.dofs > 1 and not problem.unbound
        self._patience = CREEPING if is_watched else np.inf
        self._with_generator = flow.schedule.parts > 1  # only then is G sampled, for S
        self._limit = np.inf if flow.schedule.open else flow.schedule.end
        with np.errstate(all="ignore"):
            decay = first.decay(y)
            self.stepper = Stepper(self._rhs, y[self._terms], *self._by_column(decay), ORIGIN / (decay.max() or 1.0))
            self.adaptation = Adaptation(first, y, accuracy, self._limit)
        self.widest, self.highest_harmonic, self.work = lattice, int(np.abs(lattice.k).max()), 0.0
        self.on_step: Callable[[float], None] = lambda time: None
        self._dropped, self.steps, self._is_announced = initial.dropped, 0, False
        self._counts = [(0.0, len(lattice.k))]  # when each mode set came into use, and its size

    @property
    def step_error(self) -> float:
        return STEP_MARGIN * self.stepper.error * self.adaptation.accuracy.absolute

    @property
    def excluded(self) -> float:
        """The largest mode that the cutoff, or the limit on their number, has kept out."""
        return max(self._dropped, self.adaptation.excluded)

    def states(self, time: float) -> list[State]:
        """The state of each equation at `time`, which must not be earlier than the last one asked for."""
        with np.errstate(all="ignore"):  # a step that is too long may overflow, and is then tried again
            last = self.stepper.evaluations + self._patience
            while self.stepper.time < time:
                if self.stepper.evaluations > last and self.stepper.time > self.adaptation.time_scale:
                    raise Breakdown("the flow became too stiff to follow")
                self._step(time)
            y = self.stepper.interpolate(time)
            states = [
                equation.state(time, y[rows], with_generator=self._with_generator)
                for equation, rows in zip(self.equations, self._rows, strict=True)
            ]
        if not isfinite(states[0].residual + states[0].rate):
            raise Breakdown("the flow became singular")
        return states

    def _rhs(self, time: float, y: np.ndarray) -> np.ndarray:
        if len(self.equations) == 1:
            return self.equations[0].rhs(y)
        return np.concatenate((self.equations[0].rhs(y[self._rows[0]]), self.equations[1].rhs(y[self._rows[1]])))

    def _step(self, target: float) -> None:
        stepper, evaluations = self.stepper, self.stepper.evaluations
        if self.adaptation.review_is_due(self.steps, stepper.time):
            self._review()
        try:
            stepper.step(min(self._limit, LOOK_AHEAD * target))
        except StepFailure:
            raise Breakdown("the flow became singular") from None
        self.steps += 1
        self._charge(stepper.evaluations - evaluations)
        self.on_step(stepper.time)

    def _charge(self, evaluations: int) -> None:
        for equation in self.equations:
            self.work += evaluations * (equation.cost + OVERHEAD)
        if self.work > self.problem.budget:
            raise Breakdown("the flow became too stiff to follow")

    def _announce(self) -> None:
        """Say so, once, if the modes in use make this a long integration."""
        work = self.work + USUAL_EVALUATIONS * sum(equation.cost for equation in self.equations)
        seconds = min(work, self.problem.budget) / WORK_PER_SECOND
        self._is_announced = self._is_announced or announce_duration("The flow", seconds)

    def _review(self) -> None:
        """Bring the weights, the modes and the decay rates up to date."""
        stepper, equation, y = self.stepper, self.equations[0], self.stepper.y[self._rows[0]]
        weights, decay = self.adaptation.weights(equation, y), equation.decay(y)
        stepper.row_weights = weights[self._terms]
        # The forcing of a mode that is still missing grows with t, which the first steps multiply several times over.
        weights = weights * (1 + stepper.step_size / (stepper.time or np.inf))
        change = self.adaptation.modes(equation, stepper.time, y, decay, weights)
        while change is not None:
            self._change_modes(change)
            equation, y = self.equations[0], stepper.y[self._rows[0]]
            decay = equation.decay(y)
            # Two missing modes can share a bin, so the second shows only on the next lattice. No mode goes out again
            # here, or two sets could take turns for ever.
            more = self.adaptation.modes(equation, stepper.time, y, decay, weights) if len(change.added) else None
            change = ModeChange(np.arange(len(equation.k)), more.added) if more and len(more.added) else None
        stepper.retune(decay.repeat(equation.columns))

    def _change_modes(self, change: ModeChange) -> None:
        k = np.concatenate((self.equations[0].k[change.kept], change.added))
        if len(k) > self.problem.most_modes:
            raise Breakdown(f"it needed more than {self.problem.most_modes} modes")
        time = self.stepper.time
        earlier = max(count for since, count in self._counts if since <= time / 2)
        if time > self.adaptation.time_scale and len(k) > max(2 * earlier, FEW_MODES):
            raise Breakdown("its spectrum ran away to high modes")
        self._counts.append((time, len(k)))
        self._charge(CHANGE_COST)
        old, lattice = self.equations[0], self._lattice(k)
        self.equations = [equation.on(lattice) for equation in self.equations]
        self._announce()
        self.widest = max(self.widest, lattice, key=lambda each: len(each.k))
        self.highest_harmonic = max(self.highest_harmonic, int(np.abs(k).max()))
        columns = np.concatenate((change.kept, np.full(len(change.added), -1)))
        if old.columns == 2:
            columns = (2 * columns[:, None] + (0, 1)).ravel()
        decay = self.equations[0].decay(self.stepper.y[self._rows[0]].take(columns, axis=1))
        self.stepper.move(columns, *self._by_column(decay))

    def _by_column(self, decay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The decay rate and the weight of each column of y."""
        first = self.equations[0]
        return decay.repeat(first.columns), first.weights.repeat(first.columns)

    def _lattice(self, k: np.ndarray) -> Lattice:
        return Lattice(k, strong=self.problem.strongest)
