"""Writing any file so that its path holds either the whole of the old content or the whole of the new."""

from __future__ import annotations

import glob
import os
import platform
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from spectral_gda._errors import CaseError

PathLike = str | os.PathLike[str]
IMAGE_SUFFIXES = (".png", ".svg", ".pdf")


class NotReplaced(CaseError):
    """A file was written whole, but could not take its name. It is at the path `kept` instead."""

    def __init__(self, message: str, kept: Path = Path()) -> None:
        super().__init__(message)
        self.kept = kept


def as_path(path: PathLike) -> Path:
    """A user's file name as a `Path`, with `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise CaseError(f"expected the name of a file, not a value of type {type(path).__name__}")
    text = os.fsdecode(path)
    if not text or "\0" in text:
        raise CaseError(f"{text!r} is not the name of a file")
    return Path(os.path.expanduser(text))


def check_output(path: PathLike) -> Path:
    """Refuse a path that cannot be written. Call this before the work starts."""
    given = as_path(path)
    target = Path(os.path.realpath(given))
    try:
        if given.is_dir() or os.fsdecode(path).endswith(("/", os.sep)):
            raise CaseError(f"cannot write {given}: it is a folder, so give the name of a file in it")
        if given.exists() and not given.is_file():
            raise CaseError(f"cannot write {given}: it is not an ordinary file")
        if not target.parent.is_dir():
            raise CaseError(f"cannot write {given}: the folder {target.parent} does not exist")
        if target.exists() and not os.access(target, os.W_OK):
            raise CaseError(f"cannot write {given}: the file is read-only")
        _remove_orphans(target)
        # Only a trial tells of a read-only mount, an access list or a spent quota.
        draft = _draft(target)
        try:
            draft.write_bytes(b"\0")
        finally:
            _discard(draft)
    except PermissionError:
        raise CaseError(f"cannot write {given}: the folder {target.parent} is read-only") from None
    except OSError as error:
        raise cannot_write(given, error) from None
    return given


def check_not_input(output: PathLike | None, source: PathLike | None, name: str) -> None:
    """Refuse an `output` that is the file `source`, from which it is derived. The message calls that file `name`."""
    if output and source and os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
        raise CaseError(f"cannot write {os.fsdecode(output)}: it is {name} being read, so give another name")


def check_image(path: PathLike) -> Path:
    """Refuse a path at which a plot cannot be saved."""
    target = check_output(path)
    if target.suffix.lower() not in IMAGE_SUFFIXES:
        raise CaseError(f"cannot save a plot as {target}: its name must end in .png, .svg or .pdf")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft beside `path`, and rename it to `path` if the block succeeds.

    A symbolic link is written through, an earlier file lends its permissions, and whoever has the earlier file open
    goes on reading it. The draft ends in `.tmp`, so tell the writer its format.
    """
    target = Path(os.path.realpath(check_output(path)))
    draft = _draft(target)
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())  # Without this, a power cut could leave the new name on unwritten blocks.
        with suppress(OSError):
            shutil.copymode(target, draft)
        _rename(draft, target)
    except OSError as error:
        raise cannot_write(path, _obstacle(draft) or error) from error
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise cannot_write(path, _obstacle(draft) or error) from error
    finally:
        _discard(draft)


def _rename(draft: Path, target: Path) -> None:
    """Give the draft its name. If the old file will not give way, keep the new one beside it and raise."""
    try:
        os.replace(draft, target)
    except OSError as error:
        if not target.exists():
            raise
        kept = free_name(target, "new")
        os.replace(draft, kept)
        message = f"cannot replace {target} ({error.strerror}), so the new file is {kept}"
        raise NotReplaced(f"{message}. On Windows, close any program that has the old one open", kept) from None


def free_name(path: Path, mark: str) -> Path:
    """`path` if nothing is there, or else NAME.mark.nc beside it, numbered if that is taken too."""
    free, number = path, 0
    while free.exists():
        number += 1
        numbered = mark if number == 1 else f"{mark}-{number}"
        free = path.with_name(f"{path.stem}.{numbered}{path.suffix}")
    return free


def cannot_write(path: PathLike, error: Exception) -> CaseError:
    return CaseError(f"cannot write {os.fsdecode(path)}: {getattr(error, 'strerror', None) or error}")


# A draft's name keeps this many letters of the file's, so that the longest legal name still has a legal draft.
DRAFT_LETTERS = 48


def _draft_prefix(target: Path) -> str:
    """How the names of this host's drafts of `target` begin.

    The checksum covers the whole name, and the host too, since a process number says nothing about another machine.
    """
    owner = zlib.crc32(os.fsencode(f"{platform.node()}/{target.name}"))
    return f".{target.name[:DRAFT_LETTERS]}.{owner:08x}."


def _draft(target: Path) -> Path:
    """A new hidden name beside `target`. It holds the number of this process, for `_remove_orphans` to read."""
    return target.with_name(f"{_draft_prefix(target)}{os.getpid()}-{os.urandom(4).hex()}.tmp")


def _discard(draft: Path) -> None:
    with suppress(OSError):
        os.truncate(draft, 0)  # HDF5 never closes a file that it failed to write, so unlinking would free nothing
    with suppress(OSError):
        draft.unlink()


def _remove_orphans(target: Path) -> None:
    """Remove the drafts of `target` whose writers, on this host, were killed."""
    prefix = _draft_prefix(target)
    for draft in target.parent.glob(f"{glob.escape(prefix)}[0-9]*-{'[0-9a-f]' * 8}.tmp"):
        writer = draft.name.removeprefix(prefix).partition("-")[0]
        if writer.isdecimal() and not psutil.pid_exists(int(writer)):
            with suppress(OSError):
                draft.unlink()


# This much is written to learn why a file cannot grow. Less might fit in the space that is left.
PROBE_BYTES = 1 << 20


def _obstacle(draft: Path) -> OSError | None:
    """The system's own reason why `draft` cannot grow, which netCDF hides behind "HDF error"."""
    try:
        with draft.open("ab") as file:
            file.write(bytes(PROBE_BYTES))
    except OSError as error:
        return error
    return None
