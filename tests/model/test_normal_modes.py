"""The equilibrium and the normal modes that are found for a case's oscillators."""

import numpy as np
import pytest
from scipy.linalg import expm

import spectral_gda as gda
from tests.flow.answers import check_energy, make_case
from tests.flow.judging.systems import build
from tests.model.linear_motion import at_rest, mode_matrix

pytestmark = pytest.mark.filterwarnings("error")


def case_of(hamiltonian, **starts):
    actions = np.ones(sum(f"p{name}" in hamiltonian for name in "xyzab"))
    return make_case(hamiltonian, actions, options={name: {"start": at} for name, at in starts.items()})


def symplectic_form(count):
    return np.kron([[0, 1], [-1, 0]], np.eye(count))


@pytest.mark.parametrize("seed", range(30))
def test_a_harmonic_h_in_random_canonical_coordinates(seed):
    """Frequencies of either sign, and equal ones, behind a shift, a mixing of all q and p, and other units."""
    random, count = np.random.default_rng(seed), 1 + seed % 5
    frequencies = [random.uniform(0.3, 3, count), random.choice([1.0, 2.0], count)][seed % 2]
    frequencies[0] *= -1.1 if seed % 3 == 0 else 1
    form, mixing = symplectic_form(count), random.normal(size=(2 * count, 2 * count))
    lengths = 10 ** random.uniform(-6, 6, count)
    units = np.concatenate([lengths, 1 / lengths])
    to_modes = expm(0.15 * form @ (mixing + mixing.T)) / units
    hessian, centre = to_modes.T * np.tile(frequencies, 2) @ to_modes, random.normal(size=2 * count) * units

    names = [*"vwxyz"[:count], *(f"p{name}" for name in "vwxyz"[:count])]
    shifted = [f"({name} - ({at!r}))" for name, at in zip(names, centre.tolist(), strict=True)]
    formula = " + ".join(f"({entry / 2:.17g})*{shifted[i]}*{shifted[j]}" for (i, j), entry in np.ndenumerate(hessian))
    case = gda.load_case({"hamiltonian": formula, "coordinates": dict(zip(names[:count], names[count:], strict=True))})
    modes, matrix = at_rest(case), mode_matrix(case)
    assert modes.centre / units == pytest.approx(centre / units, abs=1e-11)
    assert np.sort(modes.frequencies) == pytest.approx(np.sort(frequencies), rel=1e-11)
    assert matrix.T @ form @ matrix == pytest.approx(form, abs=1e-11)
    assert matrix.T @ hessian @ matrix == pytest.approx(np.diag(np.tile(modes.frequencies, 2)), abs=1e-10)
    # At θ = 0 a mode's own coordinate is at its maximum.
    assert (matrix.diagonal()[:count] > 0).all()
    assert matrix.diagonal(count) / lengths == pytest.approx(0, abs=1e-11)


def test_the_convention_for_angle_and_action():
    form, mass, frequency = gda.normal_form(case_of("(px - 1)^2/8 + 18*(x - 5)^2"), order=2), 4, 3
    angles, actions = np.array([[0.0], [1.0], [-2.5]]), np.array([[2.0], [0.3], [1.0]])
    x, p = form.point(actions, angles)
    assert x == pytest.approx(5 + np.sqrt(2 * actions / (mass * frequency)) * np.cos(angles))
    assert p == pytest.approx(1 - np.sqrt(2 * actions * mass * frequency) * np.sin(angles))
    found_actions, found_angles = form.action_angle(x, p)
    assert found_actions == pytest.approx(actions)
    assert np.exp(1j * found_angles) == pytest.approx(np.exp(1j * angles))


@pytest.mark.parametrize(
    ("hamiltonian", "frequencies"),
    [
        ("(px^2 + py^2 + pz^2 + 9*x^2 + y^2 + 4*z^2)/2", [3, 1, 2]),
        ("(px^2 + py^2 + 7*x^2 + 4*y^2)/2 + 2*x*y", [8**0.5, 3**0.5]),
        ("(px^2 + py^2 + 4*x^2 + 7*y^2)/2 + 2*x*y", [3**0.5, 8**0.5]),
        ("(px^2 + py^2 + 5*x^2 + 5*y^2)/2 + 4*x*y", [1, 3]),  # a tie
        ("(px^2 + py^2 + 5*x^2 + 5*y^2)/2 - 4*x*y", [1, 3]),
        ("(px^2/1e6 + py^2 + 5e6*x^2 + 5*y^2)/2 - 4e3*x*y", [1, 3]),
        ("(px^2 + x^2)/2 + 0.6*x*px", [0.8]),
        ("(px^2 + x^2)/2 - py^2 - y^2", [1, -2]),
        ("(px^2 + x^2 - py^2 - y^2)/2", [1, -1]),
        ("(px^2 + py^2 + x^2 + y^2)/2 + 0.3*(x*py - y*px)", [0.7, 1.3]),
        ("(px^2 + py^2 + x^2 + y^2)/2 + 1.5*(x*py - y*px)", [-0.5, 2.5]),
        ("(px^2 + x^2)/2 + 1e-6*(py^2 + y^2)/2", [1, 1e-6]),
        ("px^2/(2*9.1e-31) + 9.1e-31*(4e15*x)^2/2", [4e15]),
        ("1e-40*(px^2 + 4*(x - 1)^2)/2", [2e-40]),
        ("(px^2 + py^2 + (x - 1e14)^2 + 4*(1 - exp(3 - y))^2)/2", [1, 2]),
        ("cos(x - 1) - px^2/2", [-1]),
    ],
)
def test_frequencies_and_their_places(hamiltonian, frequencies):
    assert at_rest(case_of(hamiltonian)).frequencies == pytest.approx(frequencies, rel=1e-12, abs=0)


def test_the_modes_are_those_of_h_averaged_over_an_angle():
    case = make_case("px^2/2 + (3 + pa + cos(a))*x^2/2", [0, 1], evolve=["H"], times=[1e-6])
    assert gda.run(case).reference_frequencies[0] == pytest.approx(2, rel=1e-12, abs=0)


def test_equal_frequencies_keep_the_users_axes():
    matrix = mode_matrix(case_of("(px^2 + x^2)/2 + py^2/8 + 2*y^2 + (pz^2 + z^2)/2 + x*y*z").replace(actions=[0, 0, 0]))
    assert matrix == pytest.approx(np.diag([1, 0.5, 1, 1, 2, 1]), abs=1e-14)


def test_a_ring_of_three_stays_closest_to_the_axes():
    case = case_of("(px^2 + py^2 + pz^2 + x^2 + y^2 + z^2 + (x - y)^2 + (y - z)^2 + (z - x)^2)/2")
    assert at_rest(case).frequencies == pytest.approx([1, 2, 2])
    pair = mode_matrix(case)[1:3, 1:3]
    assert pair == pytest.approx(pair.T)  # the orthonormal basis nearest to given axes overlaps them symmetrically


@pytest.mark.parametrize(
    ("potential", "starts", "minimum", "stiffness"),
    [
        ("10*(1 - exp(2 - x))^2", [-20, 0, 2, 2 + np.log(2), 3, 25, 60], 2, 20),
        ("4*(x^-12 - x^-6)", [0.1, 1, 1.25, 3, 50], 2 ** (1 / 6), 72 / 2 ** (1 / 3)),
        ("(x^2 - 1)^2", [-1e-6, -0.5, -100], -1, 8),
        ("(x^2 - 1)^2", [0.2], 1, 8),
        ("x^2/2 - x^3/3", [-5, 0.4, 0.5, 0.9], 0, 1),
        ("-cos(x)", [-3, 1.4, np.pi / 2, 2.5], 0, 1),
        ("-cos(x)", [6, 8], 2 * np.pi, 1),
        ("-exp(-(x - 3)^2)", [0, 2.3, 7], 3, 2),
        ("1/(2*x^2) - 1/x", [0.01, 1.5, 100], 1, 1),
        ("x - log(x)", [1e-3, 50], 1, 1),
        ("sqrt(1 + (x - 1000)^2)", [0], 1000, 1),
        ("7e-19*(1 - exp(-2e10*(x - 1e-10)))^2", [0, 3e-10], 1e-10, 560),
    ],
)
@pytest.mark.parametrize("mass", [1, 1e-27])
def test_the_minimum_of_the_well_that_holds_the_start(potential, starts, minimum, stiffness, mass):
    for start in starts:
        rest = at_rest(case_of(f"px^2/(2*{mass}) + {potential}", x=start))
        assert rest.centre == pytest.approx([minimum, 0], rel=1e-12, abs=1e-20), start
        assert rest.frequencies == pytest.approx([np.sqrt(stiffness / mass)], rel=1e-11), start


@pytest.mark.parametrize("seed", range(2, 200, 10))
def test_wells_that_are_rotated_sheared_shifted_and_rescaled(seed):
    draft, case, _ = build(seed)
    own = [float(term.split("*")[0]) for term in draft.terms[:2]]
    frequencies = np.sort(at_rest(case, *case.actions[2:]).frequencies)
    assert frequencies[1] / frequencies[0] == pytest.approx(max(own) / min(own), rel=1e-11)


def test_the_triangular_lagrange_point():
    """It is stable though no minimum, with ω² = (1 ± √(1 - 27 μ (1 - μ))) / 2."""
    gravity = "0.99/sqrt((x + 0.01)^2 + y^2) + 0.01/sqrt((x - 0.99)^2 + y^2)"
    rest = at_rest(case_of(f"(px^2 + py^2)/2 + y*px - x*py - ({gravity})", x=[0.5, -0.87], y=[0.87, 0.5]))
    assert rest.centre == pytest.approx([0.49, 0.75**0.5, -(0.75**0.5), 0.49], abs=1e-12)
    root = np.sqrt(1 - 27 * 0.01 * 0.99)
    assert np.sort(rest.frequencies) == pytest.approx([-np.sqrt((1 - root) / 2), np.sqrt((1 + root) / 2)])


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        ("(px^2 + py^2 + x^2 - y^2)/2 + y^4", "saddle point, unstable along y"),
        ("(px^2 + x^2)/2 + 2*x*px", "saddle point, unstable along x"),
        ("(px^2 + x^2)/2 + 1e-6*(py^2 - y^2)/2", "saddle point, unstable along y"),
        ("(px^2 + py^2 + x^2)/2 + y^4", "no harmonic frequency along y"),
        ("(px^2 + py^2 + x^2)/2 + (y - 1)^4", "no harmonic frequency along y"),
        ("px^2/2 + (x - 1)^4", "no harmonic frequency along x"),
        ("(px^2 + py^2 + (x - y)^2)/2", "no harmonic frequency"),
        ("(px^2/3 + py^2/7 + (0.3*x - 1.1*y - 1)^2)/2", "no harmonic frequency"),
        ("px^2/2", "no harmonic frequency along x"),
        ("px^2/2 + x", "no equilibrium"),
        ("px^2/2 + exp(x)", "no equilibrium"),
        ("px^2/2 + 1/x^2 + x^2", "not finite at x = 0"),
    ],
)
def test_what_does_not_oscillate_is_refused(hamiltonian, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.run(case_of(hamiltonian))


def test_a_run_with_a_mode_of_negative_frequency():
    formula = "(px^2 + (1 - exp(-x/10))^2*100)/2 - 1.6*(py^2 + (1 - exp(-y/10))^2*100)/2"
    result = gda.run(make_case(formula, [0.3, 0.2], evolve=["H"]))
    check_energy(result, 0.3 - 0.3**2 / 200 - 1.6 * (0.2 - 0.2**2 / 200))


def test_a_run_in_si_units():
    frequency = 2e10 * np.sqrt(2 * 7e-19 / 1.6e-27)
    result = gda.run(make_case("px^2/(2*1.6e-27) + 7e-19*(1 - exp(-2e10*(x - 1e-10)))^2", [5e-35]))
    check_energy(result, frequency * 5e-35 - (frequency * 5e-35) ** 2 / (4 * 7e-19))
