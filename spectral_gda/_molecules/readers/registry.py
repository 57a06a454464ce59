"""The formats of force fields that can be read, and the choice among them for a given file."""

from __future__ import annotations

from pathlib import Path

from spectral_gda._errors import CaseError
from spectral_gda._molecules.readers import gaussian, midas
from spectral_gda._molecules.readers.file_format import FileFormat, ForceFieldTable
from spectral_gda._text.files import MOST_FILE_BYTES

FORMATS = (gaussian.FORMAT, midas.FORMAT)

# Quantum chemistry programs use these suffixes for files that no reader understands. Whoever passes such a file is
# better served by a list of the formats that can be read than by a complaint about its TOML.
_UNSUPPORTED_SUFFIXES = (".fchk", ".hess", ".gjf", ".com")


def read_program_output(text: str, path: Path) -> ForceFieldTable | None:
    """The force field in the text of the file `path`, or None if the text is in none of the `FORMATS`."""
    if path.suffix.lower() == ".toml":
        return None
    # The formats that the suffix suggests are tried first.
    for file_format in dict.fromkeys([*_formats_by_suffix(path), *FORMATS]):
        if file_format.signature.search(text):
            return file_format.read(text, str(path))
    return None


def has_program_suffix(path: Path) -> bool:
    """Whether the file's name says that it belongs to a quantum chemistry program, and so is no case file."""
    return bool(_formats_by_suffix(path)) or path.suffix.lower() in _UNSUPPORTED_SUFFIXES


def size_limit(path: Path) -> int:
    """The most bytes to read from a file of this name, which may hold a case or a program's output."""
    if not has_program_suffix(path):
        return MOST_FILE_BYTES
    return max(file_format.most_bytes for file_format in _formats_by_suffix(path) or FORMATS)


def unknown_format(path: Path) -> CaseError:
    """The error for a file that should hold a program's output, but is in none of the `FORMATS`."""
    names = " nor ".join(file_format.name for file_format in FORMATS)
    return CaseError(
        f"{path} is neither {names}. For another program, give the frequencies under [force_field], and a plain table "
        "under `constants`"
    )


def _formats_by_suffix(path: Path) -> list[FileFormat]:
    return [file_format for file_format in FORMATS if path.suffix.lower() in file_format.suffixes]
