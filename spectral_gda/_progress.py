"""How long work says that it is coming, and how far it is."""

import logging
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
