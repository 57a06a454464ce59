"""The states of the saddle's bound modes over which the series is summed: the lowest all, and the rest by sampling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

# At most this many states are listed. That is all that matter for one or two modes, and for more at low temperatures.
MOST_LISTED = 3000
# This many states are drawn to stand for the others, which leaves κ with a sampling error near 1e-3.
DRAWS = 24_000
# The mean excitations of the distributions that are drawn from rise by this factor, so that even for a hundred modes
# neighbouring ones overlap.
LADDER_RATIO = 1.3


class Ensemble(NamedTuple):
    """States in the order of their harmonic excitation. A sum over all states is Σ weight × value."""

    quanta: np.ndarray  # (state, bound mode)
    excitations: np.ndarray
    weights: np.ndarray  # 1 for a listed state. For a drawn one, the number of states that it stands for
    listed: int  # the first this many are listed

    @property
    def is_sampled(self) -> bool:
        return self.listed < len(self.weights)


def choose_states(quanta: np.ndarray, highest: float, hottest: float) -> Ensemble:
    """The states of modes with these harmonic `quanta`, for excitations up to `highest` and kT up to `hottest`."""
    # The harmonic Boltzmann weight above the mean excitation, six deviations and 20 kT is below 1e-9.
    mean = _mean_excitation(quanta, hottest) if hottest else 0.0
    needed = max(highest, mean + hottest * (6 * np.sqrt(len(quanta)) + 20))
    states, complete_to = _listed(quanta, needed)
    weights, listed = np.ones(len(states)), len(states)
    if complete_to < needed:
        drawn, stands_for = _drawn(quanta, complete_to, max(highest, mean))
        states, weights = np.vstack([states, drawn]), np.append(weights, stands_for)
    order = np.argsort(states @ quanta, kind="stable")
    return Ensemble(states[order], states[order] @ quanta, weights[order], listed)


def _listed(quanta: np.ndarray, highest: float) -> tuple[np.ndarray, float]:
    """All states with an excitation below `highest`, or below a lower limit if those are too many; and that limit."""
    states, excitations = np.zeros((1, 0), np.int64), np.zeros(1)
    for quantum in quanta:
        most = int(min(highest / quantum, MOST_LISTED)) + 1
        # Since the states are sorted, the one in place i with n more quanta has (i + 1)(n + 1) states at or below it.
        counts = np.minimum(MOST_LISTED // np.arange(1, len(states) + 1) + 2, most)
        source = np.repeat(np.arange(len(states)), counts)
        added = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
        excitations = excitations[source] + quantum * added
        order = np.argsort(excitations, kind="stable")
        if len(order) > MOST_LISTED:  # the limit is put just under a state, so that it parts no degenerate ones
            highest = min(highest, excitations[order[MOST_LISTED]] * (1 - 1e-9))
        kept = order[excitations[order] <= highest]
        states, excitations = np.column_stack([states[source[kept]], added[kept]]), excitations[kept]
    return states, highest


def _drawn(quanta: np.ndarray, lowest: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Random states above the excitation `lowest`, and the number of states that each stands for.

    This is importance sampling from a mixture of harmonic Boltzmann distributions, whose means run up to `highest`.
    """
    top = max(highest, lowest * LADDER_RATIO)
    means = np.geomspace(lowest, top, 1 + int(np.ceil(np.log(top / lowest) / np.log(LADDER_RATIO))))
    kT = np.array([brentq(_mean_beyond, quanta.min() / 50, 2 * mean + quanta.max(), (quanta, mean)) for mean in means])
    stops = -np.expm1(-quanta / kT[:, None])  # a mode's quanta are geometric, and end with this probability
    each = DRAWS // len(kT)
    states = np.random.default_rng(0).geometric(np.repeat(np.maximum(stops, 1e-15), each, axis=0)) - 1
    states = states[states @ quanta > lowest]
    densities = logsumexp(np.log(stops).sum(axis=1)[:, None] - np.outer(1 / kT, states @ quanta), axis=0)
    return states, np.exp(-densities) / each


def _mean_excitation(quanta: np.ndarray, kT: float) -> float:
    return float(quanta @ (np.exp(-quanta / kT) / -np.expm1(-quanta / kT)))


def _mean_beyond(kT: float, quanta: np.ndarray, excitation: float) -> float:
    return _mean_excitation(quanta, kT) - excitation
