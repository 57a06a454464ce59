"""A reading as a Fourier series in time, from which Newton's method can start, or which stands for the torus itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.frequency_analysis import amplitudes_at, labelled
from spectral_gda._numerics.modes import leading_sign, locate, mode_set
from spectral_gda._tori.embedding import Embedding
from spectral_gda._tori.field import Field
from spectral_gda._tori.origin import Origin
from spectral_gda._tori.start import Start
from spectral_gda._tori.trajectories.ladder import MOST_SAMPLES, sharpness
from spectral_gda._tori.trajectories.motion import Motion
from spectral_gda._tori.trajectories.reading import Reading
from spectral_gda._tori.trajectories.tangents import tangent_samples
from spectral_gda._tori.trajectories.trajectory import Trajectory


class Fit(NamedTuple):
    """A torus in the variables of `origin`, with the start of its trajectory at the angles 0."""

    origin: Origin
    torus: Embedding


class IslandField(Field):
    """Hamilton's equations in variables that suit an island, where each librating angle counts as an oscillator."""

    @classmethod
    def of(cls, field: Field, windings: np.ndarray, librations: tuple[int, ...]) -> IslandField:
        """The island's version of `field`. Each angle that still turns has one circuit of the island as its period."""
        island = cls.__new__(cls)
        vars(island).update(vars(field))
        island.oscillates = field.oscillates | np.isin(np.arange(field.dofs), librations)
        island.oscillators, island.rotors = np.flatnonzero(island.oscillates), np.flatnonzero(~island.oscillates)
        island.librations = librations
        island.drivers = np.setdiff1d(field.drivers, librations)
        island.lengths = np.where(np.isin(np.arange(field.dofs), field.cyclic), field.lengths, 1.0)
        circuits, turning = np.eye(field.dofs), np.ix_(field.drivers, island.drivers)
        circuits[turning] = windings[turning]
        zeros = np.zeros_like(circuits)
        island._set(field.matrix @ np.block([[circuits, zeros], [zeros, np.linalg.inv(circuits).T]]), field.centre)
        return island

    def phases(self, torus: Embedding) -> np.ndarray:
        """An island has no conventional origin of its angles, so a torus keeps the origin that it has."""
        return np.zeros((1 + self.dofs, self.dofs))


class _Series(NamedTuple):
    """Σ 2 Re(amplitudes exp(ik·ωt)), in the case's variables and beside the even rotation of its angles.

    The last k is 0, and its amplitude is the whole mean.
    """

    k: np.ndarray  # (line, dof)
    amplitudes: np.ndarray  # (vector, variable, line): the orbit's, and then those of any tangent vectors


def fit_of(reading: Reading, start: Start | None) -> Fit:
    """The series of a reading that has its trajectory. It is in the normal modes of `start`, if there is one."""
    trajectory = reading.trajectory
    assert trajectory is not None
    series = _harmonics(reading, trajectory) if len(trajectory.moving) == 1 else _lines(reading, trajectory)
    field = start.field if start else _about_the_orbit(reading.field, series.amplitudes[0])
    if reading.librations:
        field = IslandField.of(field, reading.windings, reading.librations)
    amplitudes = field.inverse @ series.amplitudes
    amplitudes[0, :, -1] -= field.inverse @ field.centre
    frequencies, signs = reading.frequencies, leading_sign(series.k)
    modes = mode_set(Origin(field, frequencies, frequencies).seeds, series.k)
    values = np.zeros((1 + field.dofs, 2 * field.dofs, len(modes)), complex)
    values[: len(amplitudes), :, locate(series.k * signs[:, None], modes)] = (
        amplitudes.real + 1j * signs * amplitudes.imag
    )
    torus = Embedding(modes, values, frequencies, field.oscillates)
    if len(amplitudes) > 1:
        # Each tangent vector changes some mixture of the actions, and has drifted far along the torus. Undo the mixing,
        # and project the drift out, to leave ∂Z/∂J.
        mixtures = np.array([torus.change_of_actions(change) for change in values[1:]])
        normals = np.tensordot(np.linalg.pinv(mixtures), values[1:], 1)
        slides = torus.tangents()
        along, across = (each.reshape(field.dofs, -1).view(float) for each in (np.ascontiguousarray(slides), normals))
        values[1:] = normals - np.tensordot(np.linalg.lstsq(along.T, across.T)[0].T, slides, 1)
    return Fit(Origin(field, frequencies, torus.actions), torus)


def _about_the_orbit(field: Field, amplitudes: np.ndarray) -> Field:
    """The field with each oscillator's own pair centred on the orbit, and scaled so that its two halves vary alike."""
    places = field.places
    aspects = np.sqrt(np.divide(*np.split(np.linalg.norm(amplitudes[places, :-1], axis=1), 2)))
    aspects = np.where(np.isfinite(aspects) & (aspects > 0), aspects, 1.0)
    return field.about(NormalModes(amplitudes[places, -1].real, np.diag(np.append(aspects, 1 / aspects)), 0 * aspects))


def _without_rotation(reading: Reading, states: np.ndarray, times: np.ndarray) -> np.ndarray:
    field, states = reading.field, states.copy()
    rates = reading.windings @ reading.frequencies * field.lengths
    states[field.rotors] -= rates[field.rotors, None] * times
    return states


# A loop keeps its harmonics down to this fraction of the strongest in each variable, which is near rounding. It is
# sampled at ever more points until they have fallen so far, up to the second number.
FAINTEST_HARMONIC = 1e-13
MOST_LOOP_SAMPLES = 1 << 18


def _harmonics(reading: Reading, trajectory: Trajectory) -> _Series:
    """The series of a loop, from one period."""
    (j,), count = trajectory.moving, 64
    period = 2 * np.pi / reading.frequencies[j]
    while True:
        times = np.arange(count) * (abs(period) / count)
        states = _without_rotation(reading, trajectory.pilot.at(times), times)
        amplitudes = np.fft.rfft(states)[:, :-1] / count
        sizes = np.abs(amplitudes)
        highest = np.flatnonzero((sizes > FAINTEST_HARMONIC * sizes.max(axis=1, keepdims=True)).any(axis=0)).max()
        if 3 * highest < count or count >= MOST_LOOP_SAMPLES:
            break
        count *= 4
    harmonics = np.roll(np.arange(highest + 1), -1)
    k = np.outer(harmonics * int(np.sign(period)), np.arange(reading.field.dofs) == j)
    return _Series(k, amplitudes[None, :, harmonics])


# A series is read under windows whose side lobes suit this error, so it has the lines down to 1e-7 of the strongest.
SERIES_AIM = 1e-12
# An island is thin if its width is less than this fraction of its length. A guess for ∂Z/∂J is then too poor for
# Newton's method to start from, so it is read off tangent vectors.
THIN_ISLAND = 0.05


def _lines(reading: Reading, trajectory: Trajectory) -> _Series:
    """The series of an orbit with several frequencies, from samples that are even in time."""
    field, moving = reading.field, trajectory.moving
    if trajectory.is_paced:
        trajectory = Trajectory(field, trajectory.point, trajectory.tolerance, trajectory.held, even=True)
    turns = min(reading.turns, MOST_SAMPLES * trajectory.interval / trajectory.turn)
    motion = Motion(trajectory, turns, sharpness(SERIES_AIM, turns))
    windows, lines = motion.windows, motion.lines
    labels = labelled(lines.frequencies, reading.frequencies[moving], windows.bin)
    kept = (labels.k == labels.rival).all(axis=1) & labels.k.any(axis=1)
    own = labels.k[kept] * leading_sign(labels.k[kept])[:, None]
    distinct = np.roll(mode_set(own), -1, axis=0)
    # A pair gets only the lines that its own signal has. At any other frequency it would pick up side lobes.
    has_line, places = np.zeros((field.dofs, len(distinct)), bool), locate(own, distinct)
    has_line[moving[lines.rows[kept]], places] = has_line[:, -1] = True
    is_clear = lines.powers[kept, 1] > windows.side_lobes * lines.powers[0, 1]
    has_line[np.ix_(np.concatenate([field.cyclic, field.clocks]), places[is_clear])] = True
    k = distinct @ np.eye(field.dofs, dtype=np.int64)[moving]

    times = windows.middle(motion.times)

    def amplitudes_of(samples: np.ndarray) -> np.ndarray:
        mean = samples @ windows.weights
        signals = (samples - mean[:, None]) * windows.weights
        return np.column_stack([amplitudes_at(signals, times, k[:-1] @ reading.frequencies), mean])

    amplitudes = amplitudes_of(_without_rotation(reading, windows.middle(motion.states), times))
    in_pairs = field.inverse @ amplitudes * np.tile(has_line, (2, 1))
    vectors = [field.matrix @ in_pairs]
    librations = list(reading.librations)
    lengths = 2 * (np.abs(in_pairs) ** 2).sum(axis=0) @ (k[:, librations] != 0)
    if (reading.actions[librations] < THIN_ISLAND * lengths).any() and not trajectory.held:
        vectors += [amplitudes_of(windows.middle(each)) for each in tangent_samples(trajectory, windows.count)]
    return _Series(k, np.array(vectors))
