"""How Numba kernels are compiled, and where compiled code and FFTW's wisdom are kept between runs."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from spectral_gda._numerics.compiler.dispatcher import Kernel
from spectral_gda._numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums is what lets loops vectorise. The flags that assume finite numbers are left out, because the solver
# detects a breakdown by its NaNs.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk if any cache folder can be written.

    Compiling takes less time if a kernel is written as plain loops. Each NumPy function in it other than `empty`, each
    reduction such as `max`, and each expression in whole arrays is compiled as a function of its own.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    dispatcher: Any = Kernel(function, {}, _OPTIONS)
    with suppress(RuntimeError):  # there is no such folder
        dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


def cache_folder() -> Path:
    """The user's cache folder for this package. It may not exist, and may be read-only."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "spectral-gda"
