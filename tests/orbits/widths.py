"""The `half_width` of the resonance table, beside the widths of islands on sections. It prints the table of the manual.

    python tests/orbits/widths.py

The outermost orbit of an island is found by bisection, along a line of the section from the island's centre. A
pendulum's island of half-width w has the area 8w, so the area 2πJ within that orbit gives the half-width πJ/4.
"""

import warnings

import numpy as np

import spectral_gda as gda

PAIR = {
    "hamiltonian": "(px^2 + py^2 + x^2 + y^2)/2 + 0.02*(x^4 + y^4) + c*x^2*y^2",
    "parameters": {"c": 0.001},
    "coordinates": {"x": "px", "y": "py"},
}


def measured(case, surface, point_at, resonance, steps=11):
    """The half-width of an island of this resonance, measured on a section.

    `point_at(0)` must be near the island's centre, and `point_at(1)` outside it.
    """
    inside, outside, action = 0.0, 1.0, 0.0
    for _ in range(steps):
        fraction = (inside + outside) / 2
        q, p = point_at(fraction)
        orbit = gda.section(case, surface=surface, q=[q], p=[p], crossings=1).isel(orbit=0)
        # A chain of islets round the island has the same resonance, and a far smaller action.
        if orbit.resonance == resonance:
            inside, action = fraction, max(action, orbit.actions[0].item())
        else:
            outside = fraction
    return np.pi * action / 4


def predicted(case, actions, mode):
    result = gda.run(case.replace(actions=actions, evolve=["H"]))
    return gda.resonances(result).half_width.sel(mode=mode).item()


def first_order(strength):
    case = gda.load_case("two-waves").replace(parameters={"a": strength, "b": strength})
    width = measured(case, "q2=0", lambda s: ([np.pi, 0], [-strength - 3 * s * strength**0.5, 0]), "1,0")
    return predicted(case, [0, 0], "1,0"), width


def second_order(strength):
    case = gda.load_case("two-waves").replace(parameters={"a": strength, "b": strength})
    width = measured(case, "q2=0", lambda s: ([np.pi, 0], [0.5 + 4 * s * strength, 0]), "2,-1")
    return predicted(case, [0.5, 0], "2,-1"), width


def oscillators(coupling):
    """The island about the loop orbit, on which x and y are a quarter of a period apart."""
    case = gda.load_case(PAIR).replace(parameters={"c": coupling})
    separate = gda.find_torus(case.replace(parameters={"c": 0}, actions=[1, 1]))
    reach = separate.point([0, 0])[0][0]

    def point_at(fraction):
        x = reach * (1 - fraction)
        return [x, 0], [0, np.sqrt(2 * separate.energy - x**2 - 0.04 * x**4)]

    return predicted(case, [1, 1], "2,-2"), measured(case, "y=0", point_at, "1,-1")


ROWS = {
    "two waves, (1,0)": (first_order, (1e-4, 0.005, 0.02, 0.04, 0.06)),
    "two waves, (2,−1)": (second_order, (0.001, 0.02, 0.03, 0.04)),
    "two oscillators, (2,−2)": (oscillators, (0.0005, 0.006, 0.02, 0.05)),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gda.ConvergenceWarning)
    print("| zone | coupling | `half_width` | on the section | ratio |\n|---|---|---|---|---|")
    for zone, (compare, couplings) in ROWS.items():
        for coupling in couplings:
            table, section = compare(coupling)
            print(
                f"| {zone} | {coupling:g} | {table:.4g} | {section:.4g} | {table / (section or np.nan):.2f} |",
                flush=True,
            )
