"""Seeded random systems, each judged by answers that the flow did not make.

    python tests/flow/sweep.py [COUNT [FIRST]] [--cache FOLDER] [--output FILE] …

prints a line for each system and then the totals. It judges the package in PYTHONPATH, or else the one in this tree.
Each figure is an error over its bound, so one above 1 is a fault.

    quantity                 bound                               answer
    energy                   energy_error                        quadrature, or a torus that a trajectory confirms
    H_k                      the tolerance, at each saved time   a plain integration of Eq. (14)
    frequencies              the tolerance over 1% of an action  as for the energy
    orbit energy             energy_error                        quadrature along a resonant system's periodic orbit
    resonant H_k             the tolerance                       the limit of the plain integration
    S, momentum, H_on_torus  1000 tolerances, at each time       the plain integration, carrying q and p along
    last torus               the same, plus the modes left       the confirmed torus of a coupled system
    find_torus               its own energy_error                quadrature

The plain integration also gives the energy and frequencies of resonant and unbound systems. A quantity is not judged
where a warning withdraws its promise, or where the plain integration has not converged. The parts are in judging/.
"""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # This tree comes after PYTHONPATH, so that another release can be judged, and before any installed copy.
    given = [entry for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
    sys.path.insert(1 + len(given), str(Path(__file__).parents[2]))
    from tests.flow.judging.report import main

    sys.exit(main())
