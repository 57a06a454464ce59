"""The angles of a fitted torus: those that continue the normal modes, or else those of the island that holds it.

Each pair has a phase: an angle's own coordinate, or the polar angle of an oscillator's mode. Round each cycle of the
torus each phase winds a whole number of times. If those windings W are independent, the phases give the torus its
angles. If k W = 0, the phase k·θ only librates, and the torus lies in an island of the resonance k.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._numerics.fourier_series import waves_at
from spectral_gda._numerics.modes import leading_sign, locate, mode_set, sublattice
from spectral_gda._tori.embedding import Embedding, probe_angles
from spectral_gda._tori.field import Field
from spectral_gda._tori.origin import Origin
from spectral_gda._tori.start import Start
from spectral_gda._tori.trajectories.fit import Fit
from spectral_gda._tori.trajectories.trajectory import SAMPLES_A_TURN

NUDGE = 1e-3  # of its size, away from a periodic orbit: the lines that this excites stand well clear of the faintest
PURE = 0.95  # of a fundamental, in its own oscillator. With less, two modes may be mixed by their resonance
CLOSE = 0.3  # the relative difference of two frequencies up to which that can happen
DOMINANT = 2  # times any other line: a libration in a pendulum's zone has two equal ones
SIGNIFICANT = 0.1  # of the strongest line
THIN = 0.05  # an island's width over its length, below which a guess for ∂Z/∂J is no longer good enough
LOOPS = 9  # round a cycle of the torus, whose median winding is taken, since some may pass through the centre


class Labelled(NamedTuple):
    """A torus with the start of its trajectory at the angles 0."""

    origin: Origin
    torus: Embedding
    resonance: np.ndarray | None = None

    @property
    def is_thin(self) -> bool:
        """Whether it is in an island, and the area of a libration is small for the square of its length."""
        own, torus = list(self.origin.field.librations), self.torus
        squares = 2 * (np.abs(torus.coefficients) ** 2).sum(axis=0) @ (torus.k[:, own] != 0)
        return bool((torus.actions[own] < THIN * squares).any())


class IslandField(Field):
    """Variables that suit an island. A combination of angles that librates there is an oscillator."""

    @classmethod
    def of(cls, field: Field, circuits: np.ndarray, librations: np.ndarray) -> IslandField:
        """The old X are `circuits` times the new."""
        island = cls.__new__(cls)
        vars(island).update(vars(field))
        island.oscillates = field.oscillates | np.isin(np.arange(field.dofs), librations)
        island.oscillators, island.rotors = np.flatnonzero(island.oscillates), np.flatnonzero(~island.oscillates)
        island.librations = tuple(librations.tolist())
        island.drivers = np.setdiff1d(field.drivers, librations)
        island.lengths = np.where(np.isin(np.arange(field.dofs), field.cyclic), field.lengths, 1.0)
        zeros = np.zeros_like(circuits)
        island._set(field.matrix @ np.block([[circuits, zeros], [zeros, np.linalg.inv(circuits).T]]), field.centre)
        return island

    def phases(self, torus: Embedding) -> np.ndarray:
        return np.zeros((1 + self.dofs, self.dofs))


class Labels:
    """The ways to give angles to a `fit`, which needs all its frequencies for that. `field` is in the normal modes."""

    def __init__(self, field: Field, fit: Fit) -> None:
        self._field, self._fit = field, fit
        mean = field.from_case(fit.mean[:, None])[:, 0]
        self._k, self._signals = _signals(fit.k, field.inverse @ fit.amplitudes)
        self._windings = np.zeros((field.dofs, len(fit.frequencies)), np.int64)
        self._windings[field.drivers] = fit.windings
        self._displaced = np.zeros(field.dofs, bool)  # whether it swings clear of its equilibrium
        for j in field.oscillators:
            self._windings[j] = _winding(self._k, self._signals[j])
            whole = np.append(self._signals[j], mean[j] - 1j * mean[field.dofs + j])
            self._displaced[j] = not _winding(np.vstack([self._k, 0 * self._k[:1]]), whole).any()

    def regular(self) -> tuple[Labelled | None, bool]:
        """The torus with one angle for each pair, if that is possible, and whether that is beyond doubt.

        It is in doubt if two modes of like frequency are mixed, or if a mode is forced or displaced by more than it
        swings by itself. Each may be a mere distortion or an island: no separatrix need lie between the two.
        """
        field, windings = self._field, self._windings.copy()
        sizes = np.abs(self._signals).max(axis=1)
        for j in field.oscillators[np.argsort(sizes[field.oscillators])]:
            if len(free := _kernel(windings.T)) and _kernel(windings)[:, j].any():
                own = np.abs(self._signals[j]) * (self._k @ free.T).any(axis=1)
                second, first = np.argsort(own)[-2:]
                windings[j] = self._k[first] if own[first] > DOMINANT * own[second] else windings[j]
        if round(abs(np.linalg.det(windings[field.moving]))) != 1:
            return None, False
        cycles = np.zeros(windings.shape, np.int64)
        cycles[field.moving] = np.rint(np.linalg.inv(windings[field.moving])).T
        found = _embedded(field, self._fit, cycles)
        if (found.torus.actions[field.oscillators] <= 0).any():
            return None, False
        is_plain = (windings == self._windings).all() and not self._displaced.any()
        return found, bool(is_plain) and _mixed_modes(found.torus) is None

    def resonance(self, windings: np.ndarray | None = None) -> np.ndarray | None:
        """The wave vector of lowest order whose phase does not wind, if there is any."""
        moving = self._field.moving
        waves = _kernel((self._windings if windings is None else windings)[moving])
        return mode_set(waves @ np.eye(self._field.dofs, dtype=np.int64)[moving])[1] if len(waves) else None

    def island(self, regular: Labelled | None) -> Labelled | None:
        """The torus as one of an island, given what `regular` made of it. None if all its phases wind apart."""
        field, fit, windings = self._field, self._fit, self._locked(regular)
        if not len(_kernel(windings.T)):
            return None
        # In a triangular basis of the cycles, each is led by one phase. Clocks lead first, so that they stay clocks.
        order = np.concatenate([field.clocks, np.setdiff1d(field.drivers, field.clocks), field.oscillators])
        rank = len(order)
        triangle = sublattice(np.hstack([windings[order].T, np.eye(rank, dtype=np.int64)]))[0]
        fast = triangle[:, :rank].any(axis=1)
        leaders = order[np.argmax(triangle[fast, :rank] != 0, axis=1)]
        librations = np.setdiff1d(order, leaders)
        cycles = np.zeros(windings.shape, np.int64)
        cycles[leaders], cycles[librations] = triangle[fast, rank:], triangle[~fast, rank:]
        circuits = np.eye(field.dofs)
        turning = np.intersect1d(leaders, field.drivers)
        circuits[np.ix_(field.drivers, turning)] = windings[field.drivers] @ cycles[turning].T
        island = IslandField.of(field, circuits, librations)
        cycles = _with_slow_librations(island, fit, cycles, leaders, librations, field.drivers)
        signs = np.where(island.oscillates & (_embedded(island, fit, cycles).torus.actions < 0), -1, 1)
        found = _embedded(island, fit, cycles * signs[:, None])
        return found._replace(resonance=self.resonance(windings))

    def _locked(self, regular: Labelled | None) -> np.ndarray:
        """The windings, with the phase that was in doubt taken to be locked."""
        field, windings = self._field, self._windings.copy()
        if len(_kernel(windings.T)):
            return windings
        if regular and (mixed := _mixed_modes(regular.torus)):
            minor, major = mixed
            windings[minor] = windings[major] * int(np.sign(np.prod(regular.torus.frequencies[[minor, major]])))
        elif regular:
            windings[self._displaced] = 0
        elif len(field.oscillators):
            # A phase that passes near its centre may seem to wind with a libration. Take its strongest locked line.
            sizes = np.abs(self._signals[field.oscillators])
            j = field.oscillators[(sizes.max(axis=1) / sizes.sum(axis=1)).argmin()]
            locked = ~(self._k @ _kernel(np.delete(windings, j, axis=0).T).T).any(axis=1)
            windings[j] = self._k[(np.abs(self._signals[j]) * locked).argmax()] * locked.any()
        return windings


def is_plainly_regular(torus: Embedding) -> bool:
    """Whether each oscillator's phase winds once along its own angle and along no other, with no modes mixed."""
    (k, signals), own = _signals(torus.k[1:], torus.coefficients[:, 1:]), np.eye(len(torus.frequencies))
    winds = all((_winding(k, signals[j]) == own[j]).all() for j in np.flatnonzero(torus.oscillates))
    return winds and _mixed_modes(torus) is None


def _signals(k: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each oscillator's √(2J) exp(iθ) about its mean, as a sum over both signs of k: those k, and their amplitudes."""
    x, y = np.split(amplitudes, 2)
    return np.vstack([k, -k]), np.hstack([x - 1j * y, x.conj() - 1j * y.conj()])


def _mixed_modes(torus: Embedding) -> tuple[int, int] | None:
    """An oscillator whose fundamental lies partly in another of like frequency, and that other."""
    own, shares = np.flatnonzero(torus.oscillates), torus.shares()
    speeds = np.abs(torus.frequencies[own])
    alike = np.abs(speeds - speeds[:, None]) < CLOSE * np.maximum(speeds, speeds[:, None])
    foreign = np.abs(shares / shares.sum(axis=0)) * alike * (1 - np.eye(len(own)))
    if not foreign.max(initial=0.0) > 1 - PURE:
        return None
    minor, major = sorted(own[list(np.unravel_index(foreign.argmax(), foreign.shape))], key=torus.actions.item)
    return minor, major


def _winding(k: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """How often Σ signal exp(ik·Q) goes round zero, along each angle."""
    sizes = np.abs(signal)
    if 2 * sizes.max() > sizes.sum():
        return np.asarray(k[sizes.argmax()])
    kept = sizes > NUDGE * sizes.max()
    k, signal, windings = k[kept], signal[kept], []
    starts = signal[:, None] * waves_at(k, probe_angles(k.shape[1])[:, :LOOPS].copy())
    for harmonics in k.T:
        loops = np.zeros((SAMPLES_A_TURN * (1 + np.abs(harmonics).max()), LOOPS), complex)
        np.add.at(loops, harmonics, starts)
        values = np.fft.ifft(loops, axis=0)
        windings.append(round(np.median(np.angle(values / np.roll(values, 1, axis=0)).sum(axis=0)) / (2 * np.pi)))
    return np.array(windings)


def _kernel(matrix: np.ndarray) -> np.ndarray:
    """A basis of the integer vectors v with v @ `matrix` = 0."""
    triangle = sublattice(np.hstack([matrix, np.eye(len(matrix), dtype=np.int64)]))[0]
    return np.asarray(triangle[~triangle[:, : matrix.shape[1]].any(axis=1), matrix.shape[1] :])


def _with_slow_librations(
    island: Field, fit: Fit, cycles: np.ndarray, leaders: np.ndarray, librations: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """The cycles (place, frequency of the fit) for which each libration has the same frequency throughout the island.

    Any of its side bands could serve as that frequency. If an angle librates with one dominant line, that line is
    taken, and otherwise the slowest.
    """
    cycles, k = cycles.copy(), fit.k @ cycles.T
    if len(librations) > 1:  # the strongest lines that are independent are the normal modes of the librations
        own = k[:, librations]
        rows = [row for row in range(len(k)) if len(sublattice(own[: row + 1])[0]) > len(sublattice(own[:row])[0])]
        if len(rows) == len(librations) and round(abs(np.linalg.det(own[rows]))) == 1:
            cycles[librations] = np.rint(np.linalg.inv(own[rows])).T @ cycles[librations]
            k = fit.k @ cycles.T
    frequencies = np.zeros(len(cycles))
    frequencies[island.moving] = np.linalg.solve(cycles[island.moving].T, fit.frequencies)
    modes = np.abs(island.inverse @ fit.amplitudes)
    strengths = np.linalg.norm(modes[np.concatenate([island.moving, island.dofs + island.oscillators])], axis=0)
    for place in librations if len(leaders) else ():
        bands = (np.abs(k[:, place]) == 1) & (np.abs(k[:, librations]).sum(axis=1) == 1)
        if not bands.any():
            continue
        shifts, sizes = k[bands][:, leaders] * k[bands][:, [place]], modes[place, bands]
        best = shifts[sizes.argmax()]
        if place not in angles or np.count_nonzero(DOMINANT * sizes > sizes.max()) > 1:
            strong = np.abs(k[strengths >= SIGNIFICANT * strengths.max()][:, leaders]).max(axis=0)
            shifts = np.array(list(product(*(range(b - n, b + n + 1) for b, n in zip(best, strong, strict=True)))))
            best = shifts[np.abs(frequencies[place] + shifts @ frequencies[leaders]).argmin()]
        cycles[leaders] -= np.outer(best, cycles[place])
    return cycles


def _embedded(field: Field, fit: Fit, cycles: np.ndarray) -> Labelled:
    """The fit as a torus, each of whose angles runs along one of the `cycles` (place, frequency of the fit)."""
    frequencies = fit.rates.copy()
    frequencies[field.moving] = np.linalg.solve(cycles[field.moving].T, fit.frequencies)
    lines = np.column_stack([field.inverse @ fit.amplitudes, field.from_case(fit.mean[:, None])])[None]
    lines = lines if fit.tangents is None else np.concatenate([lines, field.inverse @ fit.tangents])
    k = np.vstack([fit.k @ cycles.T, np.zeros((1, field.dofs), np.int64)])
    signs, modes = leading_sign(k), mode_set(Origin(field, frequencies, frequencies).seeds, k)
    series = np.zeros((1 + field.dofs, 2 * field.dofs, len(modes)), complex)
    series[: len(lines), :, locate(k * signs[:, None], modes)] = lines.real + 1j * signs * lines.imag
    torus = Embedding(modes, series, frequencies, field.oscillates)
    if fit.tangents is not None:
        # Each tangent vector changes some mixture of the actions, and has slid far along the torus.
        mixtures = np.array([torus.change_of_actions(change) for change in series[1:]])
        normals = np.tensordot(np.linalg.pinv(mixtures), series[1:], 1)
        slides = torus.tangents()
        along, across = (each.reshape(field.dofs, -1).view(float) for each in (np.ascontiguousarray(slides), normals))
        series[1:] = normals - np.tensordot(np.linalg.lstsq(along.T, across.T)[0].T, slides, 1)
    return Labelled(Origin(field, frequencies, torus.actions), torus)


def field_in_modes(field: Field, start: Start | None, fit: Fit) -> Field:
    """The field in the normal modes of `start`. Without those, each pair is centred on the orbit and made round."""
    if start:
        return start.field
    places = field.places
    aspects = np.sqrt(np.divide(*np.split(np.linalg.norm(fit.amplitudes[places], axis=1), 2)))
    aspects = np.where(np.isfinite(aspects) & (aspects > 0), aspects, 1.0)
    return field.about(NormalModes(fit.mean[places], np.diag(np.append(aspects, 1 / aspects)), 0 * aspects))
