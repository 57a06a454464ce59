"""What the commands that solve many problems have in common: resuming, workers, and a progress bar."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spectral_gda._input.case import Case
from spectral_gda._progress import Progress, silent


def add_resume(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--resume", action="store_true", help="go on with an unfinished result file")


def add_cluster(parser: argparse.ArgumentParser) -> None:
    """Add `--workers` and `--scheduler`, which `keywords` reads."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="share the work among N processes on this machine")
    group.add_argument("--scheduler", metavar="ADDRESS", help="share the work on a running Dask cluster")


@contextmanager
def keywords(arguments: argparse.Namespace, case: Case) -> Iterator[dict[str, Any]]:
    """Yield the arguments `workers`, `client` and `progress` for a public function, and `resume` if it is an option.

    The progress bar is shown for as long as the `with` block lasts.
    """
    resume = {"resume": arguments.resume} if "resume" in arguments else {}
    with _progress_bar(case.name) as progress:
        yield {"workers": arguments.workers, "client": arguments.scheduler, "progress": progress} | resume


@contextmanager
def _progress_bar(label: str) -> Iterator[Progress]:
    """Yield a `Progress` that draws a bar on standard error, or that does nothing if that is not a terminal."""
    if not sys.stderr.isatty():
        yield silent
        return
    # Rich is imported only here, so that a command whose output goes to a file does not wait for it.
    from rich.console import Console
    from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[stage]}", markup=False),
    )
    with Bar(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1.0, stage="")
        # The bar never quite fills, because at 100% rich stops its clock for good, and another stage may follow.
        yield lambda stage, fraction: bar.update(task, completed=min(fraction, 0.999), stage=stage)
