"""The flow of the generating function S."""

from __future__ import annotations

from typing import Self

import numpy as np

from spectral_gda._flow.chart import Chart
from spectral_gda._flow.equation import Demand, Equation, State, as_jets, mode_sizes
from spectral_gda._flow.problem import Problem
from spectral_gda._flow.reference import EXACT_RESONANCE
from spectral_gda._numerics.lattice import Lattice
from spectral_gda._numerics.memory import require_memory
from spectral_gda._numerics.transform import Transform

_SAMPLES = 96  # points at which the diffusion coefficient is looked at


def energy_weights(problem: Problem, k: np.ndarray) -> np.ndarray:
    """What a unit of S in each mode is worth as an energy: it moves p_j by k_j, and H by the frequency times that."""
    weights = np.abs(problem.system.wave_vectors(k)) @ problem.speeds
    return np.asarray(np.maximum(weights, 0.1 * problem.frequency_scale))


class GeneratingFlow(Equation):
    """∂S/∂t = ∇H⁰ · (∂²S/∂P∂q)⁻¹ ∂/∂q H(q, ∂S/∂q; 0), for the Fourier coefficients over q of s = S - q·P.

    `reference` is the jet of H⁰, or None for the flow's own H_0. `essential` holds the modes of H at t = 0.
    """

    def __init__(
        self, problem: Problem, chart: Chart, k: np.ndarray, reference: np.ndarray | None, essential: np.ndarray
    ) -> None:
        self.problem, self.chart, self.k = problem, chart, k
        self._reference, self.essential = None if reference is None else reference[: chart.jets.size], essential
        # Where H is even in q, s is odd, and half the points tell all.
        self.parts = (1,) if problem.even else (0, 1)
        self._energy_parts = (0,) if problem.even else (0, 1)
        self.lattice = Lattice(k, products=chart.dofs < 3)
        dofs, terms, size = chart.dofs, chart.jets.size, self.lattice.size
        self._points = size // 2 + 1 if problem.even else size
        require_memory(
            8.0 * terms * (3 * size + (dofs * dofs + 4 * dofs + 4) * self._points + 80 * len(self.parts) * len(k)),
            'Leave S out with evolve = ["H"], lower `degree` or `cutoff`, or loosen `tolerance`.',
        )
        self.transform = Transform(self.lattice, terms)
        self.weights = energy_weights(problem, k)
        self._waves = np.ascontiguousarray(problem.system.wave_vectors(k).T)
        self._angles = np.ascontiguousarray(self.lattice.angles[:, : self._points])
        self._momenta = [chart.momentum(j) for j in range(dofs)]
        self._values = self.transform.empty()
        self._h, self._zero = np.zeros((2, terms, len(k))), np.zeros((terms, len(k)))
        self._motion: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._mean_energy, self._variance = np.full(terms, np.nan), np.nan
        products = len(problem.system.hamiltonian.tape(0).code) / 2 + dofs**3 / 3 + dofs**2 + 2 * dofs
        self.cost = self._points * products * (len(chart.jets.pairs[0]) + 3 * terms) + 20 * size * terms * (dofs + 1)

    def on(self, k: np.ndarray, degree: int) -> Self:
        moved = type(self)(self.problem, self.chart.lowered(degree), k, self._reference, self.essential)
        moved._motion = self._motion
        return moved

    def slope(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._slope(y)

    def _slope(self, y: np.ndarray) -> np.ndarray:
        chart, jets, system = self.chart, self.chart.jets, self.problem.system
        s = (self._zero, y) if self.problem.even else (y[: jets.size], y[jets.size :])
        shifts = self._gradient(*s)
        momenta = [shift + momentum for shift, momentum in zip(shifts, self._momenta, strict=True)]
        h = system.energy(jets, self._angles, system.radii(jets, momenta))
        self._analyse(h - h[:, :1], 1.0)
        self._spectrum = self.transform.plan.spectrum.copy()
        for part in self._energy_parts:
            self.transform.part(part, self._h[part])
        self._h[0, :, 0] = 0.0

        # ∂/∂q_j = Σ_i (∂Q_i/∂q_j) ∂/∂Q_i, with Q = ∂S/∂P.
        jacobian = [[derivative @ shift for derivative in chart.derivatives] for shift in shifts]
        for j, row in enumerate(jacobian):
            row[j][0] += 1.0
        sample = slice(None, None, self._points // _SAMPLES + 1)
        sampled = np.array([[entry[0, sample] for entry in row] for row in jacobian])
        slopes, determinant = jets.solve(jacobian, self._gradient(*self._h))
        if not determinant[0].min() > 0:
            return np.full_like(y, np.nan)  # a caustic: q no longer labels the torus's points

        # H_0 is the mean over Q, not over q.
        level = self._mean(h)
        h -= level[:, None]
        self._mean_energy = level + self._mean(jets.multiply(h, determinant))
        self._variance = float(self._mean((h[:1] + (level - self._mean_energy)[0]) ** 2 * determinant[:1])[0])
        frequencies = chart.derivatives @ (self._mean_energy if self._reference is None else self._reference)
        self._motion = (sampled, frequencies[:, 0], chart.gradient(h[:, sample] + level[:, None]))
        first, *rest = (jets.multiplier(f) @ slope for f, slope in zip(frequencies, slopes, strict=True))
        self._analyse(sum(rest, first), -1.0)
        out = np.empty((len(self.parts), jets.size, len(self.k)))
        for rows, part in zip(out, self.parts, strict=True):
            self.transform.part(part, rows)
        return out.reshape(y.shape)

    def _gradient(self, real: np.ndarray, imaginary: np.ndarray) -> list[np.ndarray]:
        return [
            self.transform.to_points(real, imaginary, self._values, waves)[:, : self._points].copy()
            for waves in self._waves
        ]

    def _analyse(self, values: np.ndarray, parity: float) -> None:
        self._values[:, : self._points] = values
        if self.problem.even:
            np.multiply(values[:, -2:0:-1], parity, out=self._values[:, self._points :])
        self.transform.analyse(self._values)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        total = values.sum(axis=1)
        return np.asarray(
            (2 * total - values[:, 0] - values[:, -1] if self.problem.even else total) / self.lattice.size
        )

    def decay(self, y: np.ndarray) -> np.ndarray:
        """s diffuses as (a·∂/∂q)(b·∂/∂q), with a = (∂Q/∂q)⁻¹ ∇H⁰ and b = ∂H/∂p.

        The rate varies over q. Halfway between its mean and its largest value, the corrector converges fastest.
        """
        if self._motion is None:
            self.slope(y)
        if self._motion is None:
            return np.zeros(len(self.k))
        jacobian, frequencies, slopes = self._motion
        pair = np.stack([np.broadcast_to(frequencies, slopes.T.shape), slopes.T], axis=2)
        a, b = np.linalg.solve(jacobian.T, pair).transpose(2, 0, 1)
        rates = (a @ self._waves) * (b @ self._waves)
        return np.asarray(np.maximum(rates.max(axis=0) + rates.mean(axis=0), 0.0) / 2)

    def _detunings(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """k·∇H⁰ and k·∇H_0 at the torus."""
        waves = self.problem.system.wave_vectors(k)
        reference = self._mean_energy if self._reference is None else self._reference
        return waves @ self.chart.gradient(reference), waves @ self.chart.gradient(self._mean_energy)

    def _divisors(self, steering: np.ndarray) -> np.ndarray:
        """1 / |k·∇H⁰|, which turns G_k into an estimate of H_k; 0 at an exact resonance."""
        steering = np.abs(steering)
        return np.asarray(1 / np.where(steering > EXACT_RESONANCE * self.problem.frequency_scale, steering, np.inf))

    def residual(self, y: np.ndarray) -> float:
        return float(np.sqrt(self._variance))

    def demand(self, y: np.ndarray, term_weights: np.ndarray, horizon: float) -> Demand:
        energies = mode_sizes(self._h.reshape(-1, len(self.k)), term_weights)
        inside = np.maximum(mode_sizes(y, term_weights) * self.weights, energies)
        k, bins = self.lattice.neighbours(inside)
        steering, detuning = self._detunings(k)
        forcing = self.transform.spill(self.parts, term_weights)[bins] * energy_weights(self.problem, k)
        self.transform.plan.spectrum[:] = self._spectrum
        unseen = 2 * self.transform.spill(self._energy_parts, term_weights)[bins]
        return Demand(inside, k, np.maximum(unseen, forcing / np.maximum(steering * detuning, 1 / horizon)))

    def state(self, time: float, y: np.ndarray) -> State:
        generator = as_jets(self.slope(y), self.parts)
        steering, detuning = self._detunings(self.k)
        residual = float(np.sqrt(max(self._variance, 0.0)))
        rate = float(np.sqrt(2 * np.vdot(generator[0], generator[0]).real - abs(generator[0, 0]) ** 2))
        # Over q a mode of G leaks into its neighbours, where a small divisor would make too much of it.
        divisors, energies = self._divisors(steering), self._h[0] + 1j * self._h[1]
        capped = np.minimum(divisors, 2 * np.abs(energies[0]) / (np.abs(generator[0]) + 1e-300))
        amplitudes = np.where(divisors > 0, generator * capped, energies)
        mean = self._mean_energy
        reference = mean if self._reference is None else self._reference
        return State(
            time, self.k, as_jets(y, self.parts), mean, residual, rate, amplitudes, reference, steering * detuning
        )
