"""The formula parser, against Python's own arithmetic."""

import math
import pickle
import random
import re

import pytest

import spectral_gda as gda

X, Y = 0.7, 1.3
FUNCTIONS = vars(math) | {"sech": lambda x: 1 / math.cosh(x)}


def case_of(formula, **parameters):
    """A case in which x and y are the momenta of two cyclic angles, so that its torus's energy is H(X, Y)."""
    coordinates = {"u": {"momentum": "x", "kind": "angle"}, "v": {"momentum": "y", "kind": "angle"}}
    return gda.load_case(
        {"hamiltonian": formula, "parameters": parameters, "coordinates": coordinates, "torus": {"actions": [X, Y]}}
    )


def value(formula, **parameters):
    return gda.find_torus(case_of(formula, **parameters)).energy


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("x**-y*2", 2 * X**-Y),
        ("x/y/2*3", X / Y / 2 * 3),
        ("x - -y - (x - y)", 2 * Y),
        ("−x² × y · 3 ÷ 2", -1.5 * X**2 * Y),
        ("x⁻¹² + (x + y)³", X**-12 + (X + Y) ** 3),
        ("½*√2*π", math.pi / math.sqrt(2)),
        (
            "np.cos(x) + math.sin(np.pi*y) + np.arctan(x) + ln(math.e)",
            math.cos(X) + math.sin(math.pi * Y) + math.atan(X) + 1,
        ),
        ("1.0D-3*x + .5 + 2.e1", 1e-3 * X + 20.5),
        ("x  # kinetic\n\t+ y \\\r\n + 1", X + Y + 1),
        ("𝑥\xa0＋\u200by", X + Y),
        ("sech(1000) + sech(-0.5)", 1 / math.cosh(0.5)),
    ],
)
def test_meaning(formula, expected):
    assert value(formula) == pytest.approx(expected, rel=1e-14)


def test_a_superscript_is_a_power_even_where_the_flat_name_exists():
    assert value("x²", x2=5.0) == pytest.approx(X**2, rel=1e-14)


@pytest.mark.parametrize("name", ["E", "I", "S", "e", "gamma", "lambda", "ω", "π", "ln", "Cos", "np"])
def test_names_are_the_users(name):
    assert value(f"2*{name}", **{name: 4.0}) == 8


def test_lookalikes_match_unless_both_are_defined():
    assert value("\u00b5 + a₁", μ=1.0, a1=2.0) == 3
    both = {"\u03d5": 5.0, "\u03c6": 2.0}  # as keyword arguments, Python itself would merge them
    assert value("\u03d5 - \u03c6", **both) == 3


def test_constants_among_variables():
    assert value("1 + a*x*3/10 + 0*y + sqrt(4)", a=1.0) == pytest.approx(0.3 * X + 3, rel=1e-14)


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "2.0", "0.37", "pi"])
    a, b = (random_formula(rng, rng.randrange(depth)) for _ in range(2))
    function = rng.choice(["sin", "cos", "tanh", "sech", "atan", "erf"])
    forms = ["{}+{}", "{}-{}", "{}*{}", "({})*({})", "-{}*-{}", "{}/(3+cos({}))", "-({})**2/y*{}", "{}*y**-sin({})"]
    return rng.choice([*forms, function + "({}-{})"]).format(a, b)


def test_random_formulas_agree_with_python():
    rng = random.Random(1)
    for _ in range(200):
        formula = random_formula(rng, 5)
        expected = eval(formula, FUNCTIONS | {"x": X, "y": Y})
        assert value(formula) == pytest.approx(expected, rel=1e-9, abs=1e-11), formula


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("2x", "write 2*x"),
        ("x y", "write x*y"),
        ("xy", "write x*y"),
        ("x²y²", "write x²*y"),
        ("x(1 + y)", "write x*(...)"),
        ("Cos[x]", "write cos(x)"),
        ("sin^2(x)", "write sin(...)^2"),
        ("[x + y]/2", "round brackets"),
        ("coss(x)", "Did you mean 'cos'?"),
        ("epsilom*x", "Did you mean 'epsilon'?"),
        ("k*x", "Declare it under [parameters]"),
        ("e^x", "exp("),
        ("0,5*x", "with a point"),
        ("H = x", "right-hand side"),
        ("(x + y", "never closed"),
        ("x + y)", "no bracket is open"),
        ("x +", "ends"),
        (" ", "empty"),
        ("x/(1 - 1)", "division by zero"),
        ("sqrt(-1)", "no real value"),
        ("(-8)^(1/3)", "no real value"),
        ("1e999*x", "too large"),
        ("√x^2", "two ways"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "unexpected '.'"),
    ],
)
def test_refusals_say_what_to_write(formula, advice):
    with pytest.raises(gda.CaseError, match=re.escape(advice)):
        case_of(formula, epsilon=1.0)


def test_the_caret_stands_under_the_spot():
    with pytest.raises(gda.CaseError) as refusal:
        case_of("x^2\n" + "+ x" * 100 + " − 2y + 1")
    _, line, caret = str(refusal.value).split("\n")
    assert line[caret.index("^") :] == "y + 1"
    assert len(line) < 100


@pytest.mark.parametrize(
    "formula",
    [
        "9^9^9^9",
        "x^1e6",
        "(" * 10_000 + "x" + ")" * 10_000,
        "x^" * 10_000 + "x",
        "x*(1+" * 100 + "x" + ")" * 100,
        "x+" * 600_000,
    ],
    ids=["tower", "exponent", "brackets", "powers", "operations", "length"],
)
def test_limits(formula):
    with pytest.raises(gda.CaseError, match="the limit is") as refusal:
        case_of(formula)
    assert len(str(refusal.value)) < 400


def test_formulas_at_the_limits_of_the_manual_load_and_pickle():
    assert value("(" * 200 + "x" + ")" * 200) == pytest.approx(X, rel=1e-14)
    assert value("-" * 10_000 + "x") == pytest.approx(X, rel=1e-14)
    # Each bracket holds two operations, which makes the 150 that are allowed.
    horner = pickle.loads(pickle.dumps(case_of("x*(1+" * 75 + "x" + ")" * 75)))
    assert gda.find_torus(horner).energy == pytest.approx(X / (1 - X))


def test_a_long_sum_does_not_count_as_nested():
    assert value(" + ".join(f"{n}*x^2" for n in range(1, 5001))) == pytest.approx(X**2 * 5000 * 5001 / 2)


def test_fuzz_raises_only_case_errors():
    rng = random.Random(2)
    pieces = [*"xy0129.eD+-*/^()()[], \n#\\=²⁻⁹½√π−·٣₂①\0\ud800", "**", "np.", "exp(", "log(", "1e308", "1e-320", "pi"]
    accepted = 0
    for _ in range(10_000):
        try:
            case_of("".join(rng.choices(pieces, k=rng.randint(1, 7))))
        except gda.CaseError:
            continue
        accepted += 1
    assert 100 < accepted < 9500
