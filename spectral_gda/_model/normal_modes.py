"""The linear motion about an equilibrium, and the canonical map to its normal modes.

This is Williamson's normal form of the Hessian, extended to Hessians that are not positive. A normal mode is held as a
complex vector v over (q, p), with the motion z(t) = Re(v √(2J) exp(iωt)). Arrays of them are (variable, normal mode).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectral_gda._model.curvature import Curvature
from spectral_gda._numerics.precision import EPSILON

# Two normal modes whose frequencies have a smaller relative gap may have merged, as in a Krein collision. Rounding
# splits such a double eigenvalue by about √ε.
COLLISION_GAP = 1e-7
# Frequencies with a smaller relative gap are taken as equal, since rounding mixes their normal modes at random.
EQUAL_FREQUENCIES = 1e-9


@dataclass(frozen=True, eq=False)
class NormalModes:
    """The symplectic map (q, p) = centre + matrix (X, Y), where X = √(2J) cos θ and Y = -√(2J) sin θ."""

    centre: np.ndarray
    matrix: np.ndarray
    frequencies: np.ndarray  # negative for a mode that lowers the energy, as at a Lagrange point
    saddles: tuple[int, ...] = ()  # the places of the pairs that are (ξ, η), with H = frequency × ξη


# The eigenvectors are corrected up to this many times. Each correction squares their error, which starts at ε times the
# ratio of the fastest frequency to the slowest.
CORRECTIONS = 3


class LinearMotion:
    """The solutions z(t) = v exp(rate t) about an equilibrium with no flat direction.

    They are found in the variables w in which H = Σ ±w²/2. A slow normal mode traces a circle there, as a fast one
    does. In the user's variables it may trace so thin an ellipse that rounding cannot tell it from a drift.
    """

    def __init__(self, curvature: Curvature) -> None:
        self.count = len(curvature.values) // 2
        roots, self._signs = np.sqrt(np.abs(curvature.values)), np.sign(curvature.values)
        self._units, self._from_w = curvature.units, curvature.axes / roots
        self._to_w = roots[:, None] * curvature.rotation.T / curvature.units
        # Hamilton's equations are dw/dt = {w, w} ∂H/∂w, with the matrix of Poisson brackets {w, w}.
        by_q, by_p = np.hsplit(self._to_w, 2)
        rates, vectors = np.linalg.eig((by_q @ by_p.T - by_p @ by_q.T) * self._signs)
        self.rates, self._vectors = rates.astype(complex), vectors.astype(complex)
        # The energy of each eigenvector of unit length, between -1 and 1. Its sign is the Krein signature.
        self._energies = self._signs @ np.abs(vectors) ** 2

    @cached_property
    def growing(self) -> np.ndarray:
        """Whether each solution grows or decays.

        In exact arithmetic a solution has either no growth or no energy. The smaller of the two is taken for rounding.
        """
        growth = np.abs(self.rates.real / self.rates)
        return np.asarray(growth > np.maximum(np.abs(self._energies), COLLISION_GAP))

    def leading_pair(self, solution: int) -> int:
        """The canonical pair that moves most in a solution."""
        return int(np.argmax(np.abs(self._from_w @ self._vectors[:, solution] / self._units))) % self.count

    def normal_modes(self, centre: np.ndarray) -> NormalModes | None:
        """The normal modes, each in the place of the coordinate that it overlaps most.

        None if a solution grows, or two collide.
        """
        # The frequency has the sign of the energy, which picks one of each conjugate pair.
        chosen = np.flatnonzero(self.rates.imag * self._energies > 0)
        if self.growing.any() or len(chosen) != self.count or np.abs(self._energies).min() < COLLISION_GAP:
            return None
        chosen = chosen[np.argsort(self.rates.imag[chosen], kind="stable")]
        frequencies = self.rates.imag[chosen]
        vectors = self._from_w @ self._vectors[:, chosen] * np.sqrt(2 * frequencies / self._energies[chosen])
        for _ in range(CORRECTIONS):
            if (separate := orthonormal(vectors)) is None:
                return None
            frequencies, mixing = self._corrections(separate)
            vectors = separate + np.hstack([separate, separate.conj()]) @ mixing
            if np.abs(mixing).max() < 1e-12:  # the next correction would be the square of this, far below rounding
                break
        return arranged(centre, frequencies, vectors, self._units)

    def modes_with_saddles(self, centre: np.ndarray) -> NormalModes | None:
        """The normal modes of a saddle, in which each real pair of rates ±λ becomes a canonical pair (ξ, η).

        None if any solution spirals, or two collide.
        """
        rates, vectors, count = self.rates, self._from_w @ self._vectors, self.count
        rising, falling = (np.flatnonzero(self.growing & (sign * rates.real > 0)) for sign in (1, -1))
        rising, falling = rising[np.argsort(rates.real[rising])], falling[np.argsort(-rates.real[falling])]
        turning = np.flatnonzero(~self.growing & (rates.imag * self._energies > 0))
        spirals = np.abs(rates.imag[self.growing]) > COLLISION_GAP * np.abs(rates[self.growing])
        if spirals.any() or len(rising) != len(falling) or len(rising) + len(turning) != count:
            return None
        centres = vectors[:, turning] * np.sqrt(2 * rates.imag[turning] / self._energies[turning])
        if len(turning) and (centres := orthonormal(centres)) is None:
            return None
        unstable, stable = ((vectors[:, each].real + vectors[:, each].imag) for each in (rising, falling))
        # Scale and mix the stable directions so that each is canonically conjugate to its unstable one.
        stable = stable @ np.linalg.inv(unstable[:count].T @ stable[count:] - unstable[count:].T @ stable[:count])
        vectors = np.hstack([centres, unstable + 1j * stable])
        frequencies = np.append(rates.imag[turning], rates.real[rising])
        places = _match(np.append(frequencies[: len(turning)], 1j * frequencies[len(turning) :]), vectors)
        vectors, saddles = vectors[:, places], places >= len(turning)
        # Fix the freedom that is left. An oscillator's phase is such that its own coordinate is greatest at θ = 0. A
        # saddle's ξ and η are scaled so that its own coordinate has equal parts of both, and rises with ξ.
        own = vectors.diagonal()
        with np.errstate(all="ignore"):
            stretch = np.nan_to_num(np.sqrt(np.abs(own.imag / own.real)) * np.sign(own.real), nan=1, posinf=1, neginf=1)
        stretch[stretch == 0] = 1.0
        vectors = np.where(
            saddles, vectors.real * stretch + 1j * vectors.imag / stretch, vectors * np.exp(-1j * np.angle(own))
        )
        return NormalModes(centre, _real_matrix(vectors), frequencies[places], tuple(np.flatnonzero(saddles).tolist()))

    def _corrections(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Refine nearly right normal modes by first-order perturbation theory.

        An eigensolver gives every normal mode the rounding error of the fastest. After this each has only its own.
        Returns the frequencies, as Rayleigh quotients, and the multiples (2 × count, count) of each vector and of each
        conjugate to add to each vector.
        """
        basis, signs = np.hstack([vectors, vectors.conj()]), np.repeat([1, -1], self.count)[:, None]
        w = self._to_w @ basis
        energies, actions = (w.conj().T * self._signs) @ w[:, : self.count] / 2, _action_form(basis, vectors)
        frequencies = (energies.diagonal() / actions.diagonal()).real
        gaps = frequencies - signs * np.tile(frequencies, 2)[:, None]
        apart = np.abs(gaps) > COLLISION_GAP * np.abs(frequencies)
        return frequencies, signs * (energies - frequencies * actions) / np.where(apart, gaps, np.inf)


def orthonormal(vectors: np.ndarray) -> np.ndarray | None:
    """The nearest vectors of unit action whose symplectic products vanish, or None if there are none.

    This is Löwdin's symmetric orthogonalisation. Normal modes of different frequencies are orthogonal already, and it
    also separates those of equal frequencies.
    """
    sizes, axes = np.linalg.eigh(_action_form(vectors, vectors))
    if not sizes.min() > 1e-12:  # the vectors are dependent to rounding, or one has a negative action
        return None
    return vectors @ (axes / np.sqrt(sizes)) @ axes.conj().T


def _action_form(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The symplectic products of complex vectors: 1 for a mode of unit action with itself, and -1 for its conjugate."""
    count = len(left) // 2
    return np.asarray(-0.5j * (left[:count].conj().T @ right[count:] - left[count:].conj().T @ right[:count]))


def arranged(centre: np.ndarray, frequencies: np.ndarray, vectors: np.ndarray, units: np.ndarray) -> NormalModes:
    """The `NormalModes` of these vectors, in the order and with the phases of the conventions.

    Each takes the place of the coordinate that it overlaps most. `units` are those of `Curvature`.
    """
    places = _match(frequencies, vectors)
    frequencies, vectors = frequencies[places], vectors[:, places]
    lengths = np.sqrt(np.divide(*np.split(units, 2)))  # in these, each coordinate is as stiff as its momentum
    for group in _groups(frequencies):
        # Take the unitary mixture that is closest to the coordinates' own axes (the orthogonal Procrustes problem). For
        # a single normal mode this sets the phase, so that θ = 0 is where its own coordinate is greatest.
        left, _, right = np.linalg.svd(vectors[np.ix_(group, group)] / lengths[group, None])
        vectors[:, group] = vectors[:, group] @ (left @ right).conj().T
        frequencies[group] = frequencies[group].mean()
    return NormalModes(centre, _real_matrix(vectors), frequencies)


def _real_matrix(vectors: np.ndarray) -> np.ndarray:
    """The columns for X and then for Y, with zeros for what is only rounding."""
    matrix = np.hstack([vectors.real, vectors.imag])
    return np.where(np.abs(matrix) < 4 * EPSILON * np.abs(matrix).max(axis=1, keepdims=True), 0.0, matrix)


def _groups(frequencies: np.ndarray) -> list[np.ndarray]:
    """The indices of the frequencies, in groups of equal ones."""
    order = np.argsort(frequencies, kind="stable")
    gaps = np.abs(np.diff(frequencies[order])) > EQUAL_FREQUENCIES * np.abs(frequencies[order][1:])
    return np.split(order, np.flatnonzero(gaps) + 1)


def _match(frequencies: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The normal mode for each coordinate: the assignment of greatest total overlap. Ties go by rising frequency."""
    count = len(frequencies)
    # The overlap (pair, normal mode) is the fraction of a normal mode's action that lies in each canonical pair.
    overlap = (vectors[:count].conj() * vectors[count:]).imag
    for group in _groups(frequencies):
        overlap[:, group] = overlap[:, group].sum(axis=1, keepdims=True)
    overlap += EQUAL_FREQUENCIES * np.outer(np.arange(count), np.arange(count))
    best = np.argmax(overlap, axis=1)
    if len(set(best)) == count:
        return np.asarray(best)
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(overlap, maximize=True)[1])
