"""Bringing the tori of a list or a scan onto shared times, modes and jet terms.

Each torus stops at a time of its own, and keeps the modes and the jet degree that it needs. A Dataset has one axis for
each of these. So a torus that has stopped repeats its last state, and the modes and terms that it lacks are zero.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._flow.result import flow_variables, grid_dimensions
from spectral_gda._flow.solution import Layout
from spectral_gda._input.case import Case
from spectral_gda._results.dataset import mode_labels
from spectral_gda._results.table import Row, SharedAxes

# A time is multiplied by this before it is compared with another, so that times which differ by rounding count as one.
JUST_BELOW = 1 - 1e-12


class ScanAxes:
    """The times, modes, terms and grid that hold all the tori so far. They do not depend on the order of arrival."""

    def __init__(self, case: Case, layout: Layout) -> None:
        self._times = np.asarray(layout.times, dtype=float)
        self._latest_stop = 0.0
        self._modes: set[tuple[int, ...]] = set()
        self._shared = {"period": np.asarray(layout.periods, dtype=float)}
        self._must_agree = ("period", "jet_variable", *grid_dimensions(case))
        # These are the variables in whose shape the tori differ, each with its dimensions after `torus`.
        self._ragged = {
            name: dims[1:]
            for name, variable in flow_variables(case).items()
            if (dims := variable.dims.split())[0] == "torus" and not {"time", "mode"}.isdisjoint(dims)
        }

    def include(self, row: Row) -> None:
        """Widen the axes to hold one more torus."""
        if "time" not in row:
            return
        for name in self._must_agree:
            if name in row and not _same(self._shared.setdefault(name, row[name]), row[name]):
                raise CaseError(f"the tori differ in {name}, so one result cannot hold them. Run them separately")
        self._latest_stop = max(self._latest_stop, float(row["stop_time"]))
        if "k" in row:
            self._modes.update(map(tuple, row["k"].tolist()))
            # The terms of a lower degree are the first of those of a higher one, so the longest list holds them all.
            if len(row["powers"]) > len(self._shared.get("powers", ())):
                self._shared["powers"] = row["powers"]

    def current(self) -> SharedAxes:
        """The axes as they stand. The last time is the latest stop, and the modes come by rising order."""
        earlier_times = self._times[self._times < self._latest_stop * JUST_BELOW]
        shared = self._shared | {"time": np.append(earlier_times, self._latest_stop)}
        modes = sorted(self._modes, key=lambda k: (sum(map(abs, k)), [-entry for entry in k]))
        if modes:
            shared["k"] = np.array(modes)
            shared["mode"] = mode_labels(shared["k"])
        return SharedAxes(shared, partial(self._aligned, shared, {k: place for place, k in enumerate(modes)}))

    def own_part(self, saved: Row) -> Row:
        """A torus from a scan's file, with its times ending at its own stop, and with none if it never started."""
        if np.isnan(saved["stop_time"]):
            return {name: value for name, value in saved.items() if name != "time" and name not in self._ragged}
        return {**saved, "time": np.minimum(saved["time"], saved["stop_time"])}

    def _aligned(self, shared: Row, mode_places: dict[tuple[int, ...], int], row: Row) -> Row:
        """A torus's `row` on the `shared` axes. `mode_places` gives the place of each k along `mode`."""
        if "time" not in row:
            return row
        # `states` holds, for each shared time, the place among the torus's own times of the state to show there.
        last = len(row["time"]) - 1
        states = np.minimum(np.searchsorted(row["time"], shared["time"] * JUST_BELOW), last)
        states[-1] = last
        has_shared_times = np.array_equal(states, np.arange(last + 1))  # Then the arrays need no copying.
        places = [mode_places[tuple(k)] for k in row["k"].tolist()] if "k" in row else []
        sizes = {"time": len(states), "mode": len(mode_places), "term": len(shared.get("powers", ()))}

        aligned: dict[str, Any] = dict(row)
        for name in self._ragged.keys() & row.keys():
            dims, values = self._ragged[name], row[name]
            if dims[0] == "time" and not has_shared_times:
                values = values[states]
            if "mode" in dims:
                padded = np.zeros([sizes[dim] for dim in dims])
                if name == "detuning":  # A mode that the torus lacks has no amplitude, but it does have a detuning.
                    padded[:] = shared["k"] @ (2 * np.pi * row["reference_frequencies"] / row["period"])
                own = [places if dim == "mode" else slice(size) for dim, size in zip(dims, values.shape, strict=True)]
                padded[tuple(own)] = values
                values = padded
            aligned[name] = values
        return aligned


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two arrays are equal or, if they hold floats, equal but for rounding."""
    return np.array_equal(a, b) or (a.shape == b.shape and a.dtype.kind == "f" and np.allclose(a, b, atol=0))
