"""Motion that does not pass its potential is refused alike by every entry point."""

import pytest

import spectral_gda as gda


def unbound(hamiltonian, actions, names="x", **others):
    coordinates = {name: {"momentum": f"p{name}", "kind": "unbound"} for name in names}
    coordinates |= {name: {"momentum": f"p{name}", "kind": kind} for name, kind in others.items()}
    return gda.load_case({"hamiltonian": hamiltonian, "coordinates": coordinates, "torus": {"actions": actions}})


@pytest.mark.parametrize("call", [gda.run, gda.find_torus, gda.reflection])
@pytest.mark.parametrize(
    ("potential", "momentum", "words"),
    [
        ("sech(x)^2", 1, "0.5 is below the barrier, whose top is 1 at x = 0"),
        ("sech(x)^2", -(2**0.5), "not above the barrier"),
        ("3*exp(-1e4*(x - 40.3)^2)", 2, "top is 3 at x = 40.3"),
        ("-sech(x)^2", 0, "momentum at infinity is zero"),
    ],
)
def test_a_momentum_that_does_not_pass(call, potential, momentum, words):
    with pytest.raises(gda.NoTorusError if call is gda.find_torus else gda.CaseError, match=words):
        call(unbound(f"px^2/2 + {potential}", [momentum]))


@pytest.mark.parametrize("call", [gda.run, gda.find_torus, gda.reflection])
@pytest.mark.parametrize("potential", ["0.1*tanh(x)", "x^2", "1e-3*x", "1e-6*cos(x)", "exp(-x)", "log(1 + x^2)"])
def test_a_potential_that_does_not_vanish(call, potential):
    with pytest.raises(gda.CaseError, match="does not vanish far out"):
        call(unbound(f"px^2/2 + {potential}", [3]))


@pytest.mark.parametrize(
    ("potential", "words"),
    [
        ("-1/x^2", "singular at x = 0"),
        ("exp(-x^2)*sqrt(x^2 - 1)", "not finite at x"),
        ("sqrt((x - 5)^2 - 1)/(1 + x^2)", "not finite at x = 4"),
    ],
)
def test_a_potential_that_is_not_smooth(potential, words):
    with pytest.raises(gda.CaseError, match=words):
        gda.find_torus(unbound(f"px^2/2 + {potential}", [3]))


@pytest.mark.parametrize(
    ("potential", "actions", "words"),
    [
        ("3*exp(-(x - 5)^2 - (y + 7)^2)", [0, 2], "below the barrier, whose top is 3 at x = 5, y = -7"),
        ("0.1*exp(-x^2 - y^2)", [0, 0], "momentum at infinity is zero"),
        ("0.1*exp(-x^2)", [2, 1], "does not vanish far out"),
        ("0.1*x*y/(1 + x^2 + y^2)", [2, 1], "does not vanish far out: in some directions"),
    ],
)
def test_refusals_in_the_plane(potential, actions, words):
    with pytest.raises(gda.CaseError, match=words):
        gda.run(unbound(f"(px^2 + py^2)/2 + {potential}", actions, "xy"))


def test_a_potential_that_is_not_found_is_not_taken_for_none():
    with pytest.raises(gda.CaseError, match="no potential was found"):
        gda.reflection(unbound("px^2/2 + exp(-1e8*(x - 12345.678)^2)", [2]))
    assert gda.find_torus(unbound("px^2/2 + 1e-20*exp(-x^2)", [2])).energy == 2


def test_a_coupling_to_an_oscillator_must_vanish_too():
    with pytest.raises(gda.CaseError, match="does not vanish far out"):
        gda.run(unbound("px^2/2 + (pu^2 + u^2)/2 + 0.1*u^2*tanh(x)", [2, 1], u="oscillator"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"until": 1e12}, "too many modes"),
        ({"generator": "uniform"}, "takes no unbound coordinate"),
        ({"scheme": "finite-difference"}, "takes no unbound coordinate"),
    ],
)
def test_settings_that_a_box_cannot_serve(settings, words):
    with pytest.raises(gda.CaseError, match=words):
        gda.run(gda.load_case("eckart").replace(**settings))
