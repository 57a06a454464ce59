"""A start for Newton's method where the unperturbed torus is too far off: grow the torus from an integrable limit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.modes import mode_set
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._tori import thresholds
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.invariance import Defect, Problem
from spectral_gda._tori.newton import Attempt, Budget, measure, refine
from spectral_gda._tori.start import Start


class Progress(NamedTuple):
    share: float = 1.0  # of the way, up to which there were tori
    failure: Defect | None = None  # the attempt just beyond, which shows best what ends them


def is_coarse_torus(attempt: Attempt) -> bool:
    """Whether an attempt is good enough to start from."""
    return attempt.defect.keeps_labels and attempt.defect.size <= thresholds.NEAR_GOAL * thresholds.COARSE


def continued(start: Start, budget: Budget) -> tuple[Defect | None, Progress]:
    """A coarse torus, or None; and how far there were tori."""
    known: list[tuple[float, Embedding]] = []
    done, step, failure = 0.0, 0.5, None
    shortest = thresholds.SHORTEST_STEP[start.problem.field.dofs > 1]
    while budget.left > 0 and step > max(shortest * done, EPSILON**2):
        share = min(done + step, 1.0)
        problem, harmonic = _stage(start, share)
        attempt = refine(measure(problem, _predicted(known, share, harmonic), budget), thresholds.COARSE, budget)
        if not is_coarse_torus(attempt):
            step, failure = (share - done) / 4, attempt.defect
        elif share == 1:
            return attempt.defect, Progress()
        else:
            known = [*known[-1:], (share, attempt.defect.torus)]
            done, step = share, 2 * (share - done)
    return None, Progress(done, failure)


def _stage(start: Start, share: float) -> tuple[Problem, Embedding]:
    """The problem part of the way: smaller oscillations and, if that does not make it integrable, less perturbation."""
    problem, torus, _ = start
    factors = np.where(torus.oscillates, share, 1.0)
    weakened = len(problem.field.rotors) or problem.field.system.unperturbed is not None
    problem = replace(problem, reference=factors * problem.reference, share=share if weakened else 1.0)
    return problem, torus.scaled(factors * torus.actions)


def _predicted(known: list[tuple[float, Embedding]], share: float, harmonic: Embedding) -> Embedding:
    """The torus at `share`, along the line through the last two."""
    if not known:
        return harmonic
    k = mode_set(harmonic.k, known[-1][1].k)
    (before, older), (last, newer) = ((s, t.on_modes(k).scaled(harmonic.actions)) for s, t in (known[0], known[-1]))
    ahead = min((share - last) / (last - before), 1.0) if last > before else 0.0
    return newer.moved(
        ahead * (newer.coefficients - older.coefficients), ahead * (newer.frequencies - older.frequencies)
    )
