"""Read TOML as people type it, with advice on its errors, and write it."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from spectral_gda._errors import CaseError
from spectral_gda._text.messages import SENTENCE_WIDTH, excerpt
from spectral_gda._text.tokens import INVISIBLE, MINUS_SIGNS, NUMBER, is_name, numeric_value

# The pieces of a text that `_mend` looks at. Strings and comments are matched first, as `kept`, so that nothing inside
# them is changed. `assigned` is set if the word is followed by =, and so is a key.
_PIECE = re.compile(
    r'(?P<kept>"""(?:\\.|[^\\])*?(?:"{3,5}|\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^"\\\n])*"?'
    r"|'[^'\n]*'?|#[^\n]*)"
    r"|[“„‘](?P<curly>[^“”‘’„\n]*)[”“’]"
    rf"|(?P<space>[^\S\n\t ]|[{INVISIBLE}])"
    rf"|(?P<word>[\w.+\u0300-\u036f{MINUS_SIGNS}-]+)(?P<assigned>(?=\s*=))?",
    re.DOTALL,
)
_PLAIN_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))


def read_toml(text: str, where: str) -> dict[str, Any]:
    """Parse TOML into nested dicts. If the text is not strict TOML, mend the slips that have only one meaning first."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = _PIECE.sub(_mend, text)
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise CaseError(f"{where} is not valid TOML: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise CaseError(f"{where} has brackets nested too deeply, or a number too long, to be read") from None


def _mend(piece: re.Match[str]) -> str:
    """Rewrite one piece as strict TOML: curly quotes, odd spaces, unquoted Greek keys, or .5, 1.0D-3 and −2."""
    if piece["curly"] is not None:
        return _string(piece["curly"])
    if piece["space"]:
        return " "
    word = piece["word"]
    if not word:
        return piece["kept"]
    if piece["assigned"] is not None or (not word.isascii() and any(map(is_name, word.split(".")))):
        return ".".join(_key(part) for part in word.split("."))
    number = word.translate(_PLAIN_MINUS)
    # Whole numbers are left alone: the 05 in [0,05] is half of a decimal comma, and must stay an error.
    if re.fullmatch(f"[-+]?{NUMBER}", number) and not number.lstrip("+-").isdigit():
        return repr(numeric_value(number))
    return number


def _explain(problem: str, text: str) -> str:
    """Extend tomllib's message with advice on the likely cause, and an excerpt that points at the place."""
    place = re.search(r"line (\d+), column (\d+)", problem)
    lines = text.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
    column = int(place[2]) - 1 if place else len(line)
    if re.search(r"=\s*[-+]?\d+,\d", line):
        problem += ". Write a decimal with a point"
    elif "\\" in line:
        problem += ". Write a path with / in place of \\"
    elif line.count('"') == 1:
        problem += '. Close the quotes; text of several lines goes between """ and """'
    elif line.count("{") > line.count("}"):
        problem += ". Keep all that is between { and } on one line"
    elif problem.startswith(("Invalid value", "Expected newline")) and re.match(r"[\w*/^(+-]", line[column:].lstrip()):
        problem += ". Put formulas and words in quotes"
    return problem[:SENTENCE_WIDTH] + excerpt(line, column)


def write_toml(document: Mapping[str, Any]) -> str:
    """TOML text that reads back as `document`, with floats exact to the last bit. Empty tables are left out."""
    lines = [_assignment(key, value) for key, value in document.items() if not isinstance(value, Mapping)]
    for name, section in document.items():
        if isinstance(section, Mapping) and section:
            lines += ["", f"[{name}]", *(_assignment(key, value) for key, value in section.items())]
    return "\n".join(lines).lstrip() + "\n"


# A list of rows that would take more characters than this is written one row to a line, to stay readable.
_LONGEST_LINE = 100


def _assignment(key: str, value: Any) -> str:
    text = _value(value)
    if len(text) > _LONGEST_LINE and isinstance(value, list | tuple) and isinstance(value[0], list | tuple):
        text = "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]"
    return f"{_key(key)} = {text}"


def _value(value: Any) -> str:
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_assignment(key, entry) for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return str(value).lower() if isinstance(value, int) else repr(float(value))  # a bool is an int too


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _string(key)


_ESCAPES = {code: f"\\u{code:04x}" for code in (*range(0x20), 0x7F)} | {
    ord(character): f"\\{letter}" for character, letter in zip('"\\\n\t', '"\\nt', strict=True)
}


def _string(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'
