"""`force_field`, on analytic surfaces and on GFN2-xTB."""

import itertools
import math
import re
import tomllib
import warnings

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.constraints import FixAtoms

import spectral_gda as gda
from tests.molecules.calculators import Analytic, atoms_of, whole_surface, xtb
from tests.molecules.surfaces import HBAR_SQUARED, Triatomic, exact_fundamentals
from tests.molecules.sweep import fundamentals

pytestmark = pytest.mark.filterwarnings("error::spectral_gda.ConvergenceWarning")

BONDS = {"depths": [44000, 44000], "ranges": [2.2, 2.2], "bend": 35000, "coupling": -1000, "softening": 0.2}
WATER = Triatomic([16, 1, 1], [0.96, 0.96], 1.82, **BONDS)
HOD = Triatomic([16, 1, 2], [0.96, 0.96], 1.82, **BONDS)
LINEAR = Triatomic([12, 16, 16], [1.16, 1.16], math.pi, **BONDS)


def table(case):
    return tomllib.loads(case.to_toml())["force_field"]


def distance(positions, i, j):
    return np.sqrt(((positions[i] - positions[j]) ** 2).sum(axis=0))


def diatomic(energy, length=1.0):
    calculator = Analytic(lambda positions: energy(distance(positions, 0, 1)))
    return Atoms("HF", [(0, 0, 0), (0, length, 0)], masses=[1, 19], calculator=calculator)


@pytest.mark.parametrize("length", [0.7, 1.0, 1.6])  # the last is beyond the inflection
@pytest.mark.parametrize("degree", [4, 6])
def test_a_morse_bond(degree, length):
    case = gda.force_field(diatomic(lambda r: 45000 * (1 - np.exp(-2.2 * (r - 0.92))) ** 2, length), degree)
    x = HBAR_SQUARED * 2.2**2 / (2 * 0.95)
    n = np.arange(3)
    spectrum = gda.levels(case, 3)
    np.testing.assert_allclose(spectrum.excitation, 2 * math.sqrt(45000 * x) * n - x * n * (n + 1), atol=0.05)
    assert (spectrum.order, case.units, "intensity" in spectrum) == (degree, "cm-1", False)


@pytest.mark.parametrize("molecule", [WATER, HOD, LINEAR], ids=["water", "HOD", "linear"])
def test_a_sextic_field_gives_the_levels_of_the_whole_surface(molecule):
    spectrum = gda.levels(gda.force_field(atoms_of(molecule), 6, coriolis=False), states="fundamentals")
    exact = exact_fundamentals(*molecule.surface(), size=12)[1][::-1]
    found = fundamentals(spectrum).excitation.values
    errors = [np.abs(each - value).min() for each, value in zip(exact, found, strict=True)]
    assert len(exact) == spectrum.sizes["dof"]
    assert max(errors) < 0.5


def test_the_atoms_are_left_alone_and_the_evaluations_are_announced():
    atoms, reports = atoms_of(WATER), []
    positions, calculator = atoms.get_positions(), atoms.calc
    case = gda.force_field(atoms, progress=lambda stage, done: reports.append((stage, done, calculator.calls)))
    assert (atoms.positions == positions).all()
    assert atoms.calc is calculator
    assert reports[0][1:] == (0, 0)
    assert int(re.search(r"(\d+) evaluations", reports[0][0])[1]) == pytest.approx(calculator.calls, rel=0.15)
    assert reports[-1][1] == 1
    assert gda.load_case(case.to_toml()).to_toml() == case.to_toml()


def test_the_coriolis_terms_of_a_bent_and_a_linear_molecule():
    bent, linear = (table(gda.force_field(atoms_of(molecule))) for molecule in (WATER, LINEAR))
    moments = Atoms("OHH", WATER.positions, masses=WATER.masses).get_moments_of_inertia()[::-1]
    np.testing.assert_allclose(bent["rotational_constants"], HBAR_SQUARED / 2 / moments, rtol=1e-6)
    # A plane molecule's couplings are about its normal, whose moment is the largest, and their squares sum to 1.
    assert {row[0] for row in bent["coriolis"]} == {"x"}
    assert sum(row[3] ** 2 for row in bent["coriolis"]) == pytest.approx(1)
    np.testing.assert_allclose(linear["rotational_constants"], np.array([1, 1, 0]) * HBAR_SQUARED / (64 * 1.16**2))
    assert linear["frequencies"][2] == linear["frequencies"][3]


def test_a_saddle_stays_a_saddle():
    atoms = diatomic(lambda r: 4e5 * ((r - 1) ** 2 - 0.09) ** 2, length=1.04)
    field, frequency = table(gda.force_field(atoms)), math.sqrt(4e5 * 4 * 0.09 * HBAR_SQUARED / 0.95)
    assert field["frequencies"] == [pytest.approx(-frequency)]
    assert field["constants"] == [
        [1, 1, 1, 1, pytest.approx(24 * 4e5 * (HBAR_SQUARED / 0.95 / frequency) ** 2, rel=1e-4)]
    ]


@pytest.mark.parametrize("degree", [4, 6])
def test_noise_is_measured_and_its_effect_is_told(degree):
    quiet = gda.levels(gda.force_field(atoms_of(HOD), degree), states="fundamentals")
    with pytest.warns(gda.ConvergenceWarning, match="noise of.*Tighten") as caught:
        noisy = gda.levels(gda.force_field(atoms_of(HOD, noise=1e-4), degree), states="fundamentals")
    noise, effect = map(float, re.search(r"noise of (\S+) eV.* by about (\S+),", str(caught[0].message)).groups())
    assert noise == pytest.approx(1e-4, rel=0.3)
    assert effect / 10 < np.abs(noisy.excitation - quiet.excitation).max() < 3 * effect


def failing(positions):
    raise RuntimeError("SCF not converged")


def changed(**attributes):
    atoms = atoms_of(WATER)
    for name, value in attributes.items():
        setattr(atoms, name, value)
    return atoms


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        ("water.xyz", "takes an ase.Atoms"),
        (changed(calc=None), "no calculator"),
        (changed(pbc=True), "periodic cell"),
        (changed(constraints=[FixAtoms([0])]), "constraints"),
        (changed(positions=np.zeros((3, 3))), "same place"),
        (Atoms("H", calculator=Analytic(failing)), "two atoms or more"),
        (changed(calc=Analytic(failing)), "failed on the atoms as given.*SCF not converged"),
        (changed(calc=SinglePointCalculator(atoms_of(WATER), forces=np.zeros((3, 3)))), "failed with the atoms up to"),
        (diatomic(lambda r: r * complex("nan+nanj")), "not finite"),
        (diatomic(lambda r: 1e4 / r), "does not relax"),
        (diatomic(lambda r: 0 * r), "does not relax"),
        (changed(calc=Analytic(lambda positions: WATER.energy(positions) + 1e4 * positions[0, 0])), "does not relax"),
    ],
)
def test_refusals(atoms, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.force_field(atoms)


def test_a_degree_that_is_not_offered():
    with pytest.raises(gda.CaseError, match="4 or 6, not 5"):
        gda.force_field(atoms_of(WATER), 5)


def test_water_from_xtb():
    single = np.eye(3, dtype=int)
    states = np.array([*single, *map(sum, itertools.combinations_with_replacement(single, 2))])
    excitations, intensities = whole_surface(xtb("H2O"), states, size=12)
    spectrum = gda.levels(gda.force_field(xtb("H2O"), 6, coriolis=False), states=states[:, ::-1])
    found = spectrum.isel(level=np.abs(spectrum.excitation.values[:, None] - excitations).argmin(axis=0))
    np.testing.assert_allclose(found.excitation[:3], excitations[:3], atol=0.3)
    assert (np.abs(found.excitation - excitations) < np.minimum(found.excitation_error, 1)).all()
    np.testing.assert_allclose(found.intensity, intensities, rtol=0.1)


def test_xtb_at_its_default_accuracy_is_too_noisy():
    with pytest.warns(gda.ConvergenceWarning, match="Lower the calculator's `accuracy`"):
        gda.force_field(xtb("H2O", accuracy=1.0))


@pytest.mark.parametrize(
    ("name", "degree", "sizes", "flagged"),
    [("NH3", 4, [1, 1, 2, 1, 2], [1]), ("NH3", 6, [1, 1, 2, 1, 2], [1]), ("CH4", 4, [1, 3, 2, 1, 3], [])],
)
def test_degenerate_levels_stay_together(name, degree, sizes, flagged):
    case = gda.force_field(xtb(name), degree)
    with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
        spectrum = gda.levels(case, states="fundamentals")
    groups = np.split(spectrum.excitation.values, np.cumsum(sizes)[:-1])
    assert max(map(np.ptp, groups)) < 0.2
    assert np.flatnonzero(~spectrum.converged.values).tolist() == flagged  # the inversion


def test_workers_take_a_calculator_that_cannot_be_pickled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    alone, shared = (gda.levels(gda.force_field(xtb("H2O"), workers=workers), 5) for workers in (None, 2))
    np.testing.assert_allclose(shared.excitation, alone.excitation, atol=0.1)
    np.testing.assert_allclose(shared.intensity, alone.intensity, rtol=0.01)
    assert list(tmp_path.iterdir()) == []


def test_strained_bonds_do_not_send_a_torsion_to_its_saddle():
    atoms = xtb("CH3OH")
    atoms.rattle(0.05, seed=0)
    assert table(gda.force_field(atoms))["frequencies"][-1] == pytest.approx(374, abs=5)
