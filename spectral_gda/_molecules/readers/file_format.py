"""What a reader of force fields must provide.

To support another program, write one module in this folder that defines a `FileFormat`, and list that in `FORMATS` in
`registry.py`. `load_case`, the key `file` of [force_field] and every command then accept the program's files.
`midas.py` is a short example.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypedDict


class ForceFieldTable(TypedDict):
    """What a reader returns: the [force_field] table that a user would have typed for the file.

    The coordinates are dimensionless normal coordinates q, and the normal modes are numbered from 1. The table passes
    through the same checks as a typed one, so a reader need not check ranges, or look for rows that repeat.

    Attributes
    ----------
    units : {"cm-1", "hartree"}
        The unit of every energy in the table.
    frequencies : list of float
        The harmonic frequency of each normal mode. An imaginary one is negative.
    constants : list of rows
        Each row holds the numbers of some normal modes, and then the derivative of the potential along them:
        [2, 1, 1, -1813.8] is ∂³V/∂q₂∂q₁∂q₁. It is a derivative and not a Taylor coefficient, so it is not divided by
        factorials. The harmonic terms follow from `frequencies`, and must be left out.
    rotational_constants : list of float, optional
        The constants for rotation about x, y and z. A linear molecule has 0 for its own axis.
    coriolis : list of rows, optional
        Each row holds an axis, two normal modes and their ζ, as in ["x", 1, 5, 0.53]. It needs `rotational_constants`.
    dipole : list of rows, optional
        Each row holds an axis, some normal modes, and the dipole's derivative in debye, as in ["z", 1, 0.11].
    dipole_source : str, optional
        A sentence that says how the dipole was obtained. It is shown beside the intensities.
    truncated : bool, optional
        Whether the constants are known to be only the first terms of a Taylor series.
    frozen : list of int, optional
        The normal modes that stay harmonic.
    """

    units: Literal["cm-1", "hartree"]
    frequencies: list[float]
    constants: list[list[float]]
    rotational_constants: NotRequired[list[float]]
    coriolis: NotRequired[list[list[Any]]]
    dipole: NotRequired[list[list[Any]]]
    dipole_source: NotRequired[str]
    truncated: NotRequired[bool]
    frozen: NotRequired[list[int]]


@dataclass(frozen=True, kw_only=True)
class FileFormat:
    """All that the rest of the package knows about one program's files.

    Attributes
    ----------
    name : str
        What messages call such a file, with its article: "a Gaussian log".
    suffixes : tuple of str
        The usual endings of its name, in lower case and with the dot. They choose the size limit and the message for
        a file that cannot be read. They do not decide the format: a file under another name is still recognised.
    signature : re.Pattern
        A file is in this format if the pattern is found in its text. No case file may match it.
    read : callable
        `read(text, name)` returns the `ForceFieldTable`. The text is decoded and has plain newlines, and `name` is the
        file's path, for messages. A damaged file must raise `CaseError`, which `_text.cells.read_number` does for a
        bad number. A file that is usable but suspect should give a `ConvergenceWarning`.
    most_bytes : int
        The size above which a file with one of the `suffixes` is refused. A program prints much besides the force
        field, so the default lies far above the limit for a case file.
    """

    name: str
    suffixes: tuple[str, ...]
    signature: re.Pattern[str]
    read: Callable[[str, str], ForceFieldTable]
    most_bytes: int = 400_000_000
