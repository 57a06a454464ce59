"""H along the one unbound coordinate x: where it changes, its limits far out, and the floor of its valley.

Nothing is known beforehand of the barrier's place, width or units, so H is sampled on every scale of length.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._model.passage import LADDER
from spectral_gda._model.scatterer import VANISHED_FRACTION
from spectral_gda._quantum.variational.descent import descend
from spectral_gda._quantum.variational.domain import DISTANCES, axis_domain
from spectral_gda._quantum.variational.terms import split_terms


class Survey(NamedTuple):
    """Places along x, in rising order."""

    samples: np.ndarray  # they meet every feature of H, and follow its tails. The first and the last stand for ∓∞
    stations: np.ndarray  # a few dozen of them, spread evenly over the changes of H, and again with the two ends


class ValleyFloor(NamedTuple):
    """The least H over all other variables, at some x."""

    points: np.ndarray  # (variable, station)
    energies: np.ndarray


# H is followed along x at this many values of the other variables.
PROBES = 6
# The changes of H are divided evenly among this many stations. No more than four times as many extrema are added.
STATIONS = 40
# Successive rungs of the coarse ladder are 2% apart, and those that follow the tails 6%.
RUNGS, TAIL_RUNGS = LADDER[::10], LADDER[::30]
# Minima are sought from `start`, and from this many zero-point widths beside it. A descent that goes the last of these
# numbers of widths has run away.
OFFSETS, RUNAWAY = (0.7, -0.7, 4.0, -4.0, 15.0, -15.0), 1e5


class BarrierLandscape:
    """A case with one unbound coordinate, in the place `axis`. Energies include the constant term of H."""

    def __init__(self, case: Case) -> None:
        self.case, self.hamiltonian, self.dofs = case, hamiltonian_of(case), len(case.coordinates)
        self.axis = next(j for j, pair in enumerate(case.coordinates) if pair.kind == "unbound")
        self.name, self.bound = case.coordinates[self.axis].name, [j for j in range(self.dofs) if j != self.axis]
        self.domains = [axis_domain(case, j) for j in range(self.dofs)]
        self.terms = split_terms(case._hamiltonian, case._variables)

    def energy(self, points: np.ndarray) -> np.ndarray:
        """H at points (variable, ...). It is infinite beyond a wall, and where it has no value."""
        values = self.hamiltonian(points.reshape(len(points), -1)).reshape(points.shape[1:]) + self.hamiltonian.offset
        inside = [self.domains[j].holds(points[j]) for j in self.bound]
        return np.where(np.all([np.isfinite(values), *inside], axis=0), values, np.inf)

    def line(self, points: np.ndarray, variable: int, offsets: np.ndarray) -> np.ndarray:
        """H (point, offset) where one variable of the `points` (variable, point) is moved by the `offsets`."""
        moved = np.repeat(points[:, :, None], offsets.shape[-1], axis=2)
        moved[variable] += offsets
        return self.energy(moved)

    def inverse_masses(self, points: np.ndarray) -> np.ndarray:
        """∂²H/∂p², as (coordinate, point)."""
        hessians = self.hamiltonian.matrix(self.hamiltonian.derivatives(points, 2).hessian.T)
        return np.asarray(hessians.diagonal(axis1=1, axis2=2)[:, self.dofs :].T)

    @np.errstate(all="ignore")
    def widths(self, points: np.ndarray) -> np.ndarray:
        """The zero-point widths (coordinate, point): the distance w over which H changes by ħ²/2mw². It is 1 for x."""
        widths, kinetic = np.ones((self.dofs, points.shape[1])), self.case.hbar**2 * self.inverse_masses(points) / 2
        distances, here = DISTANCES[np.abs(np.log2(DISTANCES)) < 64], self.energy(points)[:, None]
        for j in self.bound:
            changes = sum(np.abs(self.line(points, j, sign * distances) - here) for sign in (1, -1)) / 2
            is_wide = changes * distances**2 >= np.abs(kinetic[j, :, None])
            widths[j] = np.where(is_wide.any(axis=1), distances[is_wide.argmax(axis=1)], np.inf)
            if self.domains[j].is_circle:
                widths[j] = np.minimum(widths[j], self.case.coordinates[j].period / (2 * np.pi))
        return widths

    @cached_property
    def _units(self) -> np.ndarray:
        """A typical size of each variable, from the widths at `start`."""
        widths = self.widths(self.case._start[:, None])[:, 0]
        widths = np.where(np.isfinite(widths), widths, 1.0)
        return np.append(widths, self.case.hbar / widths)

    @cached_property
    @np.errstate(all="ignore")
    def survey(self) -> Survey:
        """Raises `CaseError` unless H is finite all along x, and tends to a limit on each side."""
        if walls := self.domains[self.axis].walls:
            raise CaseError(
                f"H is singular or has no value at {self.name} = {walls[0]:.6g}, so no wave can pass there."
            )
        if not np.isfinite(self.energy(self.case._start[:, None])).all():
            raise CaseError("H is not finite at the coordinates' `start`. Give each bound one a `start` in its well.")
        marks = self.domains[self.axis].landmarks
        near = [mark + sign * RUNGS[::5] for mark in marks[marks != 0] for sign in (1, -1)]
        x = np.unique(np.concatenate([-RUNGS, [0.0], RUNGS, marks, *near]))
        values = self._factors(x)
        # Far out a formula may overflow, as exp(x)/(1 + exp(x)) does.
        broken, start = x[~np.isfinite(values).all(axis=0)], self.case._start[self.axis]
        kept = (x > broken[broken < start].max(initial=-np.inf)) & (x < broken[broken > start].min(initial=np.inf))
        x, values = x[kept & ~np.isin(x, broken)], values[:, kept & ~np.isin(x, broken)]
        heights = np.ptp(values, axis=1, keepdims=True)
        varies = heights[:, 0] > 1e-13 * np.abs(values).max(axis=1, initial=0.0)
        values = values[varies] / heights[varies]
        for side, sign in ((0, "-"), (-1, "+")):
            if np.ptp(values[:, x / x[side] > 0.5], axis=1).max(initial=0.0) > VANISHED_FRACTION:
                raise CaseError(
                    f"The potential does not settle far out: H has no limit as {self.name} goes to {sign}infinity."
                )
        steps = np.diff(values, axis=1)
        way = np.append(0.0, np.cumsum(np.abs(steps).max(axis=0, initial=0.0)))
        even = np.interp(np.linspace(0, way[-1], STATIONS + 1)[1:-1], way, x) if way[-1] else np.array([-1.0, 1.0])
        turns = np.where(steps[:, 1:] * steps[:, :-1] < 0, np.abs(np.diff(steps, axis=1)), 0.0).max(axis=0, initial=0.0)
        extrema = np.argsort(-turns)[: min(np.count_nonzero(turns > 1e-11), 4 * STATIONS)] + 1
        stations = np.unique(np.concatenate([x[[0, -1]], even, x[extrema]]))
        tails = np.median(even) + np.outer([-1, 1], TAIL_RUNGS[0.01 * np.ptp(even) < TAIL_RUNGS]).ravel()
        samples = np.unique(np.concatenate([stations, marks, tails]).clip(x[0], x[-1]))
        return Survey(samples, stations)

    def _factors(self, x: np.ndarray) -> np.ndarray:
        """The factor of each term of H that holds x, at a few values of the other variables, as (row, place)."""
        shifts = self._units[:, None] * np.random.default_rng(0).standard_normal((2 * self.dofs, PROBES))
        probes = self.case._start[:, None] + shifts * (np.arange(PROBES) > 0)
        probes[self.axis] = self.case._start[self.axis]
        values = {**dict(enumerate(probes[:, np.isfinite(self.energy(probes)), None])), self.axis: x[None]}
        rows = [term.factor(values) for term in self.terms if self.axis in term.factor.variables]
        return np.vstack([np.zeros(len(x)), *rows])

    @cached_property
    @np.errstate(all="ignore")
    def valley(self) -> ValleyFloor:
        """The valley at the stations. Raises `CaseError` if at some x the other variables have no minimum."""
        x = self.survey.stations
        units, is_bound = self._units, np.isin(np.arange(2 * self.dofs), self.bound)
        shifts = np.outer(units * is_bound, [0.0, *(OFFSETS if self.bound else ())])
        shifts[self.bound[1::2], 3:5] *= -1  # so that the starts do not lie on one line
        starts = np.repeat((self.case._start[:, None] + shifts)[:, :, None], len(x), axis=2)
        starts[self.axis] = x
        flat = starts.reshape(len(starts), -1)
        held = np.zeros(flat.shape)
        held[self.axis] = 1.0
        kinetic = self.inverse_masses(self.case._start[:, None])[:, 0] * units[self.dofs :] ** 2
        quantum = float(np.abs(kinetic[self.bound or [self.axis]]).min())
        ends, is_at_rest = descend(self.hamiltonian, self.energy, flat, units, quantum, RUNAWAY, held)
        is_at_rest &= (np.abs(ends - flat) < RUNAWAY * units[:, None])[self.bound].all(axis=0)
        energies = np.where(is_at_rest, self.energy(ends), np.inf).reshape(-1, len(x))
        if (is_lost := ~np.isfinite(energies).any(axis=0)).any():
            where = x[is_lost][np.abs(x[is_lost]).argmin()]
            raise CaseError(f"H has no minimum in its other variables at {self.name} = {where:.6g}.")
        ends, best, places = ends.reshape(starts.shape), energies.argmin(axis=0), np.arange(len(x))
        return ValleyFloor(ends[:, best, places], energies[best, places])


def landscape_of(case: Case) -> BarrierLandscape | None:
    """None unless the case has exactly one unbound coordinate."""
    return BarrierLandscape(case) if [pair.kind for pair in case.coordinates].count("unbound") == 1 else None
