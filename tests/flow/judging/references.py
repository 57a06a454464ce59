"""The plain flow of a draft, refined until two runs agree, and kept on disk."""

import hashlib
import os
from pathlib import Path

import numpy as np

from tests.flow.judging.angles import separate_models
from tests.flow.judging.plain_flow import PlainFlow, Survey
from tests.flow.judging.series import Grid

VERSION = 2  # Raise it after any change to how a reference is made, so that no cache serves the old ones.
ROUND = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8])
DEGREES = {1: (6, 10, 14, 18, 24), 2: (3, 5, 7, 9, 11), 3: (3, 4, 6, 8)}
# For one flow at all its degrees, counted in values transformed. It takes a few seconds. Three degrees of freedom
# would need far more to be followed to the end, so they get enough for the early times.
MOST_WORK = {1: 1e8, 2: 2.2e8, 3: 8e7}
UNIFORM_WIDTH = 0.02  # δ of the uniform generator, as a fraction of the frequencies' scale


def cached(folder, key, make, serves=lambda _: True):
    """The dictionary of arrays that `make` returns, from `folder` if it is there and still `serves`."""
    if folder is None:
        return make()
    path = Path(folder) / f"{hashlib.sha256(repr((VERSION, key)).encode()).hexdigest()[:24]}.npz"
    if path.exists():
        with np.load(path) as file:
            if serves(found := dict(file)):
                return found
    found, unfinished = make(), path.with_suffix(f".{os.getpid()}.npz")
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(unfinished, **found)
    unfinished.replace(path)
    return found


def rows_at(reference, times):
    """Where each of `times` is in the reference, or -1."""
    close = np.isclose(reference["times"], times[:, None], rtol=1e-11, atol=0)
    return np.where(close.any(axis=1), close.argmax(axis=1), -1)


def reference_flow(draft, time_unit, times, periods, prescription, *, with_s=False, cache=None):
    """The draft's flow at `times` and more, which are in the case's units. All else is in the draft's.

    Returns `times`, `k`, `fields` (time, field, mode) and `frequencies`, with estimates of their errors at each time:
    `doubt` for the fields, as an energy, `energy_doubt` and `frequency_doubt`. These are infinite where there is no
    answer. It holds every round time up to three times the last, so as to serve a solver that saves other ones.
    """

    def make():
        last = times[-1] * (1 if draft.family == "unbound" else 3)
        decades = np.arange(np.floor(np.log10(time_unit)) - 5, np.log10(max(last, time_unit)))
        rounds = np.outer(10**decades, ROUND).ravel()
        rounds = rounds[(rounds <= last) & (rows_at({"times": times}, rounds) < 0)]
        wanted = np.sort(np.concatenate([times, rounds]))
        return {"times": wanted} | _flow(draft, wanted / time_unit, periods, prescription, with_s)

    def serves(found):
        return (rows_at(found, times) >= 0).all()

    key = (draft.formula, draft.actions, draft.flow.get("generator"), prescription, with_s, f"{periods[0]:.10e}")
    return cached(cache, key, make, serves)


def _flow(draft, times, periods, prescription, with_s):
    models = separate_models(draft, periods)
    surveys, width = list(map(Survey, models)), None
    residual = np.linalg.norm([survey.residual for survey in surveys])
    scale = sum(survey.scale - survey.residual for survey in surveys) + residual
    # S has 1000 tolerances. The other two families have energies that only this flow can judge.
    goal = 1e-9 * scale * (100 if with_s else 0.03 if draft.family in ("resonant", "unbound") else 0.2)
    reach = len(times)
    if draft.flow.get("generator") == "uniform":
        squares = [np.maximum(it.frequencies**2, residual * np.abs(it.curvature.diagonal())) for it in surveys]
        width = UNIFORM_WIDTH * np.sqrt(np.concatenate(squares).mean())
        if draft.family != "resonant" and any(map(_near_a_zone, surveys)):
            reach = 1  # Which modes then get no weight is the solver's own choice.
    if with_s and any(survey.at_origin.any() for survey in surveys):
        reach = 0  # An angle has no series about an action of zero.
    with np.errstate(all="ignore"):
        parts = [
            _refine(model, survey, times, reach, goal / len(models), (prescription, width), with_s)
            for model, survey in zip(models, surveys, strict=True)
        ]
    return parts[0] if len(parts) == 1 else _join(parts, with_s)


def _near_a_zone(survey):
    stiffness = np.abs(((survey.curvature @ survey.waves) * survey.waves).sum(axis=0))
    return ((survey.frequencies @ survey.waves) ** 2 < 8 * survey.amplitudes * stiffness).any()


def _refine(model, survey, times, reach, goal, settings, with_s):
    """Each run has a higher degree, shorter steps and more modes. Each time keeps the run that is least in doubt."""
    dofs, work, earlier = len(model.actions), 0, []
    blank = (Grid(np.ones(dofs, int)), np.zeros((1 + with_s * (2 * dofs + 1), 2 * 3 ** (dofs - 1))), np.zeros(dofs))
    best, doubts = [blank] * len(times), np.full((len(times), 2 + dofs), np.inf)
    last_gaps = np.zeros(len(times))
    for level, degree in enumerate(DEGREES[dofs] if reach else ()):
        flow = PlainFlow(model, survey, degree, *settings, with_s=with_s)
        threshold = goal * 0.5**level * (0.04 if with_s else 0.4)  # At a point of S the errors of all modes add up.
        # The first run leaves enough work for a second, without which it could not be used.
        allowed = (MOST_WORK[dofs] - work) / (1 if level else 4)
        states = list(flow.states(times[:reach], threshold, allowed))
        for n, ((grid, fields, frequencies), old) in enumerate(zip(states, earlier, strict=False)):
            both = Grid(np.maximum(grid.cutoffs, old[0].cutoffs))
            gaps = np.abs(both.take(fields, grid) - both.take(old[1], old[0]))
            gap = (2 * gaps.sum(axis=1) * flow.as_energy).max() if with_s else gaps.max()
            # A gap is the error of the earlier run. Where the gaps shrink fast, so does the error, by a factor that
            # is taken as a third of theirs and at most 20. What the steps and the grid leave out does not shrink so.
            factor = min(1, max(3 * gap / last_gaps[n], 0.05) + 3 * threshold / gap) if gap and last_gaps[n] else 1
            last_gaps[n] = gap
            if factor * gap < doubts[n, 0]:
                best[n], doubts[n] = states[n], [gap, gaps[0, both.zero], *np.abs(frequencies - old[2])]
                doubts[n] *= factor
        earlier, work = states, work + flow.work
        # A run that cannot get as far as the last would add only early times, which need it least.
        if doubts[:reach, 0].max() < goal or (level and work + 1.5 * flow.work > MOST_WORK[dofs]):
            break
    whole = Grid(np.max([grid.cutoffs for grid, _, _ in best], axis=0))
    k, fields = whole.halved(np.array([whole.take(fields, grid) for grid, fields, _ in best]))
    kept = (np.abs(fields).max(axis=(0, 1)) > 1e-4 * goal) | ~k.any(axis=1)
    return {
        "k": k[kept] * survey.multiples,
        "fields": fields[..., kept],
        "frequencies": np.array([frequencies for _, _, frequencies in best]),
        "doubt": doubts[:, 0],
        "energy_doubt": doubts[:, 1],
        "frequency_doubt": doubts[:, 2:],
    }


def _join(parts, with_s):
    """The flow of a sum of parts of one degree of freedom, of which the first mode is k = 0 in each."""
    dofs, k, blocks = len(parts), [], []
    for j, part in enumerate(parts):
        block = np.zeros((len(part["fields"]), 1 + with_s * (2 * dofs + 1), len(part["k"])), complex)
        block[:, [0, 1 + j, 1 + dofs + j, -1] if with_s else [0]] = part["fields"]
        k.append(part["k"][1:] * np.eye(dofs, dtype=int)[j])
        blocks.append(block)
    mean = sum(block[..., :1] for block in blocks)
    return (
        {"k": np.vstack([np.zeros(dofs, int), *k]), "fields": np.dstack([mean, *(block[..., 1:] for block in blocks)])}
        | {name: np.hstack([part[name] for part in parts]) for name in ("frequencies", "frequency_doubt")}
        | {name: sum(part[name] for part in parts) for name in ("doubt", "energy_doubt")}
    )
