"""A case's Hamiltonian in the canonical pairs (q, p) that the flow starts from.

For an oscillator they are the angle and the action of a normal mode. For the other kinds they are the user's own pair.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.angle_action import AngleActionForm, angle_action_form
from spectral_gda._model.averaged import AveragedHamiltonian, background
from spectral_gda._model.equilibrium import frame_of
from spectral_gda._model.hamiltonian import Hamiltonian, hamiltonian_of
from spectral_gda._model.kinds import KINDS, CoordinateKind
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.jets import JetAlgebra

# This many random points give the size of a function to within about a tenth.
PROBES = 64
# After one period of an angle, H must repeat to this fraction of its range. A period that is typed to only ten digits
# is refused, because its error would show in the results.
PERIOD_MISMATCH = 1e-11
# H may also differ by this many typical rounding errors, which covers the largest of many with a wide margin.
PERIODIC_ROUNDINGS = 100
# This stands for a zero momentum or action where H is sampled. It is small, to stay in the formula's domain.
TRIAL_MOMENTUM = 1e-3


class System:
    """H(q, p) near the torus `actions`. Energies leave out the formula's constant term, `offset`.

    Arrays of points are (dof, point). Positions are given as angles θ = 2π q / L. A case with unbound coordinates
    needs the `kinds` of its box.
    """

    def __init__(
        self,
        case: Case,
        actions: np.ndarray,
        periods: np.ndarray | None = None,
        *,
        kinds: Sequence[CoordinateKind] | None = None,
    ) -> None:
        self.case, self.actions, self.dofs = case, np.asarray(actions, float), len(case.coordinates)
        self.names = [coordinate.name for coordinate in case.coordinates]
        self.kinds = list(kinds or (KINDS[coordinate.kind] for coordinate in case.coordinates))
        self.dilution = float(np.prod([kind.dilution for kind in self.kinds]))
        self.oscillators = [j for j, kind in enumerate(self.kinds) if kind.harmonic]
        self.others = [j for j, kind in enumerate(self.kinds) if not kind.harmonic]
        self.hamiltonian = hamiltonian_of(case)
        self.unperturbed = None if case._unperturbed is None else hamiltonian_of(case, unperturbed=True)
        self.offset = self.hamiltonian.offset
        if periods is None:
            periods = np.array([kind.period(c) for kind, c in zip(self.kinds, case.coordinates, strict=True)])
        self.periods = periods
        self._harmonic = tuple(kind.harmonic for kind in self.kinds)
        self._places = self.oscillators + [self.dofs + j for j in self.oscillators]  # among the formula's variables
        self._averaged = AveragedHamiltonian.of(case, self.actions, self.kinds, periods)
        self._check_periods()

    @cached_property
    def frame(self) -> NormalModes:
        """The oscillators' normal modes. If there are none, this and all that uses their angles raise `CaseError`."""
        return frame_of(self._averaged)

    def wave_vectors(self, k: np.ndarray) -> np.ndarray:
        """2π k / L."""
        return np.asarray(k * (2 * np.pi / self.periods))

    def probes(self, count: int, *, seed: int) -> np.ndarray:
        """Random angles (dof, count) at which to sample H. Those of an unbound coordinate lie in its perturbation."""
        angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, (self.dofs, count))
        return np.array([kind.probes(row) for kind, row in zip(self.kinds, angles, strict=True)])

    def energy(
        self, jets: JetAlgebra, angles: np.ndarray, radii: Sequence[np.ndarray], formula: Hamiltonian | None = None
    ) -> np.ndarray:
        """The jet of H at `angles`, given jets of √p for each oscillator and of p for the others.

        A jet that is the same at all points may have one column.
        """
        form = self._form(formula or self.hamiltonian, from_radii=True)
        return form(jets, self._angle_rows(angles), np.array(np.broadcast_arrays(*radii)))

    def at_angles(self, angles: np.ndarray) -> Callable[..., np.ndarray]:
        """`f(jets, momenta, out=None)`: the jet (term, point) of H at these angles, for use with many momenta.

        `momenta` holds the jets (dof, term, point) of p. H is NaN where an oscillator's action is negative.
        """
        first, second = self._form(self.hamiltonian, from_radii=False).stages
        fixed = first(self._angle_rows(angles))[:, 0]

        def energy(jets: JetAlgebra, momenta: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
            return np.asarray(second(fixed, momenta, jets, None if out is None else out[None])[0])

        return energy

    def radii(self, jets: JetAlgebra, momenta: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The jets that `energy` takes: √p for an oscillator, or NaN if p is negative, and p for the other kinds."""
        with np.errstate(all="ignore"):
            return [jets.power(p, 0.5) if kind.harmonic else p for p, kind in zip(momenta, self.kinds, strict=True)]

    def to_case(self, angles: np.ndarray, momenta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The user's own coordinates and momenta at these points."""
        return self._in_frame(self.frame.centre, self.frame.matrix, angles, momenta)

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
        return self.hamiltonian.rounding(self._probe)

    @cached_property
    def background(self) -> dict[int, np.ndarray]:
        """For each coordinate that is no oscillator, the positions over which the unperturbed part is averaged."""
        return background(self.kinds, self.periods)

    def averaged(self, jets: JetAlgebra, oscillators: np.ndarray, momenta: np.ndarray) -> np.ndarray:
        """The jet of the unperturbed H, averaged over the background.

        It takes one jet (a row) for each oscillator's coordinate, then for their momenta, and for each other momentum.
        """
        points = len(self.background[self.others[0]]) if self.others else 1
        places = self._places + [self.dofs + j for j in self.others]
        inputs = dict(self.background)
        for place, jet in zip(places, [*oscillators, *momenta], strict=True):
            inputs[place] = np.repeat(jet[:, None], points, axis=1)
        jet = (self.unperturbed or self.hamiltonian).on_jets(jets, [inputs[place] for place in range(2 * self.dofs)])
        with np.errstate(all="ignore"):
            return np.asarray(jet.mean(axis=1))

    def _in_frame(
        self, centre: np.ndarray, matrix: np.ndarray, angles: np.ndarray, momenta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The user's coordinates and momenta, with the oscillators mapped by this `centre` and `matrix`."""
        rows, count = self._angle_rows(angles), len(self._places)
        momenta, values = np.reshape(momenta, (self.dofs, -1)), np.empty((2 * self.dofs, angles.shape[1]))
        values[self.others], values[self.dofs :] = rows[count:], momenta
        with np.errstate(invalid="ignore"):
            modes = rows[:count] * np.sqrt(momenta[2 * self.oscillators])
        values[self._places] = matrix @ modes + centre[:, None]
        return values[: self.dofs], values[self.dofs :]

    def _form(self, formula: Hamiltonian, *, from_radii: bool) -> AngleActionForm:
        return angle_action_form(formula, self.frame, self._harmonic, from_radii=from_radii)

    def _angle_rows(self, angles: np.ndarray) -> np.ndarray:
        """The plain inputs of an `AngleActionForm`."""
        phases = angles[self.oscillators]
        positions = [self.kinds[j].position(angles[j] * (self.periods[j] / (2 * np.pi))) for j in self.others]
        return np.vstack([np.sqrt(2) * np.cos(phases), -np.sqrt(2) * np.sin(phases), *positions])

    @cached_property
    def _probe(self) -> np.ndarray:
        """The formula's variables at random points of the torus, or about `start` if there are no normal modes."""
        angles = self.probes(PROBES, seed=1)
        try:
            return np.vstack(self.to_case(angles, self.actions[:, None]))
        except CaseError:
            actions = np.where(self.actions == 0, TRIAL_MOMENTUM, self.actions)
            actions[self.others] = self.actions[self.others]
            return np.vstack(self._in_frame(*self._about_start(), angles, actions[:, None]))

    def _about_start(self) -> tuple[np.ndarray, np.ndarray]:
        """A centre and a matrix in place of those of the normal modes, scaled by the curvatures of H at `start`."""
        start = np.array(self._averaged.start)
        curvatures = np.abs(self._averaged.unaveraged_hessians(start)).mean(axis=0).diagonal()
        stiffness, inverse_mass = np.split(np.where(np.isfinite(curvatures) & (curvatures > 0), curvatures, 1.0), 2)
        lengths = (inverse_mass / stiffness) ** 0.25
        return start, np.diag(np.concatenate([lengths, 1 / lengths]))

    def _check_periods(self) -> None:
        """Raise `CaseError` unless H repeats after one period of each angle."""
        for j in (j for j in self.others if self.kinds[j].periodic and self.hamiltonian.depends_on(j)):
            # Zero momenta are moved a little, since a term such as P q vanishes on the torus P = 0 but not next to it.
            here = self._probe.copy()
            here[[self.dofs + i for i in self.others if self.actions[i] == 0]] = TRIAL_MOMENTUM
            there = here.copy()
            there[j] += self.periods[j]
            before, after = self.hamiltonian(here), self.hamiltonian(there)
            finite = np.isfinite(before)
            if not finite.any():
                continue
            allowed = PERIOD_MISMATCH * np.ptp(before[finite])
            allowed += PERIODIC_ROUNDINGS * self.hamiltonian.rounding(there)
            if not np.abs(after - before)[finite].max() <= allowed:
                raise CaseError(
                    f"H is not periodic in the angle {self.names[j]}, with period {self.periods[j]:.10g}. Give its "
                    'exact `period` (a formula such as "2*pi" works), or another `kind`.'
                )
