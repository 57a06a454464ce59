"""The one kernel that multiplies sparse polynomials: plainly, as a Poisson bracket, or as a commutator.

The variables are n raising ones ā, their n partners a, and last a counter of the powers of ħ. A bracket is

    {A, B} = Σ_c σ^c ħ^(|c| − 1) / c! (∂_ā^c A ∂_a^c B − ∂_a^c A ∂_ā^c B),

over the multi-indices with |c| = 1 for Poisson's, and over all but 0 for the commutator of normal-ordered operators
divided by iħ. Each is a sum of plain products of derivatives, and a plain product is the same with c = 0 alone.
"""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from spectral_gda._numerics.compiled import kernel
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.modes import multipliers, slot_of
from spectral_gda._numerics.orders import TooCostly
from spectral_gda._numerics.polynomials import ADVICE, Polynomial, total
from spectral_gda._numerics.threads import in_parts, thread_count
from spectral_gda._progress import Progress, silent

_SLOT = np.dtype([("key", np.int64), ("value", np.complex128), ("row", np.int64)])  # a row of 0 marks a free one
_ENTRY = np.dtype([("key", np.int64), ("value", np.complex128), ("height", np.int64), ("load", np.float64)])
_CLASS = np.log(3.0)  # terms whose sizes are within this factor are dropped or kept together
_PRODUCTS_A_CALL = 10_000_000  # so that Ctrl-C and progress get their turn
# Where the kernel stands: the next term, how many of its runs are done, the rows that are filled and those it needs.
_TERM, _RUNS, _COUNT, _NEEDED = range(4)
_HIGHEST = 1 << 62
_Partners = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Pairing(NamedTuple):
    """What kind of product is meant. Each array has an entry for each variable, but `signs` has one for each pair."""

    grades: np.ndarray  # the degree that each counts for
    signs: np.ndarray  # σ = {ā, a}
    depths: tuple[int, int]  # the least and the greatest |c|
    heights: np.ndarray  # whole numbers, which tell a term's detuning. No product of negative height is formed
    loads: np.ndarray  # the energy that each takes from a state


class Cut(NamedTuple):
    """Which products are wanted."""

    top: int  # the highest grade
    whole: int  # the highest grade of which all terms are. Above it they must have...
    height: int = _HIGHEST  # ...at most this height
    load: float = np.inf  # ...and at most this load
    floor: float = 0.0  # the least size of any


class Work:
    """A count of the products that have been formed. Past `most` of them, it raises `TooCostly`.

    Now and then `progress` is told what fraction of the `expected` products are done, under the name `stage`.
    """

    def __init__(
        self, most: float = np.inf, expected: float = np.inf, progress: Progress = silent, stage: str = ""
    ) -> None:
        self.products, self._most, self._expected = 0, most, expected
        self._progress, self._stage = progress, stage

    def add(self, products: int) -> None:
        self.products += products
        if self.products > self._most:
            raise TooCostly
        # Work that outruns its estimate is taken to have a tenth still to go, so the fraction stays below 1.
        left = max(self._expected - self.products, self.products / 10) + 1
        self._progress(self._stage, self.products / (self.products + left))


def sizes_of(terms: Polynomial) -> np.ndarray:
    """|coefficient| √(Π powers!): an operator's matrix element between the lowest states that it joins."""
    halves = gammaln(np.arange(1.0, 257)) / 2
    return np.asarray(np.abs(terms.coefficients) * np.exp(_looked_up(terms.powers, halves)))


def contracted(a: Polynomial, b: Polynomial, pairing: Pairing, cut: Cut, work: Work | None = None) -> Polynomial:
    """The terms of the product or the bracket of `a` and `b` that the `cut` wants, and whose height is not negative."""
    if a.size > b.size:
        return contracted(b, a, pairing, cut, work).times(-1 if pairing.depths[0] else 1)
    if not a.size:
        return a
    partners = _partners(a, pairing, cut)
    sizes = sizes_of(b) if cut.floor else np.ones(b.size)
    possible = len(partners[1]) * b.size / (1 + pairing.depths[0] * len(pairing.signs) / 2)
    threads, parts = thread_count(int(possible / (1 + 15 * (cut.floor > 0)))), []
    ended = threading.Event()

    def run(start: int, stop: int) -> None:
        terms = b.powers[start:stop], b.coefficients[start:stop], sizes[start:stop]
        hashes = multipliers(b.powers.shape[1])
        table, rows, place = np.zeros(0, _SLOT), b.powers[:0], np.zeros(4, np.int64)
        while place[_TERM] < stop - start and not ended.is_set():
            if (needed := max(place[_NEEDED], (stop - start) // 2, 16)) > len(rows):
                capacity = 4 << int(needed).bit_length()
                require_memory(threads * capacity * (_SLOT.itemsize + b.powers.shape[1] + 16.0), ADVICE)
                table, filled = _rehashed(table, capacity), rows[: place[_COUNT]]
                rows = np.empty((capacity // 3, rows.shape[1]), np.uint8)
                rows[: len(filled)] = filled
            products = _multiply(*terms, *partners, hashes, pairing, cut, table, rows, place)
            if work and start == 0:
                work.add(threads * products)
        parts.append((start, Polynomial(rows[: place[_COUNT]].copy(), _values_in(table, place[_COUNT]))))

    try:
        in_parts(run, b.size, threads)
    finally:
        ended.set()  # after Ctrl-C or a refusal, the other threads must not work on
    return parts[0][1] if threads == 1 else total(part for _, part in sorted(parts, key=lambda each: each[0]))


def _partners(a: Polynomial, pairing: Pairing, cut: Cut) -> _Partners:
    """The derivatives of `a`: their powers, their entries, and the runs into which they are sorted.

    A run has one multi-index, grade and class of size, and its heights rise. Runs are given by their starts, their
    grades and largest sizes, and by the keys of the variables that each multi-index takes from the other factor.
    """
    hashes = multipliers(a.powers.shape[1])
    count = len(_derivatives(*a, hashes, pairing, 0)[0])
    require_memory(count * 3.0 * (a.powers.shape[1] + _ENTRY.itemsize), ADVICE)
    terms, wanted, powers, values = _derivatives(*a, hashes, pairing, count)
    derivatives = Polynomial(powers, values)
    sizes, grades = (sizes_of(a) if cut.floor else np.ones(a.size))[terms], derivatives.dot(pairing.grades)
    heights, classes = derivatives.dot(pairing.heights), np.floor(-np.log(sizes + 1e-300) / _CLASS)
    order = np.lexsort((heights, classes, grades, wanted))
    entries = np.empty(count, _ENTRY)
    entries["key"], entries["value"], entries["height"] = derivatives.keys[order], values[order], heights[order]
    entries["load"] = derivatives.dot(pairing.loads)[order]
    wanted, grades, classes = wanted[order], grades[order], classes[order]
    is_new = np.append(True, wanted[1:] != wanted[:-1])[:count]
    starts = np.flatnonzero(
        is_new | np.append(True, (grades[1:] != grades[:-1]) | (classes[1:] != classes[:-1]))[:count]
    )
    groups = np.append(np.flatnonzero(is_new[starts]), len(starts))
    largest = np.exp(-classes[starts] * _CLASS)
    return powers[order], entries, np.append(starts, count), grades[starts], largest, wanted[is_new], groups


@kernel
def _looked_up(powers: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.zeros(len(powers))
    for term in range(len(powers)):
        for j in range(powers.shape[1] - 1):
            out[term] += table[powers[term, j]]
    return out


@kernel
def held_places(powers: np.ndarray, term: int, first: int, count: int, places: np.ndarray) -> int:
    """Fill `places` with those of one half's variables that a term has. Returns how many."""
    held = 0
    for j in range(first, first + count):
        places[held] = j
        held += powers[term, j] > 0
    return held


@kernel
def next_index(
    c: np.ndarray, powers: np.ndarray, term: int, places: np.ndarray, held: int, depth: int, most: int
) -> int:
    """Step the multi-index `c`, of this `depth`, to the next that a term allows. Returns its depth, or -1."""
    for i in range(held):
        if c[i] < powers[term, places[i]] and depth < most:
            c[i] += 1
            return depth + 1
        depth, c[i] = depth - c[i], 0
    return -1


@kernel
def _derivatives(
    powers: np.ndarray, coefficients: np.ndarray, hashes: np.ndarray, pairing: Pairing, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each derivative: its term, the key that it wants, its powers, and its coefficient with the bracket's factors.

    Without `room` it only counts them.
    """
    pairs, (least, most), count = len(pairing.signs), pairing.depths, 0
    terms, wanted = np.empty(room, np.int64), np.zeros(room, np.int64)
    rows, values = np.empty((room, powers.shape[1]), np.uint8), np.empty(room, np.complex128)
    places, c = np.empty(pairs + 1, np.int64), np.zeros(pairs + 1, np.int64)
    for term in range(len(powers)):
        for half in range(1 + least):
            held, depth = held_places(powers, term, half * pairs, pairs, places), 0
            while depth >= 0:
                if depth >= least and room:
                    value, sign = coefficients[term] * (1 - 2 * half), 1.0 + 0j
                    for j in range(powers.shape[1]):
                        rows[count, j] = powers[term, j]
                    for i in range(held):
                        for step in range(c[i]):
                            value *= rows[count, places[i]] / (step + 1)
                            rows[count, places[i]] -= 1
                            wanted[count] += hashes[(places[i] + pairs) % (2 * pairs)]
                            sign = pairing.signs[places[i] % pairs]
                    rows[count, -1] += max(depth - 1, 0)
                    terms[count], values[count] = term, value * sign
                count += depth >= least
                depth = next_index(c, powers, term, places, held, depth, most)
    return terms if room else np.empty(count, np.int64), wanted, rows, values


@kernel
def _first_above(entries: np.ndarray, low: int, high: int, height: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if entries[middle].height <= height else (low, middle)
    return low


@kernel
def _multiply(
    powers: np.ndarray,
    coefficients: np.ndarray,
    sizes: np.ndarray,
    partner_rows: np.ndarray,
    entries: np.ndarray,
    starts: np.ndarray,
    grades: np.ndarray,
    largest: np.ndarray,
    wanted: np.ndarray,
    groups: np.ndarray,
    hashes: np.ndarray,
    pairing: Pairing,
    cut: Cut,
    table: np.ndarray,
    rows: np.ndarray,
    place: np.ndarray,
) -> int:
    """Add products to the `table` from the `place` on, until it is full or they are many. Returns how many."""
    pairs, (least, most), width, mask = len(pairing.signs), pairing.depths, powers.shape[1], len(table) - 1
    places, c, products = np.empty(pairs + 1, np.int64), np.zeros(pairs + 1, np.int64), 0
    strongest = largest.max() if len(largest) else 0.0
    first, skipped, count = place[_TERM], place[_RUNS], place[_COUNT]
    for term in range(first, len(powers)):
        runs = 0
        if sizes[term] * strongest < cut.floor:
            continue
        own_key, own_grade, own_height, own_load = 0, 0, 0, 0.0
        for j in range(width):
            power = powers[term, j]
            own_key, own_grade = own_key + power * hashes[j], own_grade + power * pairing.grades[j]
            own_height, own_load = own_height + power * pairing.heights[j], own_load + power * pairing.loads[j]
        for half in range(1 + least):
            held, depth = held_places(powers, term, half * pairs, pairs, places), 0
            depth = next_index(c, powers, term, places, held, depth, most) if least else 0
            while depth >= 0:
                taken, grade, height, load, factor = 0, own_grade, own_height, own_load, 1.0
                for i in range(held):
                    j = places[i]
                    for step in range(c[i]):
                        taken, grade, factor = (
                            taken + hashes[j],
                            grade - pairing.grades[j],
                            factor * (powers[term, j] - step),
                        )
                        height, load = height - pairing.heights[j], load - pairing.loads[j]
                group = np.searchsorted(wanted, taken)
                found = group < len(wanted) and wanted[group] == taken
                key, value = own_key - taken, coefficients[term] * factor
                for run in range(groups[group], groups[group + found]):
                    if grade + grades[run] > cut.top:
                        break
                    is_whole = grade + grades[run] <= cut.whole
                    room = np.inf if is_whole else cut.load - load
                    if sizes[term] * largest[run] < cut.floor or room < 0:
                        continue
                    low, high = _first_above(entries, starts[run], starts[run + 1], -height - 1), starts[run + 1]
                    high = high if is_whole else _first_above(entries, low, high, cut.height - height)
                    runs += 1
                    if term == first and runs <= skipped:
                        continue
                    if count + high - low > len(rows) or products > _PRODUCTS_A_CALL:
                        place[_TERM], place[_RUNS], place[_COUNT], place[_NEEDED] = (
                            term,
                            runs - 1,
                            count,
                            count + high - low,
                        )
                        return products
                    products += high - low
                    for index in range(np.uint64(low), np.uint64(high)):  # unsigned, to spare a check for negatives
                        entry = entries[index]
                        if entry.load > room:
                            continue
                        target = key + entry.key
                        slot = np.uint64(slot_of(target, mask))
                        while table[slot].key != target and table[slot].row:
                            slot = np.uint64((np.int64(slot) + 1) & mask)
                        if not table[slot].row:
                            for j in range(width):
                                rows[count, j] = powers[term, j] + partner_rows[index, j]
                            for i in range(held):
                                rows[count, places[i]] -= c[i]
                            count += 1
                            table[slot].key, table[slot].row = target, count
                        table[slot].value += value * entry.value
                depth = next_index(c, powers, term, places, held, depth, most)
    place[_TERM], place[_COUNT] = len(powers), count
    return products


@kernel
def _rehashed(table: np.ndarray, capacity: int) -> np.ndarray:
    larger = np.zeros(capacity, _SLOT)
    for old in range(len(table)):
        if table[old].row:
            slot = slot_of(table[old].key, capacity - 1)
            while larger[slot].row:
                slot = (slot + 1) & (capacity - 1)
            larger[slot] = table[old]
    return larger


@kernel
def _values_in(table: np.ndarray, count: int) -> np.ndarray:
    values = np.empty(count, np.complex128)
    for slot in table:
        if slot.row:
            values[slot.row - 1] = slot.value
    return values


def product(a: Polynomial, b: Polynomial, grades: np.ndarray, top: int) -> Polynomial:
    """a b, up to the grade `top`."""
    plain = Pairing(grades, np.zeros(0, complex), (0, 0), 0 * grades, np.zeros(len(grades)))
    return contracted(a, b, plain, Cut(top, top))
