"""A start for Newton's method where the unperturbed torus is too far off: grow the torus from an integrable limit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.modes import mode_set
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.invariance import Defect, Problem
from spectral_gda._tori.newton import Effort, measure, refine
from spectral_gda._tori.start import Start

ROUGH = 1e-4  # the defect at which a torus is good enough to start from
_MOST_MODES = 3000
# As a share of the way that is done. One angle has tori right up to its separatrix; several lose them well before.
_SHORTEST_STEP, _SHORTEST_STEP_ALONE = 0.02, 1e-3


class Reach(NamedTuple):
    share: float = 1.0  # of the way, up to which there were tori
    edge: Defect | None = None  # the attempt just beyond, where what ends them shows most plainly


def continued(start: Start, effort: Effort) -> tuple[Defect | None, Reach]:
    """A rough torus, or None; and how far there were tori."""
    known: list[tuple[float, Embedding]] = []
    done, step, edge = 0.0, 0.5, None
    shortest = _SHORTEST_STEP if start.problem.field.dofs > 1 else _SHORTEST_STEP_ALONE
    while effort.left > 0 and step > max(shortest * done, 1e-30):
        share = min(done + step, 1.0)
        problem, harmonic = _stage(start, share)
        guess = _predicted(known, share, harmonic)
        outcome = refine(measure(problem, guess, effort), ROUGH, effort, most_modes=_MOST_MODES)
        if outcome.defect.size <= 10 * ROUGH and outcome.defect.keeps_labels:
            if share == 1:
                return outcome.defect, Reach()
            known = [*known[-1:], (share, outcome.defect.torus)]
            done, step = share, 2 * (share - done)
        else:
            step, edge = (share - done) / (3 if known else 16), outcome.defect
    return None, Reach(done, edge)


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
