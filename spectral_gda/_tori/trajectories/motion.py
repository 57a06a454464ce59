"""A run of a trajectory as one complex signal for each canonical pair, with its lines and the rates of its phases.

The *signal* of a pair is X − iY about its mean, scaled so that X and Y vary alike. For a harmonic oscillator that is
√(2J) exp(iθ). An angle's even rotation is taken out first. A line A exp(iνt) of a signal encloses the area π|A|².
Rates and frequencies are those in the trajectory's pace, which is the time unless it is paced.
"""

from __future__ import annotations

import numpy as np

from spectral_gda._numerics.frequency_analysis import Windows, lines_of
from spectral_gda._tori.trajectories.trajectory import Trajectory


class Motion:
    """The first `turns` turns of a trajectory, under windows of the sharpness `beta`.

    A *pair* is an index into `trajectory.moving`.
    """

    def __init__(self, trajectory: Trajectory, turns: float, beta: float) -> None:
        self.trajectory, self.turns = trajectory, turns
        self.field = field = trajectory.field
        self.windows = windows = Windows(int(turns * trajectory.turn / trajectory.interval), trajectory.interval, beta)
        self.states, self.times = trajectory.samples(windows.count + 1)
        moving, dofs = trajectory.moving, field.dofs
        self.oscillates = field.oscillates[moving]

        points = field.inverse @ self.states
        self.rates = np.zeros((dofs, 3))  # of each coordinate that is an angle, and of each oscillator's phase
        self.rates[field.rotors] = windows.rates(np.diff(points[field.rotors]))
        x, y = points[moving], points[dofs + moving]
        if not self.oscillates.all():
            x -= self.rates[moving, 1:2] * (np.arange(x.shape[1]) * windows.interval)
        self.mean_momenta = windows.means(y)
        x -= (windows.middle(x) @ windows.weights)[:, None]
        y -= self.mean_momenta[:, 1:2]
        aspects = (windows.middle(y) ** 2 @ windows.weights / (windows.middle(x) ** 2 @ windows.weights)) ** 0.25
        # An angle that turns evenly, as a clock does, encloses no area of its own.
        is_even = ~(np.isfinite(aspects) & (aspects > 0)) | (np.isin(moving, field.clocks) & (not trajectory.is_paced))
        aspects[is_even] = 1.0
        self.to_signals = (
            aspects[:, None] * field.inverse[moving] - 1j / aspects[:, None] * field.inverse[dofs + moving]
        )
        signals = np.empty(x.shape, complex)
        signals.real, signals.imag = x * aspects[:, None], y / -aspects[:, None]
        signals[is_even] = 0.0
        self.lines = lines_of(signals, windows)
        own = signals[self.oscillates]
        self.rates[moving[self.oscillates]] = windows.rates(np.angle(own[:, 1:] * own[:, :-1].conj()))

        self.velocities = field.hamiltonian.derivatives(self.states, 1).gradient
        self.velocities = np.vstack([self.velocities[dofs:], -self.velocities[:dofs]])
        # dt/ds at each sample, and its mean under each window.
        self.slowness = trajectory.slowness(self.velocities)
        self.mean_slowness = windows.means(self.slowness)

    @property
    def aliasing(self) -> float:
        """The relative error that aliases may make in the actions. Each is mislabelled by the samples in a turn."""
        return self.lines.aliasing * self.trajectory.turn / self.trajectory.interval

    @property
    def slowest_period(self) -> float:
        """The period of the slowest oscillator's phase, in turns. It is 0 if there is no oscillator."""
        rates = np.abs(self.rates[self.trajectory.moving[self.oscillates], 1])
        return float(2 * np.pi / (max(rates.min(initial=np.inf), self.windows.bin) * self.trajectory.turn))

    @property
    def time_weights(self) -> np.ndarray:
        """The weights of a mean over time, for the samples under the middle window."""
        return np.asarray(self.windows.weights * self.windows.middle(self.slowness) / self.mean_slowness[1])

    def forced_part(self, pair: int, frequency: float) -> float:
        """The fraction of an oscillator's line at `frequency` that is its linear response to the other pairs' motion.

        The oscillator is held at its mean while the others follow the trajectory. The force on it, and its stiffness
        there, give that response. A free oscillation has none, and one that a nonlinear resonance sustains has none or
        a negative one.
        """
        field, weights = self.field, self.time_weights
        j = self.trajectory.moving[pair]
        rows, frequency = [j, field.dofs + j], frequency / self.mean_slowness[1]
        points = field.from_case(self.windows.middle(self.states))
        wave = weights * np.exp(-1j * frequency * self.windows.middle(self.times))
        mean = points[rows] @ weights
        measured = (points[rows] - mean[:, None]) @ wave
        points[rows] = mean[:, None]
        _, gradient, hessian = field.hamiltonian.derivatives(field.to_case(points), 2)
        force = field.to_velocity[rows] @ gradient
        stiffness = field.linearised(hessian @ weights)[np.ix_(rows, rows)]
        if not np.isfinite(stiffness).all():
            return 0.0
        response = np.linalg.pinv(1j * frequency * np.eye(2) - stiffness) @ ((force.T - force @ weights).T @ wave)
        return float((response[0] / measured[0]).real)
