"""Stepping S on a grid of q under the generator that the flow of H has left behind."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spectral_gda._flow.equations.hamilton_jacobi import HamiltonJacobiEquation, evaluation_cost
from spectral_gda._flow.fields import GeneratingFunction, mismatch
from spectral_gda._flow.generator_history import GeneratorHistory, GeneratorSamples
from spectral_gda._flow.integrate import Flow, History
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._flow.schedule import fastest_rate
from spectral_gda._flow.spectrum_of_s import Extent
from spectral_gda._numerics.grid import Grid
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.modes import sublattice
from spectral_gda._numerics.stepper import StepFailure, Stepper
from spectral_gda._numerics.transform import Transform

# One step, and the modes of G and of S that are left out, may each make this fraction of the error that S is allowed.
S_STEP = 0.1
# A lattice that keeps modes apart has about this many points for each, in one, two, and three or more angles.
POINTS_A_MODE = (2.1, 2.4, 3.0)

Reporter = Callable[[int, float], None]  # takes the degree in hand, and the time reached


class ComputedS(NamedTuple):
    """S at one degree and resolution."""

    s: GeneratingFunction
    mismatch: np.ndarray  # with H: for each time of S, the largest so far
    cause: str  # of its ending early. It completes the sentence "It stopped because …"


class GridSolver:
    """Solves Eq. (36), each time on a grid chosen from the spectrum of the solution before.

    A solution counts for that while its mismatch with H is within `bound`.
    """

    def __init__(self, flow: Flow, h: History, bound: float, report: Reporter) -> None:
        self._problem, self._h, self._bound, self._report = flow.problem, h, bound, report
        schedule, sampled = flow.schedule, set(flow.schedule.sampled)
        self._samples = GeneratorSamples(flow.problem, h.variables, [each for each in h.states if each.time in sampled])
        self._inspected, self._times = set(schedule.inspected), np.union1d(schedule.inspected, schedule.saved)
        self._basis = sublattice(h.widest.k)[0]  # the grid's angles are these combinations of the q
        self._extent = Extent(len(self._basis), flow.problem.limits.modes)
        self._to_harmonics = np.linalg.pinv(self._basis)

    def work(self, degree: int, goal: float) -> float:
        """The multiplications that `solve` would take, at about one evaluation for each sample."""
        rank, columns, matters = len(self._basis), 1 if self._problem.even else 2, self._samples.sizes > S_STEP * goal
        if not matters.any():
            return 0.0
        modes = self._extent.count(S_STEP * goal, self._harmonics(self._samples.k[matters[0]]))
        points, counts = POINTS_A_MODE[min(rank, 3) - 1] * modes * columns / 2, matters.sum(axis=1)
        return float(np.sum(evaluation_cost(rank, self._problem.dofs, degree, columns * counts[counts > 0], points)))

    def _harmonics(self, k: np.ndarray) -> np.ndarray:
        """These modes in the grid's angles."""
        return np.rint(k @ self._to_harmonics).astype(np.int64)

    def solve(self, degree: int, goal: float) -> ComputedS:
        """S with errors of about `goal`, as an energy, from all but its degree."""
        problem, accuracy = self._problem, S_STEP * goal
        variables = self._h.variables.lowered(min(degree, self._h.variables.degree))
        generator = GeneratorHistory(self._samples, variables.jets.size, accuracy)
        if not len(generator.k):
            zeros = np.zeros(len(self._times))
            return ComputedS(
                GeneratingFunction(self._times, self._h.widest.k[:1], zeros[:, None] + 0j, zeros), zeros, ""
            )
        of_generator = self._harmonics(generator.k)
        harmonics = self._extent.modes(accuracy, of_generator)
        grid = Grid(Lattice(harmonics, products=False), symmetric=problem.even)
        equations = partial(
            HamiltonJacobiEquation, problem, generator=generator, grid=grid, basis=self._basis, harmonics=of_generator
        )
        k = harmonics @ self._basis  # the basis is triangular, so these have the same leading signs
        with np.errstate(all="ignore"):
            values, by_action, rates = self._integrate(equations, variables, generator, grid, accuracy)
            rows = np.concatenate([values, by_action.reshape(-1, grid.size)])
            series = grid.coefficients(Transform(grid.lattice, len(rows)), rows, odd=True)
            coefficients, by_action = series[: len(values)], series[len(values) :].reshape(len(by_action), -1, len(k))
            energies = np.abs(coefficients) * problem.energy_weights(k)
            turns = np.abs(by_action).max(axis=0).T @ problem.system.wave_vectors(
                np.full(problem.dofs, problem.residual)
            )

        allowed = np.abs(k).max(axis=1) <= (problem.cutoff or np.inf)
        kept = allowed & ((np.maximum(energies.max(axis=0), turns) > S_STEP * accuracy) | ~k.any(axis=1))
        s = GeneratingFunction(self._times[: len(values)], k[kept], coefficients[:, kept], rates)
        gaps = mismatch(problem.system, s, by_action[..., kept], [each.state for each in self._h.inspections])
        spectrum = energies[gaps <= self._bound].max(axis=0, initial=0.0)
        self._extent.fit(harmonics, spectrum)
        return ComputedS(s, gaps, "its Taylor series in the actions diverged" * (len(values) < len(self._times)))

    def _integrate(
        self,
        equations: Callable[[JetVariables], HamiltonJacobiEquation],
        variables: JetVariables,
        generator: GeneratorHistory,
        grid: Grid,
        accuracy: float,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """s and the size of ∂s/∂t at each time that is reached, and ∂s/∂P at those that are inspected."""
        problem, samples, degree, equation = self._problem, self._samples, variables.degree, equations(variables)
        weights = np.sqrt(grid.weights) * problem.energy_weights(problem.strongest).max() / accuracy
        stepper = Stepper(
            lambda t, s: equation.rhs(t, s),
            np.zeros((variables.jets.size, grid.size)),
            None,
            weights,
            1 / fastest_rate(problem),
        )
        values, by_action, rates = [], [], []
        for time in self._times.tolist():
            try:
                while stepper.time < min(time, generator.end):
                    stepper.step(generator.end)
                    self._report(degree, stepper.time)
            except StepFailure:
                break
            s = stepper.interpolate(min(time, generator.end))[: variables.jets.size]
            values.append(s[0].copy())
            rates.append(equation.rate(time, s))
            if time not in self._inspected:
                continue
            by_action.append(variables.gradient(s))
            sample = min(bisect_left(generator.times, time), len(generator.changes) - 1)
            stepper.row_weights[: len(s)] = influence = samples.influence[sample, : len(s)]
            if variables.degree > 2:
                # A degree is dropped once its terms, and what will yet be added to them, no longer count.
                top = slice(variables.jets.orders.searchsorted(variables.degree), len(s))
                squares = ((s[top] * weights) ** 2).sum(axis=1) + (generator.changes[sample, top] / accuracy) ** 2
                if squares.dot(influence[top] ** 2) < 1 / S_STEP**2:
                    variables = variables.lowered(variables.degree - 1)
                    equation = equations(variables)
                    stepper.keep_rows(variables.jets.size)
        return np.array(values), np.array(by_action), np.array(rates)
