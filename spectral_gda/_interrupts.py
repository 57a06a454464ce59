"""Ctrl-C: holding it back from steps that must not be cut short, and never losing it."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_Handler = Callable[[int, FrameType | None], object]


@contextmanager
def _replaced(replacement: Callable[[_Handler, FrameType | None], None]) -> Iterator[None]:
    """Within the block, Ctrl-C calls `replacement` with the usual handler. Only the main thread gets signals."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda _, frame: replacement(handler, frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def uninterrupted() -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back until the block ends, or calls the function that it is given.

    Raised inside xarray, for example, it can leave the netCDF lock taken for good.
    """
    pressed: list[tuple[_Handler, FrameType | None]] = []

    def let_through() -> None:
        if pressed:
            handler, frame = pressed[0]
            pressed.clear()
            handler(signal.SIGINT, frame)

    try:
        with _replaced(lambda handler, frame: pressed.append((handler, frame))):
            yield let_through
    finally:
        let_through()


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Make sure that Ctrl-C ends the block as a KeyboardInterrupt.

    Python drops an exception that is raised in a finaliser, and Numba turns one into a SystemError if it comes while a
    kernel hands back its results. So the press is noted, and raised again when the block ends, or sooner if the block
    calls the function that it is given.
    """
    pressed = False

    def note(handler: _Handler, frame: FrameType | None) -> None:
        nonlocal pressed
        try:
            handler(signal.SIGINT, frame)
        except KeyboardInterrupt:
            pressed = True
            raise

    def check() -> None:
        if pressed:
            raise KeyboardInterrupt from None

    try:
        with _replaced(note):
            yield check
    except Exception:
        check()
        raise
    check()
