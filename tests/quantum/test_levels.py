"""The levels of tori against diagonalisation and closed forms."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import spectral_gda as gda
from tests.quantum.exact import BARBANIS, HENON_HEILES, PULLEN_EDMONDS, Polynomial, chain, water
from tests.quantum.sweep import error_ratios

pytestmark = pytest.mark.filterwarnings("error")
levels = partial(gda.levels, method="tori")


def line(hamiltonian, *, start=0.0, **keys):
    return {"hamiltonian": hamiltonian, "coordinates": {"x": {"momentum": "p", "start": start}}, **keys}


def plane(hamiltonian):
    return {"hamiltonian": hamiltonian, "coordinates": {"x": {"momentum": "px"}, "y": {"momentum": "py"}}}


def morse(depth):
    """A well of frequency 1, and its exact levels."""
    actions = np.arange(round(2 * depth)) + 0.5
    return line(f"p^2/2 + {depth}*(1 - exp(-x/sqrt({2 * depth})))^2"), actions - actions**2 / (4 * depth)


def errors(spectrum, exact):
    """The true errors, which `energy_error` must cover."""
    error = np.abs(spectrum.energy.values - exact)
    assert (error <= spectrum.energy_error.values).all()
    return error


@pytest.mark.parametrize(
    ("name", "system", "count", "bound"),
    [
        ("pullen-edmonds", PULLEN_EDMONDS, 45, 1e-3),
        ("henon-heiles", HENON_HEILES, 28, 2e-3),
        ("barbanis", BARBANIS, 20, 1e-3),
    ],
)
def test_built_in_cases_match_diagonalisation(name, system, count, bound):
    spectrum = levels(name, count=count)
    assert errors(spectrum, system.levels(count, 30)).max() < bound
    assert spectrum.converged.all()
    np.testing.assert_allclose(spectrum.excitation, spectrum.energy - spectrum.energy[0], atol=1e-12)


@pytest.mark.parametrize("system", [PULLEN_EDMONDS, HENON_HEILES, BARBANIS])
def test_errors_fall_at_least_as_hbar_squared(system):
    systems = [replace(system, hbar=hbar) for hbar in (1.0, 0.5, 0.25)]
    worst = np.array([errors(levels(each.case, 15), each.levels(15, 24)).max() for each in systems])
    assert (worst[1:] < worst[:-1] / 3.5).all()


def test_fermi_resonance_is_smooth_through_zero_detuning():
    detunings = [-0.4, -0.2, -0.1, -0.03, -1e-3, -1e-8, 0.0, 1e-8, 1e-3, 0.03, 0.1, 0.2, 0.4]
    systems = [Polynomial((2 + detuning, 1.0), {(1, 2): 0.08}) for detuning in detunings]
    spectra = [levels(system.case, 12) for system in systems]
    for system, spectrum in zip(systems, spectra, strict=True):
        assert errors(spectrum, system.levels(12, 24)).max() < 5e-4
    before, at, after = spectra[5:8]
    assert max(np.abs(at.energy - other.energy).max() for other in (before, after)) < 1e-6
    assert (at.weight[2:4] < 0.6).all()
    assert [spectra[end].quanta[2].values.tolist() for end in (0, -1)] == [[1, 0], [0, 2]]


@pytest.mark.parametrize("split", [1e-10, 1e-6, 1e-2, 0.1])
def test_nearly_equal_frequencies(split):
    system = replace(HENON_HEILES, frequencies=(1.0, 1 + split))
    assert errors(levels(system.case, 15), system.levels(15, 24)).max() < 1e-3


def test_water_has_its_fundamentals_overtones_and_combinations():
    exact = water().sparse_levels(15, 12)
    with pytest.warns(gda.ConvergenceWarning, match="flow broke down"):
        spectrum = levels("water", count=15)
    place = {tuple(quanta): level for level, quanta in enumerate(spectrum.quanta.values.tolist())}
    misses = np.abs(spectrum.excitation.values - (exact - exact[0]))
    for quanta in np.ndindex(3, 3, 3):
        if sum(quanta) <= 2:
            assert misses[place[quanta]] < (5 if sum(quanta) == 1 else 10)
            assert spectrum.converged[place[quanta]]
    assert not spectrum.converged[place[0, 0, 5]]
    assert errors(spectrum, exact)[0] == pytest.approx(25, abs=3)  # the constant of order ħ²
    assert spectrum.energy.units == "cm-1"


@pytest.mark.parametrize(("dofs", "count", "size"), [(4, 10, 10), (6, 5, 7)])
def test_chains(dofs, count, size):
    spectrum, exact = levels(chain(dofs).case, count), chain(dofs).levels(count, size)
    assert np.ptp(errors(spectrum, exact)) < 5e-4  # beside the constant of order ħ², which is 1e-3


def test_morse_levels_are_exact():
    case, exact = morse(25)
    spectrum = levels(case, 12)
    assert errors(spectrum, exact[:12]).max() < 1e-6
    assert spectrum.quanta.values.ravel().tolist() == list(range(12))


def test_morse_in_si_units():
    mass, depth, steepness, hbar = 1.6e-27, 8e-19, 2e10, 1.05e-34
    case = line(f"p^2/(2*{mass}) + {depth}*(1 - exp(-{steepness}*(x - 1e-10)))^2", start=1.05e-10, hbar=hbar)
    harmonic = hbar * steepness * np.sqrt(2 * depth / mass) * (np.arange(5) + 0.5)
    np.testing.assert_allclose(levels(case, 5).energy, harmonic - harmonic**2 / (4 * depth), rtol=1e-6)


def test_one_oscillator_has_the_energies_of_its_tori():
    spectrum = levels("quartic", 11)
    by_quadrature = [0.5332790436687288, 3.1269218994934658, 17.347161802524663]
    np.testing.assert_allclose(spectrum.energy[[0, 2, 10]], by_quadrature, atol=spectrum.tolerance.item())
    assert errors(spectrum, Polynomial((1.0,), {(4,): 0.1}).levels(11, 150)).max() < 0.03


def test_a_given_tolerance_is_met():
    spectrum = levels(gda.load_case("quartic").replace(tolerance=1e-9), 3)
    np.testing.assert_allclose(spectrum.energy[[0, 2]], [0.5332790436687288, 3.1269218994934658], atol=1e-9, rtol=0)


def test_a_quadratic_hamiltonian_is_solved_exactly():
    spectrum = levels(plane("(px^2 + py^2 + x^2 + y^2)/2 + 0.3*(x*py - y*px) - 7"), 12)
    exact = sorted(1.3 * (i + 0.5) + 0.7 * (j + 0.5) - 7 for i, j in np.ndindex(8, 8))
    np.testing.assert_allclose(spectrum.energy, exact[:12], atol=1e-10)
    assert (spectrum.weight == 1).all()


def test_levels_do_not_depend_on_the_coordinates_typed():
    x, y, px, py = "(0.8*x + 0.6*y - 0.1)", "(0.8*y - 0.6*x)", "(0.8*px + 0.6*py + 0.2*X)", "(0.8*py - 0.6*px)"
    formula = "(PX^2 + PY^2 + 1.69*X^2 + 0.49*Y^2)/2 - 0.1*X^2*Y - 0.01*Y^3 + 1000"
    for name, text in {"PX": px, "PY": py, "X": x, "Y": y}.items():
        formula = formula.replace(name, text)
    np.testing.assert_allclose(levels(plane(formula), 10).energy - 1000, levels("barbanis").energy, atol=2e-5)


def test_a_slow_oscillator_is_climbed_far_before_a_fast_one():
    system = Polynomial((1.0, 0.08), {(1, 2): 3e-4, (2, 1): 2e-3})
    spectrum = levels(system.case, 20)
    assert errors(spectrum, system.levels(20, 32)).max() < 1e-4
    assert spectrum.quanta.values.max(axis=0).tolist() == [1, 15]


def test_a_coupling_so_strong_that_tori_break_down():
    system = Polynomial((1.0, 1.0), {(2, 2): 0.3})
    assert errors(levels(system.case, 10), system.levels(10, 40)).max() < 3e-3


def test_a_count_may_end_within_a_resonance():
    whole = levels("pullen-edmonds", 21)
    for count in (1, 2, 4, 17):
        np.testing.assert_allclose(levels("pullen-edmonds", count).energy, whole.energy[:count], atol=1e-5)


def test_mirror_images_share_their_flows_and_their_labels():
    def run(system):
        tori = []
        return levels(system.case, 28, progress=lambda stage, fraction: tori.append(stage)), len(tori)

    (spectrum, flows), (_, lopsided_flows) = run(PULLEN_EDMONDS), run(replace(PULLEN_EDMONDS, frequencies=(1, 1.001)))
    assert flows < lopsided_flows
    assert spectrum.quanta[3:6].values.tolist() == [[2, 0], [0, 2], [1, 1]]
    np.testing.assert_allclose(spectrum.weight[3:6], [0.5, 0.5, 1], atol=1e-3)


def test_a_shallow_well_gives_what_it_holds():
    case, exact = morse(3)
    with pytest.warns(gda.ConvergenceWarning) as caught:
        spectrum = levels(case, 30)
    assert any("of the 30 levels" in str(warning.message) for warning in caught)
    trusted = np.flatnonzero(spectrum.converged.values)
    assert 3 <= len(trusted) <= len(exact)
    np.testing.assert_allclose(spectrum.energy[trusted], exact[trusted], atol=1e-3)


def test_no_level_is_trusted_above_a_barrier():
    with pytest.warns(gda.ConvergenceWarning):
        spectrum = levels(line("(p^2 + x^2)/2 - 0.06*x^3"), 12)
    trusted = spectrum.energy.values[spectrum.converged.values]
    assert len(trusted) >= 3
    assert trusted.max() < 1 / (54 * 0.06**2)


def test_a_cutoff_that_spoils_the_levels_is_reported():
    with pytest.warns(gda.ConvergenceWarning, match="cutoff"):
        spectrum = levels(gda.load_case("quartic").replace(cutoff=2), 3)
    assert not spectrum.converged.any()
    assert (abs(spectrum.energy - [0.55914633, 1.76950264, 3.13862431]) < spectrum.energy_error).all()


def test_a_well_too_shallow_for_any_torus():
    with pytest.raises(gda.NoTorusError, match="too shallow"):
        levels(morse(0.2)[0], 1)


@pytest.mark.parametrize("seed", [*range(10), 107, 175])  # in the last two, the leading terms all but vanish
def test_error_estimates_hold_on_random_systems(seed):
    ratios = error_ratios(seed)
    assert ratios.max() <= 1
    assert np.median(ratios) > 0.01


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("pendulum", {}, 'oscillators only.*"angle"'),
        ("eckart", {}, '"unbound".*continuous'),
        (plane("(px^2 + x^2)/2 - (py^2 + y^2)"), {}, "no lowest level"),
        ({"force_field": {"units": "cm-1", "frequencies": list(range(1000, 1030)), "constants": []}}, {}, "up to 12"),
        ("quartic", {"count": 0}, "count"),
        ("quartic", {"count": 2.5}, "count"),
        ("quartic", {"count": 10**9}, "count"),
        ("quartic", {"workers": 0}, "workers"),
        ("quartic", {"output": "missing/spectrum.nc"}, "missing"),
    ],
)
def test_refusals(case, options, message):
    with pytest.raises(gda.CaseError, match=message):
        levels(case, **options)


@pytest.mark.filterwarnings("default")
def test_a_cluster_gives_the_same_levels():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        shared = levels("barbanis", 12, client=client)
    np.testing.assert_allclose(shared.energy, levels("barbanis", 12).energy, atol=1e-9)
