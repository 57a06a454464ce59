"""A Hamiltonian that is given as a SymPy expression or as a Python function."""

import functools
import inspect
import math
import pickle
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import scipy.special
import sympy as sp

import spectral_gda as gda

x, y, px, py, a = sp.symbols("x y px py a")
REST = {"coordinates": {"x": "px", "y": "py"}, "parameters": {"a": 0.3}}
POINTS = np.random.default_rng(0).uniform(0.1, 0.6, (5, 4))


def energies(case):
    """H at the `POINTS`, by Python's own arithmetic on the text that the case saves."""
    text = tomllib.loads(case.to_toml())["hamiltonian"].replace("^", "**")
    names = vars(np) | {"erf": scipy.special.erf, "sech": lambda z: 1 / np.cosh(z), "np": np} | case.parameters
    variables = [pair.name for pair in case.coordinates] + [pair.momentum for pair in case.coordinates]
    return eval(text, names | dict(zip(variables, POINTS.T, strict=True)))


def load(hamiltonian, **more):
    return gda.load_case(REST | {"hamiltonian": hamiltonian} | more)


# Each is smooth and real everywhere, in the spelling of formulas. SymPy and NumPy have these names too.
UNARY = ["-{}", "sin({})", "cos({})", "tanh({})", "atan({})", "asinh({})", "erf({})", "exp(-({})^2)", "({})^3"]
UNARY += ["sqrt(2 + ({})^2)", "log(2 + cos({}))", "(2 + sin({}))^-1.5", "2^-sin({})", "(3 + cos({}))^a", "-({})^2"]
BINARY = ["{} + {}", "{} - ({})", "({})*({})", "{}*-{}", "({})/(2 + cos({}))", "atan2({}, 2 + sin({}))", "{} - {}/3"]


def random_formula(random, depth):
    if depth == 0:
        return random.choice(["x", "y", "px", "py", "a", "x", "y", "0.37", "2"])
    template = random.choice(UNARY if random.random() < 0.4 else BINARY)
    return template.format(*(random_formula(random, depth - 1) for _ in range(template.count("{}"))))


def three_ways(text):
    code = text.replace("^", "**")
    function = eval(f"lambda py, a, x, px, y: {code}", vars(np) | {"erf": scipy.special.erf})
    return text, sp.sympify(code), function


@pytest.mark.parametrize("seed", range(3))
def test_a_random_formula_is_the_same_from_text_from_sympy_and_from_a_function(seed):
    random = np.random.default_rng(seed)
    for _ in range(25):
        ways = three_ways(f"x + {random_formula(random, 4)}")
        wanted = ways[2](a=0.7, **dict(zip(["x", "y", "px", "py"], POINTS.T, strict=True)))
        for way in ways:
            case = load(way).replace(parameters={"a": 0.7})
            np.testing.assert_allclose(energies(case), wanted, rtol=1e-11, atol=1e-13, err_msg=case.to_toml())


RERUN = """
import sys
sys.modules["sympy"] = None
import spectral_gda as gda
for path in sys.argv[1:]:
    print(gda.find_torus(gda.open_result(path).gda.case).energy)
"""


def test_results_from_each_agree_and_rerun_without_sympy(tmp_path):
    random, paths, found = np.random.default_rng(7), [], []
    for _ in range(2):
        text = f"(px^2 + py^2 + x^2 + 2*y^2)/2 + x^2*y^2*({random_formula(random, 3)})/100"
        for way in three_ways(text):
            paths.append(tmp_path / f"{len(paths)}.nc")
            found.append(gda.find_torus(load(way, torus={"actions": [0.1, 0.2]}), paths[-1]).energy)
    np.testing.assert_allclose(found, np.repeat(found[::3], 3), rtol=1e-10)
    done = subprocess.run([sys.executable, "-c", RERUN, *paths], capture_output=True, text=True, check=True)
    np.testing.assert_allclose(np.array(done.stdout.split(), float), found, rtol=1e-10)


def test_sympy_is_not_imported_for_a_function():
    code = (
        "import sys, spectral_gda as gda; gda.load_case({'hamiltonian': lambda x, p: x*p, 'coordinates': {'x': 'p'}})"
    )
    subprocess.run([sys.executable, "-c", f"{code}; assert 'sympy' not in sys.modules"], check=True)


def accumulated(x, y, px, py):
    total, pair = np.zeros_like(x), np.zeros(2, object)
    pair += x
    pair[1] *= y
    total += np.cumsum(pair)[1]
    return total + px * py


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y, px, py: np.linalg.norm([x, y, 1.0]) + np.array([px, py]) @ [[2, 0.5], [0.5, 1]] @ [px, py],
        lambda x, y, px, py: np.sum(np.exp(-(np.array([x, y]) ** 2)) * np.arange(2)) + np.dot([px, py], [x, 2]),
        lambda x, y, px, py: np.cross([x, y, 0], [px, py, 0])[2] + np.linalg.norm([[x, y], [1, px]], axis=1).sum(),
        lambda x, y, px, py: np.einsum("i,ij,j", [x, y], np.eye(2), [px, py]) + np.trace(np.outer([x, y], [x, y])),
        lambda x, y: np.hypot(x, 2) * np.arctan2(1, y) + np.hypot.reduce([x, y, x]) + np.mean([x, y]) + np.prod([x, 3]),
        lambda x, y: np.polyval([1, -2, 3], x) + np.polynomial.Legendre([0, 1, 2, 3])(y) + np.sum(x),
        lambda x, y: np.cos(np.arange(3) * x + y).sum() + np.float32(0.1) * x + np.int64(2) ** y + np.square(x - y),
        lambda x, y: np.log1p(x) * np.expm1(y) / np.cbrt(x) - np.log2(y) ** 2 + np.exp2(-x) - np.reciprocal(x + y),
        lambda x, y: scipy.special.erfc(x - y) + np.deg2rad(x) * np.arcsin(y) + np.power(x, y) + math.pi * x,
        lambda x, y: np.negative(-x) - (-y - x) - -(x**-2) + (-x) ** 2 + (-2) ** 2 * x / (y / x) / (x * y) + 1e-30 * x,
        lambda x, /, px, *, y, b=2.5: b * x * y + px,
        functools.partial(lambda b, x, **rest: b * x * rest["py"], 4),
        accumulated,
    ],
)
def test_a_function_is_recorded_as_it_computes_on_numbers(function):
    rows = [dict(zip(["x", "y", "px", "py"], point, strict=True)) for point in POINTS]
    takes = inspect.signature(function).parameters
    rows = [{name: value for name, value in row.items() if name in takes or "rest" in takes} for row in rows]
    wanted = [function(row.pop("x"), **row) for row in rows]
    np.testing.assert_allclose(energies(load(function)), wanted, rtol=1e-12)


@pytest.mark.parametrize(
    "expression",
    [
        sp.cot(x) * sp.sec(y) - sp.csc(px) / sp.coth(py) + sp.csch(x) ** 2 + sp.erfc(y) + sp.acot(x) - sp.asech(y),
        sp.log(x, 2) + sp.cbrt(y) + sp.E**x * sp.gamma(sp.Rational(1, 3)) + sp.EulerGamma * sp.pi / sp.sqrt(2 * x),
        sp.Matrix([px, py]).T * sp.Matrix([[2, sp.cos(x)], [sp.cos(x), 1]]).inv() * sp.Matrix([px, py]),
        sp.Matrix([x, y, 1]).norm() + sp.legendre(4, y) + x ** (-y) + sp.Rational(10**30 + 1, 10**30) * px,
        sp.Poly(x**2 * y - 3 * y, x),
    ],
    ids=range(5),
)
def test_an_expression_keeps_its_values(expression):
    plain = expression[0] if expression.is_Matrix else expression.as_expr()
    wanted = [float(plain.subs(dict(zip([x, y, px, py], point, strict=True)))) for point in POINTS]
    np.testing.assert_allclose(energies(load(expression)), wanted, rtol=1e-12)


def test_a_function_may_use_sympy():
    case = load(lambda x, y, a: sp.Rational(1, 3) * sp.sin(x + y) ** 2 + a * x)
    np.testing.assert_allclose(energies(case), np.sin(POINTS[:, :2].sum(1)) ** 2 / 3 + 0.3 * POINTS[:, 0])


def test_symbols_and_numbers_of_sympy_stand_for_names_and_numbers():
    theta, action, omega, twin, other = sp.symbols(r"\theta_{1} J' \omega omega sin", real=True)
    case = gda.load_case(
        {
            "hamiltonian": omega * action + twin * action**2 + other * sp.cos(2 * theta),
            "coordinates": {theta: {"momentum": action, "kind": "angle", "period": sp.pi * twin}},
            "parameters": {omega: sp.sqrt(2), twin: sp.Integer(1), other: omega / 100},
            "torus": {"actions": sp.Matrix([sp.Rational(3, 2)])},
            "flow": {"until": sp.oo},
            "hbar": sp.Float(0.5),
        }
    )
    case = gda.load_case(pickle.loads(pickle.dumps(case)).to_toml()).replace(parameters={omega: sp.pi, twin: 2})
    pair = case.coordinates[0]
    assert (pair.name, pair.momentum, pair.period) == ("theta_1", "J_prime", 2 * math.pi)
    assert list(case.parameters.values()) == [math.pi, 2, math.pi / 100]
    assert (case.actions.tolist(), case.hbar, case.flow.until) == ([1.5], 0.5, math.inf)


def test_a_name_of_the_case_may_hide_a_function_or_be_a_word_of_python():
    case = load(lambda x, asin, lambda_: asin * np.arcsin(x) * lambda_, parameters={"asin": 2, "lambda": 3})
    assert 'hamiltonian = "asin*np.asin(x)*lambda"' in case.to_toml()


def test_unperturbed_and_dipole_and_one_call():
    calls = []

    def hamiltonian(x, y, px, py):
        calls.append(x)
        return (px**2 + py**2 + x**2 + 2 * y**2) / 2

    for dipole in (lambda x, y: np.array([x, 3 * y]), sp.Matrix([x, 3 * y]), [lambda x: x, 3 * y]):
        spectrum = gda.levels(REST | {"hamiltonian": hamiltonian, "unperturbed": x**2 + px**2, "dipole": dipole}, 3)
        document = tomllib.loads(spectrum.attrs["case"])
        assert (document["dipole"], document["unperturbed"]) == (["x", "3*y"], "px^2 + x^2")
        np.testing.assert_allclose(spectrum.excitation, [0, 1, math.sqrt(2)], atol=1e-9)
    assert len(calls) == 3


def swallows(x):
    try:
        return math.exp(x)
    except Exception:
        return 0 * x


def fills(x):
    array = np.zeros(2)
    array[0] = x
    return array.sum()


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        (lambda x: x if x > 0 else -x, r"branch.*\n.*lambda x: x if"),
        (lambda x, a: x if a else 0, "branch"),
        (lambda x: np.where(x == 0, 1, x), "branch"),
        (lambda x: max(x, 0), "branch"),
        (lambda x: math.sin(x), "np.sin for math.sin"),
        (lambda x: float(x), r"float\(\)"),
        (swallows, "np.sin for math.sin"),
        (fills, "dtype=object"),
        (lambda x, a: sum(x**k for k in range(a)), r"range\(\)"),
        (lambda x: abs(x), "abs.*smooth"),
        (lambda x: np.maximum(x, 0), "maximum.*smooth"),
        (lambda x: x % 2, "mod.*smooth"),
        (lambda x: x ^ 2, r"Write \*\*"),
        (lambda x: scipy.special.j0(x), "cannot hold j0"),
        (lambda x: np.sinc(x), "sinc"),
        (lambda x: np.linalg.inv([[x, 0], [0, 1]])[0, 0], "inv.*SymPy matrix"),
        (lambda x: np.exp(1j * x), "real numbers, not 1j"),
        (lambda x: x * np.nan, "not nan"),
        (lambda x, mass: x, "argument 'mass'"),
        (lambda *z: z[0], "matched by name"),
        (lambda x: None, "returned None"),
        (lambda x: "x", "not 'x'"),
        (lambda x, y: [x, y], "one value, not 2"),
        (lambda x: x[0], "raised TypeError"),
        (lambda x: functools.reduce(lambda z, _: z * z + x, range(60), x), "1,000,000 characters"),
        (sp.Abs(x), "Abs.*smooth"),
        (sp.Piecewise((x, x > 0), (0, True)), "Piecewise"),
        (sp.besselj(0, x), "besselj"),
        (sp.Function("V")(x), r"V\(x\)"),
        (sp.Derivative(x**3, x), "Derivative.*doit"),
        (sp.sin(x).series(x), "removeO"),
        (sp.I * x, "real numbers, not .*I"),
        (sp.oo * x, "oo"),
        (sp.Eq(y, x), "right-hand side"),
        (sp.Symbol("b") * x, "unknown symbol 'b'"),
        (sp.Symbol("x", commutative=False), "does not commute"),
        (sp.Matrix([x, y]), "matrix of shape"),
        (3.5, "must be text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_formula_cannot_hold_is_refused_by_name(hamiltonian, message):
    with pytest.raises(gda.CaseError, match=f"(?s)^hamiltonian.*{message}"):
        load(hamiltonian)
