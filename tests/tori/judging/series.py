"""A torus as a short Fourier series, by Percival's variational principle and dense linear algebra.

The series makes ⟨H⟩ - ω·J stationary, so its energy and frequencies are good to the square of what it leaves out. A
trajectory must then confirm it.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from tests.tori.judging.problem import EPSILON, Answer

NEGLIGIBLE = 1e-12  # a mode is left out if it would change the energy of its own oscillators by less than this fraction
MOST_MODES = 220
NEARLY_ZERO = 1e-8  # of a typical action: it stands in for zero, so that the frequency is still defined
FAR = 1e-4  # a step that changes a frequency by this fraction needs a new matrix after it
SETTLED = 3e-8  # and one that changes none by this fraction is the last
CLEAR = 0.02  # of the lowest frequency: the least detuning of a torus that is clear of resonances
FOLLOWS = 1e-2  # of each variable's range: how near the series a trajectory must stay


class Series:
    """The oscillators' variables on a grid of angles. With a `drive`, the last pair of `motion` is the time.

    `guess` gives those variables at angles (angle, point). The last angle is then `drive` times the time.
    """

    def __init__(self, motion, grid, guess, frequencies, drive=None):
        self.motion, self.grid, self.drive = motion, grid, drive
        self.count = count = len(frequencies)
        self.rows = [*range(count), *range(motion.dofs, motion.dofs + count)]
        self.frequencies = np.array([*frequencies, *([drive] if drive else [])], float)
        self.k = np.array(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in grid), indexing="ij"), int).reshape(
            len(grid), -1
        )
        self.angles = 2 * np.pi * self.k / np.array(grid)[:, None]
        self.form = np.kron([[0, 1], [-1, 0]], np.eye(count))
        self.z = self._spectrum(guess(self.angles))
        self.kept = (np.abs(self.z) > 1e-9 * np.abs(self.z[:, 1:]).max(axis=1, keepdims=True)).any(axis=0)
        self.kept |= np.abs(self.k).sum(axis=0) <= 1
        self.z *= self.kept

    def solve(self, actions, negligible=NEGLIGIBLE):
        """Whether Newton's method converges, on modes that grow until the rest are negligible."""
        self.z *= np.prod(
            np.sqrt(np.abs(actions / self._actions()[: self.count]))[:, None] ** np.abs(self.k[: self.count]), axis=0
        )
        inside = (2 * np.abs(self.k) < np.array(self.grid)[:, None]).all(axis=0)
        for _ in range(24):
            hessian = self._hessian()
            change = self._newton(hessian, actions)
            if not np.isfinite(self.z).all():
                return False
            if change > FAR:
                continue
            # What each mode that is left out would add to the energy, under the mean of the linearised equations.
            operators = hessian[:, :, 0] + 1j * (self.frequencies @ self.k)[:, None, None] * self.form
            operators[self.kept] = np.eye(2 * self.count)
            defect = (self._defect() * ~self.kept).T
            self.gains = np.abs((defect.conj() * np.linalg.solve(operators, defect[..., None])[..., 0]).sum(axis=1))
            energies = np.abs(actions * self.frequencies[: self.count])
            fractions = self.gains / np.where(self.k[: self.count], energies[:, None], energies.max()).min(axis=0)
            # Opposite modes have equal fractions but for rounding, and are taken together.
            fractions = np.maximum(fractions, fractions[self._index(-self.k)])
            wanted = inside & (fractions > max(negligible, 1e-6 * fractions.max()))
            if change < SETTLED and not wanted.any():
                return fractions.sum() < 1e3 * negligible
            self.kept |= wanted
            if self.kept.sum() > MOST_MODES:
                return False
        return False

    def answer(self, actions, duration):
        """The answer at `actions`, which are those solved for or next to them. None unless the torus is regular."""
        if not (self._is_clear_of_resonances() and self._is_followed(duration)):
            return None
        held, energies = self._actions(), self.motion.energy(self._points(self._values(self.z), self.angles))
        wanted = np.append(actions, [0.0] * bool(self.drive))
        energy = energies.mean() + self.frequencies @ (wanted - held)
        error = 4 * self.gains.sum() + 16 * EPSILON * (np.abs(energies).max() + np.abs(self.frequencies) @ np.abs(held))
        frequencies, errors = (
            self.frequencies[: self.count],
            4 * np.abs(self.k[: self.count]) @ self.gains / held[: self.count],
        )
        if self.drive:
            frequencies, errors = np.append(frequencies, 1.0), np.append(errors, 0.0)
        return Answer(float(energy), frequencies, float(error), errors)

    def _newton(self, hessian, actions):
        """The frequencies' last change, in a few steps with one matrix that is bordered by the actions and phases."""
        k, count, size = self.k[:, self.kept], self.count, 2 * self.count
        blocks = hessian[:, :, self._index(k[:, :, None] - k[:, None])].transpose(0, 2, 1, 3)
        each = np.arange(k.shape[1])
        blocks[:, each, :, each] += 1j * (self.frequencies @ k)[:, None, None] * self.form
        shifts = 1j * k[:count, None] * self.z[:, self.kept]
        border = np.vstack([self.form @ shifts, shifts]).reshape(size, -1)
        norms = np.linalg.norm(border, axis=1)
        border /= norms[:, None]
        matrix = np.block([[blocks.reshape(border.shape[1], -1), border.T], [border.conj(), np.zeros((size, size))]])
        factors = lu_factor(matrix, check_finite=False)
        for _ in range(4):
            excess = (self._actions()[:count] - actions) / norms[:count]
            right = np.concatenate([-self._defect()[:, self.kept].ravel(), excess, np.zeros(count)])
            step = lu_solve(factors, right, check_finite=False)
            self.z[:, self.kept] += step[:-size].reshape(size, -1)
            self.z = (self.z + self.z[:, self._index(-self.k)].conj()) / 2
            change = step[-size:-count].real / norms[:count]
            self.frequencies[:count] += change
            change = np.abs(change / self.frequencies[:count]).max()
            if change > FAR:
                break
        return change

    def _defect(self):
        gradient = self.motion.gradient(self._points(self._values(self.z), self.angles), self.rows)
        return self._spectrum(gradient) + 1j * (self.frequencies @ self.k) * (self.form @ self.z)

    def _hessian(self, step=1e-6):
        values = self._values(self.z)
        moved = [values + step * unit[:, None] for unit in np.eye(len(values))]
        here, *there = (self.motion.gradient(self._points(each, self.angles), self.rows) for each in [values, *moved])
        return self._spectrum((np.array(there) - here) / step)

    def _actions(self):
        return (1j * self.k @ (self.z[: self.count] * self.z[self.count :].conj()).sum(axis=0)).real

    def _is_clear_of_resonances(self):
        steps = np.eye(len(self.grid), self.count, dtype=int)
        k = (self.k[:, self.kept, None] + np.hstack([steps, -steps])[:, None]).reshape(len(self.grid), -1)
        return np.abs(self.frequencies @ k[:, k.any(axis=0)]).min() > CLEAR * np.abs(self.frequencies).min()

    def _is_followed(self, duration):
        times = np.linspace(0, duration, 14)
        angles = self.frequencies[:, None] * times
        points = self._points((self.z[:, self.kept] @ np.exp(1j * self.k[:, self.kept].T @ angles)).real, angles)
        reached = self.motion.trajectory(points[:, 0], times[1:], np.ones(len(points)), 1e-10)
        return (
            np.abs(reached - points[:, 1:])[self.rows].max(axis=1) < FOLLOWS * np.ptp(self._values(self.z), axis=1)
        ).all()

    def _points(self, values, angles):
        points = np.zeros((2 * self.motion.dofs, values.shape[1]))
        points[self.rows] = values
        if self.drive:
            points[self.count] = angles[-1] / self.drive
        return points

    def _index(self, k):
        return np.ravel_multi_index(tuple(k), self.grid, mode="wrap")

    def _spectrum(self, values):
        axes = range(-len(self.grid), 0)
        return np.fft.fftn(values.reshape(*values.shape[:-1], *self.grid), axes=axes, norm="forward").reshape(
            values.shape
        )

    def _values(self, z):
        return np.fft.ifftn(z.reshape(-1, *self.grid), axes=range(-len(self.grid), 0), norm="forward").real.reshape(
            z.shape
        )
