"""A progress bar on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from spectral_gda._progress import Progress, silent


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Yield `report(stage, fraction)`, which is cheap to call. Off a terminal it shows nothing."""
    if not sys.stderr.isatty():
        yield silent
        return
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
        # Kept short of the total: at 100% rich stops the clock for good, though another stage may follow.
        yield lambda stage, fraction: bar.update(task, completed=min(fraction, 0.999), stage=stage)
