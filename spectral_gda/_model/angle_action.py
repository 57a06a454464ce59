"""H as a function of the angles and actions of the normal modes.

The linear map from the normal modes to the user's variables goes on the same tape as H. Each variable is then a sum of
radii √J times functions of the angles, and all that depends on the angles alone is computed on plain numbers, which is
far cheaper than on jets.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from spectral_gda._model.hamiltonian import CACHED_MODELS, Hamiltonian
from spectral_gda._model.normal_modes import NormalModes
from spectral_gda._model.translation import FormulaGraph, RadialPolynomial, as_polynomial
from spectral_gda._numerics.graph import Term
from spectral_gda._numerics.jets import JetAlgebra
from spectral_gda._numerics.tape import ONE, ZERO, Tape

# The coefficients of the monomials are evaluated at this many points at a time. A force field has so many monomials
# that all points at once would take too much memory.
POINTS_PER_BATCH = 2048


@lru_cache(maxsize=CACHED_MODELS)
def angle_action_form(
    hamiltonian: Hamiltonian, frame: NormalModes, harmonic: tuple[bool, ...], *, from_radii: bool
) -> AngleActionForm:
    """The `AngleActionForm` of H, built once for all the tori that have the same normal modes."""
    return AngleActionForm(hamiltonian, frame, harmonic, from_radii=from_radii)


class AngleActionForm:
    """Tapes that give the jet of H, with `harmonic` saying which coordinates are oscillators.

    The plain inputs are X/√J = √2 cos θ for each oscillator, then Y/√J = -√2 sin θ for each, and then the position of
    each other coordinate. The inputs that are jets are the momenta. An oscillator's momentum is its action J, or its
    radius √J if `from_radii`.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, frame: NormalModes, harmonic: tuple[bool, ...], *, from_radii: bool
    ) -> None:
        self._graph = graph = FormulaGraph()
        self._momenta = [graph.input(jet=True, least=0.0 if h and not from_radii else -np.inf) for h in harmonic]
        radii = [p if from_radii else graph.root(p) for p, h in zip(self._momenta, harmonic, strict=True) if h]
        self._rows = [graph.input(jet=False) for _ in range(len(harmonic) + len(radii))]
        # Each oscillator's q or p is its centre plus Σ (matrix entry) × (function of an angle) × (radius).
        modes = []
        for row, centre in zip(frame.matrix.tolist(), frame.centre.tolist(), strict=True):
            parts: list[RadialPolynomial] = [{(): Term(centre)}] if centre else []
            parts += [{(radii[m % len(radii)],): Term(entry, self._rows[m])} for m, entry in enumerate(row) if entry]
            modes.append(graph.sum(parts))
        q, p, positions = iter(modes), iter(modes[len(radii) :]), iter(self._rows[len(modes) :])
        variables = [next(q) if h else as_polynomial(next(positions)) for h in harmonic]
        variables += [next(p) if h else as_polynomial(node) for h, node in zip(harmonic, self._momenta, strict=True)]
        self._polynomial = hamiltonian.translate(graph, variables)
        self._energy = graph.value(self._polynomial)

    def __call__(self, algebra: JetAlgebra, rows: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """The jet (term, point) of H. Jets that are the same at all points may have one column."""
        if jets.shape[2] > 1 or self._separated is None:
            return np.asarray(self._whole(rows, jets, algebra)[0])
        # The jets are the same at all points, so each monomial's jet is found once, and H is a matrix product.
        coefficients, monomials = self._separated
        matrix, out = monomials(rows[:, :1], jets, algebra)[:, :, 0].T, np.empty((algebra.size, rows.shape[1]))
        with np.errstate(all="ignore"):
            for start in range(0, rows.shape[1], POINTS_PER_BATCH):
                part = slice(start, start + POINTS_PER_BATCH)
                np.matmul(matrix, coefficients(rows[:, part])[:, 0], out=out[:, part])
        return out

    @cached_property
    def stages(self) -> tuple[Tape, Tape]:
        """H in two tapes, for use with many momenta at the same angles.

        The first computes all that depends on the angles alone. The second takes its outputs and the jets, and gives H.
        """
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
