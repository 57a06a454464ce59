"""A survey of the classical H: its wells, its limits far out, and whether it falls without limit.

The user's units are unknown, so lengths are measured in *widths*. A width δ of a coordinate is the distance over which
H changes as much as it does over the momentum ħ/δ, and that change is its *quantum*.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import Hamiltonian, hamiltonian_of
from spectral_gda._quantum.variational.descent import descend
from spectral_gda._quantum.variational.domain import BOTH_WAYS, DISTANCES, axis_domain, fences
from spectral_gda._text.expression import Number, Power, Product, Sum, Variable, add


class Channel(NamedTuple):
    """A valley along which H stays finite as the coordinate `axis` runs off to infinity."""

    axis: int
    energy: float  # the limit of H along it
    point: np.ndarray | None  # far out on its floor. None if the floor rises and falls without end
    slopes: np.ndarray  # of all the variables along it, by that coordinate


class Landscape:
    """The wells of a case, lowest first. Energies leave out H's constant term. Raises `CaseError` if H has no floor.

    Beside a wall H is raised by a little more than ħ²/8md², at the distance d. By Hardy's inequality the kinetic
    energy is worth that much, so an attractive pole such as −1/r becomes a well.
    """

    wells: np.ndarray  # (variable, well)
    energies: np.ndarray
    widths: np.ndarray  # (dof, well)
    quanta: np.ndarray  # (dof, well)

    @np.errstate(all="ignore")
    def __init__(self, case: Case) -> None:
        self.case, self.dofs, self.hbar = case, len(case.coordinates), case.hbar
        self.hamiltonian = self.raised = hamiltonian_of(case)
        for j, pair in enumerate(case.coordinates):
            if not self.hamiltonian.depends_on(j + self.dofs):
                raise CaseError(f"H has no kinetic energy along {pair.name}: it does not depend on {pair.momentum}.")
        self.domains = [axis_domain(case, j) for j in range(self.dofs)]
        self._walled = [j for j, domain in enumerate(self.domains) if domain.walls]
        home = self._inside(case._start)
        self.expression = add([case._hamiltonian, *fences(case, home)])
        if self.expression != add([case._hamiltonian]):
            self.hamiltonian = self.raised = Hamiltonian(self.expression, case._variables)
        if self._walled:
            self.raised = self._raised_at_walls(home)
        if ((slid := self._slid(home)) != home).any():  # a scan is coarse far from its centre, so it is repeated
            home = self._slid(slid)
        widths, quanta = (part[:, 0] for part in self._scales(home[:, None])[:2])
        self._units, self._quantum = np.append(widths, self.hbar / widths), float(quanta.min())
        self._home = home
        self._require_kinetic_energy()
        self._require_periods()
        self._survey()

    def energy(self, points: np.ndarray) -> np.ndarray:
        """H at points (variable, ...), raised beside the walls. It is +∞ beyond them, and where it has no value."""
        flat = points.reshape(len(points), -1)
        values = self.raised(flat)
        lost = np.isnan(values)
        for j in self._walled:  # beside a pole, rounding can make H infinite
            lost |= np.isinf(values) | ~self.domains[j].holds(flat[j])
        values[lost] = np.inf
        return values.reshape(points.shape[1:])

    @cached_property
    def rounding(self) -> float:
        """The error that the formula's own rounding makes in the lowest well, where its terms may cancel."""
        widths = np.append(self.widths[:, 0], self.hbar / self.widths[:, 0])
        points = self.wells[:, :1] + widths[:, None] * np.random.default_rng(0).uniform(-1, 1, (len(widths), 16))
        return float(np.median(np.abs(self.hamiltonian.rounding_errors(points, inputs_too=True))))

    def along(self, point: np.ndarray, variable: int, positions: np.ndarray) -> np.ndarray:
        """The points (variable, position) of a line through one point."""
        points = np.repeat(point[:, None], len(positions), axis=1)
        points[variable] = positions
        return points

    def is_level_along(self, channel: Channel) -> bool:
        """Whether H is the same all along a channel, so that it binds nothing."""
        assert channel.point is not None
        step = channel.point - self.wells[:, 0]
        step *= 10 * self._units[channel.axis] / abs(step[channel.axis])
        points = self.wells[:, :1] + self._units[:, None] * np.random.default_rng(0).standard_normal((len(step), 8))
        return bool(np.abs(self.energy(points + step[:, None]) - self.energy(points)).max() < 1e-4 * self._quantum)

    @property
    def has_skew_channel(self) -> bool:
        """Whether a channel runs askew. The states are narrow across it all the way, so long grids are costly."""
        return any(np.count_nonzero(channel.slopes) > 1 for channel in self.channels)

    def place(self, point: np.ndarray) -> str:
        """A point in words. Momenta are named only if they are not small."""
        shown = np.append(np.ones(self.dofs, bool), np.abs(point[self.dofs :]) > self._units[self.dofs :])
        return ", ".join(f"{self.case._variables[k]} = {point[k] + 0.0:.3g}" for k in np.flatnonzero(shown))

    def _inside(self, start: np.ndarray) -> np.ndarray:
        """A point near `start` that lies between the walls, and at which H is finite."""
        point = start.astype(float)
        for j, domain in enumerate(self.domains):
            if not domain.holds(point[j]):
                low, high = domain.limits
                step = min((high - low) / 2, max(np.abs(domain.walls)) or 1.0)
                step = np.abs(domain.landmarks - domain.walls[0]).min(initial=step)
                point[j] = low + step if np.isfinite(low) else high - step
        nudges = np.random.default_rng(0).uniform(0.5, 1.5, (len(point), 1)) * DISTANCES[::4]
        nudges[self.dofs :] = 0.0
        points = point[:, None] + np.hstack([0 * nudges[:, :1], nudges, -nudges])
        if not (finite := np.isfinite(self.energy(points))).any():
            raise CaseError("H is not finite at `start`, or anywhere near. Give each oscillator a `start` in a well.")
        return np.asarray(points[:, finite.argmax()])

    def _raised_at_walls(self, point: np.ndarray) -> Hamiltonian:
        terms = [self.expression]
        for j, domain in enumerate(self.domains):
            for wall in domain.walls:
                inward = 1 if wall == domain.limits[0] else -1
                distances = DISTANCES[::4][domain.holds(wall + inward * DISTANCES[::4])]
                distances = distances[distances > 1e-9 * abs(wall)]
                line = self.along(point, j, np.append(wall + inward * distances, point[j]))
                local = self.hamiltonian.derivatives(line, 2)
                kinetic = self.hbar**2 / 2 * self.hamiltonian.matrix(local.hessian.T)[:, j + self.dofs, j + self.dofs]
                strengths = local.energy[:-1] * distances**2 / kinetic[:-1]
                # If the inverse mass goes as the power m of the distance, the least strength is (m − 1)/4.
                nearest = np.flatnonzero(np.isfinite(strengths[:-1]))[:1]
                if (strengths[nearest] < (np.log2(kinetic[nearest + 1] / kinetic[nearest]) - 1) / 4 - 1e-6).any():
                    name = self.case.coordinates[j].name
                    raise CaseError(
                        f"H falls without limit towards {name} = {wall:.6g}, faster than −ħ²/8m over the squared "
                        f"distance, so there is no lowest level. Soften that pole, or put `start` on its other side."
                    )
                if 0 < kinetic[-1] < np.inf:
                    distance = Sum((Variable(self.case.coordinates[j].name), Number(-wall)))
                    terms.append(Product((Number(0.4 * kinetic[-1]), Power(distance, Number(-2.0)))))
        return Hamiltonian(add(terms), self.case._variables)

    def _line(self, point: np.ndarray, variable: int) -> np.ndarray:
        """The positions at which to scan one variable: at all distances from the point, and from its landmarks."""
        if variable >= self.dofs:
            return np.asarray(point[variable] + BOTH_WAYS)
        domain = self.domains[variable]
        if domain.is_circle:
            return np.union1d(point[variable] + np.linspace(-1.5, 1.5, 769) * domain.limits[1], domain.landmarks)
        marks = np.append(domain.landmarks, domain.walls)
        if not len(marks):
            return np.asarray(point[variable] + BOTH_WAYS)
        return np.union1d(point[variable] + BOTH_WAYS, marks[:, None] + BOTH_WAYS[::2])

    def _dips(self, point: np.ndarray, variable: int) -> tuple[np.ndarray, np.ndarray]:
        """The local minima of H along one variable, and H there."""
        line = self._line(point, variable)
        values = self.energy(self.along(point, variable, line))
        # Only the steps that are more than rounding count, so a minimum is the stretch between a fall and a rise.
        steps = np.diff(np.clip(values, -1e300, 1e300))
        real = np.flatnonzero(np.abs(steps) > 1e-12 * np.minimum(np.abs(values[1:]), np.abs(values[:-1])))
        turns = np.flatnonzero((steps[real[:-1]] < 0) & (steps[real[1:]] > 0))
        positions = np.clip(point[variable], line[real[turns] + 1], line[real[turns + 1]])
        return positions, values[real[turns] + 1]

    def _slid(self, point: np.ndarray) -> np.ndarray:
        """The point, moved along each variable in turn to the nearest minimum that is no higher."""
        point = point.copy()
        for variable in np.roll(np.arange(2 * self.dofs), self.dofs).tolist():
            positions, values = self._dips(point, variable)
            lower = positions[values <= self.energy(point[:, None])]
            if len(lower):
                point[variable] = lower[np.abs(lower - point[variable]).argmin()]
        return point

    def _scales(self, points: np.ndarray, near: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The widths and the quanta (dof, point), and whether H rises on both sides of each point along each line.

        Widths are sought at all sizes, or within nine decades of those `near`.
        """
        dofs, count, results = self.dofs, points.shape[1], []
        base = self.energy(points)[:, None, None]
        for j, domain in enumerate(self.domains):
            steps = DISTANCES[::4] if near is None else near[j] * 2.0 ** np.arange(-30, 30)
            trial = np.broadcast_to(points[:, :, None, None], (2 * dofs, count, 4, len(steps))).copy()
            trial[j, :, :2] += [steps, -steps]
            trial[j + dofs, :, 2:] += [self.hbar / steps, -self.hbar / steps]
            changes = np.clip(np.nan_to_num(self.energy(trial) - base), -1e300, 1e300)
            by_q = np.maximum.accumulate(np.abs(changes[:, :2]).mean(axis=1), axis=1)
            by_p = np.maximum.accumulate(np.abs(changes[:, 2:]).mean(axis=1)[:, ::-1], axis=1)[:, ::-1]
            crossed = (by_q > by_p) | (domain.is_circle & (steps * np.pi > domain.limits[1]))
            found = np.where(crossed.any(axis=1), np.maximum(crossed.argmax(axis=1) - 1, 0), len(steps) // 2)
            # Interpolate to the crossing, as is exact for a harmonic well.
            stretch = np.clip(np.nan_to_num((by_p / by_q)[np.arange(count), found] ** 0.25, nan=1.0), 1.0, 2.0)
            quantum = by_p[np.arange(count), found] / stretch**2
            rises = (changes[:, :2].max(axis=2) > 1e-6 * quantum[:, None]).all(axis=1) | domain.is_circle
            results.append((steps[found] * stretch, quantum, rises))
        widths, quanta, rises = (np.array(part) for part in zip(*results, strict=True))
        return widths, quanta, np.asarray(rises.all(axis=0))

    def _require_kinetic_energy(self) -> None:
        for j, pair in enumerate(self.case.coordinates):
            steps = self._units[self.dofs + j] * np.geomspace(self.FAR, self.RUNAWAY, 16)
            line = self.along(self._home, self.dofs + j, np.append(-steps, steps))
            rises = self.energy(line) - self.energy(self._home[:, None])
            if np.abs(rises).max() < self.FAR * self._quantum and rises.min() < 1e3 * self._quantum:
                raise CaseError(
                    f"H stays finite as {pair.momentum} grows without limit, so no grid in {pair.name} can hold its "
                    f"states. If H is periodic in {pair.momentum}, exchange the two, and make that one an angle."
                )

    def _require_periods(self) -> None:
        noise = np.random.default_rng(0).standard_normal((2 * self.dofs, 16))
        for j, pair in enumerate(self.case.coordinates):
            if pair.kind == "angle":
                points = self._home[:, None] + self._units[:, None] * noise
                points[j] = pair.period * noise[j]
                before = self.hamiltonian(points)
                points[j] += pair.period
                if (np.abs(self.hamiltonian(points) - before) > 1e-9 * (np.abs(before) + self._quantum)).any():
                    raise CaseError(
                        f"H does not repeat when the angle {pair.name} grows by its period, {pair.period:.6g}. Give "
                        f'the right `period`, or kind = "oscillator" if {pair.name} runs along a line.'
                    )

    # In widths. A point beyond the first is on its way to infinity, and valleys are measured at the second.
    RUNAWAY, FAR = 1e13, 1e7
    DIPS_TRIED = 24  # the lowest minima on each scanned line
    MOST_WELLS = 64

    def _starts(self, point: np.ndarray) -> np.ndarray:
        """The lowest minima on the lines through a point, short of the runaway."""
        starts = [point[:, None]]
        for variable in range(2 * self.dofs):
            positions, values = self._dips(point, variable)
            distances = np.abs(positions - point[variable]) / self._units[variable]
            order = np.lexsort((distances, np.round(values / self._quantum)))
            starts.append(
                self.along(point, variable, positions[order[distances[order] < self.RUNAWAY]][: self.DIPS_TRIED])
            )
        return np.hstack(starts)

    def _survey(self) -> None:
        """Descend from the minima on the axes, from the landmarks, and from random points at many distances."""
        dofs, home, units, random = self.dofs, self._home, self._units[:, None], np.random.default_rng(0)
        count = 12 * min(dofs, 6) * (dofs > 1) + 4
        directions = units * random.standard_normal((2 * dofs, count))
        rays = np.hstack([directions * (np.arange(2 * dofs) < dofs)[:, None], directions])
        self._require_floor(home[:, None] + rays * 1e2 * self.RUNAWAY, home[:, None] + rays * self.FAR)
        scattered, marked = home[:, None] + directions * np.geomspace(2, 1e3, count), np.tile(home[:, None], 4 * count)
        scattered[dofs:] = home[dofs:, None] + directions[dofs:] * (np.arange(count) % 4 == 0)
        for j, domain in enumerate(self.domains):
            marked[j] = random.choice(domain.landmarks, 4 * count) if len(domain.landmarks) else home[j]
            if domain.is_circle:
                scattered[j] = random.uniform(*domain.limits, count)
        starts = np.hstack([self._starts(home), scattered, np.unique(marked, axis=1)])
        starts += 1e-3 * units * random.standard_normal(starts.shape)  # off any saddle
        self._keep_wells(self._descended(starts))
        if len(self.energies) > 2:  # in a lattice of wells, the lines through one lead to others
            more = np.hstack([self._starts(well) for well in self.wells.T[:3]])
            self._keep_wells(np.hstack([self.wells, self._descended(more)]))
        # A descent comes to rest in a pole too, at the last digit. There H rises by a quantum in next to no distance.
        beside = self.wells[:, :1] + 1e-6 * np.append(self.widths[:, 0], np.zeros(dofs))[:, None]
        if self.energy(beside)[0] - self.energies[0] > 0.5 * self.quanta[:, 0].min() + 1e-12 * abs(self.energies[0]):
            raise CaseError(
                f"H falls without limit into a pole at {self.place(self.wells[:, 0])}. Take coordinates in which the "
                "pole is a wall of one of them, such as polar ones, or soften it."
            )
        self.channels = self._channels()

    def relaxed(self, starts: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The floor of the valley at each start (variable, point), with the variables marked in `held` fixed."""
        return descend(self.raised, self.energy, starts, self._units, self._quantum, np.inf, held)[0]

    def _descended(self, starts: np.ndarray) -> np.ndarray:
        ends, is_at_rest = descend(self.raised, self.energy, starts, self._units, self._quantum, self.RUNAWAY)
        distances = np.abs((ends - self._home[:, None]) / self._units[:, None]).max(axis=0)
        gone = distances > self.RUNAWAY
        self._require_floor(ends[:, gone], self._home[:, None] + (ends - self._home[:, None])[:, gone] * 1e-6)
        energies = self.energy(ends)
        # A descent that never comes to rest, and gets a million quanta below all that do, is falling into a pole.
        lowest, floor = energies.argmin(), energies[is_at_rest].min(initial=self.energy(self._home[:, None])[0])
        if energies[lowest] == -np.inf or energies[lowest] < floor - 1e6 * self._quantum:
            self._refuse(ends[:, lowest])
        return ends[:, ~gone & np.isfinite(energies)]

    def _require_floor(self, far: np.ndarray, nearer: np.ndarray) -> None:
        """Refuse an H that is still falling at any of the `far` points, beyond its rounding, and is below its start."""
        values = self.energy(far)
        ceiling = np.minimum(self.energy(nearer), self.energy(self._home[:, None])) - 0.01 * self._quantum
        if (falling := (values < ceiling) | (values == -np.inf)).any():
            values += 100 * np.abs(self.raised.rounding_errors(far, inputs_too=True)[0])
            if (falling := falling & ((values < ceiling) | (values == -np.inf))).any():
                # Name the nearest point on the way at which H has fallen by a hundred quanta.
                way = self._home[:, None] + (far[:, falling][:, :1] - self._home[:, None]) * np.geomspace(1e-16, 1, 200)
                fallen = self.energy(way) < self.energy(self._home[:, None]) - 100 * self._quantum
                self._refuse(way[:, fallen.argmax() if fallen.any() else -1])

    def _refuse(self, point: np.ndarray) -> None:
        value = self.hamiltonian(point[:, None])[0] + self.hamiltonian.offset
        raise CaseError(
            f"H falls without limit, so it has no lowest level: it is {value:.3g} at {self.place(point)}, and lower "
            'beyond. For the levels of one well of oscillators take method = "series" or "tori", or else add a term '
            "that confines the motion."
        )

    def _keep_wells(self, points: np.ndarray) -> None:
        """Keep the lowest of each group of points that no barrier separates, if H rises all around it."""
        periods = np.zeros((2 * self.dofs, 1))
        periods[: self.dofs, 0] = [2 * domain.limits[1] if domain.is_circle else 0.0 for domain in self.domains]

        def wrapped(steps: np.ndarray) -> np.ndarray:
            return np.asarray(steps - periods * np.round(steps / np.where(periods, periods, np.inf)))

        points = wrapped(np.hstack([points, self._home[:, None]]) if not points.size else points)
        energies = self.energy(points)
        kept: list[int] = []
        distances = np.abs((points - self._home[:, None]) / self._units[:, None]).max(axis=0)
        left = np.lexsort((distances, np.round((energies - energies.min()) / (1e-6 * self._quantum))))
        # The fractions are uneven, so that they cannot all fall on the wells of a lattice.
        fractions = np.array([0.003, 0.03, 0.13, 0.29, 0.5, 0.69, 0.89, 0.97, 0.997])
        while len(left) and len(kept) < self.MOST_WELLS:
            kept.append(left[0])
            well, left = points[:, left[:1]], left[1:]
            between = self.energy(well[:, :, None] + wrapped(points[:, left] - well)[:, :, None] * fractions)
            left = left[between.max(axis=1) > energies[left] + 1e-6 * self._quantum + 1e-12 * np.abs(energies[left])]
        widths, quanta, rises = self._scales(points[:, kept], self._units)
        self.has_well = bool(rises.any())
        rises[0] |= not self.has_well
        self.wells, self.energies = points[:, kept][:, rises], energies[kept][rises]
        self.widths, self.quanta = widths[:, rises], quanta[:, rises]

    def _channels(self) -> list[Channel]:
        """Hold each coordinate far out on each open side, and let the others find the floor of the valley there."""
        lowest, dofs, channels = self.wells[:, 0], self.dofs, []
        sides = [
            (j, sign)
            for j, domain in enumerate(self.domains)
            for sign, limit in zip((-1, 1), domain.limits, strict=True)
            if np.isinf(limit)
        ]
        starts, held = np.tile(lowest[:, None], 2 * len(sides)), np.zeros((2 * dofs, 2 * len(sides)), bool)
        for side, (j, sign) in enumerate(sides):
            distances = self.widths[j, 0] * 2.0 ** np.arange(0, np.log2(100 * self.RUNAWAY), 0.125)
            values = self.raised(line := self.along(lowest, j, lowest[j] + sign * distances))
            self._require_floor(line[:, -1:], line[:, -100:-99])
            tail = values[-48:]
            if np.ptp(tail) > 1e-6 * self._quantum and np.diff(tail).min() < 0 < np.diff(tail).max():
                # The samples miss the bottoms by a little. Wells that are about as deep as the lowest are its copies.
                is_lattice = tail.min() < self.energies[0] + 0.05 * np.ptp(tail)
                channels.append(
                    Channel(j, float(self.energies[0] if is_lattice else tail.min()), None, np.zeros(2 * dofs))
                )
            # A formula such as exp(x)/(1 + exp(x)) has no value far out, though it has a limit.
            known = distances[: max(1, np.append(np.isnan(values), True).argmax())]
            far = min(
                self.FAR * (self.widths[j, 0] + np.ptp(np.append(self.domains[j].landmarks, lowest[j]))), known[-1]
            )
            starts[j, 2 * side : 2 * side + 2] += sign * far * np.array([0.5, 1.0])
            held[j, 2 * side : 2 * side + 2] = True
        ends = self.relaxed(starts, held) if dofs > 1 and sides else starts
        energies = self.energy(ends)
        for side, (j, _) in enumerate(sides):
            near, far_out = energies[2 * side : 2 * side + 2]
            if far_out < min(near, self.energies[0]) - self._quantum:
                self._refuse(ends[:, 2 * side + 1])
            if abs(far_out - near) < 1e-2 * self._quantum:
                step = ends[:, 2 * side + 1] - ends[:, 2 * side]
                step *= np.abs(step / self._units) > 1e-6 * abs(step[j] / self._units[j])
                channels.append(Channel(j, float(far_out), ends[:, 2 * side + 1], step / step[j]))
        return channels


@lru_cache(maxsize=1)
def landscape_of(case: Case) -> Landscape:
    """The survey of a case. The choice of a method, the method and its flags share it."""
    return Landscape(case)
