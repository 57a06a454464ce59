"""The tori of a list or a scan, brought onto shared times, modes and jet terms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.solution import Layout, Solution
from spectral_gda._input.case import Case
from spectral_gda._io import thresholds
from spectral_gda._io.dataset import label
from spectral_gda._io.variables import GRID, VARIABLES, Record, grid_dimensions, record_of


class Store(Protocol):
    """Where the tori's histories wait: a dict, or a file."""

    def __setitem__(self, index: int, record: Record, /) -> None: ...
    def __getitem__(self, index: int, /) -> Record: ...


@dataclass(frozen=True)
class Frame:
    """The shared axes at one moment, and the shape that each history has on them."""

    shared: Record
    places: dict[tuple[int, ...], int]  # of each k along `mode`
    shapes: dict[str, tuple[int, ...]]

    @property
    def bytes_per_torus(self) -> int:
        return 8 * sum(int(np.prod(shape)) for shape in self.shapes.values())


class Stack:
    """Collects tori in any order. One that has not come yet is `interrupted`, with no numbers.

    Only a few numbers for each torus stay here. Its histories go to `store`.
    """

    def __init__(self, case: Case, layout: Layout, store: Store) -> None:
        assert case.actions is not None
        self.case = case
        self.size = len(case.actions)
        self.has_history = np.zeros(self.size, dtype=bool)
        self._times = np.asarray(layout.times, dtype=float)
        self._store = store
        self._shared: Record = {"period": np.asarray(layout.periods, dtype=float)}
        self._modes: set[tuple[int, ...]] = set()
        self._histories = {"energy", "residual", "frequencies"}
        self._evolve: Any = None
        self.columns = {
            name: np.full(
                (self.size, len(case.coordinates)) if variable.dims else self.size,
                variable.missing,
                dtype=object if isinstance(variable.missing, str) else None,
            )
            for name, variable in VARIABLES.items()
            if not (variable.shared or variable.is_history)
        }
        self.columns["actions"][:] = case.actions

    @property
    def finished(self) -> bool:
        return "interrupted" not in self.columns["stop_reason"]

    def add(self, index: int, solution: Solution) -> None:
        self._evolve = solution.choices.get("evolve", self._evolve)
        self.add_record(index, record_of(solution, self.case))

    def fail(self, index: int, cause: str) -> None:
        self.columns["stop_reason"][index], self.columns["warning"][index] = "failed", " ".join(cause.split())

    def add_record(self, index: int, record: Record) -> None:
        if "time" in record:
            self._widen_axes(record)
            self._store[index] = record
            self.has_history[index] = True
        for name, column in self.columns.items():
            column[index] = record[name].tolist()

    def frame(self) -> Frame:
        stops = self.columns["stop_time"][self.has_history]
        latest = stops.max(initial=0.0)
        shared = self._shared | {"time": np.append(self._times[self._times < latest * thresholds.JUST_BELOW], latest)}
        modes = sorted(self._modes, key=lambda k: (sum(map(abs, k)), [-entry for entry in k]))
        if modes:
            shared["k"] = np.array(modes)
        sizes = {
            "time": [len(shared["time"])],
            "dof": [len(self.case.coordinates)],
            "mode": [len(modes)],
            "term": [len(shared.get("powers", ()))],
            GRID: [len(shared.get(dim, ())) for dim in grid_dimensions(self.case)],
        }
        shapes = {
            name: tuple(size for dim in variable.dims.split() for size in sizes[dim])
            for name, variable in VARIABLES.items()
            if name in self._histories
        }
        return Frame(shared, {k: place for place, k in enumerate(modes)}, shapes)

    def histories(self, frame: Frame, tori: Sequence[int]) -> Record:
        """The histories of `tori` on the shared axes, each with a first axis over those tori."""
        block = {name: np.empty((len(tori), *shape)) for name, shape in frame.shapes.items()}
        for row, index in enumerate(tori):
            own = dict(_aligned(self._store[index], frame)) if self.has_history[index] else {}
            for name, values in block.items():
                values[row] = own.get(name, np.nan)
        return block

    def outline(self, frame: Frame, histories: Record | None = None) -> xr.Dataset:
        """The Dataset of the scan, without the histories unless they are given."""
        columns = {
            name: column.astype(str if column.dtype == object else column.dtype)
            for name, column in self.columns.items()
        }
        return label(self.case, frame.shared | columns | (histories or {}), self._common_choices())

    def dataset(self) -> xr.Dataset:
        frame = self.frame()
        return self.outline(frame, self.histories(frame, range(self.size)))

    def _common_choices(self) -> dict[str, Any]:
        """What can be filled into the case. Tolerance, degree and cutoff are each torus's own, and are variables."""
        if not self.finished:
            return {}
        prescriptions = set(self.columns["prescription"])
        choices = {"evolve": self._evolve, "prescription": prescriptions.pop() if len(prescriptions) == 1 else None}
        return {key: value for key, value in choices.items() if value}

    def _widen_axes(self, record: Record) -> None:
        for name in ("period", "jet_variable", *grid_dimensions(self.case)):
            if name in record and not _same(self._shared.setdefault(name, record[name]), record[name]):
                raise CaseError(f"the tori differ in {name}, so one result cannot hold them. Run them separately")
        if "k" in record:
            self._modes.update(map(tuple, record["k"].tolist()))
            self._shared["powers"] = max(self._shared.get("powers", record["powers"]), record["powers"], key=len)
        self._histories.update(name for name in record if name in VARIABLES and VARIABLES[name].is_history)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return np.array_equal(a, b) or (a.shape == b.shape and a.dtype.kind == "f" and np.allclose(a, b, atol=0))


def _aligned(record: Record, frame: Frame) -> Iterator[tuple[str, np.ndarray]]:
    """A torus that has stopped repeats its last state, and the modes and terms that it lacks are zero."""
    own_times = record["time"]
    slots = np.minimum(np.searchsorted(own_times, frame.shared["time"] * thresholds.JUST_BELOW), len(own_times) - 1)
    slots[-1] = len(own_times) - 1
    places = [frame.places[tuple(k)] for k in record["k"].tolist()] if "k" in record else []
    for name, shape in frame.shapes.items():
        if name not in record:
            continue
        dims, values = VARIABLES[name].dims.split(), record[name]
        if dims[0] == "time" and not np.array_equal(slots, np.arange(len(own_times))):  # spares a copy
            values = values[slots]
        if "mode" in dims:
            padded = np.zeros(shape)
            if name == "detuning":  # an empty mode has one all the same
                padded[:] = frame.shared["k"] @ (2 * np.pi * record["reference_frequencies"] / record["period"])
            own = [places if dim == "mode" else slice(size) for dim, size in zip(dims, values.shape, strict=True)]
            padded[tuple(own)] = values
            values = padded
        yield name, values
