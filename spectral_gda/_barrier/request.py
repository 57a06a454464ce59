"""What a call of `transmission` asks for, checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._molecules.units import WAVENUMBERS
from spectral_gda._series.normal_form import read_order, read_window
from spectral_gda._text import limits, values

BOLTZMANN = 0.695034800486  # in cm⁻¹ for each kelvin
LIGHT = 2.99792458e10  # in cm/s


@dataclass(frozen=True)
class BarrierRequest:
    """The energies and temperatures at which the answer is wanted. Either array may be empty."""

    energies: np.ndarray
    temperatures: np.ndarray  # as they were given
    kT: np.ndarray  # the same, as energies
    order: int | None
    window: float | None
    threshold: float  # nothing passes below this energy, which is −∞ if none was given

    @property
    def is_empty(self) -> bool:
        return not (len(self.energies) or len(self.kT))

    def without_energies(self) -> BarrierRequest:
        return replace(self, energies=np.zeros(0))


def read_request(
    case: Case, energies: Any, temperatures: Any, order: Any, window: Any, threshold: Any
) -> BarrierRequest:
    """The request that these arguments of `transmission` make."""
    energies = np.array([values.real(each, "an energy") for each in _entries(energies, "energies")])
    given = np.array([values.positive(each, "a temperature") for each in _entries(temperatures, "temperatures")])
    boltzmann = 1.0
    if case._force_field and len(given):
        if not case.units:
            raise CaseError(
                'temperatures are in kelvin for a force field, so it needs its `units`, "cm-1" or "hartree"'
            )
        boltzmann = BOLTZMANN / WAVENUMBERS[case.units]
    lowest = -np.inf if threshold is None else values.real(threshold, "threshold")
    return BarrierRequest(energies, given, boltzmann * given, read_order(order), read_window(window), lowest)


def _entries(given: Any, name: str) -> list[Any]:
    entries = [] if given is None else values.listed(given)
    if given is not None and not 0 < len(entries) <= limits.TORI:
        raise CaseError(f"{name} must list from 1 to {limits.TORI:,} values, not {len(entries):,}")
    return entries


def named_values(case: Case, request: BarrierRequest, axis: str, flags: np.ndarray) -> str:
    """The flagged energies or temperatures, in words for a message."""
    chosen = np.unique((request.energies if axis == "energy" else request.temperatures)[flags])
    symbol, unit = ("E", case.units) if axis == "energy" else ("T", "K") if case.units else ("kT", None)
    listed = ", ".join(f"{each:.6g}" for each in chosen)
    text = listed if len(chosen) <= 3 else f"{chosen[0]:.6g} to {chosen[-1]:.6g}"
    return f"{symbol} = {text}" + (f" {unit}" if unit else "") + f" ({len(chosen)} values)" * (len(chosen) > 3)


def planck(case: Case) -> float:
    """2πħ, in the case's unit of energy times the unit of time of a rate. For a force field that is the second."""
    return 1 / (LIGHT * WAVENUMBERS[case.units]) if case.units else 2 * np.pi * case.hbar
