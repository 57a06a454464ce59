"""A surface of section: which variable it fixes, its points at a given energy, and where an orbit crosses it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.system import System
from spectral_gda._numerics.newton import iterate, parabola_step
from spectral_gda._numerics.taylor import TaylorIntegrator
from spectral_gda._text import values
from spectral_gda._text.expression import Number
from spectral_gda._text.formula import Names
from spectral_gda._text.messages import counted, shown, suggestion
from spectral_gda._tori.field import Field
from spectral_gda._tori.trajectories.trajectory import Irregular, stretches

# Solving for a point's energy ends at a relative step below this, since the error that is left is about its square.
# A point that has not settled after the given number of steps is taken not to exist.
SETTLED_STEP = 1e-8
MOST_ENERGY_STEPS = 30
# The user gets the crossings themselves, so they are integrated to the limit of rounding.
CROSSING_TOLERANCE = 1e-15
# An orbit that takes more stretches of steps than this for each crossing is taken to miss the surface from then on.
MOST_STRETCHES_PER_CROSSING = 40


class SectionSurface:
    """The surface on which one `variable` has a `value`, in a case with two degrees of freedom besides cyclic ones.

    `text` is the user's choice, such as "x=0", or None for the default. Variables are given by their indices among the
    coordinates and then the momenta. The energy fixes the `conjugate` of the surface's variable. The other pair's
    coordinate and momentum are the `axes` of the section's plane. `momenta` supplies those of the cyclic angles.
    The surface `is_driven` if it is a phase of the drive of a time-periodic case.
    """

    def __init__(self, case: Case, text: str | None) -> None:
        dofs, actions = len(case.coordinates), case.actions
        self.momenta = np.full(dofs, np.nan) if actions is None else np.atleast_2d(actions)[0]
        self.case, self.field = case, Field(System(case, np.nan_to_num(self.momenta)))
        field = self.field
        pairs = list(range(dofs)) if dofs <= 2 else sorted(field.moving.tolist())
        if len(pairs) != 2:
            beside = ", beside any cyclic angles" if dofs > 2 else ""
            raise CaseError(
                f"a section needs 2 degrees of freedom{beside}, but the case has {counted(len(pairs), 'pair')}. "
                "`orbits` takes any number"
            )
        self.variable, self.value = self._read(text, pairs)
        self.is_driven = self.variable in field.clocks
        self.conjugate = (self.variable + dofs) % (2 * dofs)
        self.axes = [j + half for j in pairs if j != self.variable % dofs for half in (0, dofs)]
        self.periods = field.periods
        self.text = f"{case._variables[self.variable]}={self.value!r}".removesuffix(".0")

    def _read(self, text: str | None, pairs: list[int]) -> tuple[int, float]:
        """The index of the variable that `text` fixes, and its value. `pairs` are the two degrees of freedom."""
        case, clocks = self.case, self.field.clocks
        if text is None:
            return int(clocks[-1]) if len(clocks) else pairs[-1], 0.0
        name, equals, value = (part.strip() for part in values.text(text, "surface").partition("="))
        known = {case._variables[j + half]: j + half for half in (0, len(case.coordinates)) for j in pairs}
        if not equals:
            raise CaseError(
                f'surface must give a coordinate its value, as in "{next(iter(known))}=0", not {shown(text)}'
            )
        if name not in known:
            raise CaseError(f"the surface cannot be one of {shown(name)}. {suggestion(name, known)}")
        if len(clocks) and known[name] not in clocks:
            drive = case._variables[clocks[-1]]
            raise CaseError(f'the case is time-periodic, so its surface is a phase of the drive, such as "{drive}=0"')
        return known[name], self.number(value.removeprefix("="), "the value of the surface")

    def number(self, value: object, where: str) -> float:
        """Read a number, or a formula in the case's parameters. `where` names it in an error message."""
        return values.real(value, where, names=Names({name: Number(x) for name, x in self.case.parameters.items()}))

    def points(self, plane: np.ndarray, energy: float | None) -> np.ndarray:
        """The points (variable, point) of phase space that cross the surface upwards at these places (2, point).

        A point is NaN if none has that `energy`. A driven surface needs no energy, and its clock's momentum is then 0.
        """
        points = self._embedded(plane)
        return points if energy is None else np.where(self._solve_for_energy(points, energy) < 0, points, np.nan)

    def edge_function(self, plane: np.ndarray, energy: float) -> np.ndarray:
        """Minus the square of the speed across the surface, at places (2, point) of the plane.

        It is negative where a point has this `energy`, and passes smoothly through zero at the edge of that region.
        """
        return self._solve_for_energy(self._embedded(plane), energy)

    def _embedded(self, plane: np.ndarray) -> np.ndarray:
        """Points (variable, point) of the surface at these places of its plane, not yet given their energy."""
        field, dofs = self.field, self.field.dofs
        start = self.case._start
        held = np.setdiff1d(field.cyclic, [self.variable % dofs, self.axes[0]])
        if np.isnan(self.momenta[held]).any():
            name = self.case._variables[dofs + held[np.isnan(self.momenta[held]).argmax()]]
            raise CaseError(f"the section needs a value for {name}: give it among the case's `actions`")
        start[dofs + held] = self.momenta[held]
        points = np.repeat(start[:, None], plane.shape[1], axis=1)
        points[self.variable], points[self.axes] = self.value, plane
        return points

    @np.errstate(all="ignore")
    def _solve_for_energy(self, points: np.ndarray, energy: float) -> np.ndarray:
        """Change the conjugate variable of the `points`, in place, until they have this `energy`.

        Each step goes to the rising root of the local parabola of H, or to its vertex if it has no root. Returns the
        values of `edge_function`, which are minus the parabolas' discriminants.
        """
        hamiltonian, row = self.field.hamiltonian, self.conjugate
        # By Hamilton's equations, the velocity of the surface's variable is this sign times ∂H/∂(its conjugate).
        sign = 1 if row >= self.field.dofs else -1
        diagonal = [place for place, pair in enumerate(hamiltonian.pairs) if pair == (row, row)]
        squares = np.full(points.shape[1], np.nan)

        def advance(moving: np.ndarray) -> np.ndarray:
            value, gradient, hessian = hamiltonian.derivatives(points[:, moving], 2)
            excess, slope = value - (energy - hamiltonian.offset), sign * gradient[row]
            curvature = hessian[diagonal].sum(axis=0)
            step, square = parabola_step(excess, slope, curvature) if diagonal else (-excess / slope, slope**2)
            points[row, moving] += sign * step
            width = np.sqrt(np.abs(square)) / np.where(curvature, np.abs(curvature), np.inf)
            settled = ~(np.abs(step) > SETTLED_STEP * (np.abs(points[row, moving]) + width))
            squares[moving[settled]] = np.where(np.isfinite(step), square, np.nan)[settled]
            return settled

        iterate(advance, points.shape[1], MOST_ENERGY_STEPS)
        return -squares

    def crossings(self, point: np.ndarray, count: int, report: Callable[[int], None]) -> np.ndarray:
        """The first `count` crossings (variable, crossing) from `point` on, with NaN for those that never come.

        `report` is told now and then how many are done.
        """
        field, period = self.field, self.periods[self.variable]
        found = np.full((len(point), count), np.nan)
        if not np.isfinite(point).all():
            return found
        gap = point[self.variable] - self.value
        rate = field.hamiltonian.derivatives(point[:, None], 1).gradient[self.conjugate, 0]
        rate *= 1 if self.variable < field.dofs else -1
        sense = -1 if self.is_driven and rate < 0 else 1  # a clock may run backwards
        # A point that starts on the surface, and moves the right way, is its own first crossing.
        done = int((gap if period == np.inf else gap % period) == 0 and sense * rate > 0)
        found[:, :done] = point[:, None]
        integrator = TaylorIntegrator(field.hamiltonian.equations(), point, CROSSING_TOLERANCE)
        with suppress(Irregular):  # an orbit that escapes keeps the crossings that it has made
            for number, steps in enumerate(stretches(field, integrator)):
                times = steps.crossings(self.variable, self.value, period, sense)[: count - done]
                found[:, done : done + len(times)] = steps.at(times)
                done += len(times)
                report(done)
                if done == count or number > MOST_STRETCHES_PER_CROSSING * (1 + done):
                    break
        angles = self.periods < np.inf
        found[angles] %= self.periods[angles, None]
        found[self.variable, :done] = self.value
        return found
