"""Bringing a flow within its tolerance.

At each degree a *probe* comes first: a coarse integration at that degree and a higher one together, which measures the
truncation error and finds how far the flow gets. Only a degree that passes is then integrated accurately. The outcome
at a degree depends on nothing that came before, so giving that degree repeats the result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from spectral_gda._flow.adapt import MODE_SIZE, Accuracy
from spectral_gda._flow.degree import GAIN, degrees_needed, next_degree
from spectral_gda._flow.error import Truncation, decline
from spectral_gda._flow.integrate import STEP_MARGIN, Flow, History, Observer, integrate
from spectral_gda._flow.problem import FlowProblem
from spectral_gda._flow.stopping import FAINT, Ending, Inspection, answer
from spectral_gda._numerics.orders import Trial, best_trial, raise_order

# Beside a torus that did not converge, the search starts this low. That finds a breakdown for a fraction of the work.
DOUBTFUL_DEGREE = 4
# The part of the tolerance that truncation may take. The rest is for steps and modes, whose accuracy is cheaper.
TRUNCATION_SHARE = 0.8

Observers = Callable[[Flow, int, str], Observer | None]  # for an integration, given its degree and its name


class Outcome(NamedTuple):
    flow: Flow
    truncation: Truncation
    probe: History
    accurate: History | None = None

    @property
    def history(self) -> History:
        return self.accurate or self.probe

    @property
    def arrived(self) -> bool:
        """Whether the probe reached the last time, or the flow's limit."""
        ending, last = self.probe.ending, self.probe.inspections[-1]
        return ending is Ending.TIME or (ending is Ending.DECAYED and not last.remainder.trapping)

    @property
    def final(self) -> Inspection:
        return answer(self.history.inspections, self.history.ending, self.flow.problem.tolerance)


def solve_to_tolerance(flow: Flow, degree: int | None, first_degree: int | None, observers: Observers) -> Outcome:
    """The flow at `degree`, or else at a low one that meets the tolerance, from `first_degree` on.

    Probe a degree, and integrate it accurately if it is the best so far and asks for no higher one. While truncation is
    too large, raise the degree by as much as its decline suggests. Stop when that gains little, and take the best.
    """
    trials: list[Trial[Outcome]] = []

    def attempt(degree: int) -> Trial[Outcome]:
        lower = trials[-1].result if trials else None
        trial = _assess(_probe(flow, degree, observers), lower)
        if trial.next_order == degree and all(trial.error < each.error for each in trials):
            trial = _assess(_integrate(trial.result, observers), lower)
        trials.append(trial)
        return trial

    highest = degree or flow.problem.limits.degree
    guess = _guess_degree(flow.problem)
    first = degree or min(min(guess, DOUBTFUL_DEGREE) if first_degree == 0 else max(guess, first_degree or 0), highest)
    # The error does not fall evenly with the degree, so where degrees are cheap one poor gain is not final.
    patience = max(1, 4 - flow.problem.dofs)
    outcome = best_trial(raise_order(attempt, first, highest, patience=patience, gain=GAIN)).result
    return outcome if outcome.accurate else _integrate(outcome, observers)


# With each degree the error falls by about DECLINE × displacement^¾. That holds to a factor of two for random coupled
# oscillators. It errs on the slow side, since a degree too many costs less than a second probe.
DECLINE = 0.18


def _guess_degree(problem: FlowProblem) -> int:
    """The terms fall with their degree about as the powers of the torus's displacement do, and half as fast alone."""
    ratio = DECLINE * min(problem.displacement, 1.0) ** 0.75 * (2 if problem.dofs == 1 else 1)
    guess = degrees_needed(problem.residual / (TRUNCATION_SHARE * problem.tolerance), ratio) - 1
    return max(2, min(guess, problem.limits.first_degree))


# The relative accuracy of each degree's terms in a probe. It gives the gap between two degrees to about a fifth.
PROBE_ACCURACY = 3e-3


def _probe(flow: Flow, degree: int, observers: Observers) -> Outcome:
    # With one angle the flow works on far stronger perturbations, where a single degree gains too little to measure.
    higher = degree + (1 if flow.problem.dofs > 1 else 2)
    problem, truncation = flow.problem.limited_to(flow.problem.most_modes, flow.problem.budget / 4), Truncation(degree)
    coarse = replace(flow, problem=problem, schedule=flow.schedule.thinned())
    accuracy = Accuracy(problem.tolerance, PROBE_ACCURACY)
    observe = observers(flow, higher, f"{flow.function}, trying degree {degree}")
    history = integrate(coarse, [higher, degree], accuracy, truncation=truncation, observe=observe)
    return Outcome(flow, truncation, history)


def _integrate(probed: Outcome, observers: Observers) -> Outcome:
    """The accurate integration, as far as the probe found it worth going."""
    flow, best, degree = probed.flow, probed.final, probed.truncation.degree
    tolerance, errors = flow.problem.tolerance, best.errors.modes
    # The steps and modes get what truncation leaves of the tolerance.
    room = tolerance - min(errors.truncation, TRUNCATION_SHARE * tolerance)
    if probed.probe.ending not in (Ending.DECAYED, Ending.TIME):
        flow = replace(flow, schedule=flow.schedule.until(best.state.time))
    if not probed.arrived:
        room = max(room, FAINT * best.uncertainty)
    observe = observers(flow, degree, f"{flow.function}, degree {degree}")

    def run(step_error: float) -> Outcome:
        accuracy = Accuracy(step_error, distance=probed.truncation.distance)
        lattice = probed.probe.widest if probed.arrived else None
        history = integrate(flow, [degree], accuracy, truncation=probed.truncation, lattice=lattice, observe=observe)
        return probed._replace(accurate=history)

    # There will be up to four times the probe's steps. Each makes half the error that it may, and they add in squares.
    step_error = room / (STEP_MARGIN * probed.probe.steps**0.5 + MODE_SIZE + 1)
    outcome = run(step_error)
    errors, left = outcome.final.errors.modes, outcome.final.remainder.total * flow.schedule.open
    spent, over = errors.steps + errors.small_modes, errors.total + left - tolerance
    return run(step_error * (1 - over / spent) / 2) if 0 < over < GAIN * spent else outcome


# Truncation is not lessened below this fraction of what the flow has left undone, which a higher degree cannot mend.
RESOLVED = 1e-2


def _assess(outcome: Outcome, lower: Outcome | None) -> Trial[Outcome]:
    """A higher degree is of use only while truncation is a notable part of the uncertainty.

    How far to go is judged from the sizes of the terms, or from the gain over a `lower` degree if that promises more.
    """
    final, problem, schedule = outcome.final, outcome.flow.problem, outcome.flow.schedule
    errors, left = final.errors.modes, final.remainder.total * (schedule.open or final.state.time < schedule.end)
    others = (RESOLVED * left, errors.rounding, errors.excluded_modes)
    excess = errors.truncation / max(TRUNCATION_SHARE * problem.tolerance, *others)
    if outcome.probe.ending is Ending.BREAKDOWN:  # higher degrees only break down sooner, and at a greater cost
        excess = 0.0
    degree, ratio = outcome.truncation.degree, decline(outcome.probe.sizes, outcome.truncation.distance)
    if lower and (before := lower.final.errors.modes.truncation):
        ratio = min(ratio, (errors.truncation / before) ** (1 / (degree - lower.truncation.degree)))
    lasting = errors.truncation + errors.excluded_modes + errors.rounding + left  # the rest depends on the steps
    excess *= errors.total + left > problem.tolerance
    return Trial(outcome, degree, lasting, next_degree(degree, excess, ratio, problem.dofs))
