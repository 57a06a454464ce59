"""Read the force field in a MidasCpp operator file (.mop).

The file lists the frequencies after a line SCALING FREQUENCIES, and the terms of the potential after a line
DALTON_FOR_MIDAS. Each term is a Taylor coefficient and then its normal modes. All numbers are in hartree.
"""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._molecules.readers.file_format import FileFormat, ForceFieldTable
from spectral_gda._molecules.terms import HIGHEST_DERIVATIVE, Derivatives
from spectral_gda._molecules.units import HARTREE
from spectral_gda._text import values
from spectral_gda._text.cells import read_number


def read_mop(text: str, name: str) -> ForceFieldTable:
    """The file's force field, in cm⁻¹."""
    frequencies, derivatives = _parse(text, name)
    _subtract_harmonic_terms(derivatives, frequencies, name)
    if all(len(modes) < 3 for modes in derivatives):
        warnings.warn(f"{name} has no anharmonic terms, so its levels are harmonic.", ConvergenceWarning, stacklevel=2)
    return ForceFieldTable(
        units="cm-1", frequencies=frequencies, constants=[[*modes, value] for modes, value in derivatives.items()]
    )


FORMAT = FileFormat(
    name="a .mop file",
    suffixes=(".mop",),
    signature=re.compile(r"^[ \t]*(?:SCALING FREQUENCIES|DALTON_FOR_MIDAS)", re.MULTILINE),
    read=read_mop,
)


def _parse(text: str, name: str) -> tuple[list[float], Derivatives]:
    """The frequencies, and the derivatives of the whole potential including its harmonic part, in cm⁻¹."""
    frequencies: list[float] = []
    derivatives: Derivatives = {}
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
            modes, derivative = _term(numbers, len(frequencies), where)
            derivatives[modes] = derivatives.get(modes, 0.0) + derivative
    if announced and int(announced[1]) != len(frequencies):
        raise CaseError(f"{name} announces {announced[1]} frequencies, and has {len(frequencies)}")
    if not derivatives:
        raise CaseError(f"{name} has no terms: they should follow a line DALTON_FOR_MIDAS")
    return frequencies, derivatives


def _term(numbers: list[float], mode_count: int, where: str) -> tuple[tuple[int, ...], float]:
    """The sorted normal modes of one row, and its Taylor coefficient turned into a derivative in cm⁻¹."""
    coefficient, *typed_modes = numbers
    if not 1 <= len(typed_modes) <= HIGHEST_DERIVATIVE:
        raise CaseError(f"{where} must be a coefficient and then its modes. Was the file cut short?")
    modes = [values.whole(mode, f"{where}: a mode", least=1, most=mode_count) for mode in typed_modes]
    factorials = math.prod(map(math.factorial, Counter(modes).values()))
    return tuple(sorted(modes)), HARTREE * factorials * coefficient


# A quadratic constant that differs from its frequency by less than this fraction equals it, except for rounding.
_HARMONIC_ROUNDING = 1e-12


def _subtract_harmonic_terms(derivatives: Derivatives, frequencies: list[float], name: str) -> None:
    """Remove ω q²/2 from the derivatives, in place, because a table's `frequencies` already stand for those terms."""
    for mode, frequency in enumerate(frequencies, start=1):
        if (mode, mode) not in derivatives:
            raise CaseError(f"{name} has no harmonic term for mode {mode}. Was the file cut short?")
        if min(frequency, derivatives[mode, mode]) <= 0:
            raise CaseError(f"in {name}, mode {mode} has an imaginary frequency: the geometry is not a minimum")
        derivatives[mode, mode] -= frequency
        if abs(derivatives[mode, mode]) < _HARMONIC_ROUNDING * frequency:
            del derivatives[mode, mode]
