"""Small results of every shape, each run once."""

import functools
import warnings

import spectral_gda as gda


def oscillators(hamiltonian, names):
    return {"hamiltonian": hamiltonian, "coordinates": {name: {"momentum": f"p{name}"} for name in names}}


def rotors(hamiltonian, names):
    return {"hamiltonian": hamiltonian, "coordinates": {n: {"momentum": f"p{n}", "kind": "angle"} for n in names}}


THREE = oscillators("(px^2 + py^2 + pz^2 + x^2 + 2*y^2 + 3*z^2)/2 + 0.05*(x^2*y + y^2*z)", "xyz")
COUPLED = rotors("(pa^2 + pb^2)/2 + 1e-3*cos(a - b)", "ab")
FAILING = rotors("pq^2/2 + 1e-3*sqrt(pq)*cos(q)", "q")
RUNS = {
    "one": ("pendulum", {"tolerance": 1e-7}),
    "two": ("barbanis", {"actions": [0.5, 0.8], "tolerance": 1e-5}),
    "three": (THREE, {"actions": [0.5, 0.4, 0.3], "tolerance": 1e-4}),
    "resonant": ("pullen-edmonds", {"tolerance": 1e-4}),
    "infinite": ("pullen-edmonds", {"scheme": "first-order", "until": "inf", "times": [0, 0.1]}),
    "H alone": ("quartic", {"evolve": ["H"], "tolerance": 1e-6}),
    "S alone": ("quartic", {"evolve": ["S"], "tolerance": 1e-6}),
    "at rest": ("quartic", {"until": 0}),
    "flat": (oscillators("(pθ^2 + θ^2)/2", "θ"), {"actions": [1]}),
    "scan": (COUPLED, {"scan": [[1, 2, 4], [0.8, 2.2, 3]], "evolve": ["H"], "tolerance": 1e-5}),
    "failures": (FAILING, {"actions": [[-1], [1], [2]], "tolerance": 1e-6}),
}


@functools.cache
def small_result(name):
    case, changes = RUNS[name]
    with warnings.catch_warnings(action="ignore", category=gda.ConvergenceWarning):
        return gda.run(gda.load_case(case).replace(**changes))
