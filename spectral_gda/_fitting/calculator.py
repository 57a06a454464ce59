"""Asking an ASE calculator for forces and dipoles, here or on workers. Lengths are in Å, and energies in eV.

ASE itself is never imported: whoever has a molecule to pass has imported it already.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np

from spectral_gda._errors import CaseError
from spectral_gda._results.options import SweepOptions
from spectral_gda._results.queue import COLD, Job, JobQueue
from spectral_gda._text.messages import SENTENCE_WIDTH, shown


class Atoms(Protocol):
    """An `ase.Atoms`, named here so that type checkers need no ASE."""

    def get_masses(self) -> np.ndarray: ...


class Molecule:
    """A copy of the user's atoms with their calculator. A geometry is a flat array of the 3n Cartesian positions.

    A *sample* is what the calculator gives for a geometry: the 3n components of the energy's gradient, and then the
    three of the dipole in e Å, which are zero if it has none.
    """

    def __init__(self, atoms: Any) -> None:
        _check(atoms)
        self._atoms, self.calculator = atoms.copy(), atoms.calc
        self.start = np.array(atoms.get_positions(), float).ravel()
        self.masses = np.array(atoms.get_masses(), float)
        self.formula: str = atoms.get_chemical_formula()
        self.has_dipole = "dipole" in getattr(atoms.calc, "implemented_properties", ())
        self.evaluations = 0
        self.expected = 0  # the evaluations in all, as far as they are foreseen

    def gradient(self, geometry: np.ndarray) -> np.ndarray:
        self.evaluations += 1
        return self._sample(geometry, with_dipole=False)[:-3]

    def samples(
        self, geometries: np.ndarray, stage: str, options: SweepOptions, client: Any, *, with_dipole: bool = False
    ) -> np.ndarray:
        """The samples (geometry, component), taken on the workers of `client` unless that is None."""
        samples = np.empty((len(geometries), len(self.start) + 3))
        self.expected = max(self.expected, self.evaluations + len(geometries))
        options.report(stage, 0.0)
        if client is None:
            found: Iterator[tuple[int, Any]] = enumerate(self._sample(each, with_dipole) for each in geometries)
        else:
            found = self._distributed(geometries, client, with_dipole)
        for done, (number, sample) in enumerate(found, start=1):
            if sample is None:
                raise CaseError(f"the calculator {type(self.calculator).__name__} killed every worker that ran it")
            if isinstance(sample, CaseError):
                raise sample
            samples[number] = sample
            self.evaluations += 1
            options.report(stage, done / len(geometries))
        return samples

    def _sample(self, geometry: np.ndarray, with_dipole: bool) -> np.ndarray:
        atoms, dipole = self._atoms, np.zeros(3)
        atoms.positions, atoms.calc = geometry.reshape(-1, 3), self.calculator
        moved = np.linalg.norm((geometry - self.start).reshape(-1, 3), axis=1).max()
        place = f"with the atoms up to {moved:.2g} Å from where they were given" if moved else "on the atoms as given"
        name = type(self.calculator).__name__
        try:
            gradient = -np.array(atoms.get_forces(), float).reshape(geometry.shape)
            if with_dipole and self.has_dipole:
                try:
                    dipole = np.array(atoms.get_dipole_moment(), float).reshape(3)
                except NotImplementedError:  # It lists the dipole, but gives none with these settings.
                    self.has_dipole = False
        except Exception as error:  # A calculator is another program, and may raise anything.
            reason = f"{type(error).__name__}: {error}"[:SENTENCE_WIDTH]
            raise CaseError(f"the calculator {name} failed {place} ({reason})") from error
        if not np.isfinite(sample := np.append(gradient, dipole)).all():
            raise CaseError(f"the calculator {name} gave forces or a dipole that are not finite, {place}")
        return sample

    def _distributed(self, geometries: np.ndarray, client: Any, with_dipole: bool) -> Iterator[tuple[int, Any]]:
        from spectral_gda._results.cluster import distribute  # This imports Dask, which is slow and optional.

        count = len(geometries)
        waiting = JobQueue(geometries, np.full(count, COLD), np.zeros(count, bool), lambda _: None)
        return distribute(client, partial(Molecule._on_worker, self._portable(), with_dipole), waiting, lost=None)

    def _on_worker(self, with_dipole: bool, job: Job) -> np.ndarray | CaseError:
        try:
            with _own_folder(self.calculator):
                return self._sample(job.point, with_dipole)
        except CaseError as error:
            return error

    def _portable(self) -> Molecule:
        """A copy that can be pickled. A calculator that holds a library's objects is made anew from its parameters."""
        import cloudpickle

        atoms = self._atoms.copy()
        for make in (lambda: self.calculator, lambda: type(self.calculator)(**self.calculator.parameters)):
            try:
                atoms.calc = cloudpickle.loads(cloudpickle.dumps(make()))
            except Exception:  # Pickling and the constructor may raise anything.
                continue
            copy = Molecule(atoms)
            copy.start, copy.has_dipole = self.start, self.has_dipole
            return copy
        raise CaseError(
            f"the calculator {type(self.calculator).__name__} can neither be pickled nor made anew from its "
            "parameters, so it cannot go to workers. Leave `workers` and `client` out"
        )


@contextmanager
def _own_folder(calculator: Any) -> Iterator[None]:
    """Keep a calculator's files apart from those of other processes. A folder that stays empty is removed."""
    shared = getattr(calculator, "directory", None)
    if shared is None:
        yield
        return
    own = type(shared)(os.path.join(shared, f"worker-{os.getpid()}"))
    with suppress(OSError):  # Where nothing can be written, the calculator needs no files.
        os.makedirs(own, exist_ok=True)
        calculator.directory = own
    try:
        yield
    finally:
        calculator.directory = shared
        with suppress(OSError):
            os.rmdir(own)


def _check(atoms: Any) -> None:
    """Refuse what is no free molecule with a calculator."""
    if not all(hasattr(atoms, name) for name in ("get_masses", "get_positions", "calc", "pbc", "constraints")):
        advice = "" if find_spec("ase") else '. ASE is not installed; get it with: pip install "spectral-gda[ase]"'
        raise CaseError(f"force_field takes an ase.Atoms with a calculator, not {shown(atoms)}{advice}")
    if atoms.calc is None:
        raise CaseError("the atoms have no calculator; give them one with atoms.calc = ...")
    if np.any(atoms.pbc):
        raise CaseError(
            "the atoms are in a periodic cell, and force_field is for a free molecule. If they are one, set "
            "atoms.pbc = False"
        )
    if atoms.constraints:
        raise CaseError(
            "the atoms have constraints, and force_field is for a free molecule. Take them off with "
            "atoms.set_constraint(), and list any modes that should stay harmonic under `frozen`"
        )
    if len(atoms) < 2:
        raise CaseError(f"a molecule needs two atoms or more to vibrate, and this has {len(atoms)}")
    masses, positions = atoms.get_masses(), atoms.get_positions()
    if not (np.isfinite(masses).all() and (masses > 0).all() and np.isfinite(positions).all()):
        raise CaseError("the atoms' masses must be positive, and their positions finite")
    if len(np.unique(positions, axis=0)) < len(positions):
        raise CaseError("two of the atoms are at the same place; give them their positions")
