"""The Dataset that holds a spectrum. Its variables are part of the file format."""

from __future__ import annotations

import numpy as np
import xarray as xr

from spectral_gda._errors import CaseError
from spectral_gda._input.case import Case
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._molecules.terms import dipole_comment
from spectral_gda._molecules.units import KM_PER_MOL, WAVENUMBERS
from spectral_gda._quantum.solution import LevelSolution
from spectral_gda._quantum.states import LEAST_WEIGHT, MINOR_WEIGHT
from spectral_gda._quantum.variational.states import BASIS_COLUMNS
from spectral_gda._results.dataset import ResultVariable, build_dataset
from spectral_gda._results.files import PathLike
from spectral_gda._results.storage import as_result
from spectral_gda._text.values import whole

_COLUMNS = {
    "energy": ResultVariable("level", "energy of the level", is_energy=True),
    "excitation": ResultVariable("level", "height above the ground level", is_energy=True),
    "energy_error": ResultVariable("level", "estimated distance from the exact quantum level", is_energy=True),
    "quanta": ResultVariable("level dof", "quanta of the leading basis state"),
    "weight": ResultVariable("level", "weight of the leading basis state"),
    "converged": ResultVariable("level", "whether the level can be trusted"),
    "basis_quanta": ResultVariable("state dof", "quanta of the basis state"),
    "eigenvector_re": ResultVariable("level state", "real part of the amplitude of the basis state"),
    "eigenvector_im": ResultVariable("level state", "imaginary part of the amplitude of the basis state"),
    "harmonic_frequencies": ResultVariable("dof", "frequency of the normal mode", is_energy=True),
    "stop_time": ResultVariable("", "flow time t of the basis"),
    "tolerance": ResultVariable("", "numerical error aimed at", is_energy=True),
    "level": ResultVariable("level", "number of the level, from 0"),
}
# A file may lack these and still be a spectrum: the earliest have none, and `intensity` needs a dipole.
_FURTHER_COLUMNS = {
    "excitation_error": ResultVariable("level", "estimated error of the excitation", is_energy=True),
    "excitation_vpt2": ResultVariable("level", "excitation of the matching level at order 4", is_energy=True),
    "assignment": ResultVariable("level", "leading basis states and their weights"),
    "method": ResultVariable("", "series, tori or variational"),
    "order": ResultVariable("", "highest degree of the series, or 0 for another method"),
    "intensity": ResultVariable("level", "intensity of the band from the ground level"),
    **BASIS_COLUMNS,
}


# The sums and the diagonalisation are taken to put a level off by this many units in its last place.
ROUNDING_ERRORS = 64


def spectrum_dataset(case: Case, solution: LevelSolution) -> xr.Dataset:
    """The spectrum of a solution, with H's constant term and the rounding errors added."""
    levels, offset = solution.levels, hamiltonian_of(case).offset  # the constant term of H, which the flows leave out
    weights, excitation = np.abs(levels.vectors.T) ** 2, levels.energy - levels.energy[0]
    rounding = ROUNDING_ERRORS * np.spacing(np.abs(levels.energy))
    leading = _leading_states(levels.basis, weights)
    saved = weights.max(axis=0) > LEAST_WEIGHT
    values = {
        "energy": levels.energy + offset,
        "excitation": excitation,
        "energy_error": solution.energy_error + rounding + 4 * np.spacing(abs(offset)),
        "quanta": levels.basis[leading],
        "weight": weights[np.arange(len(leading)), leading],
        "converged": solution.converged,
        "basis_quanta": levels.basis[saved],
        "eigenvector_re": levels.vectors[saved].T.real.copy(),
        "eigenvector_im": levels.vectors[saved].T.imag.copy(),
        "harmonic_frequencies": solution.modes.frequencies,
        "stop_time": solution.stop_time,
        "tolerance": solution.tolerance,
        "level": np.arange(len(leading)),
        "excitation_error": np.append(0.0, (solution.excitation_error + rounding)[1:]),
        "assignment": np.array([_assignment(levels.basis, row) for row in weights]),
        "method": solution.method,
        "order": solution.order,
    }
    values |= solution.own_basis
    if solution.excitation_vpt2 is not None:
        values["excitation_vpt2"] = solution.excitation_vpt2
    if case._dipole:
        values["intensity"] = (
            excitation * solution.moments() * (KM_PER_MOL * WAVENUMBERS[case.units] if case.units else 1)
        )
    columns = _COLUMNS | {name: column for name, column in _FURTHER_COLUMNS.items() if name in values}
    spectrum = build_dataset("spectrum", case, columns, values)
    if case._dipole and case.units:
        spectrum["intensity"].attrs["units"] = "km/mol"
        if comment := dipole_comment(case._definition["force_field"]):
            spectrum["intensity"].attrs["comment"] = comment
    return spectrum


def state_name(quanta: np.ndarray) -> str:
    """As spectroscopists write it: v2+2v6 has one quantum in the second mode and two in the sixth."""
    return "+".join(f"{n if n > 1 else ''}v{j}" for j, n in enumerate(quanta.tolist(), start=1) if n) or "ground"


# An assignment names up to this many states, of at least this weight. More would not fit in a row of the table.
STATES_NAMED, NAMED_WEIGHT = 4, 0.05


def _assignment(basis: np.ndarray, weights: np.ndarray) -> str:
    """Such as "v5 (0.63), v2+v6 (0.37)". The weights are rounded, so that rounding errors do not order equal ones."""
    heaviest = np.argsort(-weights.round(6), kind="stable")[:STATES_NAMED]
    heaviest = heaviest[weights[heaviest] >= min(NAMED_WEIGHT, weights.max())]
    return ", ".join(f"{state_name(basis[state])} ({weights[state]:.2f})" for state in heaviest)


def _leading_states(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The heaviest state of each level. Levels that a symmetry gives the same two heaviest states get one each."""
    leading: list[int] = []
    for row in weights:
        heaviest = np.flatnonzero(row >= row.max() * (1 - MINOR_WEIGHT))
        tied = sorted(heaviest, key=lambda state: (-basis[state]).tolist())
        leading.append(int(next((state for state in tied if state not in leading), tied[0])))
    return np.array(leading)


def as_spectrum(spectrum: xr.Dataset | PathLike) -> xr.Dataset:
    """A spectrum, from its Dataset or its file."""
    spectrum = as_result(spectrum)
    if (content := spectrum.attrs["content"]) != "spectrum":
        raise CaseError(f"expected a spectrum, such as `levels` returns, not a {content!r} result")
    if missing := [name for name in _COLUMNS if name not in spectrum.variables]:
        raise CaseError(f"this spectrum has lost its variable {missing[0]!r}")
    return spectrum


def one_level(spectrum: xr.Dataset, level: int) -> xr.Dataset:
    """The level with this number, which need not be its place: the spectrum may be a selection."""
    numbers = np.atleast_1d(spectrum["level"].values)
    level = whole(level, "level", least=int(numbers.min(initial=0)), most=int(numbers.max(initial=0)))
    if level not in numbers:
        raise CaseError(f"this spectrum does not hold level {level}")
    return spectrum.sel(level=level) if "level" in spectrum.dims else spectrum
