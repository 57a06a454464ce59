"""Read a text file, however an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterator
from pathlib import Path

from spectral_gda._errors import CaseError

# No case file comes near this size, so a larger file was named by mistake, and is refused before it fills the memory.
MOST_FILE_BYTES = 16_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The first bytes of binary files that people pass by mistake, and what the message then says that the file is.
_BINARY = {
    (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"): (
        "a netCDF file, where a text file is needed; a result keeps its case as an attribute"
    ),
    (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed; unpack it first",
    (b"SIMPLE  =", b"PAR1", b"\x93NUMPY"): "a FITS, Parquet or NumPy file; save it as CSV, or load it in Python",
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save it as CSV, or unpack it",
}


# A file is read in blocks of this size, so that a wrong one is refused long before its end.
_BLOCK_BYTES = 1 << 22


def read_text(path: Path, most_bytes: int = MOST_FILE_BYTES, *, inspect: Callable[[bytes], None] | None = None) -> str:
    """The file's text, with plain newlines and no byte-order mark. `inspect` sees each block, and may refuse it."""
    data = bytearray()
    for block in _blocks(path):
        data += block
        for marks, cause in _BINARY.items():
            if data.startswith(marks):
                raise CaseError(f"{path} is {cause}")
        if inspect:
            inspect(block)
        if len(data) > most_bytes:
            raise CaseError(f"{path} is too large; the limit is {most_bytes // 10**6} MB")
    text = _decode(data)
    if text is None or "\0" in text:
        raise CaseError(f"{path} is not a text file that can be read; save it as plain text in UTF-8")
    # Ctrl-Z ends the files of some DOS programs.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _blocks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                yield block
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _decode(data: bytearray) -> str | None:
    for encoding in _likely_encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _likely_encodings(data: bytearray) -> tuple[str, ...]:
    """The encodings to try on these bytes, in order."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return (encoding,)
    if data.count(0) > len(data) // 4:
        # This is UTF-16 without a byte-order mark: the high byte of each ASCII character is zero.
        return ("utf-16-le",) if data[1::2].count(0) > data[::2].count(0) else ("utf-16-be",)
    return "utf-8", "cp1252"
