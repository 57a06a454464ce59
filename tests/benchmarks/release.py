"""`run` beside an earlier revision of the package, and the cost of the tori that do not converge."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

import spectral_gda as gda
from spectral_gda._results.queue import JobQueue, parents_of
from tests.benchmarks import timing

SIDE = 12  # tori along each action of the scan past escape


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


def comparison(work, ours, theirs, revision):
    def cell(figures):
        reasons = Counter(figures["stop_reasons"]).most_common()
        return f"{figures['seconds']:.3g} s; {', '.join(f'{count} {reason}' for reason, count in reasons)}"

    ratio = theirs["seconds"] / ours["seconds"]
    return {"work": work, "now": cell(ours), f"at {revision}": cell(theirs), "times faster": ratio}


def water_rows(options):
    case = gda.load_case("water")
    ours, theirs = timing.time_run(case, options.clock), time_revision(options.revision, case, options.clock)
    yield comparison("`run water`", ours, theirs, options.revision)


@cache
def scan_past_escape(clock):
    """The case, and for each of its tori the stop reason and its seconds within the scan."""
    case = gda.load_case("barbanis").replace(scan=[[0.5, 9, SIDE], [0.5, 12, SIDE]])
    figures = timing.time_run(case, clock)
    # `progress` says when a torus is done but not which, so the order is replayed.
    schedule = JobQueue(case.actions, parents_of(case.actions), np.zeros(SIDE**2, bool), int)
    seconds = np.empty(SIDE**2)
    for step in figures["steps"]:
        number = schedule.take().number
        seconds[number] = step + (figures["seconds"] - sum(figures["steps"])) / SIDE**2  # with its share of the rest
        schedule.release(number, None)
    return case, np.array(figures["stop_reasons"]), seconds


def escape_rows(options):
    """The earlier revision runs only the sample. Our time is that of the same tori within the whole scan."""
    case, reasons, seconds = scan_past_escape(options.clock)
    along = ((np.arange(options.sample) + 0.5) * SIDE / options.sample).astype(int)
    sample = (SIDE * along[:, None] + along).ravel()
    theirs = time_revision(options.revision, case.replace(actions=case.actions[sample]), options.clock)
    ours = {"seconds": seconds[sample].sum(), "stop_reasons": reasons[sample].tolist()}
    part = "" if options.sample == SIDE else f", the {len(sample)} tori in rows and columns {along.tolist()}"
    yield comparison(f"{SIDE} × {SIDE} scan of Barbanis{part}", ours, theirs, options.revision)


def optimum_rows(options):
    _, reasons, seconds = scan_past_escape(options.clock)
    unit = np.median(seconds[reasons == "converged"])
    for reason, count in Counter(reasons.tolist()).most_common():
        own = seconds[reasons == reason]
        yield {
            f"tori of the {SIDE} × {SIDE} scan": f"{count} {reason}",
            "seconds in all": own.sum(),
            "median seconds": np.median(own),
            "median over the median converged": np.median(own) / unit,
            "slowest over the median converged": own.max() / unit,
        }
