"""Refusing work that will not fit in memory, before any of it is allocated."""

from __future__ import annotations

import contextlib
from pathlib import Path

from spectral_gda._errors import CaseError


def available_memory() -> float:
    """Bytes that this process can still take: the least of what the machine, its container and its own limit allow."""
    import psutil

    room = [float(psutil.virtual_memory().available)]
    process = psutil.Process()
    room += [limit - process.memory_info().rss for limit in group_limits(Path("/"))]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - process.memory_info().vms)
    return min(room)


def group_limits(root: Path) -> list[int]:
    """The memory limits of this process's control groups and of all their ancestors, in either version of cgroups.

    `root` is the top of the file system.
    """
    groups = ["0::/", "0:memory:/"]  # in a container, the process's own group is mounted at the top
    limits = []
    with contextlib.suppress(OSError, ValueError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, name in (group.split(":", 2) for group in groups if group.count(":") > 1):
        if not controllers or "memory" in controllers.split(","):
            mount, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            own = Path(name.lstrip("/"))
            for group in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):  # no such group, or "max"
                    limits.append(int((root / "sys/fs/cgroup" / mount / group / file).read_text()))
    return limits


# Up to this many bytes are taken to fit without asking the system, so that small allocations do not pay for the check.
_ALWAYS_FITS = 200 * 2**20
_USABLE = 0.9  # of the free memory. The rest is left for the small allocations, which nobody counts


def fits_in_memory(size: float) -> bool:
    """Whether `size` bytes can be allocated."""
    return size <= _ALWAYS_FITS or size / _USABLE <= available_memory()


def require_memory(size: float, advice: str) -> None:
    """Raise `CaseError`, ending with the sentence `advice`, unless `size` bytes fit."""
    if not size <= _ALWAYS_FITS and not (needed := size / _USABLE) <= (free := max(available_memory(), 0.0)):
        raise CaseError(f"This needs about {gigabytes(needed)} of memory, and {gigabytes(free)} is free. {advice}")


def gigabytes(size: float) -> str:
    """A number of bytes, in words for a message."""
    return f"{size / 1e9:,.0f} GB" if 1e11 < size < 1e18 else f"{size / 1e9:.3g} GB"
