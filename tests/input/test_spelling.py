"""A hint offers a word only for a misspelling of it, and never for another word."""

import pytest

import spectral_gda as gda


def refusal(**changes):
    with pytest.raises(gda.CaseError) as caught:
        gda.load_case({"hamiltonian": "p^2 + x^2", "coordinates": {"x": "p"}} | changes)
    return str(caught.value)


def refusal_of_parameter(typed, known):
    """The message for changing the parameter `typed` of a case whose parameters are `known`."""
    formula = f"mom^2 + pos^2 * ({' + '.join(known)})"
    case = gda.load_case({"hamiltonian": formula, "parameters": dict.fromkeys(known, 1), "coordinates": {"pos": "mom"}})
    with pytest.raises(gda.CaseError, match="no parameter") as caught:
        case.replace(parameters={typed: 2})
    return str(caught.value)


OTHER_FUNCTIONS = """sign sgn log2 log1p logb lg exp2 expm1 expm expi expit erfc erfi erfcx erfinv cot coth sec csc csch
cosec sinc sind cosd tand sinpi asec asech acot acoth acsch arccot arccoth arcsec asind atan2d cbrt sqr rsqrt isqrt
sn cn si ci shi abs gamma logit sech2 cis""".split()  # noqa: SIM905


@pytest.mark.parametrize("name", OTHER_FUNCTIONS)
def test_another_function_gets_no_hint(name):
    message = refusal(hamiltonian=f"{name}(x)")
    assert "unknown function" in message
    assert "Did you mean" not in message


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("sni", "sin"), ("sqtr", "sqrt"), ("sqt", "sqrt"), ("expp", "exp"), ("tanhh", "tanh"), ("arcsim", "arcsin")],
)
def test_a_misspelt_function_gets_one(typed, meant):
    assert f"Did you mean {meant!r}" in refusal(hamiltonian=f"{typed}(x)")


@pytest.mark.parametrize(
    "pair",
    """py:px q3:q1 omega_y:omega_x omegay:omegax massy:massx eps2:eps1 eps2:eps eta:beta zeta:beta theta:eta psi:phi
    pphi:phi ptheta:theta perturbed:unperturbed bound:unbound description:prescription precision:prescription
    span:scan stop:step state:start time:title energy:generator quintic:quartic quadratic:quartic
    import:export""".split(),  # noqa: SIM905
)
def test_another_word_gets_no_hint(pair):
    typed, known = pair.split(":")
    assert "Did you mean" not in refusal_of_parameter(typed, [known])


@pytest.mark.parametrize(
    "pair",
    """frequency:frequencies energies:energy enrgy:energy action:actions tori:torus momenta:momentum tol:tolerance
    worker:workers params:parameters hamiltoninan:hamiltonian amiltonian:hamiltonian
    tollerence:tolerance omgea:omega lamda:lambda
    Omega:omega epsilom:epsilon hbra:hbar""".split(),  # noqa: SIM905
)
def test_a_misspelling_gets_one(pair):
    typed, known = pair.split(":")
    assert f"Did you mean {known!r}" in refusal_of_parameter(typed, ["x", "scan", known, "until"])


def test_phi_is_not_taken_for_pi():
    assert "Did you mean" not in refusal(hamiltonian="p^2 + phi*x^2")


def test_names_of_cases(cli, tmp_path):
    (tmp_path / "a.toml").write_text(gda.load_case("quartic").to_toml())
    assert "Did you mean 'henon-heiles'" in cli("torus", "henon_heils").err
    done = cli("torus", "b.toml")
    assert done.status == 2
    assert "Did you mean" not in done.err


@pytest.mark.parametrize(("typed", "meant"), [("--engery", "--energy"), ("--wokers", "--workers")])
def test_a_misspelt_flag_gets_a_hint(cli, typed, meant):
    assert f"Did you mean {meant}?" in cli("torus", "quartic", typed).err


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        *(("levels", flag) for flag in ("--actions", "--frequencies", "--until", "--resume", "--scan", "--seed")),
        ("run", "--units"),
    ],
)
def test_another_flag_gets_no_hint(cli, command, flag):
    done = cli(command, "quartic", flag)
    assert f"unrecognised arguments: {flag}" in done.err
    assert "Did you mean" not in done.err
