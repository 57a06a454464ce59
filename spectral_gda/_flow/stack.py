"""The tori of a list or a scan, brought onto shared times, modes and jet terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._flow.result import GRID, VARIABLES, Record, grid_dimensions, label, record_of
from spectral_gda._flow.solution import FlowSolution, Layout
from spectral_gda._input.case import Case
from spectral_gda._results.dataset import padded

JUST_BELOW = 1 - 1e-12  # times that differ by rounding are one time


class RecordStore(Protocol):
    """Where the tori's records wait: a dict, or a file."""

    def __setitem__(self, index: int, record: Record, /) -> None: ...
    def __getitem__(self, index: int, /) -> Record: ...


@dataclass(frozen=True)
class SharedAxes:
    """The shared axes at one moment, and the shape that each history has on them."""

    shared: Record
    places: dict[tuple[int, ...], int]  # of each k along `mode`
    shapes: dict[str, tuple[int, ...]]

    @property
    def bytes_per_torus(self) -> int:
        return 8 * sum(int(np.prod(shape)) for shape in self.shapes.values())


class Stack:
    """Collects tori in any order. One that has not come yet is `interrupted`, with no numbers.

    Only a flag for each torus stays here. Its record goes to `store`.
    """

    def __init__(self, case: Case, layout: Layout, store: RecordStore) -> None:
        self.case, self.store, self._actions = case, store, case._required_actions()
        self.size = len(self._actions)
        self.has_run = np.zeros(self.size, dtype=bool)
        self.stop_reasons: set[str] = set()
        self._times, self._latest = np.asarray(layout.times, dtype=float), 0.0
        self._shared: Record = {"period": np.asarray(layout.periods, dtype=float)}
        self._modes: set[tuple[int, ...]] = set()
        self._histories = {"energy", "residual", "frequencies"}
        self._prescriptions: set[str] = set()
        self._evolve: Any = None

    @property
    def finished(self) -> bool:
        return bool(self.has_run.all()) and "interrupted" not in self.stop_reasons

    def add(self, index: int, solution: FlowSolution) -> None:
        self._evolve = solution.choices.get("evolve", self._evolve)
        self.add_record(index, record_of(solution, self.case))

    def fail(self, index: int, cause: str) -> None:
        self.add_record(index, {"stop_reason": np.array("failed"), "warning": np.array(" ".join(cause.split()))})

    def add_record(self, index: int, record: Record) -> None:
        if "time" in record:
            self._widen_axes(record)
        self.store[index], self.has_run[index] = record, True
        self.stop_reasons.add(str(record["stop_reason"]))
        self._prescriptions.add(str(record.get("prescription", "")))

    def frame(self) -> SharedAxes:
        latest = self._latest
        shared = self._shared | {"time": np.append(self._times[self._times < latest * JUST_BELOW], latest)}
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
        return SharedAxes(shared, {k: place for place, k in enumerate(modes)}, shapes)

    def blanks(self, tori: range) -> Record:
        """What `tori` have before they run, for each variable that is neither shared nor a history."""
        block = {
            name: np.full(
                (len(tori), len(self.case.coordinates)) if variable.dims else len(tori),
                variable.missing,
                dtype=object if isinstance(variable.missing, str) else None,
            )
            for name, variable in VARIABLES.items()
            if not (variable.shared or variable.is_history)
        }
        block["actions"][:] = self._actions[tori.start : tori.stop]
        return block

    def values(self, frame: SharedAxes, tori: range) -> Record:
        """All that `tori` do not share, on the shared axes, each with a first axis over those tori."""
        columns = self.blanks(tori)
        histories = {name: np.empty((len(tori), *shape)) for name, shape in frame.shapes.items()}
        for row, index in enumerate(tori):
            record = self.store[index] if self.has_run[index] else {}
            for name in columns.keys() & record.keys():
                columns[name][row] = record[name].tolist()
            own = dict(_aligned(record, frame)) if "time" in record else {}
            for name, values in histories.items():
                values[row] = own.get(name, np.nan)
        return columns | histories

    def outline(self, frame: SharedAxes, values: Record | None = None) -> xr.Dataset:
        """The Dataset of the scan, with no more than what the tori share unless their `values` are given."""
        return label(self.case, frame.shared | {"actions": self._actions} | (values or {}), self._common_choices())

    def dataset(self) -> xr.Dataset:
        frame = self.frame()
        return self.outline(frame, {name: padded(each) for name, each in self.values(frame, range(self.size)).items()})

    def _common_choices(self) -> dict[str, Any]:
        """What can be filled into the case. Tolerance, degree and cutoff are each torus's own, and are variables."""
        if not self.finished:
            return {}
        prescription, *others = self._prescriptions
        choices = {"evolve": self._evolve, "prescription": None if others else prescription}
        return {key: value for key, value in choices.items() if value}

    def _widen_axes(self, record: Record) -> None:
        for name in ("period", "jet_variable", *grid_dimensions(self.case)):
            if name in record and not _same(self._shared.setdefault(name, record[name]), record[name]):
                raise CaseError(f"the tori differ in {name}, so one result cannot hold them. Run them separately")
        self._latest = max(self._latest, float(record["stop_time"]))
        if "k" in record:
            self._modes.update(map(tuple, record["k"].tolist()))
            self._shared["powers"] = max(self._shared.get("powers", record["powers"]), record["powers"], key=len)
        self._histories.update(name for name in record if name in VARIABLES and VARIABLES[name].is_history)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return np.array_equal(a, b) or (a.shape == b.shape and a.dtype.kind == "f" and np.allclose(a, b, atol=0))


def _aligned(record: Record, frame: SharedAxes) -> Iterator[tuple[str, np.ndarray]]:
    """A torus that has stopped repeats its last state, and the modes and terms that it lacks are zero."""
    own_times = record["time"]
    slots = np.minimum(np.searchsorted(own_times, frame.shared["time"] * JUST_BELOW), len(own_times) - 1)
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
