"""Time and memory of a scan, against its size and the number of workers.

Each figure is that of a whole `spectral-gda run` in a new process, so start-up and the file are counted.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

import spectral_gda as gda


@dataclass(frozen=True)
class ScanCost:
    seconds: float
    megabytes: float  # the largest resident size of any one process


def measure_scan(tori: int, workers: int | None) -> ScanCost:
    """Run `tori` Barbanis tori, a multiple of 10, that cover one square of actions whatever their number.

    With `workers` None there is no cluster.
    """
    case = gda.load_case("barbanis").replace(
        scan=[[0.5, 2.5, tori // 10], [0.5, 2.5, 10]], evolve=["H"], tolerance=1e-9
    )
    command = [sys.executable, "-m", "spectral_gda", "run", "scan.toml"]
    command += ["--workers", str(workers)] if workers else []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scan.toml").write_text(case.to_toml())
        start, peak = time.perf_counter(), 0
        with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, *(member.memory_info().rss for member in (process, *process.children())))
                time.sleep(0.05)
        seconds = time.perf_counter() - start
        if process.poll() != 0:
            raise RuntimeError(f"the scan of {tori} tori ended with status {process.poll()}")
    return ScanCost(seconds, peak / 1e6)


def worker_rows(_options):
    measure_scan(10, None)  # fills the caches of compiled code
    for tori in (40, 400, 2000):
        one, two = measure_scan(tori, 1), measure_scan(tori, 2)
        yield {
            "tori": f"{tori:,}",
            "one worker, seconds": one.seconds,
            "two workers, seconds": two.seconds,
            "times faster": one.seconds / two.seconds,
            "largest process, MB": two.megabytes,
        }
