"""The frequencies of an orbit's torus: one for each pair if it is regular, or else those of the island that holds it.

Each pair has a *phase*, which is an angle's own coordinate or the polar angle of an oscillator's signal. If the mean
rates of the phases are independent, they are the torus's frequencies. If k·rates = 0, the phase k·θ is *locked*, and a
line beside those of the locked motion shows that it librates. Either way the lines of the spectrum check the answer:
each strong one must be a whole combination of the basis, or the basis does not cover the torus once.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.frequency_analysis import NEAR_MISS, circulates, labelled
from spectral_gda._numerics.modes import mode_set, modes_up_to, sublattice
from spectral_gda._tori.trajectories.motion import Motion
from spectral_gda._tori.trajectories.tangents import MASLOV_TURNS, maslov_rate


class Basis(NamedTuple):
    """The angles of a torus, one in the place of each moving pair."""

    frequencies: np.ndarray  # (angle, window)
    windings: np.ndarray  # (pair, angle): how often each pair's phase winds while an angle goes once round
    librations: tuple[int, ...] = ()  # the angles round which no phase winds

    @property
    def resonance(self) -> np.ndarray | None:
        """The wave vector k of lowest order whose phase k·θ does not wind, or None if all of them wind."""
        return mode_set(_null_vectors(self.windings))[1] if self.librations else None


class Unresolved(Exception):
    """This run of the trajectory does not show its torus.

    `resonance` is a wave vector over the pairs whose phase was seen neither to go round nor to librate, if there is
    one. `is_periodic` says that such a phase is constant, so that the orbit has fewer frequencies than its torus.
    """

    def __init__(self, resonance: np.ndarray | None = None, *, is_periodic: bool = False) -> None:
        self.resonance, self.is_periodic = resonance, is_periodic


# A frequency that varies by less than this many bins from window to window is steady: it is not a blend, and its phase
# does not slip.
STEADY = 0.1
# A phase is locked if its rate is below this many bins, so that it gains less than a radian in a window.
LOCKED = 0.15
# The error of a frequency from integration and rounding, relative to the tolerance of a step.
NOISE = 30


def basis_of(motion: Motion, trapped: np.ndarray) -> Basis:
    """The basis of the motion's torus. Raises `Unresolved` if the run is too short to show it.

    `trapped` flags the pairs that count as librating whatever their phases do.
    """
    rates, winds = _phase_rates(motion)
    relation = _relation(motion, rates)
    for pair in np.argsort(_sizes(motion)):
        if relation is not None and _is_forced(motion, rates, relation, pair, slips=not winds[pair]):
            doubt = Unresolved(relation, is_periodic=_is_constant(motion, relation, rates))
            rates[pair], winds[pair] = _free_line(motion, np.delete(rates, pair, axis=0), doubt, pair), False
            relation = _relation(motion, rates)
    if relation is None:
        rates = _covering_once(motion, rates, winds)
        relation = _relation(motion, rates)
    if relation is None and (thin := _locked_at_high_order(motion, rates)) is not None:
        with suppress(Unresolved):
            return _in_island_order(motion, *_with_librations(motion, rates, thin))
    if relation is None:
        regular = Basis(
            rates if winds.all() else _with_maslov_index(motion, rates, winds), np.eye(len(rates), dtype=int)
        )
        windings = regular.windings * ~trapped[:, None]
        return _in_island_order(motion, regular.frequencies, windings) if trapped.any() else regular
    frequencies, windings = _with_librations(motion, rates, relation)
    return _in_island_order(motion, frequencies, windings * ~trapped[:, None])


def _sizes(motion: Motion) -> np.ndarray:
    """The power of each pair's signal."""
    return np.bincount(motion.lines.rows, motion.lines.powers[:, 1], len(motion.oscillates))


def _phase_rates(motion: Motion) -> tuple[np.ndarray, np.ndarray]:
    """The rates (pair, window) of the phases, and flags for those that wind steadily.

    The phase of a signal that passes near zero slips. The frequency of its most energetic line then stands in.
    """
    lines, tolerance = motion.lines, STEADY * motion.windows.bin
    rates, winds = motion.rates[motion.trajectory.moving], np.ones(len(motion.oscillates), bool)
    for pair in np.flatnonzero(motion.oscillates):
        own = lines.frequencies[lines.rows == pair]
        if not len(own):
            raise Unresolved(is_periodic=True)
        nearest = own[np.abs(own[:, 1] - rates[pair, 1]).argmin()]
        winds[pair] = np.abs(nearest - rates[pair]).max() < tolerance < abs(nearest[1])
        rates[pair] = nearest if winds[pair] else own[np.abs(own[:, 1] * lines.powers[lines.rows == pair, 1]).argmax()]
    return rates, winds


# Resonances are sought up to an order of one for every so many turns, within these bounds. Islands of higher order are
# too thin, and their librations too slow, for a run of that length to tell them from tori.
TURNS_PER_ORDER = 4
ORDERS = 8, 32
# With many frequencies, only so many of the resonances of lowest order are sought.
MOST_RESONANCES = 1500


def resonances(motion: Motion, rank: int) -> np.ndarray:
    """The wave vectors (resonance, frequency) that this run can judge, by rising order."""
    order = min(max(int(motion.turns / TURNS_PER_ORDER), ORDERS[0]), ORDERS[1])
    return modes_up_to(rank, order if rank > 1 else 1)[1:MOST_RESONANCES]


def _noise(motion: Motion, k: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The least error of the rates k·frequencies."""
    speed = 2 * np.pi / motion.trajectory.turn
    return np.asarray(NOISE * motion.trajectory.tolerance * (np.abs(k) @ (np.abs(frequencies[:, 1]) + speed)))


def _relation(motion: Motion, frequencies: np.ndarray) -> np.ndarray | None:
    """The k of lowest order whose phase is not seen to go round, or None if there is none."""
    k = resonances(motion, len(frequencies))
    goes_round = _goes_round(motion, k, frequencies)
    return None if goes_round.all() else k[goes_round.argmin()]


def _goes_round(motion: Motion, k: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    return circulates(k @ frequencies, _noise(motion, k, frequencies), motion.windows.spacing)


# Beyond `ORDERS`, and up to this order, a resonance counts only if its libration is seen. It cannot hold a verdict up.
HIGHEST_ORDER = 80


def _locked_at_high_order(motion: Motion, frequencies: np.ndarray) -> np.ndarray | None:
    """The k of lowest order whose phase is locked, among two frequencies, or None."""
    k = modes_up_to(2, HIGHEST_ORDER)[1:] if len(frequencies) == 2 else np.zeros((0, len(frequencies)), np.int64)
    is_locked = np.abs(k @ frequencies).max(axis=1) < LOCKED * motion.windows.bin
    is_locked &= np.abs(k).sum(axis=1) * TURNS_PER_ORDER < motion.turns
    is_locked[is_locked] = ~_goes_round(motion, k[is_locked], frequencies)
    return k[is_locked.argmax()] if is_locked.any() else None


# A line is forced if linear response explains this fraction of it. That fraction is above 2/3 on the branch of a
# nonlinear resonance that is joined to the linear motion, and below 0 on the other.
FORCED = 0.25
# Below this fraction there is no force at all, as in a parametric or a subharmonic resonance.
NO_RESPONSE = 1e-4
# A side band dominates if it has this many times the power of any other. A pendulum's libration has two equal ones.
DOMINANT = 4
# Two oscillators that move at one frequency force each other, so that linear response cannot tell which is free. One
# of them is then taken to be forced only if it has less than this fraction of the other's power.
MINOR = 0.05


def _is_forced(motion: Motion, rates: np.ndarray, relation: np.ndarray, pair: int, *, slips: bool) -> bool:
    """Whether an oscillator is locked only because the others shake it further than it oscillates itself."""
    if not motion.oscillates[pair] or abs(relation[pair]) != 1 or not _is_locked(motion, relation @ rates):
        return False
    if np.abs(relation).sum() == 2 == np.abs(relation[motion.oscillates]).sum():
        sizes = _sizes(motion)
        if sizes[pair] > MINOR * sizes[relation != 0].max():
            return False
    response = motion.forced_part(pair, rates[pair, 1])
    if slips and np.abs(relation).sum() > 2:
        return abs(response) > NO_RESPONSE  # its phase is not seen to librate, and a harmonic of the others drives it
    if not NO_RESPONSE < response <= FORCED:
        return response > FORCED
    # A very anharmonic oscillator responds more than linear theory says. Its free oscillation is then one line beside
    # the forced one, where a libration would make two alike, one on either side.
    lines, strays = motion.lines, _strays(motion, np.delete(rates, pair, axis=0))
    if not len(strays := strays[lines.rows[strays] == pair]):
        return False
    mirrored = np.abs(lines.frequencies[strays, 1] + lines.frequencies[strays[0], 1] - 2 * rates[pair, 1])
    return bool(lines.powers[strays[0], 1] > DOMINANT * lines.powers[strays[mirrored < motion.windows.bin], 1].sum())


def _is_locked(motion: Motion, rate: np.ndarray) -> bool:
    return bool(np.abs(rate).max() < LOCKED * motion.windows.bin)


# So many of the strongest lines are looked at for one that several frequencies do not explain.
STRONG_LINES = 200


def _strays(motion: Motion, frequencies: np.ndarray, least: float = 0.0) -> np.ndarray:
    """The steady lines that are no combination of the frequencies, and have `least` of their signal's power."""
    lines, bin_width = motion.lines, motion.windows.bin
    notable = lines.is_certain & (lines.powers[:, 1] > least * _sizes(motion)[lines.rows])
    notable &= np.ptp(lines.frequencies, axis=1) < STEADY * bin_width
    (found,) = np.nonzero(notable & (np.abs(lines.frequencies[:, 1]) > NEAR_MISS * bin_width))
    found = found[: STRONG_LINES if len(frequencies) > 1 else None]
    if len(frequencies) == 0 or len(found) == 0:
        return found
    labels = labelled(lines.frequencies[found], frequencies[:, 1], bin_width)
    # On the comb of one frequency, a line that is a little off is a blend with a side band, and no new line.
    misses = np.abs(labels.k @ frequencies[:, 1] - lines.frequencies[found, 1])
    return found[misses > 2 * NEAR_MISS * bin_width if len(frequencies) == 1 else ~labels.is_explained]


def _free_line(motion: Motion, others: np.ndarray, doubt: Unresolved, pair: int | None = None) -> np.ndarray:
    """The frequency (window,) of the strongest line, of one pair or of any, that the `others` do not explain.

    Raises the `doubt` if there is none.
    """
    found = _strays(motion, others)
    found = found if pair is None else found[motion.lines.rows[found] == pair]
    if not len(found):
        raise doubt
    return np.asarray(motion.lines.frequencies[found[0]])


def _is_constant(motion: Motion, k: np.ndarray, frequencies: np.ndarray) -> bool:
    """Whether the phase k·θ stands still, to within the errors of the steps and of the windows' side lobes."""
    leakage = NOISE * motion.windows.side_lobes * np.abs(k).sum() * 2 * np.pi / motion.trajectory.turn
    return bool(np.abs(k @ frequencies).max() < _noise(motion, k, frequencies) + leakage)


# A basis must explain every steady line that has this fraction of its signal's power.
NOTABLE = 1e-3


def _covering_once(motion: Motion, frequencies: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
    """The frequencies, if they explain every notable line, or else with one of them exchanged for a line that does.

    A harmonic may be stronger than its fundamental. Raises `Unresolved` if no exchange helps.
    """
    lines, strays = motion.lines, _strays(motion, frequencies, NOTABLE)
    if not len(strays):
        return frequencies
    for place in np.flatnonzero(~is_fixed):
        # An oscillator's frequency comes from its own signal if it can.
        for line in strays[np.argsort(lines.rows[strays] != place, kind="stable")[:2]]:
            exchanged = frequencies.copy()
            exchanged[place] = lines.frequencies[line]
            if not len(_strays(motion, exchanged, NOTABLE)):
                return exchanged
    raise Unresolved


def _with_maslov_index(motion: Motion, rates: np.ndarray, winds: np.ndarray) -> np.ndarray:
    """The frequencies, with that of the weakest oscillator whose phase does not wind put on the right side band.

    Any side band would serve as a frequency, but would move part of one action into another. With the right one, the
    oscillators' frequencies add up to Maslov's rate.
    """
    pair = min(np.flatnonzero(~winds), key=_sizes(motion).item)
    own = motion.lines.rows == pair
    frequencies, powers = motion.lines.frequencies[own, 1], motion.lines.powers[own, 1]
    if frequencies[0] == rates[pair, 1] and powers[0] > DOMINANT * powers[1:].max(initial=0.0):
        return rates  # no side band comes near its strongest line
    wanted = maslov_rate(motion.trajectory, motion.to_signals) * motion.mean_slowness[1]
    k = modes_up_to(len(rates), ORDERS[0])
    k = np.vstack([k, -k])
    k = k[np.abs(k[:, pair]) == 1]
    misses = np.abs(k @ rates[:, 1] + rates[motion.oscillates, 1].sum() - rates[pair, 1] - wanted)
    # The plane may lag behind the torus's own by a turn or so. Of the side bands that close, the lowest order wins.
    (fitting,) = np.nonzero(misses < 2 * 2 * np.pi / (MASLOV_TURNS * motion.trajectory.turn))
    if not len(fitting):
        raise Unresolved
    rates = rates.copy()
    rates[pair] = k[fitting[np.abs(k[fitting]).sum(axis=1).argmin()]] @ rates
    return rates


def _with_librations(motion: Motion, rates: np.ndarray, relation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies (angle, window) and windings (pair, angle) for phases that are locked by this `relation`.

    In a chain of islets round an island, the libration is locked in its turn. If that second libration does not show,
    the island's own basis serves, and the errors of the actions tell how well.
    """
    frequencies, windings = _unlocked(motion, rates, relation)
    if (second := _relation(motion, frequencies)) is not None:
        with suppress(Unresolved):
            frequencies, more = _unlocked(motion, frequencies, second)
            windings = windings @ more
    return frequencies, windings


def _unlocked(motion: Motion, rates: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Independent frequencies for some locked `rates`, and the windings of those. Raises `Unresolved`.

    Each relation removes a frequency, and for each a line that the rest do not explain adds one.
    """
    rank = len(rates)
    frequencies, windings, doubt = rates, np.eye(rank, dtype=np.int64), Unresolved(first)
    relation: np.ndarray | None = first
    while relation is not None:
        if not _is_locked(motion, relation @ frequencies):
            raise Unresolved(first)
        doubt = Unresolved(first, is_periodic=_is_constant(motion, relation, frequencies))
        multiples = _null_vectors(relation[:, None]).T
        frequencies, windings = np.linalg.pinv(multiples) @ frequencies, windings @ multiples
        relation = _relation(motion, frequencies) if len(frequencies) else None
    leaders = len(frequencies)
    while len(frequencies) < rank:
        frequencies = np.vstack([frequencies, _free_line(motion, frequencies, doubt)])
    return _covering_once(motion, frequencies, np.arange(rank) < leaders), np.pad(
        windings, ((0, 0), (0, rank - leaders))
    )


def _in_island_order(motion: Motion, frequencies: np.ndarray, windings: np.ndarray) -> Basis:
    """The basis that every torus of the island has.

    The cycles are brought to a triangular form. The first phase that winds round a cycle is its *leader*, and a cycle
    round which none winds is a libration. Clocks come first in that order, so that they stay clocks.
    """
    rank, is_clock = len(frequencies), np.isin(motion.trajectory.moving, motion.field.clocks)
    order = np.lexsort([motion.oscillates, ~is_clock])
    triangle = sublattice(np.hstack([windings[order].T, np.eye(rank, dtype=np.int64)]))[0]
    fast = triangle[:, :rank].any(axis=1)
    leaders = order[np.argmax(triangle[fast, :rank] != 0, axis=1)]
    librations = np.setdiff1d(order, leaders)
    cycles = np.zeros((rank, rank), np.int64)
    cycles[leaders], cycles[librations] = triangle[fast, rank:], triangle[~fast, rank:]
    frequencies = _with_slow_librations(motion, np.linalg.solve(cycles.T, frequencies), leaders, librations)
    return Basis(frequencies, windings @ cycles.T, tuple(librations.tolist()))


# The slowest side band is sought only among the harmonics of lines that have this fraction of the greatest power.
SIGNIFICANT = 0.01


def _with_slow_librations(
    motion: Motion, frequencies: np.ndarray, leaders: np.ndarray, librations: np.ndarray
) -> np.ndarray:
    """The frequencies, changed so that every torus of an island gives its librations the same meaning.

    A libration's frequency is defined only up to multiples of the leaders' frequencies, so any of its side bands could
    serve. If it is an angle that librates, and has one dominant side band, that is taken. Otherwise the slowest is.
    """
    lines, frequencies = motion.lines, frequencies.copy()
    pairs, powers = lines.rows[:STRONG_LINES], lines.powers[:STRONG_LINES, 1]

    def labels() -> np.ndarray:
        return labelled(lines.frequencies[:STRONG_LINES], frequencies[:, 1], motion.windows.bin).k

    if len(librations) > 1:  # the strongest lines that are independent are the normal modes of the librations
        own = labels()[:, librations]
        rows = [row for row in range(len(own)) if len(sublattice(own[: row + 1])[0]) > len(sublattice(own[:row])[0])]
        if len(rows) == len(librations) and round(abs(np.linalg.det(own[rows]))) == 1:
            frequencies[librations] = own[rows] @ frequencies[librations]
    for place in librations if len(leaders) else ():
        k = labels()
        bands = (np.abs(k[:, place]) == 1) & (np.abs(k[:, librations]).sum(axis=1) == 1)
        bands &= pairs == place if (bands & (pairs == place)).any() else True
        if not bands.any():
            continue
        shifts, which = np.unique(k[bands][:, leaders] * k[bands][:, [place]], axis=0, return_inverse=True)
        sizes = np.bincount(which.ravel(), powers[bands])
        best = shifts[sizes.argmax()]
        if motion.oscillates[place] or np.count_nonzero(DOMINANT * sizes > sizes.max()) > 1:
            strong = np.abs(k[powers >= SIGNIFICANT * powers.max()][:, leaders]).max(axis=0)
            shifts = np.array(list(product(*(range(b - n, b + n + 1) for b, n in zip(best, strong, strict=True)))))
            best = shifts[np.abs(frequencies[place, 1] + shifts @ frequencies[leaders, 1]).argmin()]
        frequencies[place] += best @ frequencies[leaders]
    return frequencies


def _null_vectors(matrix: np.ndarray) -> np.ndarray:
    """A basis of the integer vectors v with v @ `matrix` = 0."""
    triangle = sublattice(np.hstack([matrix, np.eye(len(matrix), dtype=np.int64)]))[0]
    return np.asarray(triangle[~triangle[:, : matrix.shape[1]].any(axis=1), matrix.shape[1] :])
