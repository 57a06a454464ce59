"""Seeded problems for `find_torus`, each judged by answers that the package did not make.

    python tests/tori/sweep.py [COUNT [FIRST]] [--seeds SEED …] [--family NAME …] [--output FILE] …

prints a line for each problem and then the totals. It judges the package in PYTHONPATH, or else the one in this tree.

    family        problems                                              answer
    polar         six central potentials, to an eccentricity of 0.95    quadrature
    cylindrical   the same, inclined by up to 70°                       quadrature
    spherical     likewise                                              quadrature
    trojan        L4 and L5, for mass ratios from 1e-7 to 0.01          a series that a trajectory confirms
    paul          one to three axes, stray fields, anharmonic terms     the monodromy matrix, or such a series
    penning       frequency ratios up to 1e10, with an octupole to 1e6  closed forms, or such a series
    chosen        orbits and Trojans, chosen by energy or frequency     as above
    none          unstable traps and points, impossible choices         they must be refused

Each figure is an error over its bound, so one above 1 is a fault, and the torus is false.

    energy        `energy_error`, plus the answer's own uncertainty
    frequencies   1e-6 of each
    actions       1e-6 of the largest
    level         H at points of the torus, against 1e-5 of Σ|P ω|
    trajectory    DOP853 from a point of the torus, against 1e-5 of each variable's range

A torus that comes with a warning is not counted as solved, and only its energy can make it false. Where the series is
not confirmed, or lies by a resonance, the problem is undecided: it may be refused, and a torus is judged by its points.
The parts are in judging/.
"""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # This tree comes after PYTHONPATH, so that another release can be judged, and before any installed copy.
    given = [entry for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
    sys.path.insert(1 + len(given), str(Path(__file__).parents[2]))
    from tests.tori.judging.report import main

    sys.exit(main())
