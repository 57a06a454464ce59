"""`normal_form`, against closed forms, a plain Lie series, tori and trajectories."""

import csv
import itertools
import pickle
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import spectral_gda as gda
from tests.series import sweep

pytestmark = pytest.mark.filterwarnings("error::spectral_gda.ConvergenceWarning")

MU = 0.0121505856
L1 = {
    "hamiltonian": "(px^2 + py^2)/2 + y*px - x*py - (1 - mu)/sqrt((x + mu)^2 + y^2) - mu/sqrt((x - 1 + mu)^2 + y^2)",
    "parameters": {"mu": MU},
    "coordinates": {"x": {"momentum": "px", "start": [0.8369, 0]}, "y": {"momentum": "py", "start": [0, 0.8369]}},
    "torus": {"actions": [0, 1e-3]},
}


def one(formula, start=0.0, **more):
    return gda.load_case({"hamiltonian": formula, "coordinates": {"x": {"momentum": "p", "start": start}}, **more})


def table(form):
    terms = form.terms
    keys = zip(map(tuple, terms.k.values.tolist()), map(tuple, terms.powers.values.tolist()), strict=True)
    return dict(zip(keys, terms.H_re.values + 1j * terms.H_im.values, strict=True))


def summed(form, actions, angles):
    k, powers, values = form.terms.k.values, form.terms.powers.values, np.array(list(table(form).values()))
    return (values * (np.array(actions) ** (powers / 2)).prod(axis=1) * np.exp(1j * k @ angles)).sum()


def advanced(velocity, point, time):
    return solve_ivp(velocity, (0, time), np.hstack(point), "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]


def barbanis(_, z):
    return z[2], z[3], -1.69 * z[0] + 0.2 * z[0] * z[1], -0.49 * z[1] + 0.1 * z[0] ** 2 + 0.03 * z[1] ** 2


def three_bodies(_, z):
    x, y, px, py = z
    first, second = (1 - MU) / np.hypot(x + MU, y) ** 3, MU / np.hypot(x - 1 + MU, y) ** 3
    return px + y, py - x, py - first * (x + MU) - second * (x - 1 + MU), -px - (first + second) * y


def plain_lie_series(frequencies, potential, order):
    """Birkhoff's coefficients by dictionaries, in the variables z and z̄ whose bracket is real."""
    dofs = len(frequencies)

    def bracket(a, b, scale):
        out = defaultdict(float)
        for (m, x), (n, y), j in itertools.product(a.items(), b.items(), range(dofs)):
            if sum(m) + sum(n) - 2 <= order and (factor := m[dofs + j] * n[j] - m[j] * n[dofs + j]):
                out[tuple(np.add(m, n) - (np.arange(2 * dofs) % dofs == j))] += scale * factor * x * y
        return out

    series = defaultdict(
        float, {tuple(np.tile(row, 2)): w for row, w in zip(np.eye(dofs, dtype=int), frequencies, strict=True)}
    )
    for modes, value in potential.items():
        for halves in itertools.product((0, dofs), repeat=len(modes)):
            powers = np.bincount(np.add(modes, halves), minlength=2 * dofs)
            series[tuple(powers)] += value / np.sqrt(2 * np.take(frequencies, modes)).prod()
    for degree in range(3, order + 1):
        own = {m: (x, np.subtract(m[:dofs], m[dofs:]) @ frequencies) for m, x in series.items() if sum(m) == degree}
        generator, term = {m: -x / divisor for m, (x, divisor) in own.items() if abs(divisor) > 1e-9}, dict(series)
        for depth in range(1, order):
            for m, x in (term := bracket(term, generator, 1 / depth)).items():
                series[m] += x
    return {m[:dofs]: x for m, x in series.items() if m[:dofs] == m[dofs:]}


@pytest.mark.parametrize(
    ("name", "frequencies", "potential", "order"),
    [
        ("barbanis", [1.3, 0.7], {(0, 0, 1): -0.1, (1, 1, 1): -0.01}, 6),
        ("chain", np.sqrt([1, 2, 3, 5]), {(0, 0, 1): 0.1, (1, 1, 2): 0.1, (2, 2, 3): 0.1}, 5),
    ],
)
def test_the_coefficients_are_those_of_a_plain_lie_series(name, frequencies, potential, order):
    found = {tuple(power // 2 for power in powers): x for (_, powers), x in table(gda.normal_form(name, order)).items()}
    assert found == pytest.approx(plain_lie_series(frequencies, potential, order), rel=1e-11)


@pytest.mark.parametrize(
    ("name", "actions", "energy"), [("barbanis", [2.5, 2.5], 4.88000945489024), ("quartic", [0.1], None)]
)
def test_the_order_rises_to_the_tolerance(name, actions, energy):
    case = gda.load_case(name).replace(actions=actions, tolerance=1e-8)
    form = gda.normal_form(case)
    assert abs(form.energy(actions) - (energy or gda.find_torus(case).energy)) <= form.energy_error(actions) <= 1e-8


@pytest.mark.parametrize(("mass", "length", "depth"), [(1, 1, 10), (1.6e-27, 5e-11, 7e-19)])
def test_morse_gives_its_closed_form_in_any_units(mass, length, depth):
    case = one(f"p^2/(2*{mass}) + {depth}*(1 - exp(-(x/{length} - 2)))^2 - {depth}", start=2.2 * length)
    frequency = np.sqrt(2 * depth / mass) / length
    actions = np.array([[0.0], [0.1], [0.5]]) * depth / frequency
    form = gda.normal_form(case, 12)
    expected = frequency * actions - (frequency * actions) ** 2 / (4 * depth) - depth
    assert form.energy(actions) / depth == pytest.approx(expected[:, 0] / depth, abs=1e-13)
    assert form.hessian(actions)[:, 0, 0] * depth / frequency**2 == pytest.approx(-0.5, abs=1e-11)
    assert (form.energy_error(actions) < 1e-11 * depth).all()


@pytest.mark.parametrize(
    "term", ["atan2(x + 1, 2 + p)^3", "(2 + x)^(p*x)", "log(2 + x + p)*sech(x)", "x*p*erf(x - 1)", "tan(x)^4/(3 - p)"]
)
def test_any_formula_is_expanded(term):
    case = one(f"p^2 + 3*x^2 + x*p + 0.3*{term}").replace(actions=0.01)
    assert gda.normal_form(case, 14).energy(0.01) == pytest.approx(gda.find_torus(case).energy, abs=1e-13)


def test_l4_has_the_hessian_of_its_tori():
    case, actions, step = gda.load_case("trojan"), np.array([1e-5, 2e-6]), 2e-7
    ahead, behind = (gda.find_torus(case.replace(actions=actions + sign * step * np.eye(2))) for sign in (1, -1))
    form = gda.normal_form(case, 10)
    assert form.frequencies(actions)[1] < 0
    assert form.hessian(actions) == pytest.approx(
        (ahead.frequencies - behind.frequencies).values / (2 * step), rel=1e-4
    )


def test_a_cyclic_momentum_is_a_parameter():
    case = gda.load_case("isochrone").replace(actions=[0.005, 0.8])
    form, actions = gda.normal_form(case), np.array([[0.005, 0.8], [0.001, 0.801]])
    sums = actions[:, 0] + (actions[:, 1] + np.hypot(actions[:, 1], 2)) / 2
    assert form.energy(actions) == pytest.approx(-0.5 / sums**2, abs=1e-11)
    assert summed(form, actions[0], [0, 0]) == pytest.approx(-0.5 / sums[0] ** 2, abs=1e-11)
    torus, form = gda.find_torus(case), gda.normal_form(case, 16)
    assert form.frequencies(actions[0]) == pytest.approx(torus.frequencies, abs=1e-10)
    assert np.hstack(form.point(actions[0], [1, 2])) == pytest.approx(np.hstack(torus.point([1, 2])), abs=1e-8)
    assert np.hstack(form.action_angle(*torus.point([1, 2]))) == pytest.approx([0.005, 0.8, 1, 2], abs=1e-7)


def test_a_resonance_stays_and_has_the_periodic_orbits_of_run():
    case = gda.load_case("pullen-edmonds").replace(actions=[0.2, 0.2], evolve=["H"], tolerance=1e-11)
    form, result = gda.normal_form(case), gda.run(case)
    flowed = result.gda.coefficients().values[-1]
    for angles in ([0, 0], [np.pi / 2, 0]):
        expected = 2 * (flowed * np.exp(1j * result.k.values @ angles)).real.sum() - flowed[0].real
        assert summed(form, [0.2, 0.2], angles) == pytest.approx(expected, abs=1e-9)
    with pytest.warns(gda.ConvergenceWarning, match=r"resonance \(2,-2\) stays.*not conserved"):
        form.energy([0.2, 0.2])


@pytest.mark.parametrize("window", [0.0, 0.1, 1.0])
def test_the_terms_are_h_at_the_points_whatever_the_window(window):
    form, actions, angles = gda.normal_form("barbanis", 12, window), [0.1, 0.2], [0.4, 2.0]
    (x, y), (px, py) = form.point(actions, angles)
    energy = (px**2 + py**2 + 1.69 * x**2 + 0.49 * y**2) / 2 - 0.1 * (x**2 * y + 0.1 * y**3)
    assert summed(form, actions, angles) == pytest.approx(energy, abs=1e-10)


def test_a_mode_keeps_the_fraction_that_the_window_says():
    kept = table(gda.normal_form("barbanis", 3, 1.5))[(2, -1), (2, 1)]
    assert kept == pytest.approx(-0.1 / (2.6 * 1.4**0.5) * np.exp(-((1.9 / 1.5) ** 2)), rel=1e-13)


@pytest.mark.parametrize("order", [4, 6, 8])
def test_a_trajectory_follows_it_with_an_error_of_its_order(order):
    form, angles, errors = gda.normal_form("barbanis", order), np.array([0.3, 1.1]), []
    for action in (0.02, 0.08):
        actions = [action, action]
        later = form.point(actions, angles + 2 * form.frequencies(actions))
        errors.append(np.abs(advanced(barbanis, form.point(actions, angles), 2) - np.hstack(later)).max())
    assert np.log2(errors[1] / errors[0]) == pytest.approx(order, abs=0.5)


def test_the_maps_take_arrays_and_undo_each_other():
    random, form = np.random.default_rng(0), pickle.loads(pickle.dumps(gda.normal_form("chain", 6)))
    actions, angles = random.uniform(0.01, 0.1, (3, 5, 4)), random.uniform(0, 6, (3, 5, 4))
    assert np.array(form.action_angle(*form.point(actions, angles))) == pytest.approx(
        np.array([actions, angles]), abs=1e-11
    )
    assert np.array(form.to_normal(*form.from_normal(actions, 0 * angles)))[0] == pytest.approx(actions, abs=1e-13)
    assert (form.energy(actions).shape, form.hessian(actions).shape) == ((3, 5), (3, 5, 4, 4))


def test_the_lyapunov_orbit_of_l1_closes():
    form = gda.normal_form(L1)
    assert form.frequencies([0, 0]) == pytest.approx([2.93206, 2.33439], abs=1e-5)
    point = form.point([0, 1e-3], [0, 0.4])
    assert advanced(three_bodies, point, 2 * np.pi / form.frequencies([0, 1e-3])[1]) == pytest.approx(
        np.hstack(point), abs=1e-7
    )


@pytest.mark.parametrize("sense", [1, -1])
def test_the_manifolds_of_l1_lead_to_its_orbit(sense):
    form, radius = gda.normal_form(L1, 14), 2e-3**0.5
    (rate, frequency), time = form.frequencies([0, 1e-3]), -1.5 * sense

    def on_manifold(t):
        distance = 0.01 * np.exp(sense * rate * t)
        return form.from_normal(
            [distance * (sense > 0), radius * np.cos(frequency * t)],
            [distance * (sense < 0), -radius * np.sin(frequency * t)],
        )

    assert advanced(three_bodies, on_manifold(0), time) == pytest.approx(np.hstack(on_manifold(time)), abs=1e-8)


def test_a_barrier_has_the_pairs_of_the_conventions():
    form = gda.normal_form(one("p^2/2 + cos(x)"), 16)
    assert table(form)[(0,), (4,)] == pytest.approx(1 / 16)
    for action in (-0.01, 0.01):
        x, p = point = np.hstack(form.point(action, 0.3))
        assert p**2 / 2 + np.cos(x) == pytest.approx(form.energy(action), abs=1e-14)
        assert np.hstack(form.action_angle(x, p)) == pytest.approx([action, 0.3], abs=1e-12)
    assert point == pytest.approx(0.1 * 2**0.5 * np.array([np.sinh(0.3), np.cosh(0.3)]), abs=1e-3)


def test_find_torus_points_to_it_at_a_saddle():
    with pytest.raises(gda.CaseError, match=r"saddle point.*`normal_form`"):
        gda.find_torus(L1)


def test_beyond_its_reach_it_warns():
    with pytest.warns(gda.ConvergenceWarning, match="beyond the reach.*`find_torus` or `run`"):
        form = gda.normal_form(gda.load_case("quartic").replace(actions=2.5))
    with pytest.warns(gda.ConvergenceWarning, match="beyond the reach"):
        form.energy(2.5)
    with pytest.warns(gda.ConvergenceWarning) as caught:
        form.point([[0.01], [10.0]], 0.0)
    assert "are beyond the reach of the series: at order" in str(caught[0].message)
    assert "1 of 2 points are beyond the reach" in str(caught[1].message)


def test_a_term_beyond_the_order_counts_in_the_error():
    assert gda.normal_form(one("(p^2 + x^2)/2 + x^20"), 8).energy_error(0.2) > 0.4**10 * 0.176


def test_a_near_resonance_is_named_with_a_window_that_keeps_it():
    case = {"hamiltonian": "(px^2 + py^2 + 4.02*x^2 + y^2)/2 + 0.1*x*y^2", "coordinates": {"x": "px", "y": "py"}}
    case = gda.load_case(case).replace(actions=[0.02, 0.02])
    with pytest.warns(gda.ConvergenceWarning, match=r"near resonance \(1,-2\), of detuning 0.005.*window=0.05"):
        gda.normal_form(case)
    assert gda.normal_form(case, window=0.05).energy_error(case.actions) < 1e-10


@pytest.mark.parametrize("seed", (0, 1, 2, 3, 5, 6, 7, 8))
def test_no_quiet_energy_errs_beyond_its_estimate(seed):
    outcome = sweep.judge(seed)
    assert not sweep.faults(outcome)
    assert all(warned or np.isfinite(error) for _, _, warned, error, _ in outcome.runs)  # each quiet run was judged


def test_many_modes_are_no_obstacle():
    count = 70
    formula = " + ".join(
        f"{1 + j / 7**0.5}*(p{j}^2 + x{j}^2)/2 + 0.1*x{j}^2*x{(j + 1) % count}^2" for j in range(count)
    )
    form = gda.normal_form({"hamiltonian": formula, "coordinates": {f"x{j}": f"p{j}" for j in range(count)}}, 4)
    assert form.hessian(np.zeros(count))[3, 2:6] == pytest.approx([0.1, 0, 0.1, 0])


def test_a_series_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1e7))
    with pytest.raises(gda.CaseError, match=r"GB of memory.*Lower the order"):
        gda.normal_form("chain", 60)


def test_the_command_and_its_files(cli):
    words = "normal-form", "pullen-edmonds", "--order", "6", "--actions", "0.1,0.1"
    rows = cli(*words, "--json", "-o", "form.nc").rows
    saved = gda.open_result("form.nc")
    xr.testing.assert_equal(saved, gda.normal_form("pullen-edmonds", 6).terms)
    assert [row["H_re"] for row in rows] == saved.H_re.values.tolist()
    assert "At order 6" in cli(*words, "-o", "form.csv").out
    with open("form.csv", encoding="utf-8") as file:
        assert [int(row["k_x"]) for row in csv.DictReader(file)] == saved.k.values[:, 0].tolist()
    assert cli("plot", "form.nc").status == cli("export", "form.nc", "-o", "plain.nc").status == 0


@pytest.mark.parametrize(
    ("case", "given", "message"),
    [
        ("pendulum", {}, "q is an angle on which H depends"),
        ("eckart", {}, "of kind unbound"),
        (gda.load_case("isochrone").replace(actions=None), {}, "L is a parameter"),
        (gda.load_case("trojan").replace(parameters={"mu": 0.1}), {}, "spiral"),
        (one("p^2/2 + x^4"), {}, "no harmonic frequency"),
        (one("p^2/2 + x^2 + (x^2)^1.5"), {}, "not finite"),
        ("quartic", {"order": 1}, "order must be a whole number from 2"),
        ("quartic", {"window": -1}, "window cannot be negative"),
    ],
)
def test_refusals(case, given, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.normal_form(case, **given)
