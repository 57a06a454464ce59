"""`force_field` with GFN2-xTB, beside the evaluations that plain finite differences would take."""

import math

import spectral_gda as gda
from tests.benchmarks.timing import CLOCKS


def plain_evaluations(atoms, modes, degree):
    """Central differences of Hessians, each of which is central differences of the forces along every coordinate.

    Degree 4 takes Hessians at ±1 step along each mode. Degree 6 takes ±2 as well, and the four corners of each pair.
    """
    hessians = 1 + 2 * modes if degree == 4 else 1 + 4 * modes + 4 * math.comb(modes, 2)
    return hessians * 6 * atoms


def fitting_rows(options):
    from tests.molecules.calculators import xtb  # ASE and tblite are needed by this part alone

    now = CLOCKS[options.clock]
    gda.levels(gda.force_field(xtb("H2O")), states="fundamentals")
    for name, degree in (("H2O", 4), ("H2O", 6), ("H2CO", 4), ("H2CO", 6), ("CH3OH", 6), ("C6H6", 4)):
        atoms, calls = xtb(name), []
        calculate = atoms.calc.calculate
        atoms.calc.calculate = lambda *arguments, calls=calls, calculate=calculate: calls.append(calculate(*arguments))
        began = now()
        case = gda.force_field(atoms, degree, progress=lambda *_: None)
        fitted = now()
        gda.levels(case, states="fundamentals")
        yield {
            "molecule": name,
            "degree": degree,
            "evaluations": str(len(calls)),
            "plain differences": str(plain_evaluations(len(atoms), len(case.coordinates), degree)),
            "seconds to fit": fitted - began,
            "seconds for the fundamentals": now() - fitted,
        }
