"""How long work says that it is coming, and how far it is."""

import logging
import math
import time
from collections.abc import Callable

# Called with the name of the stage in hand, and the fraction of that stage that is done, from 0 to 1. It is the type of
# the public functions' `progress`, and is passed down unchanged. It may be called after every step of a solver.
Progress = Callable[[str, float], object]


def silent(stage: str, fraction: float) -> None:
    """The `Progress` of a caller who wants no reports."""


# Announcements go to this logger. Python shows its warnings unless a program says otherwise, and the command shows all.
LOG = logging.getLogger("spectral_gda")


def announce_compiling(*, is_kept: bool) -> None:
    """Say that a kernel is about to be compiled. `is_kept` is whether there is a folder for the machine code."""
    once = "This happens once: later runs reuse them."
    always = "No cache folder can be written, so this happens every time. Set NUMBA_CACHE_DIR to one that can."
    LOG.info("Compiling the loops that this needs, which takes up to half a minute. %s", once if is_kept else always)


# Work that is expected to take longer than this many seconds is announced.
LONG = 60.0


def announce_duration(work: str, seconds: float) -> bool:
    """Say how long the `work` may take, if that is long. Returns whether it was said."""
    if seconds > LONG:
        LOG.warning("%s may take about %s.", work, duration(seconds))
    return seconds > LONG


def duration(seconds: float) -> str:
    """A long time in words, to the one or two digits that a forecast has."""
    units = {"years": 365.25 * 86400, "days": 86400.0, "hours": 3600.0}
    name, length = next(((name, length) for name, length in units.items() if seconds >= 2 * length), ("minutes", 60.0))
    return f"{float(f'{max(math.ceil(seconds / length), 2):.2g}'):,.9g} {name}"


class Pace:
    """Announces a `work` of `total` like parts, as soon as the first ones show that it will be long."""

    # The time that this process has spent in compiling, which says nothing about the parts to come.
    seconds_compiling = 0.0
    # The rate is measured over at least this many seconds.
    LEAST_SECONDS = 1.0

    def __init__(self, work: str, total: int) -> None:
        self._work, self._total, self._is_announced = work, total, False
        self._first: tuple[float, int] | None = None

    def reached(self, done: int) -> None:
        """Note that `done` parts are finished. The first call starts the clock."""
        now = time.monotonic() - Pace.seconds_compiling
        began, before = self._first = self._first or (now, done)
        if not self._is_announced and done > before and now - began > self.LEAST_SECONDS:
            self._is_announced = announce_duration(self._work, (now - began) * (self._total - done) / (done - before))
