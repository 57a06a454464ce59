"""Stepping S on a grid of q under the generator that the flow of H has left behind."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from spectral_gda._flow.equations.hamilton_jacobi import GeneratorHistory, HamiltonJacobiEquation, evaluation_cost
from spectral_gda._flow.fields import GeneratingFunction, mismatch
from spectral_gda._flow.integrate import Flow, History
from spectral_gda._flow.jet_variables import JetVariables
from spectral_gda._numerics.grid import Grid
from spectral_gda._numerics.modes import sublattice
from spectral_gda._numerics.precision import EPSILON
from spectral_gda._numerics.stepper import StepFailure, Stepper

# One step, and the modes of G and of S that are left out, may each make this fraction of the error that S is allowed.
S_STEP = 0.1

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
        self._samples = [state for state in h.states if state.time in sampled]
        self._inspected, self._times = set(schedule.inspected), np.union1d(schedule.inspected, schedule.saved)
        self._basis = sublattice(h.widest.k)[0]
        # Along each angle: the harmonics that a grid must hold at least, and the tail of the last spectrum.
        self._least, self._tails = np.zeros(len(self._basis)), [_Tail(0, 0.0, 1.0)] * len(self._basis)
        self._mode_counts = np.zeros(0)  # of G, in each interval between the samples

    def work(self, degree: int, goal: float) -> float:
        """The multiplications that `solve` would take, at about two evaluations for each sample."""
        rank, columns = len(self._basis), 1 if self._problem.even else 2
        points = int(np.prod(self._shape(S_STEP * goal))) * columns // 2
        costs = evaluation_cost(rank, self._problem.dofs, degree, columns * self._mode_counts, points)
        return 2 * float(np.sum(costs))

    def _shape(self, accuracy: float) -> tuple[int, ...]:
        highest = np.maximum([tail.harmonic_at(accuracy) for tail in self._tails], self._least)
        return tuple(2 * next_fast_len(int(min(n, self._problem.limits.modes)) + 2) for n in highest)

    def solve(self, degree: int, goal: float) -> ComputedS:
        """S with errors of about `goal`, as an energy, from all but its degree."""
        problem, accuracy = self._problem, S_STEP * goal
        variables = self._h.variables.lowered(min(degree, self._h.variables.degree))
        generator = GeneratorHistory(problem, self._samples, variables.jets.size, accuracy)
        if not len(generator.k):
            zeros = np.zeros(len(self._times))
            return ComputedS(
                GeneratingFunction(self._times, self._h.widest.k[:1], zeros[:, None] + 0j, zeros), zeros, ""
            )
        self._least = np.maximum(self._least, np.abs(generator.k @ np.linalg.pinv(self._basis)).round().max(axis=0))
        grid = Grid(self._basis, self._shape(accuracy), odd=problem.even)
        self._mode_counts = generator.counts[generator.counts > 0]
        with np.errstate(all="ignore"):
            values, by_action, rates = self._integrate(variables, generator, grid, accuracy)
            harmonics, k, coefficients = grid.analyse(values)
            by_action = grid.analyse(by_action)[2]
            energies = np.abs(coefficients) * problem.energy_weights(k)
            turns = np.abs(by_action).max(axis=0).T @ problem.system.wave_vectors(
                np.full(problem.dofs, problem.residual)
            )

        allowed = np.abs(k).max(axis=1) <= (problem.cutoff or np.inf)
        kept = allowed & ((np.maximum(energies.max(axis=0), turns) > S_STEP * accuracy) | ~k.any(axis=1))
        s = GeneratingFunction(self._times[: len(values)], k[kept], coefficients[:, kept], rates)
        gaps = mismatch(problem.system, s, by_action[..., kept], [each.state for each in self._h.inspections])
        spectrum = energies[gaps <= self._bound].max(axis=0, initial=0.0)
        self._tails = [_Tail.of(np.abs(column), spectrum) for column in harmonics.T]
        return ComputedS(s, gaps, "its Taylor series in the actions diverged" * (len(values) < len(self._times)))

    def _integrate(
        self, variables: JetVariables, generator: GeneratorHistory, grid: Grid, accuracy: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """s and the size of ∂s/∂t at each time that is reached, and ∂s/∂P at those that are inspected."""
        problem, degree = self._problem, variables.degree
        equation = HamiltonJacobiEquation(problem, variables, generator, grid)
        weights = np.sqrt(grid.weights) * problem.energy_weights(problem.strongest).max() / accuracy
        stepper = Stepper(lambda t, s: equation.rhs(t, s), np.zeros((variables.jets.size, grid.size)), None, weights)
        values, by_action, rates = [], [], []
        residuals = {state.time: state.residual for state in self._samples}
        for time in self._times:
            try:
                while stepper.time < min(time, generator.end):
                    stepper.keep_rows(variables.jets.size)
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
            # A term acts on the torus through a power of the distance that the torus has yet to move. Nothing else is
            # wanted of S, so a degree is dropped once its terms, and what will yet be added to them, no longer count.
            # The check against H needs ∂S/∂P too, to the extent that H still varies.
            distances, changes = generator.to_come(time)
            distances, orders = distances / variables.action_radius, variables.jets.orders
            checked = (
                residuals[time] / problem.frequency_scale * problem.system.wave_vectors(1 / variables.action_radius)
            )
            influence = np.maximum(
                np.prod(distances**variables.jets.powers, axis=1),
                (orders > 0) * checked.max() * distances.max() ** np.maximum(orders - 1, 0),
            )
            stepper.row_weights[: len(s)] = influence
            sizes = np.sqrt((s * s) @ weights**2 + (changes[: len(s)] / accuracy) ** 2) * influence
            highest = sizes[orders == variables.degree]
            if variables.degree > 2 and np.linalg.norm(highest) < 1 / S_STEP:
                variables = variables.lowered(variables.degree - 1)
                equation = HamiltonJacobiEquation(problem, variables, generator, grid)
        return np.array(values), np.array(by_action), np.array(rates)


class _Tail(NamedTuple):
    """A spectrum along one angle, as a geometric decay."""

    harmonic: int
    size: float  # at that harmonic
    rate: float  # at which the size's logarithm falls

    @classmethod
    def of(cls, harmonics: np.ndarray, sizes: np.ndarray) -> _Tail:
        """Fitted over the upper half of the harmonics that stand clear of rounding, less the last, which may alias."""
        envelope = np.zeros(harmonics.max() + 1)
        np.maximum.at(envelope, harmonics, sizes)
        envelope = np.maximum.accumulate(envelope[::-1])[::-1]
        high = int(np.count_nonzero(envelope > envelope[0] * EPSILON**0.5)) - 2
        if high < 1:
            return cls(2, 0.0, 1.0)
        rate = np.log(envelope[high // 2] / envelope[high]) / (high - high // 2)
        return cls(high, float(envelope[high]), max(float(rate), 1 / len(envelope)))

    def harmonic_at(self, size: float) -> float:
        return float(self.harmonic + np.log(max(self.size / size, 1.0)) / self.rate)
