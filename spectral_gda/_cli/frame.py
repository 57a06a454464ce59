"""Choose a command, run it, and turn what it raises or warns into short messages and an exit status.

To add a command, write a module in this folder that is named after it, with _ for -, and list it in `COMMANDS`. The
module has two functions: `configure(parser)` declares the options, and `execute(arguments)` calls a public function,
prints, and returns the exit status. `options.py`, `destination.py`, `batch.py` and `table.py` hold what commands have
in common, and `reflection.py` is a short example. A command need not catch errors: `main` reports them.
"""

from __future__ import annotations

import argparse
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NoReturn

from spectral_gda._cli.notes import announcements
from spectral_gda._errors import CaseError, ConvergenceWarning, NoTorusError
from spectral_gda._interrupts import interruptible
from spectral_gda._text.messages import nearest, suggestion
from spectral_gda._version import __version__

PROGRAM = "spectral-gda"
# The exit statuses, which docs/command-line.md explains.
DONE, BAD_INPUT, NO_RESULT, INTERRUPTED = 0, 2, 3, 130

# Each command, with its summary for --help. Its module is imported only when it is chosen, which keeps --help quick.
COMMANDS = {
    "run": "run the flow of a case and save the result as netCDF",
    "torus": "find an invariant torus, with its energy and frequencies",
    "orbits": "give the kind, actions and frequencies of each point in a table",
    "section": "compute and draw a Poincaré section",
    "normal-form": "give the series of H about its equilibrium, for all tori at once",
    "levels": "compute the lowest quantum energy levels",
    "reflection": "compute the probability of reflection above a barrier",
    "transmission": "compute the probability of passing a barrier, and the tunnelling factor",
    "resonances": "list the resonances in a result file",
    "plot": "draw a result file",
    "export": "write a result file as CSV or as plain netCDF-3",
    "cases": "list the built-in cases, or print one to start from",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Some consoles cannot print a Greek name.
    try:
        # A program that passes the words itself decides about its own logging.
        with announcements() if argv is None else nullcontext():
            status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except CaseError as error:
        return _fail(error, f"error: {error}", BAD_INPUT)
    except NoTorusError as error:
        return _fail(error, f"error: {error}", NO_RESULT)
    except KeyboardInterrupt as error:
        return _fail(error, "interrupted", INTERRUPTED)
    except BrokenPipeError:  # The program that reads the output, such as `head`, has all that it wants.
        _abandon_stdout()
        return DONE
    except OSError as error:
        _abandon_stdout()
        place = f"{error.filename}: " if error.filename else ""
        return _fail(error, f"error: {place}{error.strerror or error}", BAD_INPUT)
    except MemoryError as error:
        return _fail(error, "error: out of memory; raise the tolerance, or lower the degree or the cutoff", NO_RESULT)
    return status


def _dispatch(words: list[str]) -> int:
    """Parse the command line and run its command, with each warning printed as one line."""
    try:
        arguments = _parse(words)
    except SystemExit as stop:  # Argparse has printed the help, the version or a complaint.
        return int(stop.code or DONE)
    with interruptible(), warnings.catch_warnings():
        warnings.simplefilter("default", ConvergenceWarning)
        warnings.showwarning = _show_warning
        return int(arguments.execute(arguments))


class _ArgumentParser(argparse.ArgumentParser):
    """A parser whose complaints point to --help, instead of printing the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"error: {message}\nSee '{self.prog} --help'.\n")


def _overview() -> _ArgumentParser:
    """The parser of a command line that names no command."""
    listing = "".join(f"  {name:<14}{summary}\n" for name, summary in COMMANDS.items())
    parser = _ArgumentParser(
        prog=PROGRAM,
        usage="%(prog)s COMMAND [options]",
        description=f"Tori, resonances and energy levels of nearly integrable Hamiltonians.\n\ncommands:\n{listing}",
        epilog=f"To begin:  {PROGRAM} run pullen-edmonds\nFor more:  {PROGRAM} COMMAND --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    return parser


def _parse(words: list[str]) -> argparse.Namespace:
    """The arguments of the command that the first word names, with its function as their `execute`."""
    if not words or words[0] not in COMMANDS:
        overview = _overview()
        if not words:
            overview.exit(BAD_INPUT, overview.format_help())
        if words[0].startswith("-"):
            overview.parse_known_args(words)  # This exits if it finds --help or --version.
            overview.error(f"a command must come first, before {words[0]}")
        overview.error(f"there is no command {words[0]!r}. {suggestion(words[0], COMMANDS)}")
    name, summary = words[0], COMMANDS[words[0]]
    parser = _ArgumentParser(prog=f"{PROGRAM} {name}", description=f"{summary[0].upper()}{summary[1:]}.")
    command = importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
    command.configure(parser)
    parser.set_defaults(execute=command.execute)
    flags = re.findall(r"--[\w-]+", parser.format_help())
    arguments, left_over = parser.parse_known_args(
        _attach_negative_values([_spelt_out(word, flags) for word in words[1:]])
    )
    if left_over:
        match = nearest(left_over[0].partition("=")[0], flags)
        advice = f". Did you mean {match}?" if match and left_over[0].startswith("-") else ""
        parser.error(f"unrecognised arguments: {' '.join(left_over)}{advice}")
    return arguments


# An abbreviation must keep its meaning, so these options yield to the older ones that begin with the same letters.
_LATER_FLAGS = {"--truncated", "--freeze"}


def _spelt_out(word: str, flags: list[str]) -> str:
    """The word, with an abbreviation that only a later option makes ambiguous written in full."""
    start, equals, value = word.partition("=")
    older = {flag for flag in flags if flag.startswith(start)} - _LATER_FLAGS
    return f"{older.pop()}{equals}{value}" if start.startswith("--") and len(older) == 1 else word


def _attach_negative_values(words: list[str]) -> list[str]:
    """Turn `--actions -1,2` into `--actions=-1,2`, since argparse takes `-1,2` and `-1e-3` for options."""
    attached: list[str] = []
    for word in words:
        if attached and re.fullmatch(r"--[\w-]+", attached[-1]) and re.match(r"-([\d.(]|pi|sqrt|inf)", word):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def _show_warning(message: Warning | str, *_origin: object, **_more: object) -> None:
    print("warning:", " ".join(str(message).split()), file=sys.stderr)


def _fail(error: BaseException, message: str, status: int) -> int:
    """Print the message, and any notes added to the error on its way up, such as where the work so far is saved."""
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status


def _abandon_stdout() -> None:
    """If standard output cannot be written, discard its buffer. Otherwise Python fails to flush it again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
