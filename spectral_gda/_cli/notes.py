"""Print what the package announces, such as that it is compiling, on standard error."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from spectral_gda._progress import LOG


class _Notes(logging.Handler):
    """Prints each message once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            print(f"note: {message[0].lower()}{message[1:]}", file=sys.stderr, flush=True)


@contextmanager
def announcements() -> Iterator[None]:
    notes, level = _Notes(), LOG.level
    LOG.addHandler(notes)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.setLevel(level)
        LOG.removeHandler(notes)
