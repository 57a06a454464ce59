"""Give one problem to `find_torus`, and judge what comes back."""

import time
import warnings
from dataclasses import dataclass, field

import numpy as np

import spectral_gda as gda
from tests.tori.judging.families import build, family_of
from tests.tori.judging.problem import EPSILON

QUANTITIES = ("energy", "frequencies", "actions", "level", "trajectory")
NUMBERS = 1e-6  # the relative error allowed in frequencies and actions
POINTS = 1e-5  # and in points: ten times the root mean square that the default tolerance allows
LEAST_RANGE = 1e-3  # of its typical size, for a variable that hardly moves


@dataclass
class Outcome:
    seed: int
    family: str
    label: str
    has_torus: bool | None  # None if undecided
    status: str = "solved"  # or "warned", "refused", "false" or "crashed"
    seconds: float = 0.0
    judging_seconds: float = 0.0
    ratios: dict = field(default_factory=dict)  # each error over its bound
    faults: list = field(default_factory=list)
    message: str = ""


def case_of(problem):
    case = gda.load_case({"hamiltonian": problem.formula, "coordinates": problem.coordinates})
    return case.replace(**(problem.choice or {"actions": problem.actions.tolist()}))


def judge(seed, solve=gda.find_torus):
    began = time.process_time()
    problem = build(seed)
    has_torus = False if problem.impossible else True if problem.answer else None
    outcome, torus = Outcome(seed, family_of(seed), problem.label, has_torus), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solving = time.process_time()
        try:
            torus = solve(case_of(problem))
        except (gda.NoTorusError, gda.CaseError) as error:
            outcome.status, outcome.message = "refused", str(error)
        except Exception as error:
            outcome.status, outcome.message = "crashed", repr(error)
        outcome.seconds = time.process_time() - solving
    if torus is not None:
        if caught:
            outcome.status, outcome.message = "warned", str(caught[0].message)
        outcome.ratios, outcome.faults = _examine(problem, torus, np.random.default_rng(seed))
        if any(issubclass(warning.category, gda.ConvergenceWarning) for warning in caught):
            outcome.faults = [fault for fault in outcome.faults if fault not in QUANTITIES[1:]]
        if outcome.faults:
            outcome.status = "false"
    outcome.judging_seconds = time.process_time() - began - outcome.seconds
    return outcome


@np.errstate(all="ignore")
def _examine(problem, torus, random):
    if problem.impossible:
        return {}, ["there is no torus"]
    angles = random.uniform(0, 2 * np.pi, (48, len(problem.actions)))
    points = np.hstack(torus.point(angles)).T
    ratios = _numbers(problem, torus) | _points(problem, torus, angles, points)
    faults = [quantity for quantity, ratio in ratios.items() if not ratio <= 1]
    for name, row in zip(problem.coordinates, points, strict=False):
        low, high = problem.limits.get(name, (-np.inf, np.inf))
        if not ((low < row) & (row < high)).all():
            faults.append(f"{name} is out of its range")
    return {quantity: float(np.nan_to_num(ratio, nan=1e300)) for quantity, ratio in ratios.items()}, faults


def _numbers(problem, torus):
    shift = torus.actions - problem.actions
    ratios = {"actions": np.abs(shift).max() / (NUMBERS * np.abs(problem.actions).max() or 1e-300)}
    if answer := problem.answer:
        # A chosen torus has actions of its own, to which the answer is carried along its tangent.
        bend = np.abs(answer.frequencies).max() * (shift**2 / np.abs(problem.actions))[shift != 0].sum()
        error = torus.energy - answer.energy - answer.frequencies @ shift
        ratios["energy"] = abs(error) / (torus.energy_error + answer.energy_error + bend or 1e-300)
        bounds = NUMBERS * np.abs(answer.frequencies) + answer.frequency_errors
        ratios["frequencies"] = (np.abs(torus.frequencies - answer.frequencies) / bounds).max()
    return ratios


def _points(problem, torus, angles, points):
    motion, dofs = problem.motion, len(problem.actions)
    ranges = np.ptp(points, axis=1) + LEAST_RANGE * problem.sizes
    # The rounding of the points moves H too. Under a drive, the momentum T holds the energy of the forced motion.
    rounding = EPSILON * (
        abs(torus.energy) + np.abs(motion.gradient(points, range(2 * dofs)) * points).sum(axis=0).max()
    )
    scale = np.abs(torus.actions * torus.frequencies).sum() + (np.ptp(points[-1]) if "t" in problem.coordinates else 0)
    bound = POINTS * scale + 64 * rounding
    level = np.abs(motion.energy(points) - torus.energy).max() / (bound or 1e-300)

    times = np.linspace(0, 2 * np.pi / np.abs(torus.frequencies).max(), 8)[1:]
    gaps = motion.trajectory(points[:, 0], times, problem.sizes, 1e-12)
    gaps -= np.hstack(torus.point(angles[0] + times[:, None] * torus.frequencies)).T
    for row, entry in zip(gaps, problem.coordinates.values(), strict=False):
        if period := entry.get("period"):
            row -= period * np.round(row / period)
    return {"level": level, "trajectory": (np.abs(gaps) / ranges[:, None]).max() / POINTS}
