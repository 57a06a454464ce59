"""The levels of truncated fields, against Morse's closed form and the diagonalisation of whole surfaces."""

import warnings

import numpy as np
import pytest

import spectral_gda as gda
from tests.molecules.surfaces import exact_fundamentals, random_surface, taylor_field
from tests.molecules.sweep import fundamentals, judged

pytestmark = pytest.mark.filterwarnings("error")

# The quartic expansion of a Morse bond with ω = 3900 and x = 90, whose excitations are 3720 and 7260.
MORSE = {"units": "cm-1", "frequencies": [3900], "constants": [[1, 1, 1, -2513.56], [1, 1, 1, 1, 1260]]}
# A stretch, a bend and a torsion, with nothing in resonance.
FLOPPY = {
    "units": "cm-1",
    "frequencies": [3800, 1600, 150],
    "constants": [
        *([1, 1, 1, -2450], [1, 1, 1, 1, 1250], [1, 2, 2, 250], [1, 1, 2, 2, -330]),
        *([1, 3, 3, 2000], [1, 1, 3, 3, -1600], [3, 3, 3, 3, 3000]),
    ],
}


def truncated(field, **keys):
    return {"force_field": field | {"truncated": True} | keys}


def test_the_order_matches_the_field():
    spectrum = gda.levels(truncated(MORSE), 3)
    assert (spectrum.method, spectrum.order) == ("series", 4)
    np.testing.assert_allclose(spectrum.excitation, [0, 3720, 7260], atol=0.01)
    np.testing.assert_allclose(spectrum.excitation_vpt2, spectrum.excitation)
    assert gda.levels(truncated(MORSE, constants=[*MORSE["constants"], [1] * 5 + [-580]]), 2).order == 6


def test_a_field_that_is_not_truncated_gives_the_levels_of_its_polynomial():
    spectrum = gda.levels({"force_field": MORSE}, 2)
    assert spectrum.excitation[1] == pytest.approx(3757.5, abs=0.5)
    assert spectrum.excitation_vpt2[1] == pytest.approx(3720, abs=0.01)


@pytest.mark.parametrize("settings", [{"order": 10}, {"method": "variational"}])
def test_beyond_its_order_the_error_still_reaches_the_molecule(settings):
    with pytest.warns(gda.ConvergenceWarning, match="converges to the levels of the polynomial") as caught:
        spectrum = gda.levels(truncated(MORSE), 2, **settings)
    assert len(caught) == 1
    assert 30 < spectrum.excitation[1] - 3720 < spectrum.excitation_error[1] < 50
    assert spectrum.excitation_vpt2[1] == pytest.approx(3720, abs=0.01)


def test_a_floppy_mode_spoils_only_its_own_levels():
    with pytest.warns(gda.ConvergenceWarning, match="Level 1 is flagged.*floppy mode q3"):
        spectrum = gda.levels(truncated(FLOPPY), states="fundamentals")
    np.testing.assert_allclose(spectrum.excitation[2:], [1557.2, 3583.7], atol=0.1)
    assert spectrum.converged.values.tolist() == [True, False, True, True]


def test_the_flags_of_the_command(cli, tmp_path):
    (tmp_path / "floppy.toml").write_text(gda.load_case({"force_field": FLOPPY}).to_toml())
    rows = cli("levels", "floppy.toml", "--states", "fundamentals", "--truncated", "--freeze", "2,3", "--json").rows
    stretch = 3800 + 1250 / 8 - 5 * 2450**2 / (24 * 3800)
    np.testing.assert_allclose([row["excitation"] for row in rows], [0, 150, 1600, stretch])
    (tmp_path / "morse.toml").write_text(gda.load_case(truncated(MORSE)).to_toml())
    rows = cli("levels", "morse.toml", "--count", "2", "--no-truncated", "--json").rows
    assert rows[1]["excitation"] == pytest.approx(3757.5, abs=0.5)


def test_a_saddle_has_no_levels():
    with pytest.raises(gda.CaseError, match=r"mode 2 has an imaginary frequency.*`transmission`"):
        gda.levels({"force_field": {"frequencies": [3000, -1000]}})


def test_the_errors_of_random_surfaces():
    surfaces = [judged(seed, size=12) for seed in range(2000, 2016)]
    rows = {name: np.vstack([each[name][1:] for each in surfaces]) for name in surfaces[0]}
    for name in ("degree 4", "degree 6"):
        error, estimate, trusted = rows[name].T
        assert trusted.mean() > 0.9
        assert (error <= estimate)[trusted > 0].mean() > 0.9
    error, estimate, _ = np.vstack([rows["degree 4"], rows["degree 6"]]).T
    assert np.median(estimate / error) < 8  # over hundreds of surfaces it is 5, and sixteen scatter widely
    assert np.median(rows["degree 6"][:, 0]) < np.median(rows["plain VPT2"][:, 0]) / 5


def test_the_errors_do_not_depend_on_how_the_levels_were_chosen():
    case = {"force_field": taylor_field(*random_surface(3), 6)}
    chosen, counted = gda.levels(case, states="fundamentals"), gda.levels(case, 8)
    np.testing.assert_allclose(fundamentals(chosen).excitation_error, fundamentals(counted).excitation_error, rtol=0.05)
    np.testing.assert_allclose(chosen.excitation_vpt2, gda.levels(case, states="fundamentals", order=4).excitation)


def test_a_fermi_resonance_that_vpt2_gets_wrong_is_within_its_error():
    surface = random_surface(15)
    with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
        plain, default = (
            fundamentals(gda.levels({"force_field": taylor_field(*surface, 4)}, states="fundamentals", window=window))
            for window in (0, None)
        )
    exact = exact_fundamentals(*surface)[1][2]
    plain_error, error = (np.abs(each.excitation.values[2] - exact).min() for each in (plain, default))
    assert 5 * error < plain_error < plain.excitation_error[2]


def test_wavefunctions_use_the_narrow_windows_too():
    # A soft mode that a stiff one only displaces has <q2> = −φ_112 (n1 + ½) / 2ω2 in first order.
    field = {"frequencies": [3000, 100], "constants": [[1, 1, 2, 10]]}
    x = np.linspace(-6, 6, 61)
    psi = gda.wavefunction(gda.levels(truncated(field), states=[[1, 0]]), 1, q1=x, q2=x)
    assert (psi**2 * psi.q2).integrate(["q1", "q2"]) == pytest.approx(-0.075, rel=0.01)


@pytest.mark.parametrize(("dipole", "is_said"), [([["z", 1, 0.1]], True), ([["z", 1, 0.1], ["z", 1, 1, 0.01]], False)])
def test_a_linear_dipole_is_said_to_miss_the_overtones(dipole, is_said):
    intensity = gda.levels(truncated(MORSE, dipole=dipole), 3).intensity
    assert ("ten times off" in intensity.attrs.get("comment", "")) == is_said
