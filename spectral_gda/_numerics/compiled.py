"""How Numba kernels are compiled, and where compiled code and FFTW's wisdom are kept between runs."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums is what lets loops vectorise. The flags that assume finite numbers are left out, because the solver
# detects a breakdown by its NaNs.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_CACHE_FAULTS = OSError, EOFError, pickle.UnpicklingError


class _ForgivingCache(FunctionCache):
    """Numba's cache, except that a file that cannot be read or written is a miss. Numba itself would raise."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _CACHE_FAULTS:
            with suppress(OSError):
                self.flush()  # a damaged index would also stop the new code from being saved
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*_CACHE_FAULTS):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk if any cache folder can be written."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # there is no such folder
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def cache_folder() -> Path:
    """The user's cache folder for this package. It may not exist, and may be read-only."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "spectral-gda"
