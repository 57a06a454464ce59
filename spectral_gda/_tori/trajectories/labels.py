"""The angles of a fitted torus: those that continue the normal modes, or else those of the island that holds it.

Each canonical pair has a *phase*, which is an angle's own coordinate or the polar angle of an oscillator's normal mode.
Round each cycle of the torus each phase winds a whole number of times. If those *windings* W (pair, frequency) are
independent, the phases give the torus its angles. If k W = 0, the phase k·θ only librates, and the torus lies in an
island of the resonance k. A choice of angles is held as `cycles` (angle, frequency), the integer matrix that takes a
line's k in the fit's arbitrary basis to its k in those angles.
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

# An island is thin if its width is less than this fraction of its length. A guess for ∂Z/∂J is then too poor for
# Newton's method to start from.
THIN_ISLAND = 0.05
# A line dominates if it is this many times as strong as any other. A libration in a pendulum's zone has two equal
# lines, so neither of those does.
DOMINANT = 2


class Labelled(NamedTuple):
    """A fit that has been given angles, with the start of its trajectory at the angles 0.

    `resonance` is the wave vector of the island that holds the torus, or None for a regular torus.
    """

    origin: Origin
    torus: Embedding
    resonance: np.ndarray | None = None

    @property
    def is_thin(self) -> bool:
        """Whether the torus is in an island, and a libration encloses little area for the square of its length."""
        own, torus = list(self.origin.field.librations), self.torus
        squares = 2 * (np.abs(torus.coefficients) ** 2).sum(axis=0) @ (torus.k[:, own] != 0)
        return bool((torus.actions[own] < THIN_ISLAND * squares).any())


class IslandField(Field):
    """Hamilton's equations in variables that suit an island, where each librating angle counts as an oscillator."""

    @classmethod
    def of(cls, field: Field, circuits: np.ndarray, librations: np.ndarray) -> IslandField:
        """The island's version of `field`, whose coordinates X are the matrix `circuits` times the island's.

        `librations` are the indices of the pairs that librate.
        """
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
        """An island has no conventional origin of its angles, so a torus keeps the origin that it has."""
        return np.zeros((1 + self.dofs, self.dofs))


class Labels:
    """The ways to give angles to a `fit`: as a `regular` torus, or as a torus of an `island`.

    Both need a fit that has all its frequencies. `field` must be in normal modes, as `field_in_modes` gives it.
    """

    def __init__(self, field: Field, fit: Fit) -> None:
        self._field, self._fit = field, fit
        mean = field.from_case(fit.mean[:, None])[:, 0]
        self._k, self._signals = _phase_signals(fit.k, field.inverse @ fit.amplitudes)
        self._windings = np.zeros((field.dofs, len(fit.frequencies)), np.int64)
        self._windings[field.drivers] = fit.windings
        # An oscillator is displaced if it goes round a mean position of its own without encircling its equilibrium.
        self._displaced = np.zeros(field.dofs, bool)
        for j in field.oscillators:
            self._windings[j] = _winding_numbers(self._k, self._signals[j])
            with_mean = np.append(self._signals[j], mean[j] - 1j * mean[field.dofs + j])
            self._displaced[j] = not _winding_numbers(np.vstack([self._k, 0 * self._k[:1]]), with_mean).any()

    def regular(self) -> tuple[Labelled | None, bool]:
        """The torus with one angle for each pair, or None if there is none, and whether those angles are certain.

        They are uncertain if two normal modes of like frequency are mixed, or if one is forced or displaced by more
        than its own amplitude. Either may be a mere distortion or an island, with no separatrix between the two.
        """
        field, windings = self._field, self._windings.copy()
        sizes = np.abs(self._signals).max(axis=1)
        # A forced oscillator winds with what forces it, which makes the windings dependent. Starting with the weakest,
        # give each such oscillator its free oscillation instead, if that is one dominant line.
        for j in field.oscillators[np.argsort(sizes[field.oscillators])]:
            free = _null_vectors(windings.T)  # the cycles round which no phase winds
            if len(free) and _null_vectors(windings)[:, j].any():
                own = np.abs(self._signals[j]) * (self._k @ free.T).any(axis=1)
                second, first = np.argsort(own)[-2:]
                if own[first] > DOMINANT * own[second]:
                    windings[j] = self._k[first]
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
        """The wave vector k of lowest order whose phase k·θ does not wind, or None if all of them wind."""
        moving = self._field.moving
        waves = _null_vectors((self._windings if windings is None else windings)[moving])
        return mode_set(waves @ np.eye(self._field.dofs, dtype=np.int64)[moving])[1] if len(waves) else None

    def island(self, regular: Labelled | None) -> Labelled | None:
        """The fit as a torus in an island, given the torus that the method `regular` returned.

        Returns None if the windings are independent, so that no phase librates.
        """
        field, fit, windings = self._field, self._fit, self._locked(regular)
        if not len(_null_vectors(windings.T)):
            return None
        # Bring the cycles to a triangular basis. The first phase that winds round a cycle is its leader, and a cycle
        # round which none winds is a libration. Clocks come first in the order, so that they stay clocks.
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
        # Reverse each cycle that would give an oscillator or a libration a negative action.
        signs = np.where(island.oscillates & (_embedded(island, fit, cycles).torus.actions < 0), -1, 1)
        found = _embedded(island, fit, cycles * signs[:, None])
        return found._replace(resonance=self.resonance(windings))

    def _locked(self, regular: Labelled | None) -> np.ndarray:
        """The windings, with the phase that made `regular` uncertain or impossible now locked to the others."""
        field, windings = self._field, self._windings.copy()
        if len(_null_vectors(windings.T)):
            return windings
        if regular and (mixed := _mixed_modes(regular.torus)):
            minor, major = mixed
            windings[minor] = windings[major] * int(np.sign(np.prod(regular.torus.frequencies[[minor, major]])))
        elif regular:
            windings[self._displaced] = 0
        elif len(field.oscillators):
            # A phase that passes near its centre may seem to wind with a libration. Take the oscillator whose lines are
            # the most even, and give it the winding of its strongest line that is locked to the other phases.
            sizes = np.abs(self._signals[field.oscillators])
            j = field.oscillators[(sizes.max(axis=1) / sizes.sum(axis=1)).argmin()]
            locked = ~(self._k @ _null_vectors(np.delete(windings, j, axis=0).T).T).any(axis=1)
            windings[j] = self._k[(np.abs(self._signals[j]) * locked).argmax()] * locked.any()
        return windings


def field_in_modes(field: Field, start: Start | None, fit: Fit) -> Field:
    """The field in the normal modes of `start`.

    A case with no stable equilibrium has no `start`. Each oscillator's pair is then centred on the fitted orbit, and
    scaled so that its coordinate and its momentum have equal amplitudes.
    """
    if start:
        return start.field
    places = field.places
    aspects = np.sqrt(np.divide(*np.split(np.linalg.norm(fit.amplitudes[places], axis=1), 2)))
    aspects = np.where(np.isfinite(aspects) & (aspects > 0), aspects, 1.0)
    return field.about(NormalModes(fit.mean[places], np.diag(np.append(aspects, 1 / aspects)), 0 * aspects))


def is_plainly_regular(torus: Embedding) -> bool:
    """Whether each oscillator's phase winds once along its own angle and no other, and no normal modes are mixed."""
    k, signals = _phase_signals(torus.k[1:], torus.coefficients[:, 1:])
    own = np.eye(len(torus.frequencies))
    winds = all((_winding_numbers(k, signals[j]) == own[j]).all() for j in np.flatnonzero(torus.oscillates))
    return winds and _mixed_modes(torus) is None


def _phase_signals(k: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Fourier series of each pair's X − iY = √(2J) exp(iθ), about its mean.

    It is complex, so it needs both signs of each k. Returns those k (line, angle) and the amplitudes (pair, line).
    """
    x, y = np.split(amplitudes, 2)
    return np.vstack([k, -k]), np.hstack([x - 1j * y, x.conj() - 1j * y.conj()])


# If less than this fraction of a fundamental lies in its own oscillator, a resonance may have mixed two normal modes.
PURE = 0.95
# That can happen only if their frequencies differ by less than this fraction of the larger.
CLOSE_FREQUENCIES = 0.3


def _mixed_modes(torus: Embedding) -> tuple[int, int] | None:
    """The two oscillators of like frequency that are most mixed, the smaller action first. None if all are pure."""
    own = np.flatnonzero(torus.oscillates)
    weights = torus.fundamental_areas()  # (pair, fundamental)
    speeds = np.abs(torus.frequencies[own])
    alike = np.abs(speeds - speeds[:, None]) < CLOSE_FREQUENCIES * np.maximum(speeds, speeds[:, None])
    foreign = np.abs(weights / weights.sum(axis=0)) * alike * (1 - np.eye(len(own)))
    if not foreign.max(initial=0.0) > 1 - PURE:
        return None
    minor, major = sorted(own[list(np.unravel_index(foreign.argmax(), foreign.shape))], key=torus.actions.item)
    return minor, major


# Lines below this fraction of the strongest are left out of a count of windings, which keeps the loops short.
FAINT_LINE = 1e-3
# The median winding of this many parallel loops is taken, since a few of them may pass through zero.
LOOPS = 9
# A loop has this many points for each period of its highest harmonic, so that its phase can be followed between them.
POINTS_PER_PERIOD = 8


def _winding_numbers(k: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """How many times Σ signal exp(ik·Q) goes round zero while each angle Q_j goes through one period."""
    sizes = np.abs(signal)
    if 2 * sizes.max() > sizes.sum():  # a line that outweighs all the others together decides the winding
        return np.asarray(k[sizes.argmax()])
    kept = sizes > FAINT_LINE * sizes.max()
    k, signal = k[kept], signal[kept]
    starts = signal[:, None] * waves_at(k, probe_angles(k.shape[1])[:, :LOOPS].copy())
    windings = []
    for harmonics in k.T:
        loops = np.zeros((POINTS_PER_PERIOD * (1 + np.abs(harmonics).max()), LOOPS), complex)
        np.add.at(loops, harmonics, starts)
        values = np.fft.ifft(loops, axis=0)
        windings.append(round(np.median(np.angle(values / np.roll(values, 1, axis=0)).sum(axis=0)) / (2 * np.pi)))
    return np.array(windings)


def _null_vectors(matrix: np.ndarray) -> np.ndarray:
    """A basis of the integer vectors v with v @ `matrix` = 0."""
    triangle = sublattice(np.hstack([matrix, np.eye(len(matrix), dtype=np.int64)]))[0]
    return np.asarray(triangle[~triangle[:, : matrix.shape[1]].any(axis=1), matrix.shape[1] :])


# The slowest side band is sought only among the harmonics of lines that have this fraction of the greatest strength.
SIGNIFICANT = 0.1


def _with_slow_librations(
    island: Field, fit: Fit, cycles: np.ndarray, leaders: np.ndarray, librations: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """Change the `cycles` so that every torus of an island gives its librations the same meaning.

    A libration's frequency is defined only up to multiples of the leaders' frequencies, so any of its side bands could
    serve. If it is one of the `angles` that librates, and has one dominant side band, that is taken. Otherwise the
    slowest is.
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
    """The fit as a torus in the variables of `field`, with one angle along each of the `cycles`."""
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
        # Each tangent vector changes some mixture of the actions, and has drifted far along the torus. Undo the mixing,
        # and project the drift out, to leave ∂Z/∂J.
        mixtures = np.array([torus.change_of_actions(change) for change in series[1:]])
        normals = np.tensordot(np.linalg.pinv(mixtures), series[1:], 1)
        slides = torus.tangents()
        along, across = (each.reshape(field.dofs, -1).view(float) for each in (np.ascontiguousarray(slides), normals))
        series[1:] = normals - np.tensordot(np.linalg.lstsq(along.T, across.T)[0].T, slides, 1)
    return Labelled(Origin(field, frequencies, torus.actions), torus)
