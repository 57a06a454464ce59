"""The scattering matrix at any energy, from finite elements on Lobatto's points.

At each point the wave is expanded in the lowest eigenstates of the bound coordinates there, which is Tolstikhin's slow
variable discretisation. Each element's interior is diagonalised once. At a given energy it then leaves a small matrix
between its two ends, and Gaussian elimination joins those into one matrix Z between the ends of the range. With
g = ħv/2 for each channel's velocity v, the waves leave if

    S = −1 − 2i √g (Z − ig)⁻¹ √g.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from spectral_gda._barrier.channels.cross_section import CrossSection, Separated
from spectral_gda._barrier.channels.cuts import ADVICE
from spectral_gda._numerics.memory import require_memory
from spectral_gda._progress import Progress, silent
from spectral_gda._quantum.variational.grids import lobatto

# Two channels are degenerate if their thresholds differ by less than this fraction of the mean spacing.
DEGENERATE = 1e-7
# Energies are taken so many at a time that their matrices have about this many entries.
ENTRIES_AT_ONCE = 1_000_000


class Scattered(NamedTuple):
    """The probabilities (energy, incoming, outgoing) for a wave from the left. They are 0 for a closed channel."""

    reflected: np.ndarray
    transmitted: np.ndarray
    # The phase of det(Z − ig) and of all that was eliminated. It has no jumps of 2π, and rises by π at each resonance.
    phases: np.ndarray


class ElementPlan(NamedTuple):
    edges: np.ndarray
    degree: int  # of the polynomials
    counts: np.ndarray  # the channels of each element
    ceiling: float = -np.inf  # every element has at least as many as lie below this energy far out

    @property
    def work(self) -> float:
        """The cubed sizes of the elements' matrices, summed. A core diagonalises about 4e9 of that in a second."""
        return float(np.sum(((self.degree - 1.0) * self.counts) ** 3))


class _Element(NamedTuple):
    """At the energy E it gives the matrix ends − E weights − couplings† (levels − E)⁻¹ couplings."""

    ends: np.ndarray
    weights: np.ndarray
    levels: np.ndarray
    couplings: np.ndarray
    left: int  # how many of its channels are those of its left end


class _Outlet(NamedTuple):
    """The channels at one end of the range, in which E = threshold + kinetic k²."""

    thresholds: np.ndarray
    kinetic: np.ndarray
    limits: np.ndarray  # the thresholds at infinity


class CoupledChannels:
    """H on the elements of a `plan`. The two values of x in `far` stand for ∓∞."""

    def __init__(self, section: CrossSection, plan: ElementPlan, far: np.ndarray, progress: Progress = silent) -> None:
        edges, degree, halves = plan.edges, plan.degree, np.diff(plan.edges) / 2
        nodes, self._weights, _, self._slopes = lobatto(degree)
        x = np.append((edges[:-1, None] + np.outer(halves, 1 + nodes[:-1])).ravel(), edges[-1])
        self._terms = section.terms(np.append(x, far))
        limits = self._eigenstates(np.array([-2, -1]), section.size)[0]
        counts = np.maximum(plan.counts, (limits < plan.ceiling).sum(axis=1).max())
        most = counts.max()
        require_memory(16.0 * degree * (6 * degree * most**2 + 2 * (counts**2).sum()), ADVICE)
        left, shared = self._outlet(section, np.array([0, -2]), counts[0])
        right, last = self._outlet(section, np.array([len(x) - 1, -1]), counts[-1])
        self._outlets, self._elements = (left, right), []
        for number, (half, count) in enumerate(zip(halves, counts, strict=True)):
            progress(f"{most} channels, degree {degree}", number / len(halves))
            places, is_last = number * degree + np.arange(degree + 1), number == len(halves) - 1
            energies, vectors = self._eigenstates(places[1 : degree + (not is_last)], count)
            states = [shared, *zip(energies, vectors, strict=True), *[last] * is_last]
            self._elements.append(self._element(places, half, states))
            shared = states[-1]

    @property
    def thresholds(self) -> tuple[np.ndarray, np.ndarray]:
        """The channels' energies at −∞ and at +∞."""
        return self._outlets[0].limits, self._outlets[1].limits

    @property
    def openings(self) -> tuple[np.ndarray, np.ndarray]:
        """The channels' energies at the two ends of the range, where this solution has its cusps."""
        return self._outlets[0].thresholds, self._outlets[1].thresholds

    def _across(self, places: np.ndarray, left: int, right: int) -> np.ndarray:
        """The sum (place, function, function) of the terms that have these derivatives by x."""
        size = self._terms[0].matrices.shape[1]
        chosen = (term for term in self._terms if (term.left, term.right) == (left, right))
        return sum(
            (np.tensordot(term.factors[:, places].T, term.matrices, 1) for term in chosen),
            np.zeros((len(places), size, size)),
        )

    def _eigenstates(self, places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        matrices = self._across(places, 0, 0)
        energies, vectors = np.linalg.eigh((matrices + matrices.conj().transpose(0, 2, 1)) / 2)
        return energies[:, :count], vectors[:, :, :count]

    def _outlet(
        self, section: CrossSection, places: np.ndarray, count: int
    ) -> tuple[_Outlet, tuple[np.ndarray, np.ndarray]]:
        """The channels at one end of the range, and its energies and states. `places` are that end and its limit."""
        energies, vectors = self._eigenstates(places, count)
        for group in degenerate_groups(energies[1]):
            if len(group) > 1:
                states = vectors[0][:, group]
                vectors[0][:, group] = states @ np.linalg.eigh((states.conj().T * section.labels()) @ states)[1]
        # With H = a k² + b k + ε in a channel, its threshold is ε − b²/4a.
        a, b = (
            (vectors.conj() * (matrices @ vectors)).sum(axis=1).real
            for matrices in (self._across(places, 1, 1), 1j * self._across(places, 0, 1))
        )
        thresholds = energies - b**2 / (4 * a)
        return _Outlet(thresholds[0], a[0], thresholds[1]), (energies[0], vectors[0])

    def _element(self, places: np.ndarray, half: float, states: list[tuple[np.ndarray, np.ndarray]]) -> _Element:
        """Assemble one element from the energies and `states` at its points, and diagonalise its interior."""
        counts = [len(energies) for energies, _ in states]
        point, vectors = np.repeat(np.arange(len(places)), counts), np.hstack([vectors for _, vectors in states])
        weights, derivatives = half * self._weights, (np.eye(len(places)), self._slopes / half)
        matrix = np.diag(weights[point] * np.concatenate([energies for energies, _ in states]))
        for term in (term for term in self._terms if term.left or term.right):
            matrix = matrix + _along_x(term, places, weights, derivatives, point, vectors)
        matrix = (matrix + matrix.conj().T) / 2
        inner, outer = slice(counts[0], -counts[-1]), np.r_[: counts[0], -counts[-1] : 0]
        scales = weights[point[inner]] ** -0.5
        levels, modes = linalg.eigh(scales[:, None] * matrix[inner, inner] * scales, driver="evd", check_finite=False)
        couplings = modes.conj().T @ (scales[:, None] * matrix[inner, outer])
        return _Element(matrix[np.ix_(outer, outer)], weights[point[outer]], levels, couplings, counts[0])

    def scatter(self, energies: np.ndarray, *, with_phases: bool = False) -> Scattered:
        """The probabilities among as many channels as are open at the highest of the `energies`, on either side."""
        size = max(1, *(int((each < energies.max()).sum()) for each in self.openings))
        reflected, transmitted, phases = *np.zeros((2, len(energies), size, size)), np.zeros(len(energies))
        entries = max(element.couplings.size for element in self._elements)
        for block in np.array_split(
            np.argsort(energies), min(1 + len(energies) * entries // ENTRIES_AT_ONCE, len(energies))
        ):
            probabilities, left, phases[block] = self._probabilities(energies[block], with_phases)
            reflected[block, :left, :left] = probabilities[:, :, :left]
            transmitted[block, :left, : probabilities.shape[2] - left] = probabilities[:, :, left:]
        return Scattered(reflected, transmitted, phases)

    def _probabilities(self, energies: np.ndarray, with_phases: bool) -> tuple[np.ndarray, int, np.ndarray]:
        """|S|² as (energy, incoming, outgoing on either side), the number of channels on the left, and the phases."""
        z, negative = self._joined(energies, with_phases)
        thresholds, kinetic = (np.concatenate(parts) for parts in list(zip(*self._outlets, strict=True))[:2])
        g = np.sqrt(kinetic * (energies[:, None] - thresholds) + 0j)
        z = z + g.imag[:, :, None] * np.eye(len(thresholds))
        is_open = thresholds < energies.max()
        opened, closed = np.flatnonzero(is_open), np.flatnonzero(~is_open)
        pivot, border = z[:, closed[:, None], closed], z[:, closed[:, None], opened]
        z = z[:, opened[:, None], opened] - _adjoint(border) @ np.linalg.solve(pivot, border)
        g, left = g.real[:, opened], int((opened < len(self._outlets[0].thresholds)).sum())
        z = (z + _adjoint(z)) / 2 - 1j * g[:, :, None] * np.eye(len(opened))
        sources = np.eye(len(opened), left) * np.sqrt(g)[:, :, None]
        s = -2j * np.sqrt(g)[:, :, None] * np.linalg.solve(z, sources) - (sources > 0)
        phases = np.zeros(len(energies))
        if with_phases:  # no eigenvalue of z lies above the real axis
            phases = np.pi * (negative + _negatives(pivot)) + np.abs(np.angle(np.linalg.eigvals(z))).sum(axis=1)
        return np.abs(s.transpose(0, 2, 1)) ** 2, left, phases

    def _joined(self, energies: np.ndarray, counted: bool) -> tuple[np.ndarray, np.ndarray]:
        """Z for each energy and, if they are to be `counted`, the negative eigenvalues of what was eliminated."""
        z, outer, negative = np.zeros(0), self._elements[0].left, np.zeros(len(energies))
        for ends, weights, levels, couplings, left in self._elements:
            own = ends - couplings.conj().T @ (couplings / (levels - energies[:, None])[:, :, None])
            own -= energies[:, None, None] * np.diag(weights)
            negative += np.searchsorted(levels, energies)
            if not z.size:
                z = own
                continue
            pivot = z[:, outer:, outer:] + own[:, :left, :left]
            border = np.concatenate([z[:, outer:, :outer], own[:, :left, left:]], axis=2)
            joined = -_adjoint(border) @ np.linalg.solve(pivot, border)
            joined[:, :outer, :outer] += z[:, :outer, :outer]
            joined[:, outer:, outer:] += own[:, left:, left:]
            z = joined
            negative += _negatives(pivot) if counted else 0
        return z, negative


def _along_x(
    term: Separated,
    places: np.ndarray,
    weights: np.ndarray,
    derivatives: tuple[np.ndarray, np.ndarray],
    point: np.ndarray,
    vectors: np.ndarray,
) -> np.ndarray:
    """The matrix in one element of a term that holds p_x. Each of the `vectors` is a state at its `point`."""
    parts = (
        ((derivatives[term.left].T * (weights * factor[places])) @ derivatives[term.right])[np.ix_(point, point)]
        * (vectors.conj().T @ (matrix @ vectors))
        for factor, matrix in zip(term.factors, term.matrices, strict=True)
    )
    return np.asarray(sum(parts))


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().transpose(0, 2, 1)


def _negatives(matrices: np.ndarray) -> np.ndarray:
    return np.asarray((np.linalg.eigvalsh(matrices) < 0).sum(axis=1))


def degenerate_groups(thresholds: np.ndarray) -> list[np.ndarray]:
    """The places of rising `thresholds`, in groups of equal ones."""
    gaps = np.diff(thresholds)
    return np.split(np.arange(len(thresholds)), 1 + np.flatnonzero(gaps > DEGENERATE * gaps.sum() / len(thresholds)))
