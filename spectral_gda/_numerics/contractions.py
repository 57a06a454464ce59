"""The one kernel that multiplies sparse polynomials: plainly, as a Poisson bracket, or as a commutator.

The variables are n raising ones ā, their n partners a, and last a counter of the powers of ħ. A bracket is

    {A, B} = i Σ_c (σ/i)^c ħ^(|c| − 1) / c! (∂_ā^c A ∂_a^c B − ∂_a^c A ∂_ā^c B).

The multi-index c counts the contractions of each pair, as in Wick's theorem, and |c| is its *depth*. Poisson's bracket
has the depth 1. The commutator of normal-ordered operators, divided by iħ, has every depth but 0. A plain product has
the depth 0 alone, and only the first of the two halves. σ = {ā, a} is i for an oscillator, and 1 for a saddle's (ξ, η).

The method is sparse multiplication into a hash table, which skips unwanted products without looking at them:

1. All the derivatives of the smaller factor are listed once, and sorted into *runs* (see `_DerivativeTable`).
2. For each derivative of each term of the larger factor, the runs with the matching multi-index are looked up. A run
whose grade is too high, or whose terms are too small, is skipped whole. Within a run the detunings rise, so a binary
search finds the range that is wanted.
3. Each product is added to a hash table with linear probing. The keys of monomials are linear in their powers, so a
product's key is the sum of its factors' keys, and its powers are formed only when it is new.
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

# A slot of the hash table: a monomial's key, its coefficient, and 1 + the row that holds its powers, or 0 if unused.
_SLOT = np.dtype([("key", np.int64), ("value", np.complex128), ("row", np.int64)])
# All that the innermost loop reads of one derivative, side by side in memory.
_ENTRY = np.dtype([("key", np.int64), ("value", np.complex128), ("detuning", np.int64), ("energy", np.float64)])
# Derivatives are put in classes of size, each this wide in the logarithm. A class is dropped or kept as a whole.
_SIZE_CLASS = np.log(3.0)
# The kernel returns to Python after this many products, so that Ctrl-C is noticed and progress is reported.
_PRODUCTS_PER_CALL = 10_000_000
# The entries of the `cursor` from which the kernel resumes: the next term, how many of that term's runs are done, how
# many rows of the result are filled, and how many rows the next run may need.
_TERM, _RUNS, _COUNT, _NEEDED = range(4)
_ANY_DETUNING = 1 << 62  # above every detuning, and far enough from overflow that one can be subtracted


class Pairing(NamedTuple):
    """Which kind of product is meant, and the weights by which a `Cut` judges its terms.

    A term's grade, detuning and energy are each Σ power × weight over its variables. No product of negative detuning is
    formed: for a real function those are the conjugates of the others, and the caller adds them.
    """

    grades: np.ndarray  # the degree that each variable counts for
    signs: np.ndarray  # σ = {ā, a}, for each pair
    depths: tuple[int, int]  # the least and the greatest |c|
    detunings: np.ndarray  # each variable's contribution to the detuning, scaled and rounded to an integer
    energies: np.ndarray  # the energy that each variable takes from a quantum state on which it acts


class Cut(NamedTuple):
    """Which terms of a product are wanted. See `Pairing` for a term's grade, detuning and energy."""

    top: int  # no term of a higher grade is wanted
    whole: int  # up to this grade, terms are wanted whatever their detuning and energy
    detuning: int = _ANY_DETUNING  # the greatest detuning of a term above the grade `whole`
    energy: float = np.inf  # the greatest energy of a term above the grade `whole`
    floor: float = 0.0  # two terms are not multiplied if the product of their `sizes_of` is surely below this


class _DerivativeTable(NamedTuple):
    """The derivatives of one factor, sorted by multi-index, then grade, then falling size, and then detuning.

    A *run* is a stretch of derivatives that have the same multi-index, grade and class of size. A *group* is the
    stretch of runs that have the same multi-index.
    """

    powers: np.ndarray  # (derivative, variable)
    entries: np.ndarray  # an `_ENTRY` for each derivative
    starts: np.ndarray  # the first derivative of each run, and last their number
    grades: np.ndarray  # the grade of each run
    largest: np.ndarray  # a bound on the sizes in each run
    wanted: np.ndarray  # for each group, the key of the variables by which the other factor must be differentiated
    groups: np.ndarray  # the first run of each group, and last their number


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


def product(a: Polynomial, b: Polynomial, grades: np.ndarray, top: int) -> Polynomial:
    """The plain product a b, without its terms above the grade `top`."""
    plain = Pairing(grades, np.zeros(0, complex), (0, 0), 0 * grades, np.zeros(len(grades)))
    return contracted(a, b, plain, Cut(top, top))


def contracted(a: Polynomial, b: Polynomial, pairing: Pairing, cut: Cut, work: Work | None = None) -> Polynomial:
    """The terms of the product or the bracket of `a` and `b` that `cut` wants, and whose detuning is not negative.

    The terms of the larger factor are divided among threads. Each fills a hash table of its own, and these are summed.
    """
    if a.size > b.size:
        return contracted(b, a, pairing, cut, work).times(-1 if pairing.depths[0] else 1)
    if not a.size:
        return a
    derivatives = _derivative_table(a, pairing, cut)
    sizes = sizes_of(b) if cut.floor else np.ones(b.size)
    # A rough count of the products, only to choose the threads. In a bracket few pairs have matching variables, and a
    # floor leaves out most of those.
    possible = len(derivatives.entries) * b.size / (1 + pairing.depths[0] * len(pairing.signs) / 2)
    threads = thread_count(int(possible / 16 if cut.floor > 0 else possible))
    parts = []
    ended = threading.Event()

    def run(start: int, stop: int) -> None:
        terms = b.powers[start:stop], b.coefficients[start:stop], sizes[start:stop]
        hashes = multipliers(b.powers.shape[1])
        table, rows, cursor = np.zeros(0, _SLOT), b.powers[:0], np.zeros(4, np.int64)
        while cursor[_TERM] < stop - start and not ended.is_set():
            needed = max(cursor[_NEEDED], (stop - start) // 2, 16)
            if needed > len(rows):  # grow the table, which is never more than a third full
                capacity = 4 << int(needed).bit_length()
                require_memory(threads * capacity * (_SLOT.itemsize + b.powers.shape[1] + 16.0), ADVICE)
                table, filled = _rehashed(table, capacity), rows[: cursor[_COUNT]]
                rows = np.empty((capacity // 3, rows.shape[1]), np.uint8)
                rows[: len(filled)] = filled
            products = _multiply(*terms, *derivatives, hashes, pairing, cut, table, rows, cursor)
            if work and start == 0:  # only the calling thread reports, on behalf of all
                work.add(threads * products)
        parts.append((start, Polynomial(rows[: cursor[_COUNT]].copy(), _values_in(table, cursor[_COUNT]))))

    try:
        in_parts(run, b.size, threads)
    finally:
        ended.set()  # after Ctrl-C or a refusal, the other threads must not work on
    return parts[0][1] if threads == 1 else total(part for _, part in sorted(parts, key=lambda each: each[0]))


def _derivative_table(a: Polynomial, pairing: Pairing, cut: Cut) -> _DerivativeTable:
    """List the derivatives of `a`, and sort them into runs and groups."""
    hashes = multipliers(a.powers.shape[1])
    count = len(_derivatives(*a, hashes, pairing, 0)[0])
    require_memory(count * 3.0 * (a.powers.shape[1] + _ENTRY.itemsize), ADVICE)
    terms, wanted, powers, values = _derivatives(*a, hashes, pairing, count)
    derivatives = Polynomial(powers, values)
    sizes = (sizes_of(a) if cut.floor else np.ones(a.size))[terms]
    grades = derivatives.dot(pairing.grades)
    detunings = derivatives.dot(pairing.detunings)
    classes = np.floor(-np.log(sizes + 1e-300) / _SIZE_CLASS)
    order = np.lexsort((detunings, classes, grades, wanted))
    entries = np.empty(count, _ENTRY)
    entries["key"], entries["value"], entries["detuning"] = derivatives.keys[order], values[order], detunings[order]
    entries["energy"] = derivatives.dot(pairing.energies)[order]
    wanted, grades, classes = wanted[order], grades[order], classes[order]
    starts_group = np.append(True, wanted[1:] != wanted[:-1])[:count]
    starts = np.flatnonzero(
        starts_group | np.append(True, (grades[1:] != grades[:-1]) | (classes[1:] != classes[:-1]))[:count]
    )
    groups = np.append(np.flatnonzero(starts_group[starts]), len(starts))
    largest = np.exp(-classes[starts] * _SIZE_CLASS)
    return _DerivativeTable(
        powers[order], entries, np.append(starts, count), grades[starts], largest, wanted[starts_group], groups
    )


def sizes_of(terms: Polynomial) -> np.ndarray:
    """|coefficient| √(Π powers!): an operator's matrix element between the lowest states that it joins."""
    halves = gammaln(np.arange(1.0, 257)) / 2
    return np.asarray(np.abs(terms.coefficients) * np.exp(_sum_over_powers(terms.powers, halves)))


@kernel
def _sum_over_powers(powers: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Σ table[power] over each term's variables, leaving out the counter of ħ."""
    out = np.zeros(len(powers))
    for term in range(len(powers)):
        for j in range(powers.shape[1] - 1):
            out[term] += table[powers[term, j]]
    return out


@kernel
def held_places(powers: np.ndarray, term: int, first: int, count: int, places: np.ndarray) -> int:
    """Fill `places` with the variables that a term has, among the `count` from `first` on. Returns how many."""
    held = 0
    for j in range(first, first + count):
        places[held] = j
        held += powers[term, j] > 0
    return held


@kernel
def next_index(
    c: np.ndarray, powers: np.ndarray, term: int, places: np.ndarray, held: int, depth: int, most: int
) -> int:
    """Step the multi-index `c` to the next by which a term can be differentiated, as an odometer does.

    c[i] is the order of the derivative by the variable `places[i]`, for i < `held`. `depth` is the sum of `c`, which
    may be at most `most`. Returns the new depth, or -1 after the last multi-index, when `c` is zero again.
    """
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
    """Every derivative of every term, with arrays that have `room` for them all. With no room it only counts them.

    Returns, for each derivative: the term that it came from; the key of the partner variables, by which the other
    factor must be differentiated; its powers; and its coefficient, with the bracket's sign and 1/c! included.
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
                    value, sign = coefficients[term] * (1 - 2 * half), 1j if depth else 1.0 + 0j
                    for j in range(powers.shape[1]):
                        rows[count, j] = powers[term, j]
                    for i in range(held):
                        for step in range(c[i]):
                            value *= rows[count, places[i]] / (step + 1)
                            rows[count, places[i]] -= 1
                            wanted[count] += hashes[(places[i] + pairs) % (2 * pairs)]
                            sign *= -1j * pairing.signs[places[i] % pairs]
                    rows[count, -1] += max(depth - 1, 0)
                    terms[count], values[count] = term, value * sign
                count += depth >= least
                depth = next_index(c, powers, term, places, held, depth, most)
    return terms if room else np.empty(count, np.int64), wanted, rows, values


@kernel
def _first_above(entries: np.ndarray, low: int, high: int, detuning: int) -> int:
    """The first of the entries from `low` to `high` whose detuning is above this one, by binary search."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if entries[middle].detuning <= detuning else (low, middle)
    return low


@kernel
def _multiply(
    powers: np.ndarray,
    coefficients: np.ndarray,
    sizes: np.ndarray,
    derivative_powers: np.ndarray,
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
    cursor: np.ndarray,
) -> int:
    """Add the products of one factor's terms with the other's derivatives to the hash `table`. Returns how many.

    `powers`, `coefficients` and `sizes` are the terms, and the next seven arrays are a `_DerivativeTable`. `hashes` are
    the multipliers of the keys, and `rows` receives the powers of each new monomial. The kernel starts at `cursor`. It
    returns early, with `cursor` set for the next call, if `rows` might overflow or it has formed many products.
    """
    pairs, (least, most), width, mask = len(pairing.signs), pairing.depths, powers.shape[1], len(table) - 1
    places, c, products = np.empty(pairs + 1, np.int64), np.zeros(pairs + 1, np.int64), 0
    strongest = 0.0
    for run in range(len(largest)):
        strongest = max(strongest, largest[run])
    first, skipped, count = cursor[_TERM], cursor[_RUNS], cursor[_COUNT]
    for term in range(first, len(powers)):
        runs = 0
        if sizes[term] * strongest < cut.floor:
            continue
        own_key, own_grade, own_detuning, own_energy = 0, 0, 0, 0.0
        for j in range(width):
            power = powers[term, j]
            own_key, own_grade = own_key + power * hashes[j], own_grade + power * pairing.grades[j]
            own_detuning, own_energy = (
                own_detuning + power * pairing.detunings[j],
                own_energy + power * pairing.energies[j],
            )
        for half in range(1 + least):
            held, depth = held_places(powers, term, half * pairs, pairs, places), 0
            depth = next_index(c, powers, term, places, held, depth, most) if least else 0
            while depth >= 0:
                # Differentiate the term by `c`. `taken` is the key of the variables that this removes.
                taken, grade, detuning, energy, factor = 0, own_grade, own_detuning, own_energy, 1.0
                for i in range(held):
                    j = places[i]
                    for step in range(c[i]):
                        taken, grade = taken + hashes[j], grade - pairing.grades[j]
                        factor = factor * (powers[term, j] - step)
                        detuning, energy = detuning - pairing.detunings[j], energy - pairing.energies[j]
                group = np.searchsorted(wanted, taken)
                found = group < len(wanted) and wanted[group] == taken
                key, value = own_key - taken, coefficients[term] * factor
                # The range is empty if no derivative of the other factor has the matching multi-index.
                for run in range(groups[group], groups[group + found]):
                    if grade + grades[run] > cut.top:
                        break
                    is_whole = grade + grades[run] <= cut.whole
                    energy_left = np.inf if is_whole else cut.energy - energy
                    if sizes[term] * largest[run] < cut.floor or energy_left < 0:
                        continue
                    # Find the entries for which the product's detuning is neither negative nor beyond the cut.
                    low, high = _first_above(entries, starts[run], starts[run + 1], -detuning - 1), starts[run + 1]
                    high = high if is_whole else _first_above(entries, low, high, cut.detuning - detuning)
                    runs += 1
                    if term == first and runs <= skipped:  # an earlier call did this run
                        continue
                    if count + high - low > len(rows) or products > _PRODUCTS_PER_CALL:
                        cursor[_TERM], cursor[_RUNS] = term, runs - 1
                        cursor[_COUNT], cursor[_NEEDED] = count, count + high - low
                        return products
                    products += high - low
                    for index in range(np.uint64(low), np.uint64(high)):  # unsigned, to spare a check for negatives
                        entry = entries[index]
                        if entry.energy > energy_left:
                            continue
                        target = key + entry.key
                        slot = np.uint64(slot_of(target, mask))
                        while table[slot].key != target and table[slot].row:
                            slot = np.uint64((np.int64(slot) + 1) & mask)
                        if not table[slot].row:
                            for j in range(width):
                                rows[count, j] = powers[term, j] + derivative_powers[index, j]
                            for i in range(held):
                                rows[count, places[i]] -= c[i]
                            count += 1
                            table[slot].key, table[slot].row = target, count
                        table[slot].value += value * entry.value
                depth = next_index(c, powers, term, places, held, depth, most)
    cursor[_TERM], cursor[_COUNT] = len(powers), count
    return products


@kernel
def _rehashed(table: np.ndarray, capacity: int) -> np.ndarray:
    """A hash table of this `capacity`, with the same contents."""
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
    """The coefficients in a hash table, in the order of their rows."""
    values = np.empty(count, np.complex128)
    for slot in table:
        if slot.row:
            values[slot.row - 1] = slot.value
    return values
