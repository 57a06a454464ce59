"""The options that commands share."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

import spectral_gda
from spectral_gda._cli.progress import progress_bar
from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._results.files import IMAGE_SUFFIXES, check_not_input, check_output


def add_case(parser: argparse.ArgumentParser, *, actions: bool = True, until: bool = True) -> None:
    """The case and the options that change it, all of which `case_from` reads."""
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


def add_output(parser: argparse.ArgumentParser, purpose: str, *, required: bool = False) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", required=required, help=purpose)


def add_outputs(parser: argparse.ArgumentParser) -> None:
    """The `-o` that `outputs_from` reads."""
    add_output(parser, "a .nc file for the result, a .csv file for its table, or a .png, .svg or .pdf file for a plot")


def add_series(parser: argparse.ArgumentParser, default_window: str) -> None:
    parser.add_argument("--order", metavar="N", help="the highest degree of the series in q and p (default: chosen)")
    parser.add_argument("--window", metavar="W", help=f"the detuning within which modes stay; {default_window}")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object for each row of the table")


def add_resume(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--resume", action="store_true", help="go on with an unfinished result file")


def add_cluster(parser: argparse.ArgumentParser) -> None:
    """`--workers` and `--scheduler`, which `batch_options` reads."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="share the work among N processes on this machine")
    group.add_argument("--scheduler", metavar="ADDRESS", help="share the work on a running Dask cluster")


def case_from(arguments: argparse.Namespace) -> Case:
    """The case named on the command line, changed as the options of `add_case` say."""
    given = vars(arguments)
    changes: dict[str, Any] = {key: given[key] for key in ("until", "tolerance") if given.get(key) is not None}
    # A command that takes no torus may have an option of the same name, with a meaning of its own.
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
    for source in case._sources:
        check_not_input(given.get("output"), source, "an input")
    return case.replace(**changes)


def outputs_from(arguments: argparse.Namespace) -> tuple[Path | None, Callable[[xr.Dataset], None]]:
    """For an `-o` that may name a result, a table or a plot: the result's file, and what writes the others."""
    output = arguments.output
    if output is None or (suffix := output.suffix.lower()) == ".nc":
        return output, lambda _: None
    if suffix not in (".csv", *IMAGE_SUFFIXES):
        raise CaseError(
            f"cannot write {output}: its name must end in .nc, in .csv, or for a plot in .png, .svg or .pdf"
        )
    if vars(arguments).get("resume"):
        kind = "table" if suffix == ".csv" else "plot"
        raise CaseError(f"cannot resume from the {kind} {output}: give the .nc file of the run to go on with")
    check_output(output)
    return (
        None,
        lambda result: spectral_gda.export(result, output) if suffix == ".csv" else result.gda.plot(output=output),
    )


@contextmanager
def batch_options(arguments: argparse.Namespace, case: Case) -> Iterator[dict[str, Any]]:
    """`workers=`, `client=` and `progress=` for a call on `case`, whose progress bar lasts as long as the block."""
    with progress_bar(case.name) as report:
        yield {"workers": arguments.workers, "client": arguments.scheduler, "progress": report}


def rows_of(options: list[str]) -> list[list[str]]:
    """The entries of a repeated option, with ; between rows and commas within them."""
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
    assignments = {}
    for option in options:
        for assignment in re.split(r",(?=[^,]*=)", option):
            name, equals, value = assignment.partition("=")
            if not equals:
                raise CaseError(f"--set takes NAME=VALUE, as in --set eps=0.02, not {assignment!r}")
            assignments[name.strip()] = value.strip()
    return assignments
