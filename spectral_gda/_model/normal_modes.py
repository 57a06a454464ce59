"""The linear motion about an equilibrium, and the canonical map to its normal modes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectral_gda._model.curvature import Curvature
from spectral_gda._model.line_search import ROUNDING
from spectral_gda._numerics.precision import EPSILON

CORRECTIONS = 3  # each squares the error of the modes, which starts at ε times the ratio of their frequencies
COLLISION = 1e-7  # rounding splits two modes that have merged by the root of the machine's precision
EQUAL_FREQUENCIES = 1e-9  # relative; closer ones are mixed at random by rounding, so they are taken as one


@dataclass(frozen=True, eq=False)
class NormalModes:
    """(q, p) = centre + matrix (X, Y), symplectic, with X = √(2J) cos θ and Y = -√(2J) sin θ in each mode."""

    centre: np.ndarray
    matrix: np.ndarray
    frequencies: np.ndarray  # negative for a mode that lowers the energy, as at a Lagrange point
    saddles: tuple[int, ...] = ()  # the places of the pairs that are (ξ, η), with H = frequency × ξη


class LinearMotion:
    """The solutions z(t) = v exp(rate t) about an equilibrium with no flat direction.

    They are found in the variables w in which H = Σ ±w²/2. A slow mode is as round there as a fast one, while in the
    user's variables it may be so thin an ellipse that rounding cannot tell it from a drift.
    """

    def __init__(self, curvature: Curvature) -> None:
        self.count = len(curvature.values) // 2
        roots, self._signs = np.sqrt(np.abs(curvature.values)), np.sign(curvature.values)
        self._units, self._from_w = curvature.units, curvature.axes / roots
        self._to_w = roots[:, None] * curvature.rotation.T / curvature.units
        by_q, by_p = np.hsplit(self._to_w, 2)
        rates, vectors = np.linalg.eig((by_q @ by_p.T - by_p @ by_q.T) * self._signs)
        self.rates, self._vectors = rates.astype(complex), vectors.astype(complex)
        self._energies = self._signs @ np.abs(vectors) ** 2

    @cached_property
    def growing(self) -> np.ndarray:
        """Whether each solution grows or decays. One that does has no energy, so the lesser of the two is rounding."""
        growth = np.abs(self.rates.real / self.rates)
        return np.asarray(growth > np.maximum(np.abs(self._energies), COLLISION))

    def leading_pair(self, solution: int) -> int:
        """The canonical pair that moves most in a solution."""
        return int(np.argmax(np.abs(self._from_w @ self._vectors[:, solution] / self._units))) % self.count

    def normal_modes(self, centre: np.ndarray) -> NormalModes | None:
        """The modes, each in the place of the coordinate that it overlaps most. None if one grows, or two collide."""
        # The frequency has the sign of the energy, which picks one of each conjugate pair.
        chosen = np.flatnonzero(self.rates.imag * self._energies > 0)
        if self.growing.any() or len(chosen) != self.count or np.abs(self._energies).min() < COLLISION:
            return None
        chosen = chosen[np.argsort(self.rates.imag[chosen], kind="stable")]
        frequencies = self.rates.imag[chosen]
        vectors = self._from_w @ self._vectors[:, chosen] * np.sqrt(2 * frequencies / self._energies[chosen])
        for _ in range(CORRECTIONS):
            if (separate := orthonormal(vectors)) is None:
                return None
            frequencies, mixing = self._corrections(separate)
            vectors = separate + np.hstack([separate, separate.conj()]) @ mixing
            if np.abs(mixing).max() < ROUNDING:
                break
        return arranged(centre, frequencies, vectors, self._units)

    def modes_with_saddles(self, centre: np.ndarray) -> NormalModes | None:
        """The modes, of which some grow and decay without turning. None if any spirals, or two collide."""
        rates, vectors, count = self.rates, self._from_w @ self._vectors, self.count
        rising, falling = (np.flatnonzero(self.growing & (sign * rates.real > 0)) for sign in (1, -1))
        rising, falling = rising[np.argsort(rates.real[rising])], falling[np.argsort(-rates.real[falling])]
        turning = np.flatnonzero(~self.growing & (rates.imag * self._energies > 0))
        spirals = np.abs(rates.imag[self.growing]) > COLLISION * np.abs(rates[self.growing])
        if spirals.any() or len(rising) != len(falling) or len(rising) + len(turning) != count:
            return None
        centres = vectors[:, turning] * np.sqrt(2 * rates.imag[turning] / self._energies[turning])
        if len(turning) and (centres := orthonormal(centres)) is None:
            return None
        unstable, stable = ((vectors[:, each].real + vectors[:, each].imag) for each in (rising, falling))
        stable = stable @ np.linalg.inv(unstable[:count].T @ stable[count:] - unstable[count:].T @ stable[:count])
        vectors = np.hstack([centres, unstable + 1j * stable])
        frequencies = np.append(rates.imag[turning], rates.real[rising])
        places = _match(np.append(frequencies[: len(turning)], 1j * frequencies[len(turning) :]), vectors)
        vectors, saddles = vectors[:, places], places >= len(turning)
        # An oscillator's own coordinate is greatest at θ = 0. A saddle's has equal parts of ξ and η, and rises with ξ.
        own = vectors.diagonal()
        with np.errstate(all="ignore"):
            stretch = np.nan_to_num(np.sqrt(np.abs(own.imag / own.real)) * np.sign(own.real), nan=1, posinf=1, neginf=1)
        stretch[stretch == 0] = 1.0
        vectors = np.where(
            saddles, vectors.real * stretch + 1j * vectors.imag / stretch, vectors * np.exp(-1j * np.angle(own))
        )
        return NormalModes(centre, _real_matrix(vectors), frequencies[places], tuple(np.flatnonzero(saddles).tolist()))

    def _corrections(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies of nearly right modes, and how much of each mode and conjugate they lack, to first order.

        An eigensolver gives every mode the rounding of the fastest. This leaves each with only its own.
        """
        basis, signs = np.hstack([vectors, vectors.conj()]), np.repeat([1, -1], self.count)[:, None]
        w = self._to_w @ basis
        energies, actions = (w.conj().T * self._signs) @ w[:, : self.count] / 2, _action_form(basis, vectors)
        frequencies = (energies.diagonal() / actions.diagonal()).real
        gaps = frequencies - signs * np.tile(frequencies, 2)[:, None]
        apart = np.abs(gaps) > COLLISION * np.abs(frequencies)
        return frequencies, signs * (energies - frequencies * actions) / np.where(apart, gaps, np.inf)


def orthonormal(vectors: np.ndarray) -> np.ndarray | None:
    """The nearest modes of unit action whose symplectic products vanish, if there are any.

    Modes of different frequencies are orthogonal already. This symmetric form also separates those of equal ones.
    """
    sizes, axes = np.linalg.eigh(_action_form(vectors, vectors))
    return vectors @ (axes / np.sqrt(sizes)) @ axes.conj().T if sizes.min() > ROUNDING else None


def _action_form(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The symplectic products of complex vectors: 1 for a mode of unit action with itself, and -1 for its conjugate."""
    count = len(left) // 2
    return np.asarray(-0.5j * (left[:count].conj().T @ right[count:] - left[count:].conj().T @ right[:count]))


def arranged(centre: np.ndarray, frequencies: np.ndarray, vectors: np.ndarray, units: np.ndarray) -> NormalModes:
    """The modes z(t) = Re(v √(2J) exp(iωt)), in the order and with the phases of the conventions."""
    places = _match(frequencies, vectors)
    frequencies, vectors = frequencies[places], vectors[:, places]
    lengths = np.sqrt(np.divide(*np.split(units, 2)))  # in these, each coordinate is as stiff as its momentum
    for group in _groups(frequencies):
        # The unitary mixture closest to the coordinates' own axes. For a single mode it sets the phase, so that
        # θ = 0 is where its own coordinate is greatest.
        left, _, right = np.linalg.svd(vectors[np.ix_(group, group)] / lengths[group, None])
        vectors[:, group] = vectors[:, group] @ (left @ right).conj().T
        frequencies[group] = frequencies[group].mean()
    return NormalModes(centre, _real_matrix(vectors), frequencies)


def _real_matrix(vectors: np.ndarray) -> np.ndarray:
    """The columns for X and then for Y, with zeros for what is only rounding."""
    matrix = np.hstack([vectors.real, vectors.imag])
    return np.where(np.abs(matrix) < 4 * EPSILON * np.abs(matrix).max(axis=1, keepdims=True), 0.0, matrix)


def _groups(frequencies: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(frequencies, kind="stable")
    gaps = np.abs(np.diff(frequencies[order])) > EQUAL_FREQUENCIES * np.abs(frequencies[order][1:])
    return np.split(order, np.flatnonzero(gaps) + 1)


def _match(frequencies: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The mode for each coordinate: greatest total overlap, with ties going by rising frequency."""
    count = len(frequencies)
    overlap = (vectors[:count].conj() * vectors[count:]).imag  # each pair's share of the mode's action
    for group in _groups(frequencies):
        overlap[:, group] = overlap[:, group].sum(axis=1, keepdims=True)
    overlap += EQUAL_FREQUENCIES * np.outer(np.arange(count), np.arange(count))
    best = np.argmax(overlap, axis=1)
    if len(set(best)) == count:
        return np.asarray(best)
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(overlap, maximize=True)[1])
