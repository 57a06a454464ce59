"""What `-o` writes: its suffix chooses a table, a plot, or else the netCDF result."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import spectral_gda
from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._interrupts import uninterrupted
from spectral_gda._results.files import check_image, check_output, free_name
from spectral_gda._results.selection import has_status

# The suffixes that promise an image. A plot is saved only under the first three, and the others are refused.
_IMAGES = ".png .svg .pdf .jpg .jpeg .gif .bmp .tif .tiff .webp .avif .heic .eps .ps .svgz .pgf".split()  # noqa: SIM905


def form_of(path: Path) -> str:
    """What a file's name promises: a "table", a "plot" or a "result"."""
    suffix = path.suffix.lower()
    return "table" if suffix == ".csv" else "plot" if suffix in _IMAGES else "result"


@contextmanager
def destination(arguments: argparse.Namespace) -> Iterator[Path | None]:
    """Refuse a bad `-o`, and yield the `output` for a public function, which saves its work there as it goes.

    For a table or a plot that is a netCDF file beside it, from which it is made when the block ends. The netCDF file is
    then removed. It stays if anything goes wrong, and a table still gets the rows that were finished.
    """
    asked: Path | None = arguments.output
    if asked is None or form_of(asked) == "result":
        yield asked
        return
    if vars(arguments).get("resume"):
        raise CaseError(f"cannot resume from the {form_of(asked)} {asked}: give the .nc file of the run to go on with")
    target = check_output(asked) if form_of(asked) == "table" else check_image(asked)
    working = free_name(target.with_name(f"{target.name}.nc"), "unfinished")
    try:
        yield working
    except BaseException as error:
        if form_of(target) == "table" and working.exists():
            with uninterrupted(), suppress(CaseError):  # A full disk may be what caused the first error.
                _convert(working, kept := free_name(target, "unfinished"))
                error.add_note(f"The finished rows are in {kept}.")
        raise
    try:
        _convert(working, _place_for(working, target))
    except BaseException as error:
        error.add_note(f"The result is saved in {working}.")
        raise
    with suppress(OSError):  # Windows cannot remove a file that is open.
        working.unlink()


def _place_for(working: Path, target: Path) -> Path:
    """The `target`, or a name beside it if a run that failed altogether would replace an earlier file."""
    with spectral_gda.open_result(working) as result:
        if "stop_reason" not in result or not has_status(result, "failed").all() or not target.exists():
            return target
    beside = free_name(target, "unfinished")
    message = f"the run failed, so {target} is kept as it was, and this result is in {beside}"
    warnings.warn(message, ConvergenceWarning, stacklevel=1)
    return beside


def _convert(working: Path, target: Path) -> None:
    with spectral_gda.open_result(working) as result:
        if form_of(target) == "table":
            spectral_gda.export(result, target)
        else:
            result.gda.plot(output=target)
