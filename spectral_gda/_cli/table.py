"""Print rows on standard output, for people or as JSON lines."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

_DEFAULT_FORMAT = ".6g"
_MISSING = "-"
# Aligning the columns needs all the rows in memory, so a longer table is aligned in parts of this many rows.
_ROWS_AT_ONCE = 10_000


def print_rows(
    rows: Iterable[Mapping[str, Any]],
    *,
    as_json: bool,
    columns: Sequence[str] | None = None,
    formats: Mapping[str, str] | None = None,
) -> None:
    """Print rows whose values are text, numbers, arrays or `None`.

    JSON holds every key at full precision, with null for what is missing or not finite. The table shows `columns` (by
    default all), with floats in their column's entry of `formats`. It is never cut or wrapped to fit a terminal.
    """
    plain_rows = ({key: _native(value) for key, value in row.items()} for row in rows)
    if as_json:
        for row in plain_rows:
            print(json.dumps({key: _finite(value) for key, value in row.items()}, allow_nan=False))
    else:
        for line in _table(list(islice(plain_rows, _ROWS_AT_ONCE)), columns, formats or {}):
            print(line)
        while part := list(islice(plain_rows, _ROWS_AT_ONCE)):
            print(*_table(part, columns, formats or {})[1:], sep="\n")


def _table(rows: list[dict[str, Any]], columns: Sequence[str] | None, formats: Mapping[str, str]) -> list[str]:
    """The heading and then a line for each row. Text and vectors are aligned on the left, and numbers on the right."""
    padded = []
    for name in columns or dict.fromkeys(key for row in rows for key in row):
        entries = [row.get(name) for row in rows]
        cells = [name, *(_cell(entry, formats.get(name, _DEFAULT_FORMAT)) for entry in entries)]
        width = max(map(len, cells))
        pad = str.ljust if any(isinstance(entry, str | list) for entry in entries) else str.rjust
        padded.append([pad(cell, width) for cell in cells])
    return ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]


def _cell(value: Any, float_format: str) -> str:
    if isinstance(value, list):
        return ",".join(_cell(entry, float_format) for entry in value) or _MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return _MISSING if math.isnan(value) else format(value + 0.0, float_format)  # Adding 0 turns -0 into 0.
    if value is None:
        return _MISSING
    # A name from a user's table may hold escape codes, which a terminal would obey.
    return " ".join("".join(letter if letter.isprintable() else " " for letter in str(value)).split())


def _native(value: Any) -> Any:
    """The value in Python's own lists and numbers, in place of NumPy's."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_native(entry) for entry in value] if isinstance(value, list | tuple) else value


def _finite(value: Any) -> Any:
    """The value with None in place of NaN and infinity, which strict JSON does not have."""
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
