"""Gaussian logs and .mop files, in small imitations of their layouts."""

import gzip
import itertools
import tomllib
import warnings

import numpy as np
import pytest

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("error")

HARMONIC = " Entering Gaussian System, Link 0=g16\n Frequencies --   1000.0000     3000.0000\n"
END = " Normal termination of Gaussian 16\n"
CONSTANTS = {"1 1 1": -900.0, "2 2 1": 120.0, "1 1 1 1": 300.0, "2 2 1 1": -40.0}
ROTATION = "   A(z)   B(y)   C(x)\n Ae=   9.0  A00= 8.9\n Be=   2.0  B00= 1.9\n Ce=   1.5  C00= 1.4\n Ae= 269813.2\n"
BANDS = """ Electric dipole : Fundamental Bands
      1(1)   0.000000D+00   0.300000D-01  -0.400000D-01
      2(1)   0.200000D-01   0.000000D+00   0.000000D+00
 Electric dipole : Overtones
        Integrated intensity (I) in km.mol^-1
      1(1)   3000.000   2900.000     50.00000000     48.00000000
      2(1)   1000.000    990.000     10.00000000     11.00000000
 Overtones
"""


def table(title, rows):
    lines = [f"     {labels}    {value:.5f}   1.00000   0.10000 Symm.Forb." for labels, value in rows.items()]
    count = f" Num. of derivatives larger than  0.371D-04: {len(rows)} over 99"
    return "\n".join([" " + "." * 56, f" :   {title}   :", " :" + "." * 54 + ":", "  I  J  FI", *lines, count, ""])


def job(frequencies=None, constants=CONSTANTS, coriolis=None, after=ROTATION + BANDS):
    text = "  Second-order Perturbative Anharmonic Analysis\n" + table("CORIOLIS COUPLINGS", coriolis or {"x 2 1": 0.5})
    rows = (frequencies or {"1 1": 3000.0, "2 2": 1000.0}) | constants
    for degree, name in enumerate(("QUADRATIC", "CUBIC", "QUARTIC"), start=2):
        own = {labels: value for labels, value in rows.items() if len(labels.split()) == degree}
        text += table(f"{name} FORCE CONSTANTS IN NORMAL MODES", own)
    return text + after


def field_of(case):
    return tomllib.loads(gda.load_case(case).to_toml())["force_field"]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="molecule.log", **options):
        (tmp_path / name).write_text(text, **options)
        return tmp_path / name

    return save


@pytest.mark.parametrize("options", [{}, {"newline": "\r\n"}, {"encoding": "utf-16"}])
@pytest.mark.parametrize("text", [HARMONIC + END + HARMONIC + job() + END, job()])
def test_a_log(saved, text, options):
    field = field_of(saved(text, **options))
    assert field["frequencies"] == [3000, 1000]
    assert field["constants"] == [[*map(int, labels.split()), value] for labels, value in CONSTANTS.items()]
    assert (field["rotational_constants"], field["coriolis"]) == ([1.5, 2, 9], [["x", 1, 2, -0.5]])
    first, second = np.sqrt(2 * np.array([50 / 3000, 10 / 1000]) / 2.5066)
    assert [row[:2] for row in field["dipole"]] == [["x", 2], ["y", 1], ["z", 1]]
    np.testing.assert_allclose([row[2] for row in field["dipole"]], [second, 0.6 * first, -0.8 * first], rtol=1e-4)


def test_a_result_reruns_without_the_log(saved):
    path = saved(job())
    assert "coriolis" not in field_of({"force_field": {"file": path, "coriolis": False}})
    spectrum = gda.levels({"force_field": {"file": path}}, 3)
    path.unlink()
    np.testing.assert_allclose(gda.levels(spectrum.attrs["case"], 3).intensity, spectrum.intensity)
    assert "linear" in spectrum.intensity.comment


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (job({"1 1": 2500.0, "2 2": 900.0}) + job(), "several anharmonic jobs"),
        (job() + job({"1 1": 2500.0, "2 2": 900.0})[:900], "several anharmonic jobs"),
        (job(after=""), "Coriolis terms are left out"),
        (job() + table("GRADIENT IN NORMAL MODES", {"1": 400.0}), "gradient along mode 1"),
    ],
)
def test_doubtful_logs(saved, text, message):
    with pytest.warns(gda.ConvergenceWarning, match=message):
        assert field_of(saved(text))["frequencies"] == [3000, 1000]


def test_a_linear_molecule_keeps_its_degeneracies(saved):
    constants = {"2a 2a 1": 100.0, "2b 2b 1": 100.0, "2a 2a 2a 2a": 60.0, "2b 2b 2b 2b": 60.0, "2a 2a 2b 2b": 35.0}
    after = "  E(harm)  Ba(x)   Ca(y)\n Equilibrium Geometry    0.400000   0.400000\n"
    text = job({"1 1": 2300.0, "2a 2a": 600.0, "2b 2b": 600.0}, constants, {"z 2a 2b": -1.0}, after)
    with pytest.warns(gda.ConvergenceWarning, match="made symmetric"):
        case = gda.load_case(saved(text))
    assert field_of(case)["rotational_constants"] == [0.4, 0.4, 0]
    assert (
        np.diff(gda.levels(case.replace(truncated=False), 6, order=8).energy) < 1e-8
    ).sum() == 2  # ℓ = ±1 and ℓ = ±2


def test_a_symmetric_top_is_told_that_its_splittings_are_artefacts(saved):
    frequencies = {"1 1": 3000.0, "2a 2a": 1500.0, "2b 2b": 1500.0, "3a 3a": 900.0, "3b 3b": 900.0}
    text = job(frequencies, {"1 1 1": -900.0, "1 1 1 1": 300.0}, {"z 2a 2b": 0.3}, ROTATION.replace("1.5", "2.0"))
    with pytest.warns(gda.ConvergenceWarning, match="modes 2 and 3; modes 4 and 5.*artefact"):
        gda.load_case(saved(text))


FREQUENCIES = np.array([3000.0, 2300.0, 1750.0, 1000.0, 310.0])


def log_with_its_x_matrix(axes, title, error=0.0):
    """A log whose ζ are printed about `axes`, and the field that it stands for. The potential gives only x_11."""
    upper = np.triu(np.random.default_rng(1).uniform(-0.5, 0.5, (3, 5, 5)), 1)
    ratios, pairs = FREQUENCIES[:, None] / FREQUENCIES, np.argwhere(upper[0]) + 1
    x = (np.tensordot([1.5, 2.0, 9.0], upper**2, 1) * (ratios + ratios.T)).T
    x[0, 0] = 300 / 16 - 5 * 900**2 / (48 * 3000) if "Coriolis" not in title else 0
    x[4, 1] += error

    def rows(zetas):
        return [[axis, i, j, zeta[i - 1, j - 1]] for axis, zeta in zip("xyz", zetas, strict=True) for i, j in pairs]

    lines = [f" {title} (cm-1)", "     1    2    3    4    5"]
    lines += [f"   {i + 1} " + " ".join(f"{value:.4f}" for value in x[i, : i + 1]) for i in range(5)]
    text = job(
        {f"{i} {i}": frequency for i, frequency in enumerate(FREQUENCIES, 1)},
        {"1 1 1": -900.0, "1 1 1 1": 300.0},
        {f"{axis} {i} {j}": zeta for axis, i, j, zeta in rows(np.tensordot(axes, upper, 1))},
        ROTATION + "\n".join(lines) + "\n\n",
    )
    constants = [[1, 1, 1, -900], [1, 1, 1, 1, 300]]
    field = {"frequencies": FREQUENCIES, "constants": constants, "rotational_constants": [1.5, 2, 9]}
    return text, {"force_field": field | {"coriolis": rows(upper), "truncated": True}}


TITLES = ["X matrix of Anharmonic Constants", "Coriolis contributions to X Matrix"]
TURNED = [[0, 0.6, 0.8], [0, -0.8, 0.6], [1, 0, 0]]


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize("axes", [np.eye(3), np.eye(3)[[2, 0, 1]], TURNED], ids=["as named", "permuted", "turned"])
def test_the_x_matrix_decides_the_coriolis_axes(saved, axes, title):
    text, expected = log_with_its_x_matrix(axes, title)
    found, exact = (gda.levels(case, states="fundamentals", window=0) for case in (saved(text), expected))
    np.testing.assert_allclose(found.energy, exact.energy, atol=2e-3)


@pytest.mark.parametrize("title", TITLES)
def test_a_field_that_disagrees_with_the_x_matrix(saved, title):
    with pytest.warns(gda.ConvergenceWarning, match=r"disagree with its own X matrix: x\(5,2\) is off by 7"):
        gda.load_case(saved(log_with_its_x_matrix(np.eye(3), title, error=7.01)[0]))


def test_a_log_is_truncated_unless_the_case_says_otherwise(saved):
    log, mop = saved(job()), saved(MOP, "molecule.mop")
    assert field_of(log)["truncated"] is True
    assert field_of({"force_field": {"file": log, "truncated": False}})["truncated"] is False
    assert not field_of(mop).get("truncated")
    assert field_of({"force_field": {"file": mop, "truncated": True}})["truncated"] is True


def test_a_transition_state_takes_its_signs_from_the_second_column(saved):
    constants = {"1 1 1": -900.0, "2 2 2": -70.0, "2 2 1 1": -40.0}  # the second column is +1 in every row
    field = field_of(saved(job({"1 1": 3000.0, "2 2": -1000.0}, constants)))
    assert field["frequencies"] == [3000, -1000]
    assert field["constants"] == [[1, 1, 1, -900], [2, 2, 2, 70], [2, 2, 1, 1, 40]]


MOP = "SCALING FREQUENCIES N_FRQS=2\n1.0e-02\n5.0e-03\nDALTON_FOR_MIDAS test\n"
MOP += " 1e-5 1\n 5e-3 1 1\n 2.5e-3 2 2\n -2e-4 1 2 2\n"


def test_a_mop_file(saved):
    field, hartree = field_of(saved(MOP, "molecule.mop", newline="\r\n")), 219474.63
    np.testing.assert_allclose(field["frequencies"], [0.01 * hartree, 0.005 * hartree])
    assert field["constants"] == [[1, pytest.approx(1e-5 * hartree)], [2, 2, 1, pytest.approx(-4e-4 * hartree)]]


def test_a_mop_file_with_terms_for_the_active_modes_only(saved):
    text = "SCALING FREQUENCIES N_FRQS=3\n5e-4\n7.5e-3\n1.7e-2\nDALTON_FOR_MIDAS\n"
    text += "3.75e-3 2 2\n8.5e-3 3 3\n-1.5e-3 3 3 3\n2e-4 3 3 3 3\n4e-4 2 2 3\n"
    with pytest.warns(gda.ConvergenceWarning, match="mode 1, so it is frozen"):
        case = gda.load_case(saved(text, "active.mop"))
    with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
        spectrum = gda.levels(case, states="fundamentals", order=4, window=0)
    found = [spectrum.energy[0], *spectrum.excitation[1:]]
    np.testing.assert_allclose(found, [2741.690, 109.737, 1655.065, 3660.627], atol=1e-3)


def test_a_mop_file_with_its_terms_twice(saved):
    with pytest.warns(gda.ConvergenceWarning, match="4 of its terms twice"):
        twice = field_of(saved(MOP + MOP[MOP.index("DALTON") :], "twice.mop"))
    assert twice == field_of(saved(MOP, "once.mop"))


@pytest.mark.parametrize("slowest", [0, -1])
def test_a_mop_file_that_is_cut_among_its_couplings(saved, slowest):
    rows = [modes for size in range(1, 5) for modes in itertools.combinations_with_replacement("1234", size)]
    rows = sorted(rows, key=lambda modes: (len(set(modes)), sorted(set(modes), reverse=slowest < 0)))
    lines = [f"{5e-3 if modes == modes[:1] * 2 else 1e-5} {' '.join(modes)}\n" for modes in rows]
    head = "SCALING FREQUENCIES N_FRQS=4\n" + "1e-2\n" * 4 + "DALTON_FOR_MIDAS\n"
    for end in range(15, len(lines) + 1):
        path = saved(head + "".join(lines[:end]), "cut.mop")
        if end in (16, 52, 68, 69):  # all terms of up to one, two, three and four modes
            gda.load_case(path)
        else:
            with pytest.warns(gda.ConvergenceWarning, match="stop partway"):
                gda.load_case(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HARMONIC + END, "only harmonic"),
        (HARMONIC, "stops before"),
        (HARMONIC + " Error termination via Lnk1e\n", "crashed"),
        (HARMONIC.replace(" 1000", "-1000") + END, "imaginary"),
        (job().partition("2 2 1 1")[0], "cut short"),
        (job().replace("120.00000", "*********"), "cannot be read"),
        (MOP.partition(" 2.5e-3")[0], "cut short"),
        (MOP.replace("=2", "=3"), "announces 3"),
        (MOP + "DALTON_FOR_MIDAS\n 5.1e-3 1 1\n", "two harmonic terms"),
        (MOP + "1.0 7\n", "line 9"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.load_case(saved(text))


@pytest.mark.parametrize("text", [HARMONIC + job() + END, MOP])
def test_damaged_files_give_a_case_or_a_message(saved, text):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(400):
        start = random.integers(len(text))
        damaged = (
            text[:start] + random.choice(["", "-", "9", "a", "\n", " 0 ", "e999"]) + text[start + random.integers(9) :]
        )
        try:
            with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
                outcomes.add(type(gda.load_case(saved(damaged))))
        except gda.CaseError:
            outcomes.add(gda.CaseError)
    assert outcomes == {gda.Case, gda.CaseError}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coriolis": [["x", 1, 2, 0.5]]}, "three rotational_constants"),
        ({"rotational_constants": [1, 1, 1], "coriolis": [["x", 1, 2, 0.5], ["x", 2, 1, 0.5]]}, "listed twice"),
        ({"rotational_constants": [1, 1, 1], "coriolis": [["x", 1, 1, 0.5]]}, "different modes"),
        ({"dipole": [["w", 1, 0.1]]}, "axis"),
        ({"dipole": [["z", 1, 0.1]]}, "units"),
        ({"file": "molecule.log"}, "takes the place"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.load_case({"force_field": {"frequencies": [3000, 1000], **keys}})


def test_a_quadratic_row_that_repeats_its_frequency():
    with pytest.warns(gda.ConvergenceWarning, match="2294.28"):
        gda.load_case({"force_field": {"frequencies": [1622.3], "constants": [[1, 1, 1622.3]]}})


def test_further_columns_of_a_table():
    def constants(text):
        return field_of({"force_field": {"frequencies": [3000, 1000], "constants": text}})["constants"]

    rows = "2 1 1  -1813.79 -44.69 -1.52 Symm.Forb.\n2 2 2 2  763.0  1.0  0.5\n"
    assert constants(rows) == [[2, 1, 1, -1813.79], [2, 2, 2, 2, 763.0]]
    with pytest.raises(gda.CaseError, match="Delete the columns"):
        constants("2 1 1 -1813 -44.69\n2 2 2 1 0.5\n")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("job.log", b"\n", "is empty"),
        ("job.out", b"   * O   R   C   A *\n", "neither a Gaussian log nor a .mop file"),
        ("job.log.gz", gzip.compress(job().encode()), "compressed"),
        ("job.xlsx", b"PK\x03\x04\x00", "workbook"),
    ],
    ids=["empty", "another program", "compressed", "workbook"],
)
def test_other_files_are_named_for_what_they_are(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(gda.CaseError, match=message):
        gda.load_case(tmp_path / name)
