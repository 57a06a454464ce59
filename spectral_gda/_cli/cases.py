"""`spectral-gda cases`: list the built-in cases, or hand out the text of one to start from."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import spectral_gda
from spectral_gda._cli import options
from spectral_gda._cli.destination import form_of
from spectral_gda._cli.frame import DONE
from spectral_gda._cli.table import print_rows
from spectral_gda._errors import CaseError
from spectral_gda._input.loading import builtin_cases
from spectral_gda._results.files import check_output, replacing
from spectral_gda._text.messages import suggestion


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the built-in case to print; without it, list all")
    options.add_output(parser, "write the case to this new file")
    options.add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    files = builtin_cases()
    if arguments.name is None:
        if arguments.output:
            raise CaseError("name the case to write, as in: spectral-gda cases quartic -o mine.toml")
        print_rows(map(_row, files.values()), as_json=arguments.json)
        return DONE
    if arguments.name not in files:
        raise CaseError(f"there is no built-in case {arguments.name!r}. {suggestion(arguments.name, files)}")
    text = files[arguments.name].read_text(encoding="utf-8")
    if arguments.output:
        _write_new(arguments.output, text.encode())
    elif arguments.json:
        print_rows([_row(files[arguments.name]) | {"case": text}], as_json=True)
    else:
        print(text, end="")
    return DONE


def _row(path: Path) -> dict[str, Any]:
    case = spectral_gda.load_case(path)
    return {
        "name": case.name,
        "title": case.title,
        "dof": [pair.name for pair in case.coordinates],
        "kinds": list(dict.fromkeys(pair.kind for pair in case.coordinates)),
    }


def _write_new(output: Path, content: bytes) -> None:
    """Write a file, but never over a different one: unlike a result, an edited case cannot be computed again."""
    path = check_output(output)
    if form_of(path) != "result":
        raise CaseError(f"cannot write {output}: a case is no {form_of(path)}. Give a name such as mine.toml")
    if path.is_file() and path.read_bytes() not in (b"", content):
        raise CaseError(f"{output} already exists; choose another name, or delete it first")
    with replacing(path) as draft:
        draft.write_bytes(content)
