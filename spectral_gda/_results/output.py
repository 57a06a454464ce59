"""Where and when a run saves itself, and what a resumed run starts from."""

from __future__ import annotations

import glob
import re
import shutil
import time
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._input.case import Case
from spectral_gda._interrupts import interruptible, uninterrupted
from spectral_gda._progress import LOG
from spectral_gda._results.files import IMAGE_SUFFIXES, NotReplaced, PathLike, check_not_input, check_output, free_name
from spectral_gda._results.selection import has_status
from spectral_gda._results.storage import read_dataset


@contextmanager
def open_output(
    case: Case, path: PathLike | None, content: str, *, resume: bool, inputs: Mapping[str, np.ndarray] | None = None
) -> Iterator[Output | None]:
    """The `Output` for a result of the kind `content`, or None if there is no `path`.

    An exception that leaves the block gains a note of where the work is saved. If the problems are not the case's
    tori, `inputs` are the variables (row, dof) that define them, and a file is resumed only if it has the same ones.
    """
    if path is None:
        if resume:
            raise CaseError("resume needs the `output` file of the run to go on with")
        with interruptible():
            yield None
        return
    output = Output(case, path, content, resume=resume, inputs=inputs)
    try:
        with interruptible(), nullcontext() if output.earlier is None else output.earlier:
            yield output
    except BaseException as error:
        if output.saved:
            error.add_note(f"What was done is saved in {output.saved}. Resume to go on with it.")
        raise


@contextmanager
def saving_on_error(save: Callable[[], None], *, started: Callable[[], bool]) -> Iterator[Callable[[], None]]:
    """Call `save` on Ctrl-C, and on an error once the work has `started`. An earlier error is bad input: no file.

    The block is `interruptible`, and is given that context's function, which raises if Ctrl-C has been pressed.
    """
    try:
        with interruptible() as check:
            yield check
    except KeyboardInterrupt:
        save()
        raise
    except Exception:
        if started():
            with suppress(CaseError):  # A full disk may be what caused the first error.
                save()
        raise


# Checkpoints are at least this many seconds apart, so that a quick run saves only at its end.
LEAST_SAVE_INTERVAL = 0.25
# The work between two checkpoints lasts this many times as long as a save, so that saving takes a twentieth of a run.
WORK_PER_SAVE = 20
# `Output.read` leaves a result of more bytes than this on disk, so that the memory of a scan does not grow with it.
LARGEST_LOADED_SCAN = 1 << 24


class Output:
    """A run's file. Until the run succeeds it leaves an earlier file alone, and saves to NAME.unfinished.nc instead."""

    def __init__(
        self,
        case: Case,
        path: PathLike,
        content: str,
        *,
        resume: bool = False,
        inputs: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.path = check_output(path)
        if self.path.suffix.lower() == ".toml":
            raise CaseError(f"cannot write {self.path}: that is the name of a case. A result is netCDF, such as out.nc")
        if self.path.suffix.lower() in (".csv", *IMAGE_SUFFIXES):
            LOG.warning(
                "%s will be a netCDF file, whatever its suffix. From the result, `export` makes a table and "
                "`.gda.plot(output=...)` an image.",
                self.path,
            )
        for source in case._sources:
            check_not_input(self.path, source, "an input")
        self._case, self._content, self._inputs = case, content, inputs
        self.saved = self._furthest() if resume else None  # the path at which this run is saved so far
        # This is the saved run to go on from, unloaded. Its reader must close it before the first save replaces it.
        # Where the problems are `inputs`, a file with none of them solved may not list them all, and is only replaced.
        is_useful = self.saved is not None and (not inputs or self._solved_rows(self.saved) > 0)
        self.earlier = read_dataset(self.saved, load_below=0) if self.saved and is_useful else None
        self._due = time.monotonic() + LEAST_SAVE_INTERVAL
        self._last_cost = 0.0
        self.is_displaced = False  # whether the run succeeded, but the file at `path` could not be replaced

    @property
    def due(self) -> bool:
        """Whether it is time for a checkpoint."""
        return time.monotonic() >= self._due

    def save(self, write: Callable[[Path], None], *, succeeded: bool = False, checkpoint: bool = False) -> None:
        """Save the run. One that has `succeeded` takes the name asked for, and removes its unfinished files.

        If the file cannot be replaced, a `checkpoint` is skipped. Any other save goes beside it.
        """
        start = time.monotonic()
        with uninterrupted():
            path = self.path if succeeded else self.saved or free_name(self.path, "unfinished")
            try:
                write(path)
                self.saved = path
            except NotReplaced as refusal:
                if succeeded:
                    self.saved, self.is_displaced = refusal.kept, True
                    warnings.warn(f"{refusal}.", ConvergenceWarning, stacklevel=2)
                elif checkpoint:
                    refusal.kept.unlink()
                else:
                    self.saved = free_name(self.path, "unfinished")
                    shutil.move(refusal.kept, self.saved)
            if succeeded:
                for _, unfinished in self._unfinished_files():
                    with suppress(OSError):
                        unfinished.unlink()
        end = time.monotonic()
        # The first save also pays for imports, so it takes two slow ones to hold the next one back.
        cost = min(end - start, self._last_cost)
        self._last_cost = end - start
        self._due = end + max(LEAST_SAVE_INTERVAL, WORK_PER_SAVE * cost)

    def read(self) -> xr.Dataset:
        """The run as it was last saved."""
        assert self.saved is not None
        if self.earlier is not None:
            self.earlier.close()
        return read_dataset(self.saved, load_below=LARGEST_LOADED_SCAN)

    def _furthest(self) -> Path | None:
        """The file that holds the most of this case, at the path or beside it."""
        candidates = self._unfinished_files()
        if self.path.exists():
            try:
                candidates.insert(0, (self._solved_rows(self.path), self.path))
            except CaseError:
                if not candidates:
                    raise
        return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None

    def _unfinished_files(self) -> list[tuple[int, Path]]:
        """The files NAME.unfinished*.nc that belong to this case, each after its count of solved rows."""
        found = []
        for path in sorted(self.path.parent.glob(f"{glob.escape(self.path.stem)}.unfinished*")):
            if re.fullmatch(rf"\.unfinished(-\d+)?{re.escape(self.path.suffix)}", path.name[len(self.path.stem) :]):
                with suppress(CaseError):
                    found.append((self._solved_rows(path), path))
        return found

    def _solved_rows(self, path: Path) -> int:
        """How many of this run's problems the file at `path` has solved. Another run's file is refused."""
        with read_dataset(path, content=self._content, load_below=0) as saved:
            wanted = self._case.to_toml()
            differences = [_differences(saved.attrs.get(name, ""), wanted) for name in ("case_as_given", "case")]
            nearest = min(differences, key=len)
            if nearest:
                raise CaseError(
                    f"cannot resume {path}: it is the result of another case, which differs in "
                    f"{', '.join(nearest)}. Choose another file, or do not resume"
                )
            shape = next(iter(self._inputs.values())).shape if self._inputs else self._case._required_actions().shape
            if self._inputs and "warning" in saved and has_status(saved, "interrupted").all():
                shape = (saved["warning"].size, shape[1])  # A section that is cut short holds only its first points.
            for name, values in (self._inputs or {}).items():
                if name not in saved or not np.array_equal(saved[name], values[: shape[0]], equal_nan=True):
                    raise CaseError(f"cannot resume {path}: it is the result for other points. Choose another file")
            if "warning" not in saved or (*saved["warning"].shape, saved.sizes.get("dof")) != shape:
                raise CaseError(f"cannot resume {path}: it holds only a part of its result. Choose another file")
            return int((~has_status(saved, "interrupted", "failed")).sum())


def _differences(saved: str, wanted: str) -> list[str]:
    """The keys in which two cases, given as TOML, differ. The title does not count, since it changes no result."""

    def flat(text: str) -> dict[str, object]:
        entries: dict[str, object] = {}
        with suppress(tomllib.TOMLDecodeError):
            for key, value in tomllib.loads(text).items():
                if key == "coordinates":
                    entries[key] = list(value.items())  # Their order matters, since it is that of the actions.
                elif isinstance(value, dict):
                    entries |= {f"{key}.{inner}": entry for inner, entry in value.items()}
                elif key != "title":
                    entries[key] = value
        entries.pop("force_field.truncated", None)  # It changes no result that can be resumed.
        return entries

    first, second = flat(saved), flat(wanted)
    return [key for key in first | second if first.get(key) != second.get(key)]
