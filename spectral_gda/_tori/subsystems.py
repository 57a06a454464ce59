"""The subsystems of a Hamiltonian that none of its terms joins."""

from __future__ import annotations

import dataclasses
from functools import lru_cache

from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import terms_of
from spectral_gda._text.expression import Number, add, variables_of


@lru_cache(maxsize=4)
def subsystems(case: Case) -> list[tuple[list[int], Case]]:
    """The places of each group of coordinates that no term joins, with its own case. The first has the constant of H.

    Their tori are found apart. That is cheaper, and a resonance between them, which couples nothing, does no harm.
    """
    owner = {name: j for j, pair in enumerate(case.coordinates) for name in (pair.name, pair.momentum)}
    # The terms of H and of the unperturbed H, each with the degrees of freedom that it names.
    formulas = [
        [({owner[name] for name in variables_of(term)}, term) for term in terms_of(formula)]
        for formula in (case._hamiltonian, case._unperturbed or Number(0.0))
    ]
    groups = [{j} for j in range(len(case.coordinates))]
    for joined, _ in formulas[0] + formulas[1]:
        if len(touched := [group for group in groups if group & joined]) > 1:
            groups = [group for group in groups if not group & joined] + [set().union(*touched)]
    parts = []
    for group in sorted(groups, key=min):
        hamiltonian, unperturbed = (
            add(term for used, term in formula if (used or {0}) <= group) for formula in formulas
        )
        part = dataclasses.replace(
            case,
            coordinates=tuple(case.coordinates[j] for j in sorted(group)),
            _hamiltonian=hamiltonian,
            _unperturbed=case._unperturbed and unperturbed,
        )
        parts.append((sorted(group), part))
    return parts
