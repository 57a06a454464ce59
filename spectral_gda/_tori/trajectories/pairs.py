"""The canonical pairs in which a trajectory is read: the normal modes, if the case has any."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError, NoTorusError
from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._model.system import System
from spectral_gda._tori.field import Field
from spectral_gda._tori.start import Start

# The normal modes depend on the momenta of the angles, and take longer to find than an orbit takes to read. A reading
# needs only their rough directions, so it takes those at momenta that are rounded to so many steps an octave.
STEPS_PER_OCTAVE = 4


@dataclass(frozen=True)
class _Request:
    """Copies of a case make equal requests, so that a worker keeps its answers from one point to the next."""

    model: tuple[Any, ...]
    momenta: tuple[float, ...]
    case: Case = field(compare=False)


def pairs_near(case: Case, point: np.ndarray) -> tuple[Field, Start | None]:
    """The field for the orbit through `point`, and the linear motion whose normal modes it is in.

    If there is no oscillator or no stable equilibrium, these are the case's own pairs and None.
    """
    hamiltonian, dofs = hamiltonian_of(case), len(case.coordinates)
    curved = {variable for pair in hamiltonian.pairs for variable in pair}
    momenta = [
        _rounded(point[dofs + j]) if pair.kind != "oscillator" and dofs + j in curved else 0.0
        for j, pair in enumerate(case.coordinates)
    ]
    return _pairs(_Request((hamiltonian, case.coordinates, case._unperturbed), tuple(momenta), case))


def _rounded(value: float) -> float:
    return value and math.copysign(2 ** (round(STEPS_PER_OCTAVE * math.log2(abs(value))) / STEPS_PER_OCTAVE), value)


@lru_cache(maxsize=256)
def _pairs(request: _Request) -> tuple[Field, Start | None]:
    momenta = np.array(request.momenta)
    start = start_at(request.case, momenta) if request.case._oscillates.any() else None
    return start.field if start else Field(System(request.case, momenta)), start


def start_at(case: Case, momenta: np.ndarray) -> Start | None:
    """The linear motion about the equilibrium at these momenta of the angles, or None if there is no stable one."""
    try:
        return Start(case, momenta)
    except (CaseError, NoTorusError):
        return None
