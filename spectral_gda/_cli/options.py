"""The options that many commands have: the case and changes to it, `-o` and `--json`.

A command's `configure` calls an `add_` function to declare some options, and its `execute` calls the matching `_from`
function to read them. Numbers stay text here, because the public functions accept constant formulas and check them.
"""

from __future__ import annotations

import argparse
import re
from pathlib import Path

import spectral_gda
from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._results.files import check_not_input


def add_case(parser: argparse.ArgumentParser, *, actions: bool = False, until: bool = False) -> None:
    """Add CASE, `--set`, `--tolerance` and the options for a force field, all of which `case_from` reads.

    With `actions`, add the options that choose tori as well. With `until`, add `--until`.
    """
    parser.add_argument("case", metavar="CASE", help="a TOML file, or the name of a built-in case")
    if actions:
        parser.add_argument(
            "--actions",
            action="append",
            metavar="J1,J2",
            help="the torus, in place of the case's; for several, repeat the option or put ; between them",
        )
        parser.add_argument(
            "--frequencies",
            action="append",
            metavar="W1,W2",
            help="choose the torus by its frequencies; here and in --actions, write free for an entry to be solved for",
        )
        parser.add_argument(
            "--energy", action="append", metavar="E", help="choose the torus by its energy; for several, write E1,E2"
        )
        parser.add_argument(
            "--scan",
            action="append",
            metavar="FROM,TO,COUNT",
            help="a grid of actions, in place of --actions: one range or free for each action, with ; between them",
        )
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter; may be repeated"
    )
    if until:
        parser.add_argument("--until", metavar="T", help="stop the flow at this t")
    parser.add_argument("--tolerance", metavar="ERROR", help="the absolute error allowed in the energy")
    parser.add_argument(
        "--truncated",
        action=argparse.BooleanOptionalAction,
        help="whether a force field is only the first terms of a Taylor series (default: yes for a Gaussian log)",
    )
    parser.add_argument("--freeze", action="append", metavar="M1,M2", help="keep these modes of a force field harmonic")


def case_from(arguments: argparse.Namespace) -> Case:
    """The case named on the command line, changed as the options of `add_case` say."""
    given = vars(arguments)
    changes = {key: given[key] for key in ("until", "tolerance", "truncated") if given.get(key) is not None}
    # Only a command that has --actions chooses tori. The --energy of `section`, say, is not the case's.
    if "actions" in given:
        for key in ("actions", "frequencies", "scan"):
            if given.get(key):
                rows = rows_of(given[key])
                changes[key] = rows[0] if len(rows) == 1 else rows
        if given.get("energy"):
            energies = [energy for row in rows_of(given["energy"]) for energy in row]
            changes["energy"] = energies[0] if len(energies) == 1 else energies
    if arguments.set:
        changes["parameters"] = _assignments(arguments.set)
    case = spectral_gda.load_case(arguments.case)
    if arguments.freeze:  # these add to the modes that the case freezes itself
        frozen = (case._force_field or {}).get("frozen", [])
        changes["frozen"] = frozen + [mode for row in rows_of(arguments.freeze) for mode in row]
    for source in case._sources:
        check_not_input(given.get("output"), source, "an input")
    return case.replace(**changes)


def add_series(parser: argparse.ArgumentParser, default_window: str) -> None:
    """Add `--order` and `--window`. `default_window` ends the help of the latter."""
    parser.add_argument("--order", metavar="N", help="the highest degree of the series in q and p (default: chosen)")
    parser.add_argument("--window", metavar="W", help=f"the detuning within which modes stay; {default_window}")


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add `--json`, whose value is the `as_json` of `print_rows`."""
    parser.add_argument("--json", action="store_true", help="print one JSON object for each row of the table")


ANY_OUTPUT = "a .csv file for the table, a .png, .svg or .pdf file for a plot, or else a netCDF file for the result"


def add_output(parser: argparse.ArgumentParser, purpose: str = ANY_OUTPUT, *, required: bool = False) -> None:
    """Add `-o`, with `purpose` as its help. The default is for a command that reads it with `destination`."""
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", required=required, help=purpose)


def rows_of(options: list[str]) -> list[list[str]]:
    """Split the values of a repeated option into rows at each ;, and each row into entries at its commas."""
    # Brackets are accepted so that a vector, or a list of them, can be pasted from a case file.
    text = re.sub(r"\]\s*,\s*\[", ";", ";".join(options))
    return [_entries(row.strip("[] ")) for row in text.split(";") if row.strip()]


def _entries(row: str) -> list[str]:
    """The row cut at its commas, other than those within the brackets of a formula."""
    entries: list[str] = []
    for piece in row.split(","):
        if entries and entries[-1].count("(") > entries[-1].count(")"):
            entries[-1] += f",{piece}"
        else:
            entries.append(piece)
    return entries


def _assignments(options: list[str]) -> dict[str, str]:
    """The values of `--set` by name. A comma begins a new assignment only if NAME= follows it."""
    assignments = {}
    for option in options:
        for assignment in re.split(r",(?=[^,]*=)", option):
            name, equals, value = assignment.partition("=")
            if not equals:
                raise CaseError(f"--set takes NAME=VALUE, as in --set eps=0.02, not {assignment!r}")
            assignments[name.strip()] = value.strip()
    return assignments
