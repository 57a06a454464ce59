"""The range of x over which the channels are solved, and its finite elements."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from spectral_gda._barrier.landscape import BarrierLandscape
from spectral_gda._errors import CaseError

# H is followed along x at this many points of the phase space that the waves reach.
PROBES = 8
# An element spans at most this phase or decay. Polynomials of degree 10 then err by 5e-8, and of degree 12 by 4e-11.
ELEMENT_PHASE = 8.0
# On an element, H is fitted by this many Legendre terms.
TERMS = 13
_NODES = legendre.leggauss(TERMS)[0]
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, TERMS - 1)).T
MOST_ELEMENTS = 20_000


class Mesher:
    """Lays elements for waves with energies from `bottom` to `top`. `widths` are those of the bound coordinates."""

    def __init__(self, landscape: BarrierLandscape, widths: np.ndarray, bottom: float, top: float) -> None:
        self._landscape, (self._samples, self._stations) = landscape, landscape.survey
        (points, floors), hbar, dofs = landscape.valley, landscape.case.hbar, landscape.dofs
        masses = landscape.inverse_masses(points)
        self._kinetic = hbar**2 * masses[landscape.axis] / 2  # ħ²/2m at each station
        zero_point = hbar**2 / 2 * (masses[landscape.bound] / widths**2).sum(axis=0)
        self._waves = np.sqrt(np.maximum(top - floors, floors + zero_point - bottom).clip(0.0) / self._kinetic)
        stations, units = np.linspace(0, len(floors) - 1, PROBES).astype(int), np.zeros((2 * dofs, PROBES))
        units[landscape.bound], units[dofs:][landscape.bound] = widths[:, stations], hbar / widths[:, stations]
        units[dofs + landscape.axis] = hbar * self._waves.max()
        probes = points[:, stations] + units * np.random.default_rng(0).uniform(-1.5, 1.5, units.shape)
        probes[landscape.axis] = 0.0
        values = landscape.line(probes, landscape.axis, self._samples)
        is_usable = np.isfinite(values).all(axis=1)
        self._probes, self._values = probes[:, is_usable], values[is_usable]

    def ends(self, gap: float, amplitude: float) -> tuple[float, float]:
        """The range beyond which H reflects less than this `amplitude` of a wave whose kinetic energy is `gap`.

        The waves leave in the channels of the ends themselves, so a tail reflects only by its slope V', with the
        amplitude V' / 8kE. Twice that is counted.
        """
        ends, rounding = [], 1e-14 * np.abs(self._values[:, [0, -1]]).max(initial=0.0)
        for side, inwards in ((0, 1), (-1, -1)):
            x, values = self._samples[::inwards], self._values[:, ::inwards]
            length = np.sqrt(self._kinetic[side] / gap) / 4
            changes = np.abs(np.diff(values, axis=1)) * np.minimum(length / np.abs(np.diff(x)), 1e3)
            changes = np.minimum(changes, np.abs(values - values[:, :1])[:, 1:])
            reflects = np.flatnonzero(changes.max(axis=0, initial=0.0) > max(amplitude * gap, rounding))
            ends.append(x[max(reflects[0], 1)] if len(reflects) else self._stations[side + inwards])
        return min(ends), max(ends)

    def edges(self, low: float, high: float, misfit: float) -> np.ndarray:
        """The edges of elements that hold about a wavelength at most, and on which H is smooth.

        The `misfit` that a polynomial may leave is in units of the energy that would change the wave's phase by 1.
        """
        edges = self._smooth_edges(low, high, misfit)
        pieces = np.ceil(np.diff(edges) * self._greatest(self._waves, edges) / ELEMENT_PHASE).clip(1)
        if pieces.sum() > MOST_ELEMENTS:
            raise CaseError(
                f"The waves would need {pieces.sum():.3g} finite elements, from {self._landscape.name} = {low:.3g} to "
                f'{high:.3g}. Take method = "series", or a potential that settles sooner.'
            )
        counts = np.append(0, np.cumsum(pieces))
        return np.asarray(np.interp(np.arange(counts[-1] + 1), counts, edges))

    def couplings(self, edges: np.ndarray) -> np.ndarray:
        """For each element, the energy by which the bound coordinates' H differs from that at the nearer limit.

        It is the greatest such energy from that limit up to the element, so that it never dips.
        """
        x, sides = np.union1d(self._samples, edges), []
        values = self._landscape.line(self._probes, self._landscape.axis, x)
        for side, inwards in ((0, 1), (-1, -1)):
            spreads = np.ptp(values - values[:, [side]], axis=0)
            sides.append(np.maximum.accumulate(spreads[::inwards])[::inwards][np.searchsorted(x, edges)])
        return np.asarray(np.minimum(sides[0][1:], sides[1][:-1]))

    def _greatest(self, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The greatest value on each element, from the `values` at the stations in it and next to it."""
        first = (np.searchsorted(self._stations, edges[:-1], side="right") - 1).clip(0)
        last = np.searchsorted(self._stations, edges[1:])
        return np.array([values[i : j + 1].max() for i, j in zip(first, last, strict=True)])

    def _smooth_edges(self, low: float, high: float, allowed: float) -> np.ndarray:
        """Halve elements until a polynomial fits H on each, both at its own nodes and at the survey's samples."""
        landscape, edges = self._landscape, np.array([low, high])
        is_inside = (self._samples > low) & (self._samples < high)
        samples, known = self._samples[is_inside], self._values[:, is_inside]
        for _ in range(60):
            middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
            nodes = middles[:, None] + lengths[:, None] / 2 * _NODES
            with np.errstate(invalid="ignore"):
                series = (
                    landscape.line(self._probes, landscape.axis, nodes.ravel()).reshape(-1, *nodes.shape) @ _TO_SERIES
                )
                misfits = np.abs(series[..., -2:]).max(axis=(0, 2), initial=0.0)
                home = np.searchsorted(edges, samples) - 1
                local = legendre.legvander(2 * (samples - middles[home]) / lengths[home], TERMS - 1)
                gaps = np.abs((series[:, home] * local).sum(axis=2) - known).max(axis=0, initial=0.0)
                np.maximum.at(misfits, home, gaps)
            units = self._kinetic.min() * (1 / lengths + self._greatest(self._waves, edges)) / lengths
            if not (is_rough := ~(misfits <= allowed * units)).any():
                return edges
            if len(edges := np.union1d(edges, middles[is_rough])) > MOST_ELEMENTS:
                break
        raise CaseError(
            f"H is singular, or too rough for finite elements, at {landscape.name} = {middles[is_rough][0]:.6g}."
        )
