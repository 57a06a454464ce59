"""The search for the equilibrium: it stays in the well of `start`, and says truly what it finds there."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import brentq

import spectral_gda as gda
from tests.flow.answers import check_energy, make_case
from tests.model.linear_motion import at_rest, mode_matrix

pytestmark = pytest.mark.filterwarnings("error")

# Each potential, and the square of the angular momentum of its circular orbit at the radius r.
POTENTIALS = {
    "kepler": ("-1/{r}", lambda r: r),
    "isochrone": ("-1/(1 + sqrt(1 + {r}^2))", lambda r: r**4 / np.hypot(1, r) / (1 + np.hypot(1, r)) ** 2),
    "hernquist": ("-1/(1 + {r})", lambda r: r**3 / (1 + r) ** 2),
    "nfw": ("-log(1 + {r})/{r}", lambda r: r * (np.log1p(r) - r / (1 + r))),
    "jaffe": ("log({r}/(1 + {r}))", lambda r: r**2 / (1 + r)),
    "plummer": ("-1/sqrt(1 + {r}^2)", lambda r: r**4 / (1 + r * r) ** 1.5),
    "logarithmic": ("log({r}^2 + 0.01)/2", lambda r: r**4 / (r * r + 0.01)),
}
ANGLE = {"momentum": "L", "kind": "angle"}
DRIVE = {"t": {"momentum": "T", "kind": "angle"}}


def nearest_point(case):
    """The equilibrium about which a normal form is built. It is the one nearest to `start`, and may be a saddle."""
    origin = np.zeros(len(case.coordinates))
    return np.hstack(gda.normal_form(case, order=2).from_normal(origin, origin))


def case_of(hamiltonian, others=None, **starts):
    coordinates = {name: {"momentum": f"p{name}", "start": start} for name, start in starts.items()}
    return gda.load_case({"hamiltonian": hamiltonian, "coordinates": coordinates | (others or {})})


def orbit_case(potential, coordinates, start, length=1.0, speed=1.0):
    """The start lies off the plane of symmetry too."""
    radius = "sqrt(r^2 + z^2)" if coordinates == "cylindrical" else "r"
    potential = f"{speed**2}*({potential.format(r=f'({radius}/{length})')})"
    kinetic, starts = {
        "polar": ("pr^2/2 + L^2/(2*r^2)", {}),
        "cylindrical": ("(pr^2 + pz^2 + L^2/r^2)/2", {"z": 0.2 * start}),
        "spherical": ("pr^2/2 + (pth^2 + L^2/sin(th)^2)/(2*r^2)", {"th": 0.3}),
    }[coordinates]
    return case_of(f"{kinetic} + {potential}", {"phi": ANGLE}, r=start, **starts)


def check_circular_orbit(case, circular, momentum, length=1.0, speed=1.0):
    radius = np.exp(brentq(lambda u: np.log(circular(np.exp(u)) / momentum**2), -20, 20, xtol=1e-14))
    slope = np.log(circular(radius * 1.0001) / circular(radius / 1.0001)) / (2 * np.log(1.0001))
    count = len(case.coordinates) - 1
    rest = at_rest(case, momentum * length * speed)
    assert rest.centre[0] / length == pytest.approx(radius, rel=1e-8, abs=0)
    frequencies = abs(momentum) / radius**2 * np.array([np.sqrt(slope), 1])
    assert rest.frequencies * length / speed == pytest.approx(frequencies[:count], rel=1e-6, abs=0)
    if count == 2:
        height = np.cos(rest.centre[1]) if case.coordinates[1].name == "th" else rest.centre[1] / rest.centre[0]
        assert height == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("coordinates", ["polar", "cylindrical", "spherical"])
@pytest.mark.parametrize("name", POTENTIALS)
def test_one_start_serves_every_angular_momentum(name, coordinates):
    potential, circular = POTENTIALS[name]
    for start in (1e-3, 0.7, 1e3):
        case = orbit_case(potential, coordinates, start)
        for momentum in (1e-4, -3e-3, 0.2, 1, -30, 1e3):
            check_circular_orbit(case, circular, momentum)


@pytest.mark.parametrize("coordinates", ["polar", "cylindrical", "spherical"])
@pytest.mark.parametrize(("length", "speed"), [(3.1e20, 2.2e5), (8.0, 220.0), (5.3e-11, 2.2e6)])
def test_orbits_in_physical_units(coordinates, length, speed):
    for (potential, circular), start in itertools.product(POTENTIALS.values(), (0.01, 100)):
        check_circular_orbit(
            orbit_case(potential, coordinates, start * length, length, speed), circular, 0.3, length, speed
        )


@pytest.mark.parametrize("start", [(1e-3, 0), (1, 0), (1, 0.5), (0.01, 3), (1e3, -100)])
def test_a_thin_disc(start):
    formula = "(pr^2 + pz^2 + L^2/r^2)/2 - 1/sqrt(r^2 + (0.5 + sqrt(z^2 + 0.0375^2))^2)"
    case = case_of(formula, {"phi": ANGLE}, r=start[0], z=start[1])
    for radius in (0.01, 1, 300):
        rate = (radius**2 + 0.5375**2) ** -0.75
        rest = at_rest(case, rate * radius**2)
        assert rest.centre == pytest.approx([radius, 0, 0, 0], rel=1e-13, abs=0)
        assert rest.frequencies[1] == pytest.approx(rate * np.sqrt(0.5375 / 0.0375), rel=1e-13)


def test_the_radius_of_an_orbit_in_a_cored_halo_is_positive():
    case = case_of("pr^2/2 + L^2/(2*r^2) + log(r^2 + 0.01)/2", {"phi": ANGLE}, r=1.0)
    assert at_rest(case, 0.2).centre == pytest.approx([np.sqrt(0.02 + np.sqrt(0.0008)), 0], rel=1e-14)


def test_the_pole_of_a_hernquist_potential_is_not_its_equilibrium():
    case = case_of("pr^2/2 + 0.02/r^2 - 1/(1 + r)", r=0.7)
    rest = at_rest(case)
    assert (rest.centre[0], rest.frequencies[0]) == pytest.approx((0.435123888, 1.6342957423), abs=1e-9)
    assert gda.run(case.replace(actions=[0])).energy[-1].item() == pytest.approx(-0.5911698527, abs=1e-10)


@pytest.mark.parametrize("width", [1e-2, 1e-6, 1e-11])
@pytest.mark.parametrize(
    "barrier",
    ["exp(-((x - 3)/{w})^2)", "sech((x - 3)/{w})^2", "1/(1 + ((x - 3)/{w})^2)", "({w}/(x - 3))^2", "-tanh((x - 3)/{w})",
     "({w}/sin(x/3*pi))^2", "exp(-((x^2 - 9)/{w})^2)"],
)  # fmt: skip
def test_no_barrier_is_jumped_however_narrow(barrier, width):
    for start in (3.5, 5):
        found = at_rest(case_of(f"(px^2 + (x - 1)^2)/2 + {barrier.format(w=width)}", x=start)).centre[0]
        assert 3 < found < 3 + 2 * width ** (2 / 3)


@pytest.mark.parametrize("potential", ["-1/x", "-1/(1 + x)", "-1/(x - 0.3)^2", "log(x)", "x^2 + 1e-4/x^2 - 1/x^3"])
def test_a_fall_into_a_pole_finds_no_equilibrium(potential):
    with pytest.raises(gda.CaseError, match="Found no equilibrium"):
        nearest_point(case_of(f"px^2/2 + {potential}", x=1))


def three_bodies(mu, x, y):
    gravity = f"{1 - mu}/sqrt((x + {mu})^2 + y^2) + {mu}/sqrt((x - {1 - mu})^2 + y^2)"
    return case_of(f"(px^2 + py^2)/2 + y*px - x*py - ({gravity})", x=x, y=y)


def triangular_frequencies(mu):
    product = 27 * mu * (1 - mu) / 4
    fast = np.sqrt((1 + np.sqrt(1 - 4 * product)) / 2)
    return np.array([fast, -np.sqrt(product) / fast])


@pytest.mark.parametrize("digits", [2, 3, 4, 17])
@pytest.mark.parametrize("mu", [1e-11, 1e-9, 1e-7, 3.0035e-6, 3e-5, 9.537e-4, 0.003, 0.01215, 0.03])
def test_the_triangular_points_at_any_mass_ratio(mu, digits):
    for side in (1, -1):
        exact = np.array([0.5 - mu, side * 0.75**0.5])
        x, y = np.round(exact, digits).tolist()
        r, th = np.round([np.hypot(*exact), np.arctan2(*exact[::-1])], digits).tolist()
        gravity = f"{1 - mu}/sqrt(r^2 + {mu**2} + {2 * mu}*r*cos(th))"
        gravity += f" + {mu}/sqrt(r^2 + {(1 - mu) ** 2} - {2 * (1 - mu)}*r*cos(th))"
        polar = f"(pr^2 + pth^2/r^2)/2 - pth - ({gravity})"
        for case in (
            three_bodies(mu, [x, -y], [y, x]),
            three_bodies(mu, x, y),
            case_of(polar, r=r, th=[th, 1]),
            case_of(polar, r=r, th=th),
        ):
            # Rounding of 1e-16 in the force competes with a restoring force of the order of μ.
            rest, error = at_rest(case), 1e-13 + 2e-15 / mu
            assert rest.frequencies == pytest.approx(triangular_frequencies(mu), rel=error, abs=0)
            a, b = rest.centre[:2]
            place = [a, b] if case.coordinates[0].name == "x" else [a * np.cos(b), a * np.sin(b)]
            assert place == pytest.approx(exact, abs=error)


def test_a_run_at_the_triangular_point_of_the_earth():
    mu = 3.0035e-6
    result = gda.run(three_bodies(mu, [0.5, -0.866], [0.866, 0.5]).replace(actions=[0, 0], evolve=["H"]))
    assert result.energy[-1].item() == pytest.approx(-1.5 + mu * (1 - mu) / 2, abs=1e-14)
    assert result.frequencies[-1].values == pytest.approx([0.9999898630, -0.0045026631], abs=1e-10)


def test_a_lagrange_point_of_a_bar_is_not_given_up_for_the_centre():
    bar = "(px^2 + py^2)/2 + y*px - x*py + log(0.01 + x^2 + y^2/0.81)/2"
    assert at_rest(case_of(bar, x=0.01, y=0.99)).centre[:2] == pytest.approx([0, np.sqrt(1 - 0.0081)])
    assert at_rest(case_of(bar, x=0.1, y=0.3)).centre == pytest.approx(np.zeros(4))


def penning(cyclotron, axial=1.0, mass=1.0, start=0.0):
    field = mass * cyclotron / 2
    kinetic = f"((px + {field}*y)^2 + (py - {field}*x)^2 + pz^2)/{2 * mass}"
    return case_of(f"{kinetic} + {mass * axial**2}*(z^2 - (x^2 + y^2)/2)/2", x=start, y=-start / 3, z=start)


@pytest.mark.parametrize(("axial", "mass", "length"), [(1.0, 1.0, 1.0), (4e8, 9.109e-31, 1e-6)])
@pytest.mark.parametrize("ratio", [1.5, 30, 707.1, 2400, 22360.7, 1e6])
@pytest.mark.parametrize("start", [0, 0.7])
def test_a_penning_trap_keeps_every_digit(ratio, axial, mass, length, start):
    case = penning(ratio * axial, axial, mass, start * length)
    rest, matrix = at_rest(case), mode_matrix(case)
    fast = ratio / 2 + np.sqrt(ratio**2 / 4 - 0.5)
    assert rest.frequencies / axial == pytest.approx([-0.5 / fast, fast, 1], rel=1e-13, abs=0)
    assert rest.centre[:3] / length == pytest.approx(0, abs=1e-15)
    form = np.kron([[0, 1], [-1, 0]], np.eye(3))
    assert matrix.T @ form @ matrix == pytest.approx(form, abs=1e-14)
    radius = np.sqrt(2 / (mass * axial * (fast - 0.5 / fast)))  # of both circles, at unit action
    assert np.abs(matrix[:2, [0, 1, 3, 4]]) * np.sqrt(2) / radius == pytest.approx(
        np.array([[1, 0, 0, 1], [0, 1, 1, 0]]), abs=1e-13
    )


def test_a_run_in_the_penning_trap_of_an_electron():
    result = gda.run(penning(2400).replace(actions=[0.1, 0.2, 0.3], evolve=["H"]))
    fast = 1200 + np.sqrt(1200**2 - 0.5)
    check_energy(result, -0.05 / fast + 0.2 * fast + 0.3)
    assert result.frequencies[-1].values == pytest.approx([-2.0833335e-4, 2399.9997916666, 1], abs=1e-10)


@pytest.mark.parametrize(
    "potential",
    [
        "x^4 + y^2",
        "x^6 + y^2",
        "x^4 - 4*x^3 + 6*x^2 - 4*x + y^2",
        "(x - y)^4 + (x + y - 1)^2",
        "cosh(x) - x^2/2 + y^2",
        "(x^2 + y^2 - 1)^2",
        "1e-30*(x^2 + 3*y^2 - 0.7)^2",
        "(sqrt(x^2 + y^2) - 2)^2",
        "(0.1*x - 0.7*y)^2",
    ],
)
@pytest.mark.parametrize(("x", "y"), [(1.3, 0), (0.3, 0.4), (-20, 7)])
def test_a_flat_direction_is_refused_from_any_start(potential, x, y):
    with pytest.raises(gda.CaseError, match="no harmonic frequency"):
        gda.run(case_of(f"(px^2 + py^2)/2 + {potential}", x=x, y=y).replace(actions=[1, 1]))


def test_a_saddle_is_named_with_its_rate_and_frequency():
    case = three_bodies(0.0121505856, [0.8369, 0], [0, 0.8369]).replace(actions=[0, 1e-3])
    with pytest.raises(gda.CaseError, match=r"x = 0.836915, y = 0 is a saddle.* rate 2.93206.* frequency 2.33439") as e:
        gda.run(case)
    assert "minimum" not in str(e.value)
    assert "start" not in str(e.value)
    assert nearest_point(case) == pytest.approx([0.8369151258, 0, 0, 0.8369151258], abs=1e-9)


def test_a_collinear_point_lies_exactly_on_the_axis():
    assert nearest_point(three_bodies(0.0121505856, 1.16, 0))[1:3].tolist() == [0, 0]


def test_a_triangular_point_beyond_the_critical_mass_spirals_out():
    rate = np.sqrt(np.roots([1, 1, 27 * 0.09 / 4]))[0]
    with pytest.raises(gda.CaseError, match=f"rate {rate.real:.6g}, in a spiral of frequency {abs(rate.imag):.6g}"):
        at_rest(three_bodies(0.1, 0.4, 0.87))


@pytest.mark.parametrize("length", [1, 1e-10, 1e12])
def test_the_start_that_is_advised_at_a_saddle_works(length):
    formula = f"px^2/2 + ((x/{length})^2 - 1)^2"
    with pytest.raises(gda.CaseError, match="`start` there") as refusal:
        gda.run(make_case(formula, [0]))
    start = float(str(refusal.value).split("x = ")[-1].split(":")[0])
    assert abs(at_rest(case_of(formula, x=start)).centre[0]) == pytest.approx(length, rel=1e-14, abs=0)


@pytest.mark.parametrize(("static", "found"), [(0, "no harmonic frequency along x"), (-0.005, "saddle")])
@pytest.mark.parametrize("drive", ["cos(2*t)", "sin(t + 1)", "(cos(t)^2 - 1/2)"])
def test_a_paul_trap_has_an_equilibrium_but_no_normal_modes(static, found, drive):
    case = case_of(f"px^2/2 + T + ({static} - 0.3*{drive})*x^2", DRIVE, x=0).replace(actions=[1, 0])
    with pytest.raises(gda.CaseError, match=f"at x = 0 .*{found}.*averaged over t.*`find_torus`.*`unperturbed`"):
        gda.run(case)
    if drive != "sin(t + 1)":  # that drive is too slow to confine the motion
        assert at_rest(case, 0).centre == pytest.approx([0, 0], abs=1e-50)


def test_a_run_in_a_paul_trap_with_the_advised_unperturbed():
    options = {"unperturbed": "px^2/2 + 0.045*x^2/2 + pa", "evolve": ["H"]}
    result = gda.run(make_case("px^2/2 + pa - 0.3*cos(2*a)*x^2", [1, 0], **options))
    assert result.energy[-1].item() == pytest.approx(0.2160591349, abs=1e-9)


def test_a_stray_field_in_a_paul_trap():
    trap = "px^2/2 + T - 0.3*cos(2*t)*x^2 - 1e-4*x"
    with pytest.raises(gda.CaseError, match=r"Found no equilibrium.*averaged over t"):
        gda.run(case_of(trap, DRIVE, x=0).replace(actions=[1, 0]))
    with pytest.raises(gda.CaseError, match=r"at x = -0\.01 is a saddle"):
        gda.run(case_of(f"{trap} - 0.005*x^2", DRIVE, x=0).replace(actions=[1, 0]))


def test_the_stationary_points_of_an_averaged_paul_trap():
    """A normal form takes the saddle next to the start, and a torus the bottom of the well that the start is in."""
    averaged = "px^2/2 - 1e-4*x - 0.005*x^2"
    assert nearest_point(case_of(averaged, x=0)) == pytest.approx([-0.01, 0], rel=1e-12)
    case = case_of(f"{averaged} + 1e-4*x^4", x=0)
    found = [nearest_point(case)[0], at_rest(case).centre[0]]
    assert found == pytest.approx(np.sort(np.roots([4e-4, 0, -0.01, -1e-4]))[1:], rel=1e-12)


@pytest.mark.parametrize("action", [0, 1])
def test_periods_are_checked_without_normal_modes(action):
    with pytest.raises(gda.CaseError, match="not periodic in the angle t"):
        gda.find_torus(case_of("px^2/2 + T - (1 + 0.3*cos(2.5*t))*x^2", DRIVE, x=0).replace(actions=[action, 0]))


@pytest.mark.parametrize("start", [0.7, 2.1, 5.3])
def test_a_search_along_the_floor_of_a_narrow_valley_takes_little_memory(start):
    """On the floor the valley's argument is zero but for rounding, so it changes sign at random."""
    potential = "cosh(x - 0.3) + cosh(y - 0.3) - exp(-(0.1*x + 0.2*x - 0.3*y + 0.7*(x + 1) - 0.7*y - 0.7)^2)"
    case = case_of(f"(px^2 + py^2)/2 + {potential}", x=start, y=start)
    nearest_point(case_of("(px^2 + py^2)/2 + cosh(x) + cosh(y)", x=start, y=start))  # compiles the loops
    tracemalloc.start()
    try:
        centre, peak = nearest_point(case), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert centre == pytest.approx([0.3, 0.3, 0, 0], abs=1e-12)
    assert peak < 5e6
