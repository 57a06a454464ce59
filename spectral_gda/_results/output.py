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
from spectral_gda._results.files import NotReplaced, PathLike, check_not_input, check_output, free_name
from spectral_gda._results.selection import has_status
from spectral_gda._results.storage import read_dataset

# Checkpoints. The interval keeps a quick run from saving at all before its end, and the ratio holds the cost of saving
# to a twentieth of a long one.
LEAST_SAVE_INTERVAL = 0.25  # seconds
WORK_PER_SAVE = 20
LOADED_BYTES = 1 << 24  # a larger scan that has a file is returned unloaded, so that memory does not grow with it


@contextmanager
def open_output(
    case: Case, path: PathLike | None, content: str, *, resume: bool, inputs: Mapping[str, np.ndarray] | None = None
) -> Iterator[Output | None]:
    """The file for a result of the kind `content`, if it is to have one. An error is told where the work is saved.

    `inputs` are the variables that say which problems are meant, if the case's tori do not.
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
    """Save on Ctrl-C, and on an error once the work has `started`. Bad input must leave no file.

    Gives the check of `interruptible`.
    """
    try:
        with interruptible() as check:
            yield check
    except KeyboardInterrupt:
        save()
        raise
    except Exception:
        if started():
            with suppress(CaseError):  # the disk may be the very cause
                save()
        raise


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
        for source in case._sources:
            check_not_input(self.path, source, "an input")
        self._case, self._content, self._inputs = case, content, inputs
        self.saved = self._furthest() if resume else None  # where this run is on disk
        # What the run goes on from, still on disk. Whoever reads it closes it, before the first save replaces it.
        self.earlier = None if self.saved is None else read_dataset(self.saved, load_below=0)
        self._due = time.monotonic() + LEAST_SAVE_INTERVAL
        self._last_cost = 0.0
        self.is_displaced = False  # whether a run that succeeded could not take `path`

    @property
    def due(self) -> bool:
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
            for _, spare in self._spares_of_this_case() if succeeded else ():
                with suppress(OSError):
                    spare.unlink()
        end = time.monotonic()
        # The first save also pays for imports, so it takes two slow ones to hold the next one back.
        cost, self._last_cost = min(end - start, self._last_cost), end - start
        self._due = end + max(LEAST_SAVE_INTERVAL, WORK_PER_SAVE * cost)

    def read(self) -> xr.Dataset:
        """The run as it was last saved."""
        assert self.saved is not None
        if self.earlier is not None:
            self.earlier.close()
        return read_dataset(self.saved, load_below=LOADED_BYTES)

    def _furthest(self) -> Path | None:
        """The file that holds the most of this case, at the path or beside it."""
        candidates = self._spares_of_this_case()
        if self.path.exists():
            try:
                candidates.insert(0, (self._usable_tori(self.path), self.path))
            except CaseError:
                if not candidates:
                    raise
        return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None

    def _spares_of_this_case(self) -> list[tuple[int, Path]]:
        spares = []
        for path in sorted(self.path.parent.glob(f"{glob.escape(self.path.stem)}.unfinished*")):
            if re.fullmatch(rf"\.unfinished(-\d+)?{re.escape(self.path.suffix)}", path.name[len(self.path.stem) :]):
                with suppress(CaseError):
                    spares.append((self._usable_tori(path), path))
        return spares

    def _usable_tori(self, path: Path) -> int:
        """How many tori of this case the file holds the answer for. Refuses any other file."""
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
            for name, values in (self._inputs or {}).items():
                if name not in saved or not np.array_equal(saved[name], values, equal_nan=True):
                    raise CaseError(f"cannot resume {path}: it is the result for other points. Choose another file")
            if not {"actions", "warning"} <= saved.keys() or saved["actions"].shape != shape:
                raise CaseError(f"cannot resume {path}: it holds only a part of its result. Choose another file")
            return int((~has_status(saved, "interrupted", "failed")).sum())


def _differences(saved: str, wanted: str) -> list[str]:
    """The keys in which two cases differ. A title is no part of the physics."""

    def flat(text: str) -> dict[str, object]:
        entries: dict[str, object] = {}
        with suppress(tomllib.TOMLDecodeError):
            for key, value in tomllib.loads(text).items():
                if key == "coordinates":
                    entries[key] = list(value.items())  # their order is that of the actions
                elif isinstance(value, dict):
                    entries |= {f"{key}.{inner}": entry for inner, entry in value.items()}
                elif key != "title":
                    entries[key] = value
        return entries

    first, second = flat(saved), flat(wanted)
    return [key for key in first | second if first.get(key) != second.get(key)]
