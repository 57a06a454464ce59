"""Force fields, inline and as text tables."""

import random
import re

import pytest

import spectral_gda as gda

ROWS = [[2, 1, 1, -1813.7967], [3, 3, 3, 258.71], [2, 2, 1, 1, 1763.5]]


def molecule(constants, **more):
    return gda.load_case({"force_field": {"units": "cm-1", "frequencies": [30, 20, 10], "constants": constants} | more})


def coefficients(case):
    """The coefficients of H up to order 4, by wave vector and powers. The wide window keeps them all."""
    terms = gda.normal_form(case, order=4, window=1000).terms
    keys = zip(map(tuple, terms["k"].values.tolist()), map(tuple, terms["powers"].values.tolist()), strict=True)
    return dict(zip(keys, (terms["H_re"] + 1j * terms["H_im"]).values, strict=True))


def test_the_hamiltonian_is_the_taylor_series():
    harmonic = "15*p1^2 + 15*q1^2 + 10*p2^2 + 10*q2^2 + 5*p3^2 + 5*q3^2"
    typed = {
        "hamiltonian": f"{harmonic} - 1813.7967*q1^2*q2/2 + 258.71*q3^3/6 + 1763.5*q1^2*q2^2/4",
        "coordinates": {"q1": "p1", "q2": "p2", "q3": "p3"},
    }
    case, expected = molecule(ROWS), gda.load_case(typed)
    assert coefficients(case) == pytest.approx(coefficients(expected), rel=1e-14)
    assert (case.coordinates, case.units, case.hbar) == (expected.coordinates, "cm-1", 1)


def test_a_derivative_given_twice_counts_once_or_is_refused():
    assert coefficients(molecule([*ROWS, [1, 2, 1, -1813.7967]])) == coefficients(molecule(ROWS))
    with pytest.raises(gda.CaseError, match=r"modes 2 1 1 is given twice.*row 1.*row 4"):
        molecule([*ROWS, [1, 1, 2, -1513.8]])
    with pytest.raises(gda.CaseError, match="given twice"):
        molecule([*ROWS, [2, 1, 1, -1813.8]])


def test_two_finite_differences_of_one_derivative_are_averaged():
    averaged = molecule([*ROWS[:2], [2, 2, 1, 1, 1760.5], [1, 1, 2, 2, 1766.5]])
    assert coefficients(averaged) == coefficients(molecule(ROWS))


@pytest.mark.parametrize(("typed", "units"), [("Hartree", "hartree"), ("cm⁻¹", "cm-1"), ("CM^-1", "cm-1")])
def test_units(typed, units):
    assert molecule(ROWS, units=typed).units == units


@pytest.mark.parametrize(
    "table",
    [
        "2 1 1 -1813.7967\n3 3 3 258.71\n2 2 1 1 1763.5\n",
        "Water 2024\ni j k l phi\n-----\n\n2 1 1 −1813.7967 ! big\n3 3 3 258.71\n4th order (cm-1)\n2 2 1 1 1763.5",
        "i,j,k,l,phi\r\n2,1,1,,-1813.7967\r\n3,3,3,,258.71\r\n,,,,\r\n2,2,1,1,1763.5\r\n",
        "sep=;\n2;1;1;-1813,7967\n3;3;3;258,710\n2;2;1;1;1.763,5\n",
        "2;1;1;-1 813,7967\n3;3;3;258,71\n2;2;1;1;1\xa0763,5\n",
        "2\t1\t1\t-1813,7967\n3\t3\t3\t258,71\n2\t2\t1\t1\t1763,5\n",
        "2\t1\t1\t-1,813.7967\n3\t3\t3\t258.71\n2\t2\t1\t1\t1,763.5\n",
        '2,1,1,"-1813,7967"\n"3","3","3","258,71"\n2,2,1,1,"1,763.5"\n',
        "modes,phi\n2 1 1,-1813.7967\n3 3 3,258.71\n2 2 1 1,1763.5\n",
        "2, 1, 1, -1.8137967D+03\n3.0, 3.0, 3.0, 0.25871d3\n[2, 2, 1, 1, +1763.5],\n",
        "| modes | φ |\n|---|---|\n| 2 1 1 | -1813.7967 |\n| 3 3 3 | 258.71 |\n| 1 1 2 2 | 1763.5 |\n",
    ],
    ids=range(11),
)
def test_tables_as_people_save_them(tmp_path, table):
    (tmp_path / "field.txt").write_bytes(table.encode("utf-16"))
    (tmp_path / "case.toml").write_text('[force_field]\nfrequencies = [30, 20, 10]\nconstants = "field.txt"\n')
    case = gda.load_case(tmp_path / "case.toml")
    assert coefficients(case) == coefficients(molecule(ROWS)) == coefficients(molecule(tmp_path / "field.txt"))
    (tmp_path / "field.txt").unlink()
    assert coefficients(gda.load_case(case.to_toml())) == coefficients(case)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("2 1 1 -1,813\n", "line 1: the mark in -1,813"),
        ("2;1;1;-1.813\n3;3;3;258,71\n", "line 1: the mark in -1.813"),
        ("3 3 3,258.71\n", "line 1: the comma"),
        ("2,1,1,-1813,79\n", "line 1: a mode number"),
        ("2 1 1 (1813.8)\n", "'(1813.8)' is not a number"),
        ("2 l 1 -1813.8\n3 3 3 258.7\n", "line 1: 'l' is not a number"),
        ("3 3 3 258.7\n2 1 1 NaN\n", "line 2: 'NaN' is not a number"),
        ("3 3 3 258.7\n2 1 1\n", "line 2 seems to have no value"),
        ("3,3,3,,258.7\n2,2,1,1,\n", "line 2 seems to have no value"),
        ("2 2 1 1\n3 3 3 3\n", "line 1 seems to have no value"),
        ("0 1 1 5.5\n", "from 1 to 3, not 0"),
        ("3 3 3 1D999\n", "finite"),
        ("i j k phi\n", "no force constants"),
    ],
)
def test_a_doubtful_table_is_refused(table, cause):
    with pytest.raises(gda.CaseError, match=re.escape(cause)):
        molecule(table)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frequencies": [1, 0, 1]}, "frequencies must be positive"),
        ({"truncated": "yes"}, "true or false"),
        ({"frozen": [4]}, "from 1 to 3, not 4"),
        ({"units": "eV"}, "cm-1, hartree"),
        ({"constants": [[4, 1, 1, 2.0]]}, "from 1 to 3, not 4"),
        ({"constants": [2.0]}, "row 1 must be"),
        ({"constants": "nowhere.txt"}, "cannot read nowhere.txt"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(gda.CaseError, match=cause):
        molecule(**{"constants": ROWS} | changes)


def test_a_force_field_fixes_hbar_and_the_coordinates():
    with pytest.raises(gda.CaseError, match="hbar is 1"):
        molecule(ROWS).replace(hbar=0.5)
    with pytest.raises(gda.CaseError, match="one or the other"):
        gda.load_case({"hamiltonian": "q1", "force_field": {"frequencies": [1]}})


def test_a_frozen_mode_keeps_only_its_harmonic_term():
    rotation = {"rotational_constants": [3, 2, 1]}
    frozen = molecule(ROWS, frozen=[3], coriolis=[["x", 1, 2, 0.5], ["x", 1, 3, 0.5]], **rotation)
    expected = molecule([ROWS[0], ROWS[2]], coriolis=[["x", 1, 2, 0.5]], **rotation)
    assert coefficients(frozen) == coefficients(gda.load_case(frozen.to_toml())) == coefficients(expected)
    assert coefficients(molecule(ROWS, frozen=3).replace(frozen=None)) == coefficients(molecule(ROWS))
    with pytest.raises(gda.CaseError, match="applies to a force field"):
        gda.load_case("quartic").replace(frozen=[1])


def test_a_negative_frequency_is_a_barrier():
    field = {"frequencies": [30, -20], "constants": [[2, 2, 1, 6.0]], "rotational_constants": [3, 0, 0]}
    typed = {
        "hamiltonian": "15*(p1^2 + q1^2) + 10*(p2^2 - q2^2) + 3*q1*q2^2 + (2*q1*p2 - 3*q2*p1)^2 / 2 - 1.5",
        "coordinates": {"q1": "p1", "q2": "p2"},
    }
    case = gda.load_case({"force_field": field | {"coriolis": [["x", 1, 2, 1.0]]}})
    assert coefficients(case) == pytest.approx(coefficients(gda.load_case(typed)))


def test_fuzz_raises_only_case_errors():
    rng, loaded = random.Random(5), 0
    pieces = ["1 ", "2 ", "3,", "1;", "2\t", "1.5", "000", *"12 ,;.\t\n\"'-D#|[x²٣\xa0"]
    for _ in range(10_000):
        try:
            molecule("".join(rng.choices(pieces, k=rng.randint(1, 9))) + "\n")
        except gda.CaseError:
            continue
        loaded += 1
    assert loaded > 100
