"""Where and when a run saves itself, and what a resumed run starts from."""

from __future__ import annotations

import glob
import re
import time
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._io.files import PathLike, check_output
from spectral_gda._io.interrupts import uninterrupted
from spectral_gda._io.reading import read_dataset

Writer = Callable[[Path], None]

LEAST_INTERVAL = 0.25  # seconds between saves
WORK_PER_SAVE = 20  # the run works this many times longer than a save takes


class Output:
    """A run's file. Until the run succeeds it leaves an earlier file alone, and saves to NAME.unfinished.nc instead."""

    def __init__(self, case: Case, path: PathLike) -> None:
        self.path = check_output(path)
        if self.path.suffix.lower() == ".toml":
            raise CaseError(f"cannot write {self.path}: that is the name of a case. A result is netCDF, such as out.nc")
        self.saved: Path | None = None  # where this run is on disk
        self._case = case
        self._due = time.monotonic() + LEAST_INTERVAL
        self._last_cost = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def resume(self) -> xr.Dataset | None:
        """The furthest saved run of this case, not loaded; None if nothing was saved. The run goes on in its file."""
        candidates = self._spares_of_this_case()
        if self.path.exists():
            try:
                candidates.insert(0, (self._usable_tori(self.path), self.path))
            except CaseError:
                if not candidates:
                    raise
        if not candidates:
            return None
        _, self.saved = max(candidates, key=lambda candidate: candidate[0])
        return read_dataset(self.saved, load_below=0)

    def save(self, write: Writer) -> None:
        """Save a run that is unfinished, or has failed."""
        start = time.monotonic()
        with uninterrupted():
            path = self.saved or self._free_name()
            write(path)
            self.saved = path
        end = time.monotonic()
        # One slow save says little (the first pays for imports), so it takes two to hold the next one back.
        self._due = end + max(LEAST_INTERVAL, WORK_PER_SAVE * min(end - start, self._last_cost))
        self._last_cost = end - start

    def finish(self, write: Writer) -> None:
        """Save a run that has succeeded, and remove the unfinished files that it supersedes."""
        with uninterrupted():
            write(self.path)
            self.saved = self.path
            for _, spare in self._spares_of_this_case():
                with suppress(OSError):
                    spare.unlink()

    def _free_name(self) -> Path:
        path, number = self.path, 0
        while path.exists():
            number += 1
            path = self.path.with_name(f"{self.path.stem}.unfinished{f'-{number}' * (number > 1)}{self.path.suffix}")
        return path

    def _spares_of_this_case(self) -> list[tuple[int, Path]]:
        spares = []
        for path in sorted(self.path.parent.glob(f"{glob.escape(self.path.stem)}.unfinished*")):
            if re.fullmatch(rf"\.unfinished(-\d+)?{re.escape(self.path.suffix)}", path.name[len(self.path.stem) :]):
                with suppress(CaseError):
                    spares.append((self._usable_tori(path), path))
        return spares

    def _usable_tori(self, path: Path) -> int:
        """How many tori of this case the file holds the answer for. Refuses any other file."""
        with read_dataset(path, content="flow", load_below=0) as saved:
            wanted = self._case.to_toml()
            differences = [_differences(saved.attrs.get(name, ""), wanted) for name in ("case_as_given", "case")]
            nearest = min(differences, key=len)
            if nearest:
                raise CaseError(
                    f"cannot resume {path}: it is the result of another case, which differs in "
                    f"{', '.join(nearest)}. Choose another file, or do not resume"
                )
            return int((~saved["stop_reason"].isin(["interrupted", "failed"])).sum())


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
