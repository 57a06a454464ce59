"""Read the force field in a MidasCpp operator file (.mop).

The file lists the frequencies after a line SCALING FREQUENCIES, and the terms of the potential after a line
DALTON_FOR_MIDAS. Each term is a Taylor coefficient and then its normal modes. All numbers are in hartree.
"""

from __future__ import annotations

import itertools
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._molecules.readers.file_format import FileFormat, ForceFieldTable
from spectral_gda._molecules.terms import HIGHEST_DERIVATIVE, Derivatives
from spectral_gda._molecules.units import HARTREE
from spectral_gda._text import values
from spectral_gda._text.cells import read_number


def read_mop(text: str, name: str) -> ForceFieldTable:
    """The file's force field, in cm⁻¹."""
    frequencies, terms = _parse(text, name)
    derivatives = _summed(terms, name)
    inactive = _inactive_modes(derivatives, len(frequencies), name)
    _warn_if_cut(list(derivatives), name)
    _subtract_harmonic_terms(derivatives, frequencies, inactive, name)
    if all(len(modes) < 3 for modes in derivatives):
        _warn(f"{name} has no anharmonic terms, so its levels are harmonic.")
    return ForceFieldTable(
        units="cm-1",
        frequencies=frequencies,
        constants=[[*modes, value] for modes, value in derivatives.items()],
        frozen=inactive,
    )


FORMAT = FileFormat(
    name="a .mop file",
    suffixes=(".mop",),
    signature=re.compile(r"^[ \t]*(?:SCALING FREQUENCIES|DALTON_FOR_MIDAS)", re.MULTILINE),
    read=read_mop,
)


# One row of the file: its normal modes in the order typed, and the derivative along them in cm⁻¹.
_Term = tuple[tuple[int, ...], float]


def _parse(text: str, name: str) -> tuple[list[float], list[_Term]]:
    """The frequencies in cm⁻¹, and the terms of the whole potential including its harmonic part."""
    frequencies: list[float] = []
    terms: list[_Term] = []
    heading = announced = None
    for line_number, line in enumerate(text.split("\n"), start=1):
        where = f"{name}, line {line_number}"
        cells = re.split("[#!]", line)[0].split()
        if not cells:
            continue
        if cells[0] in ("SCALING", "DALTON_FOR_MIDAS"):
            heading = cells[0]
            announced = announced or re.search(r"N_FRQS\s*=\s*(\d{1,9})", line)
        elif heading == "SCALING":
            frequencies += [HARTREE * read_number(cell, where) for cell in cells]
        elif heading == "DALTON_FOR_MIDAS":
            numbers = [read_number(cell, where) for cell in cells]
            if not frequencies:
                raise CaseError(
                    f"{name} has no SCALING FREQUENCIES before its terms, so their coordinates have no scale"
                )
            terms.append(_term(numbers, len(frequencies), where))
    if announced and int(announced[1]) != len(frequencies):
        raise CaseError(f"{name} announces {announced[1]} frequencies, and has {len(frequencies)}")
    if not terms:
        raise CaseError(f"{name} has no terms: they should follow a line DALTON_FOR_MIDAS")
    return frequencies, terms


def _term(numbers: list[float], mode_count: int, where: str) -> _Term:
    """One row, with its Taylor coefficient turned into a derivative."""
    coefficient, *typed_modes = numbers
    if not 1 <= len(typed_modes) <= HIGHEST_DERIVATIVE:
        raise CaseError(f"{where} must be a coefficient and then its modes. Was the file cut short?")
    modes = [values.whole(mode, f"{where}: a mode", least=1, most=mode_count) for mode in typed_modes]
    factorials = math.prod(map(math.factorial, Counter(modes).values()))
    return tuple(modes), HARTREE * factorials * coefficient


def _summed(terms: list[_Term], name: str) -> Derivatives:
    """Each derivative once, in the file's order. Rows with the same modes add up, unless one is a copy of the other."""
    distinct = list(dict.fromkeys(terms))
    if copies := sum(value != 0 for _, value in terms) - sum(value != 0 for _, value in distinct):
        _warn(f"{name} lists {copies} of its terms twice. Each is read once.")
    derivatives: Derivatives = {}
    for typed, value in distinct:
        modes = tuple(sorted(typed))
        earlier = derivatives.get(modes, 0.0)
        # A correction to a harmonic term is small beside it. One of the same size belongs to another potential.
        if len(modes) == 2 and modes[0] == modes[1] and earlier and math.isclose(value, earlier, rel_tol=0.2):
            raise CaseError(f"{name} has two harmonic terms for mode {modes[0]}. If it holds two potentials, keep one")
        derivatives[modes] = earlier + value
    return derivatives


def _inactive_modes(derivatives: Derivatives, mode_count: int, name: str) -> list[int]:
    """The normal modes that no term holds. SINDO writes all the frequencies, but only the active modes' terms."""
    active = {mode for modes in derivatives for mode in modes}
    inactive = [mode for mode in range(1, mode_count + 1) if mode not in active]
    # The terms of single modes come first, so a file that is cut among those lacks its last mode and all couplings.
    is_cut = mode_count in inactive and all(len(set(modes)) == 1 for modes in derivatives)
    for mode in range(1, mode_count + 1):
        if (mode, mode) not in derivatives and (mode in active or (is_cut and mode > max(active))):
            raise CaseError(f"{name} has no harmonic term for mode {mode}. Was the file cut short?")
    if inactive:
        which = f"mode {inactive[0]}, so it is" if len(inactive) == 1 else f"modes {_joined(inactive)}, so they are"
        _warn(f"{name} has no terms for {which} frozen: harmonic, and coupled to no other.")
    return inactive


def _warn_if_cut(rows: list[tuple[int, ...]], name: str) -> None:
    """Warn if the terms stop partway through a listing that was on its way through all the modes.

    Programs list the terms of each single mode, then of each pair, then of each triple. The file has no end mark, so
    only that order can show a cut.
    """
    counts = Counter(tuple(sorted(set(modes))) for modes in rows)
    active, last = sorted({mode for modes in counts for mode in modes}), list(counts)[-1]
    listed = [modes for modes in counts if len(modes) == len(last)]
    # A file that has even the linear term of each mode leaves nothing out for being small.
    is_exhaustive = all((mode,) in rows for mode in active)
    if any(len(modes) > len(last) for modes in counts) or not (is_exhaustive or len(listed) >= 3):
        return
    # The sets of modes may run with their first mode slowest, as 12 13 14 23, or with their last, as 12 13 23 14.
    by_first = itertools.combinations(active, len(last))
    by_last = _combinations_by_last(active, len(last))
    stops_early = len(listed) < math.comb(len(active), len(last)) and any(
        listed == list(itertools.islice(order, len(listed))) for order in (by_first, by_last)
    )
    others = {counts[modes] for modes in listed[:-1]}
    ends_short = is_exhaustive and len(others) == 1 and counts[last] < min(others)
    if stops_early or ends_short:
        _warn(
            f"The {'couplings' if len(last) > 1 else 'terms'} of {name} stop partway through the modes, at "
            f"{_joined(last)}. If the file was cut short, its levels are wrong."
        )


def _combinations_by_last(modes: list[int], size: int) -> Iterator[tuple[int, ...]]:
    """The sets of `size` modes, each in rising order, with the last mode varying slowest."""
    if size == 0:
        yield ()
        return
    for place, mode in enumerate(modes):
        yield from ((*lower, mode) for lower in _combinations_by_last(modes[:place], size - 1))


# A quadratic constant that differs from its frequency by less than this fraction equals it, except for rounding.
_HARMONIC_ROUNDING = 1e-12


def _subtract_harmonic_terms(
    derivatives: Derivatives, frequencies: list[float], inactive: list[int], name: str
) -> None:
    """Remove ω q²/2 from the derivatives, in place, because a table's `frequencies` already stand for those terms."""
    for mode, frequency in enumerate(frequencies, start=1):
        if min(frequency, derivatives.get((mode, mode), frequency)) <= 0:
            raise CaseError(f"in {name}, mode {mode} has an imaginary frequency: the geometry is not a minimum")
        if mode not in inactive:
            derivatives[mode, mode] -= frequency
            if abs(derivatives[mode, mode]) < _HARMONIC_ROUNDING * frequency:
                del derivatives[mode, mode]


def _joined(modes: Iterable[int]) -> str:
    return ", ".join(map(str, modes))


def _warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
