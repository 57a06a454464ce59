"""The compiled H beside a slow twin: NumPy's value of the same text, with Cauchy's integral for its derivatives."""

import pickle

import numba
import numpy as np
import pytest
from scipy.special import erf

import spectral_gda as gda
from spectral_gda._model.angle_action import angle_action_form
from spectral_gda._model.hamiltonian import hamiltonian_of
from spectral_gda._model.system import System
from spectral_gda._numerics.jets import jet_algebra
from spectral_gda._numerics.tape import Op, run_tape, tables_of
from spectral_gda._text.expression import FUNCTIONS as ALL_NAMES

FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
FUNCTIONS |= {"sech": lambda z: 1 / np.cosh(z), "atan": np.arctan, "erf": erf, "log10": np.log10}
FUNCTIONS |= {f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "sinh", "cosh", "tanh")}
# Those with a branch point near 1 are taken where they are analytic, in test_inverse_functions_twin.py.
NAMES = [name for name in ALL_NAMES if name not in ("asin", "acos", "acosh", "atanh")]
FORMULAS = [
    *(f"{name}(0.3 + x*p + x**2/4)" for name in NAMES),
    "tanh(-3*x) + sech(p - 3*x)",
    "(x - 0.7)**7 + (x - 0.7)**2*p",
    "x**-3 + p**2.5 - 1/(x + p) + x**-1.5 + p**0.3",
    "x**p + 2**x",
    "2*(x + 1)*(x + 1) - (x + 1)/3 + 5",
    "3*(2*(x*p + 4) - 1)",
    "x",
    "x - x + 4",
]
CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)


def hamiltonian(formula):
    return hamiltonian_of(gda.load_case({"hamiltonian": f"{formula} + 0*x*p", "coordinates": {"x": "p"}}))


def jets_at(jets, x, p):
    return [jets.variable(0, np.array([x])), jets.variable(1, np.array([p]))]


def taylor_terms(formula, x, p, radius):
    """Entry (m, n) is the coefficient of δxᵐ δpⁿ, times radius^(m + n)."""
    x, p = np.meshgrid(x + radius * CIRCLE, p + radius * CIRCLE, indexing="ij")
    return np.fft.fft2(eval(formula, FUNCTIONS | {"x": x, "p": p}) + 0 * x, norm="forward").real


def random_formula(random, names, depth):
    """A formula that is analytic, and of moderate size, wherever its variables are below 1 or so."""
    if not depth:
        return f"({random.uniform(-1, 1):.3f}*{random.choice(names)})"
    a, b = (random_formula(random, names, random.integers(depth)) for _ in range(2))
    forms = [f"({a} + {b})/2", f"({a} - 0.3)*{b}", f"{a}*{b}", f"({a} + {b})**2/4", f"{a}**{random.integers(2, 6)}"]
    return f"({random.choice([*forms, f'{a}/(3 + {b})', f'{random.choice(NAMES)}(0.8 + {a}/5)/2'])})"


@pytest.mark.parametrize(
    "formula", FORMULAS + [random_formula(np.random.default_rng(seed), ["x", "p"], 5) for seed in range(40)]
)
def test_the_jet_and_the_derivatives_of_a_formula(formula):
    jets, h, radius = jet_algebra(2, 7), hamiltonian(formula), 0.15
    exact = taylor_terms(formula, 0.7, 0.6, radius)
    exact[0, 0] -= h.offset
    jet = h.on_jets(jets, jets_at(jets, 0.7, 0.6))[:, 0]
    assert jet * radius**jets.orders == pytest.approx(exact[tuple(jets.powers.T)], abs=1e-14)
    energy, gradient, hessian = (part[..., 0] for part in h.derivatives(np.array([[0.7], [0.6]]), 2))
    assert [energy, *(radius * gradient)] == pytest.approx([exact[0, 0], exact[1, 0], exact[0, 1]], abs=1e-14)
    second = [[2 * exact[2, 0], exact[1, 1]], [exact[1, 1], 2 * exact[0, 2]]]
    assert radius**2 * h.matrix(hessian) == pytest.approx(np.array(second), abs=1e-14)


@pytest.mark.parametrize("formula", FORMULAS)
def test_plain_numbers_stand_for_constant_jets(formula):
    jets, h = jet_algebra(1, 4), hamiltonian(formula)
    x, p = np.random.default_rng(0).uniform(0.2, 0.7, (2, 301))
    for momentum, as_jet in [(jets.variable(0, p),) * 2, (p, jets.constant(p))]:
        expected = h.on_jets(jets, [jets.constant(x), as_jet])
        assert h.on_jets(jets, [x, momentum]) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("seed", range(30))
def test_h_at_fixed_angles_is_the_formula_at_the_mapped_points(seed):
    random = np.random.default_rng(seed)
    rotor = seed % 3 == 0
    harmonic = "(px**2 + py**2 + x**2 + 2*y**2)/2" + [" + 0", " + 0.2*x*y + 0.1*x*py - 0.1*y"][seed % 2]
    names = ["x", "y", "px", "py", *(["cos(t)", "I"] if rotor else [])]
    formula = " + ".join([harmonic, "x*y**2 - x**3*y**7", *(random_formula(random, names, 3) for _ in range(seed % 4))])
    coordinates = {"x": "px", "y": "py"} | ({"t": {"momentum": "I", "kind": "angle"}} if rotor else {})
    case = gda.load_case({"hamiltonian": formula, "unperturbed": harmonic, "coordinates": coordinates})
    system, jets, radius = System(case, np.full(len(coordinates), 0.1)), jet_algebra(1, 6), 0.2
    angles = random.uniform(-np.pi, np.pi, (system.dofs, 130))

    def twin(momenta):
        p = np.einsum("dtn,ct->dcn", momenta, np.vander(radius * CIRCLE, jets.size, increasing=True))
        roots = np.sqrt(2 * p[:2])
        modes = np.vstack([roots * np.cos(angles[:2, None]), -roots * np.sin(angles[:2, None])])
        values = np.tensordot(system.frame.matrix, modes, 1) + system.frame.centre[:, None, None]
        variables = dict(zip(["x", "y", "px", "py"], values, strict=True)) | {"t": angles[-1], "I": p[-1]}
        terms = np.fft.fft(eval(formula, FUNCTIONS | variables) - system.offset, axis=0, norm="forward")
        return pytest.approx(terms[: jets.size].real, abs=1e-14)

    scale = radius ** jets.orders[:, None]
    for columns in (130, 1):
        momenta = random.uniform(0.05, 0.15, (system.dofs, jets.size, columns))
        assert scale * system.at_angles(angles)(jets, momenta) == twin(momenta)
        assert scale * system.energy(jets, angles, system.radii(jets, momenta)) == twin(momenta)


def test_barbanis_takes_one_root_and_one_product_of_jets():
    system = System(gda.load_case("barbanis"), np.ones(2))
    code = angle_action_form(system.hamiltonian, system.frame, (True, True), from_radii=False).stages[1].code
    products = (code[:, 0] == Op.MULTIPLY_ADD) & (code[:, 3] < 0)
    assert (products.sum(), (code[:, 0] > Op.MULTIPLY_ADD).sum()) == (1, 1)


@pytest.mark.parametrize("j", [0, 1])
def test_a_negative_action_gives_nan_even_where_its_root_is_not_needed(j):
    jets, momenta, out = jet_algebra(2, 2), np.ones((2, 6, 3)), np.empty((6, 3))
    momenta[j, 0, 1] = -1e-3
    System(gda.load_case("barbanis"), np.ones(2)).at_angles(np.ones((2, 3)))(jets, momenta, out)
    assert np.isnan(out).tolist() == [[False, True, False]] * 6


def test_jets_of_the_wrong_shape_never_reach_the_kernel():
    energy = System(gda.load_case("barbanis"), np.ones(2)).at_angles(np.ones((2, 3)))
    with pytest.raises(ValueError, match="do not fit"):
        energy(jet_algebra(2, 3), np.ones((2, 6, 3)))


def test_high_powers_stay_finite_in_si_units():
    formula = "p^2/2e-26 + 50*x^2 + 1e-20*(x/1e-11)^40"
    system = System(gda.load_case({"hamiltonian": formula, "coordinates": {"x": "p"}}), np.ones(1))
    angles, actions, plain = np.zeros((1, 1)), np.full((1, 1), 5e-35), jet_algebra(0, 0)
    assert system.at_angles(angles)(plain, actions[None]).item() == pytest.approx(1.5e-20, rel=1e-12, abs=0)


@pytest.mark.parametrize(("formula", "value"), [("sech(x)^2", 0), ("tanh(x)^2", 1), ("erf(x)^2", 1), ("exp(-x^2)", 0)])
@pytest.mark.parametrize("x", [-2000.0, 2000.0])
def test_functions_level_off_without_overflow(formula, value, x):
    jets, h = jet_algebra(2, 5), hamiltonian(formula)
    assert h.on_jets(jets, jets_at(jets, x, 0.0))[:, 0].tolist() == [value] + [0] * (jets.size - 1)
    assert h.tape(2)(np.array([[x], [0.0]])).ravel().tolist() == [value, 0, 0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", ["log(x - 1)", "sqrt(x)", "1/x"])
def test_a_singularity_is_quietly_not_finite(formula):
    jets = jet_algebra(2, 2)
    assert not np.isfinite(hamiltonian(formula).on_jets(jets, jets_at(jets, 0.0, 0.0))).all()
    assert not np.isfinite(hamiltonian(formula).tape(1)(np.zeros((2, 1)))).all()


def test_a_large_constant_does_not_round_the_rest_away():
    h = hamiltonian("(6e20 + 12*x)/2")
    assert (h.offset, h(np.ones((2, 1))).item()) == (3e20, 6)


def test_a_repeated_part_is_computed_once():
    assert (hamiltonian("exp(x*p) + exp(x*p)^2").tape(2).code[:, 0] == Op.EXP).sum() == 1


def test_rounding_is_measured_through_a_cancellation():
    x = np.linspace(1e-4, 2e-4, 200)
    h, variables = hamiltonian("p*(cos(x) - 1)"), np.array([x, 1 + 0 * x])
    error = np.std(h(variables) + 2 * np.sin(x / 2) ** 2)
    assert error < h.rounding(variables) < 30 * error


def test_copies_of_a_case_share_one_hamiltonian_and_one_frame():
    case = gda.load_case("barbanis")
    first, second = System(case, np.ones(2)), System(pickle.loads(pickle.dumps(case)), np.zeros(2))
    assert first.hamiltonian is second.hamiltonian
    assert first.frame is second.frame


def test_another_kernel_can_take_the_gradient_at_one_point():
    @numba.njit
    def descend(tape, tables, work, point):
        out, no_jets, no_noise = np.empty((3, 1, 1)), np.empty((0, 1, 1)), np.empty((0, 0))
        for _ in range(100):
            run_tape(tape, tables, point, no_jets, out, no_noise, work, 0, 1)
            for j in range(2):
                point[j, 0] -= 0.3 * out[1 + j, 0, 0]

    tape, plain, point = hamiltonian("cosh(x - 1) + (p + 2)^2").tape(1), jet_algebra(0, 0), np.zeros((2, 1))
    descend(tape, tables_of(plain), tape.workspace(plain, 1), point)
    assert point[:, 0] == pytest.approx([1, -2], abs=1e-12)
