"""Following a torus along a path of problems: from the linear motion, or from a neighbour."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori.choice import Choice
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.family import Family, with_normals
from spectral_gda._tori.frame import Frame
from spectral_gda._tori.gauge import exact_resonances, smoothest
from spectral_gda._tori.invariance import COARSE, NEAR_ROUNDING, Defect
from spectral_gda._tori.newton import Attempt, Budget, advanced, after_plain_steps, pruned, refine, with_clock_momenta
from spectral_gda._tori.origin import TorusProblem, problem_near
from spectral_gda._tori.start import Start
from spectral_gda._tori.step import AIM

Known = list[tuple[float, Embedding]]  # the last few tori, each with its fraction of the way
# The problem at a fraction of the way and a guess for it, given the known tori and, for a tangent, the last twist.
Stage = Callable[[float, Known, np.ndarray | None], tuple[TorusProblem, Embedding]]


class Followed(NamedTuple):
    attempt: Attempt | None  # the best one at the end of the path
    fraction: float  # of the way, up to which there were tori
    last: Attempt | None  # the torus there
    beyond: Attempt | None  # the failure nearest to it


# A path has at most this many stages. From a neighbour it has fewer, since more would cost as much as starting afresh.
MOST_STAGES, WARM_STAGES = 100, 4
# A guess with a larger defect is not worth a step of Newton's method: from the linear motion, and from known tori.
HOPELESS = 3.0, 0.6


def follow(stage: Stage, goal: Callable[[TorusProblem], float], budget: Budget, most: int = MOST_STAGES) -> Followed:
    """Follow a path of problems from the fraction 0 to 1.

    Guess the torus one step ahead, at first at the very end, and refine it: coarsely on the way, and to the `goal` at
    the end. After a success lengthen the step, as far as the guess was good, and after a failure shorten it. Give up
    when the work is spent, or when the steps have become too short to get there.
    """
    known: Known = []
    done, step, best, last, beyond = 0.0, 1.0, None, None, None
    aim = AIM  # the defect of a guess for which steps are planned
    was_resonant = False
    for _ in range(most):
        fraction = min(done + step, 1.0)
        problem, defect = _predicted(stage, fraction, known, last)
        defect = with_clock_momenta(defect, budget.modes) if defect and not known else defect
        coarse = max(COARSE * problem.reach, goal(problem))
        attempt, size = None, np.inf if defect is None else defect.size
        if defect and size <= HOPELESS[bool(known)]:
            if known or fraction < 1:
                attempt = refine(defect, coarse, budget)
            else:
                attempt = refine(after_plain_steps(defect, goal(problem), budget), goal(problem), budget)
            # A hard torus is coarse at first at the end too, or the errors of its first steps would stay as modes.
            if known and fraction == 1 and attempt.is_close:
                attempt = refine(attempt.defect, goal(problem), budget)
        if defect and fraction == 1 and (attempt or best is None):
            at_end = attempt or Attempt(Frame(defect), "stalled")
            best = min(best or at_end, at_end, key=_rank)

        # A long first step can itself distort the torus along a resonance that H does not excite. A shorter one tells.
        is_doubtful = bool(attempt and attempt.end == "resonant" and fraction < 1 and not known and not was_resonant)
        was_resonant |= is_doubtful
        if attempt and attempt.is_close and not is_doubtful:
            if fraction == 1:
                return Followed(best, 1.0, attempt, None)
            step = (fraction - done) * float(np.clip((aim / size) ** (1 / (len(known) + 1)), 1.0, LONGEST_CHANGE))
            known = [*known[1 - PREDICTOR :], (fraction, problem.field.aligned(_to_go_on_from(attempt.frame, coarse)))]
            done, last = fraction, attempt
        else:
            step = (fraction - done) / (2.0 if known else float(np.clip(size, *FIRST_CUTS)))
            beyond = attempt or beyond
            if attempt and known and _is_too_resonant(attempt, (1 - done) / step):
                break
            if attempt and known and attempt.end != "resonant":  # Newton's method reaches less far than was thought
                aim = min(aim, size / LONGEST_CHANGE)
        if budget.left <= 0 or _is_too_short(step, done, problem.rank, has_failed=done < fraction):
            break
    return Followed(best, done, last, beyond)


# A guess is the polynomial through this many tori. A higher degree would magnify the errors of the coarse ones.
PREDICTOR = 3
# The first step is cut by the size of its defect, within these factors. The linear motion may hold only far below.
FIRST_CUTS = 6.0, 1000.0
# A step grows by at most this factor.
LONGEST_CHANGE = 3.0


def _predicted(stage: Stage, fraction: float, known: Known, last: Attempt | None) -> tuple[TorusProblem, Defect | None]:
    """The problem at a fraction of the way, and the defect of a guess that uses the last torus's tangent if it can."""
    problem, defect = _guessed(*stage(fraction, known, last.frame.twist if last else None))
    if len(known) > 1 and (defect is None or defect.size > HOPELESS[1]):
        return _guessed(*stage(fraction, known, None))  # rounding may have spoilt the tangent
    return problem, defect


# Tori that allow no step longer than this fraction of the way are about to end.
SHORTEST = 0.03
# Steps that fail at this fraction of the way that is done have stopped growing, and will not cover a long way.
CREEPING = 0.15


def _is_too_short(step: float, done: float, rank: int, *, has_failed: bool) -> bool:
    # Only one angle has tori right up to a separatrix, so only there do short steps pay, and only near the end.
    way = done if rank > 1 else min(done, 1 - done)
    is_creeping = has_failed and step < min(CREEPING * done, SHORTEST * (1 - done))
    return is_creeping or step < max(SHORTEST * way, EPSILON)


# At an exact resonance, a torus passes on to the next guess only the modes that it needs for this defect.
FILTERED = 3e-3


def _to_go_on_from(frame: Frame, coarse: float) -> Embedding:
    """The torus of a stage that is done, with its derivatives by the actions."""
    defect = frame.defect
    # At an exact resonance the faint modes are mostly errors, which would grow with every stage. A drive's are not.
    if len(exact_resonances(defect.torus)) and not len(defect.problem.field.drivers):
        return smoothest(pruned(defect, with_normals(frame), FILTERED), defect.units.sizes)
    # The step that is at hand costs little, but from a defect at rounding it would only add noise.
    blurred = defect.size <= NEAR_ROUNDING * defect.noise
    return with_normals(frame) if blurred else advanced(frame, coarse / 10)


# The work allowed for the rest of a path that resonances have begun to block. Few such paths get through.
RESONANT_WORK = 1e5


def _is_too_resonant(failure: Attempt, stages: float) -> bool:
    """Whether resonances spoilt a stage, and so many more as these would cost too much."""
    frame = failure.frame
    costly = stages * frame.defect.lattice.size > RESONANT_WORK
    return costly and frame.is_hindered


def _guessed(problem: TorusProblem, guess: Embedding) -> tuple[TorusProblem, Defect | None]:
    sound = np.isfinite(guess.series).all() and (guess.actions[guess.oscillates] > 0).all()
    return problem, Defect(problem, guess) if sound else None


def _rank(attempt: Attempt) -> tuple[bool, bool, float]:
    return not attempt.is_close, attempt.end != "resonant", attempt.defect.size


def from_rest(start: Start, choice: Choice, actions: np.ndarray) -> Stage:
    """The oscillators' actions grow from zero. So does the perturbation, if that alone would not make H integrable.

    `choice` holds all the oscillators' actions, and `actions` has a guess for the angles' momenta that it leaves free.
    """
    field, whole = start.field, start.torus(actions)
    whole = replace(whole, frequencies=np.where(np.isnan(choice.frequencies), whole.frequencies, choice.frequencies))

    def stage(fraction: float, known: Known, twist: np.ndarray | None) -> tuple[TorusProblem, Embedding]:
        here = start.lifted(np.where(field.oscillates, fraction * actions, actions))
        if twist is not None and start.is_exact:
            rates = (here - known[-1][1].actions) / (fraction - known[-1][0])
            known = _with_tangent(known, rates, twist)
        guess = _extrapolated(known or [(0.0, whole)], fraction, here)
        if len(known) == 1:
            # The linear torus gives a second point. But it is no limit for the derivatives by the actions, nor for the
            # modes that are odd in several oscillators, once they are stretched.
            line = _extrapolated([(0.0, whole), *known], fraction, here)
            single = (guess.k[:, field.oscillates] & 1).sum(axis=1) <= 1
            guess = guess.moved(single * (line.coefficients - guess.coefficients), line.frequencies - guess.frequencies)
        guess = guess.at_actions(np.where(choice.held[: field.dofs] & ~field.oscillates, here, guess.actions))
        problem = problem_near(start, choice.with_actions(here), guess)
        if fraction < 1 and not start.is_exact:
            problem = replace(problem, coupling=fraction, integrable=start.integrable)
        return problem, guess

    return stage


def from_neighbour(family: Family, choice: Choice) -> Stage:
    """The numbers that `choice` holds go from the neighbour's to its own, along a straight line."""
    torus = family.torus
    mismatch = choice.mismatch(torus.actions, torus.frequencies, family.energy)
    change = choice.change(mismatch, torus.frequencies, family.twist)

    def stage(fraction: float, known: Known, twist: np.ndarray | None) -> tuple[TorusProblem, Embedding]:
        here, actions = Choice(choice.values - (1 - fraction) * mismatch), torus.actions + fraction * change
        if known:
            known = [(0.0, torus), *known][-PREDICTOR:]
            if twist is not None:
                known = _with_tangent(known, choice.change(mismatch, known[-1][1].frequencies, twist), twist)
            actions = _weights(known, fraction) @ np.array([each.actions for _, each in known])
            guess = _extrapolated(known, fraction, actions)
        else:
            guess = torus.along(fraction * change, family.twist)
        guess = replace(guess, frequencies=np.where(np.isnan(here.frequencies), guess.frequencies, here.frequencies))
        return problem_near(family.problem.origin, here, guess), guess

    return stage


# The tangent is sampled this fraction of the last step behind the last torus.
TANGENT = 1e-4


def _with_tangent(known: Known, rates: np.ndarray, twist: np.ndarray) -> Known:
    """The known tori and one just behind the last, on its tangent. `rates` are those of the actions along the way."""
    fraction, torus = known[-1]
    back = TANGENT * (fraction - (known[-2][0] if len(known) > 1 else 0.0))
    # At an exact resonance, as in Kepler's problem, many tori have the same actions. A polynomial through several
    # would magnify whatever they differ by, from stage to stage.
    return [
        *known[: 0 if len(exact_resonances(torus)) else -1],
        (fraction - back, torus.along(-back * rates, twist)),
        known[-1],
    ]


def _extrapolated(known: Known, fraction: float, actions: np.ndarray) -> Embedding:
    """The torus at `fraction`, by the polynomial through the known ones, each stretched to these `actions`.

    The derivatives by the actions are too rough for that, and follow a straight line.
    """
    newest = known[-1][1]
    tori = [each.on_modes(newest.k).stretched(actions / each.actions) for _, each in known]
    weights = _weights(known, fraction)
    ends = [-3, -1] if len(known) > 2 else [-1]  # the one between may be on the tangent
    series = np.tensordot(_weights([known[n] for n in ends], fraction), [tori[n].series for n in ends], 1)
    series[0] = np.tensordot(weights, [each.coefficients for each in tori], 1)
    return replace(newest, series=series, frequencies=weights @ [each.frequencies for each in tori])


def _weights(known: Known, fraction: float) -> np.ndarray:
    """Lagrange's, for the value at `fraction`."""
    nodes = np.array([each for each, _ in known])
    return np.array([np.prod((fraction - nodes[nodes != s]) / (s - nodes[nodes != s])) for s in nodes])
