"""H as a function of the angles and actions of the normal modes, with the map to them on the same tape as H."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from spectral_gda._model.hamiltonian import KEPT, Hamiltonian
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._model.translation import FormulaGraph, Polynomial, alone
from spectral_gda._numerics.graph import Term
from spectral_gda._numerics.jets import JetAlgebra
from spectral_gda._numerics.tape import ONE, ZERO, Tape

POINTS_A_PRODUCT = 2048  # bounds the memory taken by the coefficients of a force field's many monomials


@lru_cache(maxsize=KEPT)
def angle_action_form(
    hamiltonian: Hamiltonian, frame: NormalModes, harmonic: tuple[bool, ...], *, from_radii: bool
) -> AngleActionForm:
    """The form, built once for all the tori that share a frame."""
    return AngleActionForm(hamiltonian, frame, harmonic, from_radii=from_radii)


class AngleActionForm:
    """Tapes that give the jet of H.

    Their plain inputs are X/√J for each oscillator, then Y/√J for each, then the position of each other coordinate.
    Their jets are the momenta, where an oscillator has its action J, or its radius √J if `from_radii`.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, frame: NormalModes, harmonic: tuple[bool, ...], *, from_radii: bool
    ) -> None:
        self._graph = graph = FormulaGraph()
        self._momenta = [graph.input(jet=True, least=0.0 if h and not from_radii else -np.inf) for h in harmonic]
        radii = [p if from_radii else graph.root(p) for p, h in zip(self._momenta, harmonic, strict=True) if h]
        self._rows = [graph.input(jet=False) for _ in range(len(harmonic) + len(radii))]
        modes = []
        for row, centre in zip(frame.matrix.tolist(), frame.centre.tolist(), strict=True):
            parts: list[Polynomial] = [{(): Term(centre)}] if centre else []
            parts += [{(radii[m % len(radii)],): Term(entry, self._rows[m])} for m, entry in enumerate(row) if entry]
            modes.append(graph.sum(parts))
        q, p, positions = iter(modes), iter(modes[len(radii) :]), iter(self._rows[len(modes) :])
        variables = [next(q) if h else alone(next(positions)) for h in harmonic]
        variables += [next(p) if h else alone(node) for h, node in zip(harmonic, self._momenta, strict=True)]
        self._polynomial = hamiltonian.translate(graph, variables)
        self._energy = graph.value(self._polynomial)

    def __call__(self, algebra: JetAlgebra, rows: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """The jet (term, point) of H. Jets that are the same at all points may have one column."""
        if jets.shape[2] > 1 or self._separated is None:
            return np.asarray(self._whole(rows, jets, algebra)[0])
        coefficients, monomials = self._separated
        matrix, out = monomials(rows[:, :1], jets, algebra)[:, :, 0].T, np.empty((algebra.size, rows.shape[1]))
        with np.errstate(all="ignore"):
            for start in range(0, rows.shape[1], POINTS_A_PRODUCT):
                part = slice(start, start + POINTS_A_PRODUCT)
                np.matmul(matrix, coefficients(rows[:, part])[:, 0], out=out[:, part])
        return out

    @cached_property
    def stages(self) -> tuple[Tape, Tape]:
        """A tape for all that depends on the angles alone, and one from its outputs and the jets to H."""
        graph = self._graph
        operands = {n for node in graph.needed([self._energy]) if graph.is_jet[node] for n in graph.nodes[node][1:4]}
        fixed = sorted(n for n in {self._energy, *operands} - {ZERO, ONE} if not graph.is_jet[n])
        return graph.tape(self._rows, fixed), graph.tape(fixed + self._momenta, [self._energy])

    @cached_property
    def _whole(self) -> Tape:
        return self._graph.tape(self._rows + self._momenta, [self._energy])

    @cached_property
    def _separated(self) -> tuple[Tape, Tape] | None:
        """If H is a sum of functions of the angles times monomials in the radii, a tape for each of the two."""
        graph = self._graph
        coefficients = [graph.node(term) for term in self._polynomial.values()]
        if any(graph.is_jet[node] for node in coefficients):
            return None
        monomials = [graph.value({monomial: Term(1.0)}) for monomial in self._polynomial]
        return graph.tape(self._rows, coefficients), graph.tape(self._momenta, monomials)
