"""`force_field`: relax a molecule, find its normal modes, and fit a field to its calculator's forces."""

from __future__ import annotations

import dataclasses
import sys
import time
import warnings
from typing import Any

import numpy as np

from spectral_gda._errors import CaseError, ConvergenceWarning
from spectral_gda._fitting import constants, geometry
from spectral_gda._fitting.calculator import Atoms, Molecule
from spectral_gda._fitting.modes import MolecularModes, molecular_modes, near_groups
from spectral_gda._fitting.stencil import DEGREES, Stencil, point_count
from spectral_gda._input.case import Case
from spectral_gda._input.loading import load_case
from spectral_gda._molecules.anharmonicity import coriolis_rows
from spectral_gda._numerics.memory import require_memory
from spectral_gda._progress import Progress
from spectral_gda._results.options import Client, SweepOptions
from spectral_gda._text import values
from spectral_gda._text.messages import shown


def force_field(
    atoms: Atoms,
    degree: int = 4,
    *,
    coriolis: bool = True,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: Progress | None = None,
) -> Case:
    """A molecule's anharmonic force field, fitted to the forces of an ASE calculator.

    A copy of the atoms is relaxed to the minimum or the saddle nearby. Noise in the forces that would move a
    fundamental gives a `ConvergenceWarning`.

    Parameters
    ----------
    atoms : ase.Atoms
        A free molecule with a calculator. Its own masses count, and it is left unchanged.
    degree : {4, 6}
        The highest derivative of the potential. 4 gives the levels of VPT2, and 6 better ones.
    coriolis : bool
        Whether to include the Coriolis terms.
    workers : int, optional
        Spread the calculator's work over this many new processes.
    client : dask.distributed.Client or str, optional
        Spread it over a Dask cluster.
    progress : callable, optional
        Called with the name of the stage and the fraction of it that is done. The first call comes before any
        evaluation, and says how many there will be. Without it, a long fit reports on standard error.

    Returns
    -------
    Case
        A truncated force field in cm⁻¹, with the modes by falling frequency, and a dipole if the calculator gives one.

    Raises
    ------
    CaseError
        If the calculator fails, the geometry does not relax, or the atoms are no free molecule.

    Examples
    --------
    >>> import spectral_gda as gda
    >>> from ase import Atoms
    >>> from ase.calculators.morse import MorsePotential
    >>> atoms = Atoms("HF", [(0, 0, 0), (0, 0, 0.9)], calculator=MorsePotential(epsilon=6, r0=0.92, rho0=2))
    >>> gda.levels(gda.force_field(atoms), 3).excitation.values.round().tolist()
    [0.0, 3847.0, 7528.0]
    """
    if (number := values.real(degree, "degree")) not in DEGREES:
        raise CaseError(f"degree must be 4 or 6, not {number:g}")
    if not isinstance(values.native(coriolis), bool):
        raise CaseError(f"coriolis must be True or False, not {shown(coriolis)}")
    degree, molecule = int(number), Molecule(atoms)
    mode_count = geometry.vibrations(molecule.start, molecule.masses).shape[1]
    values.check_degrees_of_freedom(mode_count)
    points = point_count(mode_count, degree)
    require_memory(400.0 * points * mode_count, "Take degree 4, or a smaller molecule.")
    # The two Hessians take 2 and 4 evaluations for each mode, and relaxing takes about ten. Degenerate modes need more
    # points, but are not known yet.
    molecule.expected = geometry.NOISE_POINTS + 6 * mode_count + 10 + points
    options = SweepOptions(workers, client, _SlowReports(molecule) if progress is None else progress)
    options.report(f"about {molecule.expected} evaluations", 0.0)
    with options.cluster() as cluster:
        table = _fitted_table(molecule, degree, bool(coriolis), options, cluster)
    title = f"{molecule.formula} to degree {degree}, from {type(molecule.calculator).__name__}"
    return dataclasses.replace(load_case({"title": title, "force_field": table}), name=molecule.formula)


# Frequencies within this many cm⁻¹ may be those of a degenerate mode that the calculator splits, as a grid of DFT does.
_NEAR_DEGENERATE = 2.0
# They are made equal only within the first of these, plus the second times the noise in eV/Å: that is their own error.
_RESOLUTION, _RESOLUTION_PER_NOISE = 0.01, 1e4
# No calculator is taken to be quieter than this, in eV/Å, which is the rounding of its forces.
_LEAST_NOISE = 1e-14


def _fitted_table(
    molecule: Molecule, degree: int, coriolis: bool, options: SweepOptions, cluster: Any
) -> dict[str, Any]:
    """The [force_field] table. Many geometries at once go to the `cluster`, unless that is None."""

    def gradients(geometries: np.ndarray, stage: str) -> np.ndarray:
        return molecule.samples(geometries, stage, options, cluster)[:, :-3]

    molecule.samples(molecule.start[None], "trying the calculator", options, None, with_dipole=True)
    noise = max(geometry.measure_noise(gradients, molecule.start), _LEAST_NOISE)
    centre = geometry.relax(molecule, gradients, noise, options.report)
    curvature = geometry.hessian(gradients, centre, molecule.masses, noise, precise=True)
    resolution = min(_RESOLUTION + _RESOLUTION_PER_NOISE * noise, _NEAR_DEGENERATE)
    modes = molecular_modes(centre, molecule.masses, curvature, resolution)

    stencil = Stencil(near_groups(modes.frequencies, _NEAR_DEGENERATE), degree)
    steps = constants.step_sizes(modes, degree, noise)
    geometries = centre + (stencil.points() * steps) @ modes.displacements
    stage = f"force constants, {len(geometries)} evaluations"
    samples = molecule.samples(geometries, stage, options, cluster, with_dipole=True)
    _check_stationary(samples[0, :-3], noise)
    fitted = constants.force_constants(stencil, samples[:, :-3], modes, steps, noise)
    _warn_of_noise(molecule, fitted, modes, noise)

    table = {"units": "cm-1", "truncated": True, "frequencies": modes.frequencies}
    table["constants"] = constants.constant_rows(fitted)
    if coriolis:
        table["rotational_constants"] = modes.rotational_constants
        table["coriolis"] = coriolis_rows(modes.zetas, least=1e-5)
    if molecule.has_dipole:
        table["dipole"] = constants.dipole_rows(stencil.derivatives(samples[:, -3:] @ modes.axes), steps, degree - 2)
    return table


# A free molecule feels no net force or torque. A grid of DFT leaves one of up to this many eV/Å.
_STRAY_FORCE = 0.02


def _check_stationary(gradient: np.ndarray, noise: float) -> None:
    """Refuse forces that remain at the relaxed geometry."""
    if (force := abs(gradient).max()) > _STRAY_FORCE + 30 * noise:
        raise CaseError(
            f"the geometry does not relax: a force of {force:.2g} eV/Å remains. Either the calculator pushes or turns "
            "the molecule as a whole, or it gives other forces for the same geometry when it is asked again"
        )


# Errors of the constants that move a fundamental by more than this many cm⁻¹ give a warning.
_NOTABLE_ERROR = 0.5


def _warn_of_noise(
    molecule: Molecule, fitted: dict[int, constants.Constants], modes: MolecularModes, noise: float
) -> None:
    errors, highest = constants.fundamental_errors(fitted, len(modes.frequencies)), fitted[max(fitted)]
    if errors.max() <= _NOTABLE_ERROR:
        return
    settings = getattr(molecule.calculator, "parameters", None) or {}
    remedy = (
        "Lower the calculator's `accuracy`: tblite needs 1e-4 or less."
        if "accuracy" in settings
        else "Tighten the calculator's SCF convergence and its grids, or run a learned potential in double precision."
    )
    warnings.warn(
        f"The calculator's forces have a noise of {noise:.1g} eV/Å. The highest constants are uncertain by up to "
        f"{np.maximum(highest.noise, highest.spread).max():.2g} cm-1, and the fundamental of mode "
        f"{errors.argmax() + 1} by about {errors.max():.2g}, which the levels' errors do not include. {remedy}",
        ConvergenceWarning,
        stacklevel=4,
    )


class _SlowReports:
    """The `Progress` of a caller who gave none. It is silent unless the work promises to be long."""

    SECONDS = 30  # the shortest work that is reported, and the time between two reports
    UNTIMED = 2  # the first evaluations include the start of the calculator and of the workers

    def __init__(self, molecule: Molecule) -> None:
        self._molecule, self._began, self._next = molecule, 0.0, 2.0  # A rate needs a few seconds to be measured.

    def __call__(self, stage: str, fraction: float) -> None:
        done, total = self._molecule.evaluations, self._molecule.expected
        if done <= self.UNTIMED:
            self._began = time.monotonic()
            return
        seconds = time.monotonic() - self._began
        if seconds > self._next and seconds * total / (done - self.UNTIMED) > self.SECONDS:
            self._next = seconds + self.SECONDS
            print(f"force_field: {done} of about {total} evaluations; {stage}, {fraction:.0%}", file=sys.stderr)
