"""A case's Hamiltonian in the canonical pairs (q, p) that the flow starts from.

For an oscillator they are the angle and the action of a normal mode. For the other kinds they are the user's own pair.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.kinds import KINDS, Kind
from spectral_gda._model.normal_modes import normal_modes
from spectral_gda._model.program import Program, Value
from spectral_gda._numerics.jets import JetAlgebra, jet_algebra

_CHUNK = 60_000  # numbers in one jet at a time, so that a formula's intermediate values stay in the cache
_BACKGROUND_POINTS = 509


class System:
    """H(q, p) near the torus `actions`. Energies leave out the formula's constant term, `offset`.

    Arrays of points are (dof, point). Positions are given as angles θ = 2π q / L. A case with unbound coordinates
    needs the `kinds` of its box.
    """

    def __init__(
        self, case: Case, actions: np.ndarray, periods: np.ndarray | None = None, *, kinds: Sequence[Kind] | None = None
    ) -> None:
        self.case, self.actions, self.dofs = case, np.asarray(actions, float), len(case.coordinates)
        self.names = [coordinate.name for coordinate in case.coordinates]
        self.kinds = list(kinds or (KINDS[coordinate.kind] for coordinate in case.coordinates))
        self.dilution = float(np.prod([kind.dilution for kind in self.kinds]))
        self.oscillators = [j for j, kind in enumerate(self.kinds) if kind.harmonic]
        self.others = [j for j, kind in enumerate(self.kinds) if not kind.harmonic]
        variables = self.names + [coordinate.momentum for coordinate in case.coordinates]
        self.hamiltonian = Program(case._hamiltonian, variables)
        self.unperturbed = None if case._unperturbed is None else Program(case._unperturbed, variables)
        self.offset = self.hamiltonian.offset
        if periods is None:
            periods = np.array([kind.period(c) for kind, c in zip(self.kinds, case.coordinates, strict=True)])
        self.periods = periods
        starts = np.array([case.coordinates[j].start for j in self.oscillators]).reshape(-1, 2)
        self.frame = normal_modes(self._quadratic, starts.T.ravel(), [self.names[j] for j in self.oscillators])
        self._check_periods()

    def wave_vectors(self, k: np.ndarray) -> np.ndarray:
        """2π k / L."""
        return np.asarray(k * (2 * np.pi / self.periods))

    def probes(self, count: int, *, seed: int) -> np.ndarray:
        """Scattered angles (dof, count), none of them lost in the empty part of a box."""
        angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, (self.dofs, count))
        return np.array([kind.probes(row) for kind, row in zip(self.kinds, angles, strict=True)])

    def energy(
        self, jets: JetAlgebra, angles: np.ndarray, radii: Sequence[np.ndarray], program: Program | None = None
    ) -> np.ndarray:
        """The jet of H at `angles`, given jets of √p for each oscillator and of p for the others.

        A jet that is the same at all points may have one column.
        """
        points = angles.shape[1]
        out = np.empty((jets.size, points))
        chunk = max(256, _CHUNK // jets.size)
        for start in range(0, points, chunk):
            part = slice(start, start + chunk)
            inputs = self._inputs(angles[:, part], [r if r.shape[1] == 1 else r[:, part] for r in radii])
            out[:, part] = (program or self.hamiltonian)(jets, inputs)
        return out

    def radii(self, jets: JetAlgebra, momenta: Sequence[np.ndarray]) -> list[np.ndarray]:
        """What `energy` takes, from jets of the momenta p. NaN where an oscillator's action is negative."""
        with np.errstate(all="ignore"):
            return [jets.power(p, 0.5) if kind.harmonic else p for p, kind in zip(momenta, self.kinds, strict=True)]

    def to_case(self, angles: np.ndarray, momenta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The user's own coordinates and momenta at these points."""
        values = np.array([np.ravel(value) for value in self._plain_inputs(angles, momenta)])
        return values[: self.dofs], values[self.dofs :]

    def from_case(self, coordinates: np.ndarray, momenta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `to_case`."""
        angles, actions = self.wave_vectors(coordinates.T).T, np.array(momenta, float)
        if self.oscillators:
            shifted = np.vstack([coordinates[self.oscillators], momenta[self.oscillators]]) - self.frame.centre[:, None]
            x, y = np.split(np.linalg.solve(self.frame.matrix, shifted), 2)
            angles[self.oscillators], actions[self.oscillators] = np.arctan2(-y, x), (x * x + y * y) / 2
        return angles, actions

    @cached_property
    def rounding(self) -> float:
        """The rounding error of one value of H on the torus."""
        return self.hamiltonian.rounding(jet_algebra(0, 0), self._probe)

    @cached_property
    def background(self) -> dict[int, np.ndarray]:
        """For each coordinate that is no oscillator, the positions over which the unperturbed part is averaged."""
        if not self.others:
            return {}
        # A Korobov lattice: exact for all low harmonics of a few angles at once.
        steps = [pow(151, i, _BACKGROUND_POINTS) for i in range(len(self.others))]
        turns = np.outer(steps, np.arange(_BACKGROUND_POINTS)) % _BACKGROUND_POINTS / _BACKGROUND_POINTS
        return {j: self.kinds[j].background(t, self.periods[j]) for j, t in zip(self.others, turns, strict=True)}

    def averaged(self, jets: JetAlgebra, oscillators: np.ndarray, momenta: np.ndarray) -> np.ndarray:
        """The jet of the unperturbed H, averaged over the background.

        It takes one jet (a row) for each oscillator's coordinate, then for their momenta, and for each other momentum.
        """
        points = _BACKGROUND_POINTS if self.others else 1
        places = self.oscillators + [self.dofs + j for j in self.oscillators + self.others]
        inputs = dict(self.background)
        for place, jet in zip(places, [*oscillators, *momenta], strict=True):
            inputs[place] = np.repeat(jet[:, None], points, axis=1)
        program = self.unperturbed or self.hamiltonian
        with np.errstate(all="ignore"):
            return np.asarray(program(jets, [inputs[place] for place in range(2 * self.dofs)]).mean(axis=1))

    def _quadratic(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        jets = jet_algebra(len(point), 2)
        variables = jets.constant(point).T + np.eye(len(point), jets.size, 1)
        jet = self.averaged(jets, variables, jets.constant(self.actions[self.others]).T)
        return float(jet[0]), jet[1 : 1 + len(point)], jets.hessian(jet)

    def _inputs(self, angles: np.ndarray, radii: Sequence[np.ndarray]) -> list[Value]:
        """The user's coordinates, then momenta."""
        shape = (len(radii[0]), angles.shape[1])
        inputs: dict[int, Value] = {}
        for j in self.others:
            inputs[j] = self.kinds[j].position(angles[j] * (self.periods[j] / (2 * np.pi)))
            inputs[self.dofs + j] = np.ascontiguousarray(np.broadcast_to(radii[j], shape))
        cosines, sines = np.sqrt(2) * np.cos(angles[self.oscillators]), -np.sqrt(2) * np.sin(angles[self.oscillators])
        count = len(self.oscillators)
        for row, place in enumerate(self.oscillators + [self.dofs + j for j in self.oscillators]):
            on_x, on_y = self.frame.matrix[row, :count], self.frame.matrix[row, count:]
            first, *rest = (
                radii[j] * (on_x[m] * cosines[m] + on_y[m] * sines[m])
                for m, j in enumerate(self.oscillators)
                if on_x[m] or on_y[m]
            )
            inputs[place] = sum(rest, first)
            inputs[place][0] += self.frame.centre[row]
        return [inputs[place] for place in range(2 * self.dofs)]

    def _plain_inputs(self, angles: np.ndarray, momenta: np.ndarray) -> list[Value]:
        return self._inputs(angles, self.radii(jet_algebra(0, 0), [np.array([p], float) for p in momenta]))

    @cached_property
    def _probe(self) -> list[Value]:
        """The formula's inputs at some scattered points of the torus."""
        return self._plain_inputs(self.probes(64, seed=1), self.actions[:, None])

    def _check_periods(self) -> None:
        plain = jet_algebra(0, 0)
        for j in (j for j in self.others if self.kinds[j].periodic):
            # Other momenta too: at P = 0 a term such as P q vanishes on the torus, but not next to it.
            here = list(self._probe)
            for i in self.others:
                here[self.dofs + i] = here[self.dofs + i] + (1e-3 if self.actions[i] == 0 else 0.0)
            there = [value + self.periods[j] if place == j else value for place, value in enumerate(here)]
            before, after = self.hamiltonian(plain, here)[0], self.hamiltonian(plain, there)[0]
            finite = np.isfinite(before)
            if not finite.any():
                continue
            allowed = 1e-11 * np.ptp(before[finite]) + 100 * self.hamiltonian.rounding(plain, there)
            if not np.abs(after - before)[finite].max() <= allowed:
                raise CaseError(
                    f"H is not periodic in the angle {self.names[j]}, with period {self.periods[j]:.10g}. Give its "
                    'exact `period` (a formula such as "2*pi" works), or another `kind`.'
                )
