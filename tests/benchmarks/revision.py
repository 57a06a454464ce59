"""Timing the same work on another git revision of the package, to check a change for a loss of speed."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from pathlib import Path

from tests.benchmarks import timing


def time_revision(revision, case, clock, function="run"):
    """The function's timer in a new process, on the package as it was at a git revision."""
    archive = subprocess.run(["git", "archive", revision], cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        sys.exit(f"cannot unpack the revision {revision}: {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        command, environment = [sys.executable, timing.__file__, clock, function], os.environ | {"PYTHONPATH": folder}
        figures = json.loads(subprocess.check_output(command, input=case.to_toml().encode(), env=environment))
        if not Path(figures["package"]).is_relative_to(folder):
            sys.exit(f"Python took the package from {figures['package']}, and not from the revision {revision}")
    return figures


def timed_row(work, ours, case, options, function="run"):
    """The table's row for our figures. With `--revision`, that revision's figures for `case` stand beside them."""

    def cell(figures):
        reasons = Counter(figures["stop_reasons"]).most_common()
        return f"{figures['seconds']:.3g} s; {', '.join(f'{count} {reason}' for reason, count in reasons)}"

    row = {"work": work, "time": cell(ours)}
    if options.revision is None:
        return row
    theirs = time_revision(options.revision, case, options.clock, function)
    return row | {f"at {options.revision}": cell(theirs), "times faster": theirs["seconds"] / ours["seconds"]}
