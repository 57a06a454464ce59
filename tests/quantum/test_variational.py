"""The variational levels against published values, closed forms, dual Hamiltonians and a plain grid."""

import re
from functools import partial, reduce

import numpy as np
import pytest
from scipy import special

import spectral_gda as gda
from tests.quantum.exact import PULLEN_EDMONDS
from tests.quantum.grid import GridSystem, typed
from tests.quantum.variational_sweep import judged

pytestmark = pytest.mark.filterwarnings("error")
levels = partial(gda.levels, method="variational")

N = np.arange(60.0)
HALF, WHOLE = N + 0.5, N - 30
AIRY, AIRY_SLOPE = (-zeros for zeros in special.ai_zeros(10)[:2])
TILTED = np.array([1.5692399259, 1.7569276233, 4.5324701049, 4.7396113815])
SIX = "px^2/2 + 6*(x^2/4 - 1)^2" + "".join(
    f" + p{u}^2/2 + {w**2}*{u}^2/2 + {c}*{u}*{f} + 0.02*{u}^4"
    for u, w, c, f in zip(
        "abcde", (1.7, 2.3, 2.9, 3.4, 4.1), (0.25, 0.3, 0.2, 0.3, 0.25), ["(x^2 - 4)/2", "x"] * 3, strict=False
    )
)


def sums(*ladders):
    return np.sort(reduce(np.add.outer, ladders).ravel())


def morse(depth):
    actions = HALF[2 * depth > HALF]
    return actions - actions**2 / (4 * depth)


def check(spectrum, exact, known_to=0.0):
    """Every level is there and trusted, within its own error, and that is within 1e-8 of the mean spacing."""
    assert spectrum.sizes["level"] == len(exact)
    assert spectrum.converged.all()
    assert (np.abs(spectrum.energy - exact) <= spectrum.energy_error + known_to).all()
    assert spectrum.energy_error.max() <= 1.01e-8 * np.ptp(exact) / (len(exact) - 1)


@pytest.mark.parametrize(
    ("case", "exact", "known_to"),
    [
        ("inversion", [586.9176061, 588.3922432, 1589.9483999, 1662.6757880], 1e-7),
        ("methyl-rotor", [128.2162443, 137.3042975, 137.3042975, 337.1773827], 1e-7),
        ("fluxonium", [-0.6300114583, -0.2665900911, 8.7563375082, 11.6988105430], 1e-10),
        (typed("1.2*(px - 0.25)^2 - 15*cos(x)", x="angle"), [-12.0770337797, -6.3944640470, -1.0564659589], 1e-10),
        (typed("px^2/2 + 6*(x^2/4 - 1)^2 + 0.05*x", x=0), TILTED, 1e-10),
        (
            typed("40*pf^2 + 0.0798403194*(pt + 0.1)^2 - 20*cos(t)*cos(f - 0.23*pi) + 0.04*f^2 + 20", f=0, t="angle"),
            [16.998136408, 17.025361223, 18.118609759, 18.141643835],
            1e-9,
        ),
        (typed(SIX, **dict.fromkeys("xabcde", 0)), [8.825947191, 8.828374998, 10.536567215, 10.539561686], 1e-9),
    ],
)
def test_tunnelling_with_the_defaults(case, exact, known_to):
    spectrum = gda.levels(case, len(exact))
    check(spectrum, exact, known_to)
    assert (spectrum.method, spectrum.order) == ("variational", 0)
    assert np.isnan([spectrum.stop_time, *spectrum.harmonic_frequencies]).all()


def test_pullen_edmonds():
    spectrum = gda.levels("pullen-edmonds", 45)
    check(spectrum, PULLEN_EDMONDS.levels(45, 44), 1e-12)
    assert spectrum.quanta[:6].values.tolist() == [[0, 0], [1, 0], [0, 1], [2, 0], [0, 2], [1, 1]]


def test_splittings_far_below_the_tolerance():
    # This one is from the power series of the two states, summed to 150 digits.
    deep = "px^2/2 + 60*(x^2/4 - 1)^2"
    assert gda.levels(typed(deep, x=0), 4).excitation[1] == pytest.approx(3.2515416e-11, rel=2e-3)
    turned = deep.replace("x^2/4", "(0.8*x + 0.6*y)^2/4") + " + py^2/2 + 30*(0.6*x - 0.8*y)^2"
    assert gda.levels(typed(turned, x=0, y=0), 3).excitation[1] == pytest.approx(3.2515416e-11, rel=1e-2)
    local_modes = gda.levels(typed("(px^2 + py^2 + x^2 + y^2)/2 + 0.02*(x^4 + y^4) + 0.01*x*y", x=0, y=0), 28)
    doublets = np.diff(local_modes.energy)[[4, 8, 13, 19, 26]]
    np.testing.assert_allclose(doublets, [1.69623e-3, 1.29921e-4, 6.2616e-6, 2.2989e-7, 7.10e-9], rtol=1e-3)


@pytest.mark.parametrize(
    ("case", "exact"),
    [
        # Walls and poles
        (typed("px^2/2 - 1/x", x=0), -0.5 / (N[:8] + 1) ** 2),
        (typed("px^2/2 + 1/(x - 3) + 1/(x - 3)^2", x=2), -0.5 / (N[:5] + 2) ** 2),
        (typed("px^2/2 + x^2/2 + 0.1/x^2", x=1), 2 * N[:6] + 1 + np.sqrt(0.45)),
        (typed("px^2/2 - 1/x - 1/(8*x^2)", x=1), -0.5 / HALF[:4] ** 2),
        (typed("px^2 + 2*tan(x)^2", x=0), (N[:6] + 2) ** 2 - 2),
        (typed("px^2 + 0.75/sin(x)^2", x="angle"), (N[:6] + 1.5) ** 2),
        (typed("px^2 - 20/(exp(x) - 1)", x=0), -(((20 - (N[:4] + 1) ** 2) / (2 * N[:4] + 2)) ** 2)),
        (typed("px^2 + sqrt(x)^2", x=1), AIRY[:4]),
        (typed("pr^2/2 + (pt^2 - 1/4)/(2*r^2) - 1/r", r=1, t="angle"), [-2] + [-2 / 9] * 3 + [-2 / 25] * 5),
        (typed("pr^2/2 + (pt^2 + 0.3)/(2*r^2) + r^2/2", r=1, t="angle"), sums(2 * N + 1, np.sqrt(WHOLE**2 + 0.55))[:9]),
        (typed("pt^2 + (pf^2 - 1/4)/sin(t)^2 - 1/4", t=1, f="angle"), [0] + [2] * 3 + [6] * 5),
        # Kinks, and wells that are flat, far or narrow
        (typed("px^2 + sqrt((x - 0.7)^2)", x=0), np.union1d(AIRY, AIRY_SLOPE)[:6]),
        (typed("px^2 + x^4", x=0), [1.0603620904841829, 3.7996730298013941]),
        (typed("px^2/2 + 1e6*(x - 1000)^2/2", x=0), 1000 * HALF[:4]),
        (typed("px^2 - 12*sech(x - 500)^2 - 6*sech(x + 300)^2", x=0), [-9, -4, -4, -1, -1]),
        (typed("px^2 - 48*exp(2*x)/(1 + exp(2*x))^2", x=0), [-9, -4, -1]),
        # Masses that vary, and terms that mix q and p
        (typed("x^2*px^2/2 + log(x)^2/2", x=1), HALF[:4] - 1 / 8),
        (typed("px^2/x^2 + x^4", x=1), 8 * N[:3] + 4 + np.sqrt(3)),
        (typed("(px^2 + x^2)/2 + 0.6*x*px", x=0), 0.8 * HALF[:5]),
        (typed("(px - 1000 - 0.3*x^2)^2/2 + x^2/2", x=0), HALF[:4]),
        (typed("(px^2 + x^2)/2 + 0.1*(px^2 + x^2)^2", x=0), HALF[:6] + 0.1 * (4 * HALF[:6] ** 2 + 1)),
        (
            typed("((px + y)^2 + (py - x)^2 + x^2 + y^2)/2", x=0, y=0),
            sums((2**0.5 + 1) * HALF, (2**0.5 - 1) * HALF)[:8],
        ),
        (typed("(px^2 + py^2 + x^2 + y^2)/2 + 0.1*(x*py - y*px)^2", x=0, y=0), [1.05, 2.15, 2.15, 3.05]),
        # Rotors
        (typed("(px - 10.3)^2", x="angle"), np.sort((N - 10.3) ** 2)[:6]),
        (typed("px^2", x={"kind": "angle", "period": 360}), np.sort((WHOLE * np.pi / 180) ** 2)[:7]),
        (
            typed("px^2 + 10*cos(2*x)", x="angle"),
            np.sort([*special.mathieu_a(N[:4], 5), *special.mathieu_b(N[1:4], 5)])[:6],
        ),
        # Valleys that run askew
        (typed("(px^2 + py^2)/2 + (x + y)^2/4 + 4*(x - y)^2", x=0, y=0), sums(HALF, 4 * HALF)[:8]),
        (
            typed("(px^2 + py^2)/2 + 6*((x + y)^2/8 - 1)^2 + 0.05*(x + y)/sqrt(2) + 25*(x - y)^2/4", x=0, y=0),
            TILTED + 2.5,
        ),
    ],
)
def test_closed_forms(case, exact):
    check(levels(case, len(exact)), exact, known_to=1e-10 * np.abs(exact).max())


@pytest.mark.parametrize(
    "formula",
    [
        "sqrt(1 + px^2) + x^2/2 + py^2 + 4*y^2",
        "(px^2 - 4)^2 + x^2 + py^2 + y^2 + 0.3*px*y",
        "sqrt(1 + px^2 + py^2) + (x^2 + 2*y^2)/2",
        "(px^2 + py^2)*(1 + 0.05*x^2 + 0.1*y^2) + x^2 + y^2",
        "px^2 + x^2 + py^2 + y^2 + 0.3*cos(x + px)*y",
        "px^2 + x^2 + py^2 + y^2 + 0.02*(x*y + x^2)*px*py + 0.03*(x^4 + px^4 + y^4 + py^4)",
    ],
)
def test_weyls_order_survives_an_exchange_of_q_and_p(formula):
    dual = re.sub(r"\b(p?)([xy])\b", lambda name: name[2] if name[1] else f"(-p{name[2]})", formula)
    first, second = (levels(typed(each, x=0, y=0), 5) for each in (formula, dual))
    assert (np.abs(first.energy - second.energy) <= first.energy_error + second.energy_error).all()


@pytest.mark.parametrize(
    ("length", "mass", "hbar"), [(1e-11, 1.66e-27, 1.05e-34), (1e9, 1e-20, 1e15), (1.0, 1.0, 1e-20)]
)
def test_units_do_not_matter(length, mass, hbar):
    unit = hbar**2 / (mass * length**2)
    formula = f"px^2/(2*{mass}) + {unit}*(6*((x/{length})^2/4 - 1)^2 + 0.05*x/{length})"
    check(gda.levels(typed(formula, x=0).replace(hbar=hbar), 4), unit * TILTED, 1e-10 * unit)


@pytest.mark.parametrize(
    "system",
    [
        GridSystem("x", (1.0,), "30*cos(24*x)", angles="x"),
        GridSystem("xy", (1.0, 1.0), "5*cos(3*x)*cos(3*y)", angles="xy"),
        GridSystem("xy", (0.5, 0.5), "(x^2 + y^2 - 4)^2"),
    ],
)
def test_symmetries_hide_no_level(system):
    ranges = [(-np.pi, np.pi) if name in system.angles else (-4, 4) for name in system.names]
    exact = system.solve(7, ranges, [241] if len(ranges) == 1 else [45, 45], dense=True)
    check(levels(system.case, 7), exact, 1e-10)


def test_valleys_that_narrow_without_end_hold_every_level():
    """x²y² confines only by its zero-point energy. The first iteration loses the pair of levels 1 and 2."""
    spectrum = levels(typed("px^2 + py^2 + x^2*y^2", x=0, y=0).replace(tolerance=1e-5), 3)
    np.testing.assert_allclose(spectrum.energy, [1.1082232, 2.3786378, 2.3786378], atol=1e-5)


def test_a_narrow_spike_is_not_stepped_over():
    """A barrier of strength g splits each even level from the odd one above it, as a delta function would."""
    spectrum = levels(typed("px^2/2 + x^2/2 + 1e5*exp(-(x/1e-5)^2)", x=0), 2)
    energy, strength = spectrum.energy[0].item(), np.sqrt(np.pi)
    assert -2 * special.gamma(0.75 - energy / 2) / special.gamma(0.25 - energy / 2) == pytest.approx(strength, rel=1e-4)
    assert spectrum.energy[1] == pytest.approx(1.5, abs=1e-8)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 7, 8, 12])
def test_random_systems_against_a_grid(seed):
    ratios, errors, is_trusted, _ = judged(seed)
    assert is_trusted
    assert ratios.max() <= 1
    assert errors.max() < 1e-8


@pytest.mark.parametrize(
    ("case", "exact", "threshold"),
    [
        (typed("px^2/2 + 5.26*(1 - exp(-x/sqrt(10.52)))^2", x=0), morse(5.26), "5.26"),
        (typed("px^2 - 3.01*4.01*sech(x)^2", x=0), -((3.01 - N[:4]) ** 2), "0"),
        # The zero-point energy of y puts the continuum above the rim of the well.
        (typed("(px^2 + py^2)/2 + 3*(1 - exp(-x/sqrt(6)))^2 + 2*y^2", x=0, y=0), sums(morse(3), 2 * N + 1)[:7], "4"),
    ],
)
def test_the_continuum_is_left_out(case, exact, threshold):
    with pytest.warns(gda.ConvergenceWarning, match=f"Found {len(exact)} of the 30 levels.*energy {threshold}, where"):
        check(gda.levels(case, 30), exact, 1e-13)
    with pytest.warns(gda.ConvergenceWarning, match="continuum"):
        assert gda.levels(case, below=100).sizes["level"] == len(exact)


def test_a_given_tolerance_is_met_or_flagged():
    case = typed("px^2/2 + 6*(x^2/4 - 1)^2 + 0.05*x + py^2/2 + 20*(y - x/4)^2", x=0, y=0)
    exact, loose = levels(case, 4), levels(case.replace(tolerance=1e-3), 4)
    assert loose.tolerance == 1e-3
    assert (np.abs(loose.energy - exact.energy) <= loose.energy_error).all()
    with pytest.warns(gda.ConvergenceWarning, match="did not settle"):
        assert not levels(typed("px^2 + x^4", x=0).replace(tolerance=1e-20), 2).converged.any()


def test_a_basis_that_cannot_settle_says_so_and_bounds_its_error():
    with pytest.warns(gda.ConvergenceWarning, match="did not settle.*along x"):
        spectrum = levels(typed("sqrt(px^2) + x^2", x=0), 2)
    assert (np.abs(spectrum.energy - [AIRY_SLOPE[0], AIRY[0]]) <= spectrum.energy_error).all()


def test_ctrl_c_gives_the_last_basis():
    def interrupt(stage, fraction):
        raise KeyboardInterrupt

    with pytest.warns(gda.ConvergenceWarning) as caught:
        spectrum = gda.levels("pullen-edmonds", 45, progress=interrupt)
    assert any("Interrupted" in str(warning.message) for warning in caught)
    assert spectrum.converged.any()
    assert not spectrum.converged.all()
    assert (np.abs(spectrum.energy - PULLEN_EDMONDS.levels(45, 44)) <= spectrum.energy_error + 1e-12).all()


MANY = [f"x{j}" for j in range(20)]


@pytest.mark.parametrize(
    ("case", "options", "error", "message"),
    [
        ("henon-heiles", {}, gda.CaseError, 'falls without limit.*x = .*"series"'),
        ("water", {}, gda.CaseError, "falls without limit"),
        (typed("px^2 + py^2 + x^4 + y^2 - 2.1*x^2*y", x=0, y=0), {}, gda.CaseError, "falls without limit"),
        (typed("px^2 - log(1 + x^2)", x=0), {}, gda.CaseError, "falls without limit"),
        (typed("px^2 + x^2 + pt + x*cos(t)", x=0, t="angle"), {}, gda.CaseError, "falls without limit"),
        (typed("px^2/2 + x^2 - 0.13/x^2", x=1), {}, gda.CaseError, "falls without limit towards x = 0"),
        (typed("px^2 + cos(x/2)", x="angle"), {}, gda.CaseError, "does not repeat"),
        (typed("px^2 + x^2 + y^2", x=0, y=0), {}, gda.CaseError, "no kinetic energy along y"),
        (typed("x^2 - cos(px)", x=0), {}, gda.CaseError, "stays finite as px grows"),
        (typed("px^2 + sqrt(-1 - x^2)", x=0), {}, gda.CaseError, "no real value"),
        ("eckart", {}, gda.CaseError, "unbound"),
        (typed(" + ".join(f"p{x}^2 + {x}^4" for x in MANY), **dict.fromkeys(MANY, 0)), {}, gda.CaseError, "memory"),
        ("quartic", {"below": 1e9}, gda.CaseError, "more than 5000 levels"),
        (typed("px^2/2 - 1/x", x=1), {"below": 0.6}, gda.CaseError, "more than 5000 levels"),
        (typed("px^2 + py^2 - 1/sqrt(x^2 + y^2)", x=1, y=0), {}, gda.CaseError, "into a pole.*polar"),
        (typed("sqrt(1 + (px - y)^2 + py^2) + x^2 + y^2", x=0, y=0), {}, gda.CaseError, "Weyl's order"),
        ("quartic", {"order": 6}, gda.CaseError, "belong to the series"),
        (typed("px^2 - 5*cos(x)", x=0), {}, gda.NoTorusError, 'wells without end.*"angle"'),
        (typed("px^2 + py^2 + (x - y)^2", x=0, y=0), {}, gda.NoTorusError, "free above the energy 1.41421"),
        (typed("px^2/2 + 20*x^2*exp(-x^2/4)", x=0), {}, gda.NoTorusError, 'no bound level.*"series"'),
    ],
)
def test_refusals(case, options, error, message):
    with pytest.raises(error, match=message):
        levels(case, **options)
