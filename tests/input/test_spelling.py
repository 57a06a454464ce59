"""A hint offers a word only for a misspelling of it, and never for another word."""

import pytest

import spectral_gda as gda
from spectral_gda._cli.frame import main
from spectral_gda._text.messages import nearest


def refusal(**changes):
    with pytest.raises(gda.CaseError) as caught:
        gda.load_case({"hamiltonian": "p^2 + x^2", "coordinates": {"x": "p"}} | changes)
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
    phi:pi pphi:phi ptheta:theta perturbed:unperturbed bound:unbound description:prescription precision:prescription
    span:scan stop:step state:start time:title energy:generator quintic:quartic quadratic:quartic --seed:--set
    --scan:--json --units:--until import:export b.toml:a.toml""".split(),  # noqa: SIM905
)
def test_another_word_gets_no_hint(pair):
    typed, known = pair.split(":")
    assert nearest(typed, [known]) is None


@pytest.mark.parametrize(
    "pair",
    """frequency:frequencies energies:energy enrgy:energy action:actions tori:torus momenta:momentum tol:tolerance
    params:parameters hamiltoninan:hamiltonian amiltonian:hamiltonian tollerence:tolerance omgea:omega lamda:lambda
    Omega:omega epsilom:epsilon hbra:hbar henon_heils:henon-heiles --engery:--energy --worker:--workers""".split(),  # noqa: SIM905
)
def test_a_misspelling_gets_one(pair):
    typed, known = pair.split(":")
    assert nearest(typed, ["x", "scan", known, "until"]) == known


def test_a_flag_of_another_command_gets_no_hint(capsys):
    for flag in ("--actions", "--frequencies", "--until", "--resume"):
        assert main(["levels", "quartic", flag]) == 2
        assert "Did you mean" not in capsys.readouterr().err
