"""Read the force field of a MidasCpp operator file, .mop."""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter
from typing import Any

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._molecules.units import HARTREE
from spectral_gda._text import limits, values
from spectral_gda._text.cells import SIGNED
from spectral_gda._text.messages import shown
from spectral_gda._text.tokens import numeric_value

_CANCELLED = 1e-12  # of a frequency: what is left of its harmonic term is rounding


def read_mop(text: str, name: str) -> dict[str, Any]:
    """The table in cm⁻¹. A row is a coefficient of the whole potential in hartree, and then its modes."""
    frequencies: list[float] = []
    derivatives: dict[tuple[int, ...], float] = {}
    part, stated = "", None
    for count, line in enumerate(text.split("\n"), start=1):
        where, cells = f"{name}, line {count}", re.split("[#!]", line)[0].split()
        if cells[:1] in (["SCALING"], ["DALTON_FOR_MIDAS"]):
            part, stated = cells[0], stated or re.search(r"N_FRQS\s*=\s*(\d{1,9})", line)
        elif cells and part:
            if wrong := [cell for cell in cells if not SIGNED.fullmatch(cell)]:
                raise CaseError(f"{where}: {shown(wrong[0])} is not a number")
            numbers = [values.real(numeric_value(cell), where) for cell in cells]
            if part == "SCALING":
                frequencies += [HARTREE * number for number in numbers]
                continue
            if not frequencies:
                raise CaseError(
                    f"{name} has no SCALING FREQUENCIES before its terms, so their coordinates have no scale"
                )
            if not 1 < len(numbers) <= limits.FORCE_CONSTANT_ORDER + 1:
                raise CaseError(f"{where} must be a coefficient and then its modes. Was the file cut short?")
            modes = [values.whole(mode, f"{where}: a mode", least=1, most=len(frequencies)) for mode in numbers[1:]]
            key, factor = tuple(sorted(modes)), math.prod(map(math.factorial, Counter(modes).values()))
            derivatives[key] = derivatives.get(key, 0.0) + HARTREE * factor * numbers[0]
    if stated and int(stated[1]) != len(frequencies):
        raise CaseError(f"{name} announces {stated[1]} frequencies, and has {len(frequencies)}")
    if not derivatives:
        raise CaseError(f"{name} has no terms: they should follow a line DALTON_FOR_MIDAS")
    for mode, frequency in enumerate(frequencies, start=1):
        if (mode, mode) not in derivatives:
            raise CaseError(f"{name} has no harmonic term for mode {mode}. Was the file cut short?")
        if min(frequency, derivatives[mode, mode]) <= 0:
            raise CaseError(f"in {name}, mode {mode} has an imaginary frequency: the geometry is not a minimum")
        derivatives[mode, mode] -= frequency
        if abs(derivatives[mode, mode]) < _CANCELLED * frequency:
            del derivatives[mode, mode]
    if all(len(modes) < 3 for modes in derivatives):
        warnings.warn(f"{name} has no anharmonic terms, so its levels are harmonic.", ConvergenceWarning, stacklevel=2)
    return {
        "units": "cm-1",
        "frequencies": frequencies,
        "constants": [[*key, each] for key, each in derivatives.items()],
    }
