"""Tell which quantum chemistry program wrote a file, and read its force field."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._molecules.readers.gaussian import read_gaussian
from spectral_gda._molecules.readers.midas import read_mop
from spectral_gda._text import limits

PROGRAM_SUFFIXES = (".log", ".out", ".mop", ".fchk", ".hess", ".gjf", ".com")
# Each is a line that no case file can have.
_MOP = re.compile(r"^[ \t]*(?:SCALING FREQUENCIES|DALTON_FOR_MIDAS)", re.MULTILINE)
_GAUSSIAN = re.compile(
    r"^[ :]*(?:Entering (?:Gaussian System|Link 1)|Gaussian \d\d: |Second-order Perturbative Anharmonic|Frequencies --"
    r"|(?:QUADRATIC|CUBIC|QUARTIC) FORCE CONSTANTS IN NORMAL MODES *:|(?:Normal|Error) termination (?:of|via) )",
    re.MULTILINE,
)


def most_bytes(path: Path) -> int:
    return limits.LOG_BYTES if path.suffix.lower() in PROGRAM_SUFFIXES else limits.FILE_BYTES


def program_field(text: str, path: Path) -> dict[str, Any] | None:
    """The [force_field] table that a program's output stands for, or None for any other text."""
    if path.suffix.lower() == ".toml":
        return None
    if _MOP.search(text):
        return read_mop(text, str(path))
    return read_gaussian(text, str(path)) if _GAUSSIAN.search(text) else None


def not_readable(path: Path) -> CaseError:
    return CaseError(
        f"{path} is neither a Gaussian log nor a .mop file. For another program, give the frequencies under "
        "[force_field], and a plain table under `constants`"
    )
