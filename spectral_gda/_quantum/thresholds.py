"""The tuned numbers of this stage. A quantum is the least harmonic one, ħω."""

# The default tolerance, by degrees of freedom (the last serves for more): a share of the terms in ħ², which more digits
# could not lessen, and its least value in quanta. Digits cost more with each oscillator.
TOLERANCES = ((1e-4, 1e-9), (1e-2, 1e-8), (1e-2, 1e-6), (1e-1, 1e-5))
ABOVE_ROUNDING = 100  # the least tolerance, in rounding errors of H: a flow cannot settle nearer to them

# The flow that makes the basis. The slowest mode that belongs to no resonance falls by exp(-DECAY). A longer flow would
# also remove modes near a resonance, whose small divisors the matrix handles better. One oscillator has no such modes.
DECAY, DECAY_ALONE = 4.0, 16.0
STIFFEST = 400.0  # the greatest stop time, in units of 1/ω² of the fastest oscillator
# By degrees of freedom: the first jet degree and the highest, and the modes for four digits. Only a flow that is
# breaking down comes near those, and the search meets many such flows at the rim of a well.
DEGREES, MOST_MODES = ((7, 11), (6, 8), (5, 6), (4, 5)), (150, 500, 700, 3000)
LOW_DEGREE = 3  # a flow that breaks down even here does so by the torus's own fault. It also suffices for a state
SHARE = 0.1  # of the tolerance for one step, and of a run's limit on work for one flow
TIGHTENING = 0.4  # of the steps with each degree, so that comparing two degrees shows the steps' error too
REACH = 0.3  # the share of its quanta over which a torus's jets serve its neighbours
SLOW_CONVERGENCE = 3  # the gap between two degrees may be only this part of the error that is left
GRADIENT_SHARE = 0.05  # two degrees can agree on the torus by chance, but hardly in this share of their gradients too
USELESS = 0.02  # an error on the torus itself, in quanta, with which its jets are thrown away

# The search. Its limits, each a constant and so many for each level, end it in a well whose levels never settle.
MOST_STATES, MOST_FLOWS = (1500, 4), (60, 2)
# Errors in a state's energy, in quanta: one that is good enough to order the states, and the worst with which a state
# is kept when no flow can do better.
KNOWN, GUESSED = 0.05, 0.5
APART = 0.75  # tori of one round that are nearer than this in √(n + ½) can share a flow
GAP_SHARE = 1 / 8  # a level above the last one wanted need only be known to this share of the gap between them
# A mode, or a state outside the basis, is left out if it moves a level by less than this share of the allowed error.
# There are many of each, and their shifts add up.
WEAK_MODE, WEAK_STATE = 0.01, 0.05
LEADING_SHARE = 0.2  # of the largest error among a level's matrix elements: flows for smaller ones mostly go to waste

DEGENERATE = 1e-9  # the relative difference of two frequencies that a symmetry may relate
STATE_SHARE = 0.1  # of a state that was asked for, with which a level is among the results

# The series.
AFFORDABLE_DOFS = 4  # up to which `auto` tries tori. A molecule of six modes takes them minutes and gigabytes
SERIES_TOLERANCE = 1e-6  # by default, in quanta
WINDOW = 0.1  # of the mean frequency. A narrower one lets small divisors in, and a wider one needs a larger basis
HIGHEST, PATIENCE = 30, 3  # the last order, and the steps without a gain after which the terms grow for good
# The products expected of an order that the solver picks, for each mode squared and at most: a second for three modes,
# and ten from twelve on.
PRODUCTS, MOST_PRODUCTS = 2e6, 3e8
FIRST_GROWTH = 10  # of the cost from order 4 to order 6, for each mode
LONG_STEP, RATE = 2.0, 3e7  # seconds from which a step says what it will cost, and the least products a second
HEAD_START = 0.2  # in the logarithm of the error, for each order: the estimates scatter more than the errors do
LOST = 100  # quanta, by which a level that an order loses is taken to be off
BASIS_SHARE = 0.01  # of the last order's error, that the basis may add
# Products below a floor are dropped, once an order has more than are free. The floor is a share of the basis's error.
FREE_PRODUCTS, FLOOR = 3e7, 1e-3
# The error of a series. `tests/quantum/field_sweep.py` checks that it stays above the true one.
LAST_ORDERS, SERIES_SAFETY = 3, 4  # the orders from which the next is foreseen, and the factor on that
LEAST_RATIOS = 0.05, 0.004  # of the next shift to the last, however fast two or three of them have fallen
TYPICAL = 0.1  # of the median level's shift: a smaller one is an accident
AFTER_FOURTH = 0.35  # of the shift of order 4, which alone tells no ratio. Water's stretches need 0.25
COARSE_SERIES = 0.02  # of the largest quantum that a level holds, or of the mean one: an error that is flagged
DIPOLE_DEGREE = 8  # of its Taylor polynomial, between the states of tori
TURNS = 3  # steps in which each generator is applied to a state, so that the basis can follow it

# Tunnelling.
TUNNEL_WIDTHS, TUNNEL_POINTS = 25, 400  # ground-state widths that are searched: beyond, a barrier lets exp(-50) through
SPLITTINGS = 1e-9, 1e-4  # in quanta: one that is never flagged, and one that always is. Between, the error decides
DENT = 1e-3  # quanta by which H must fall behind a barrier, which rounding cannot mimic
MISMATCH = 0.1  # quanta by which the levels of two unequal wells are taken to miss each other

# The estimate of the terms in ħ². `tests/quantum/sweep.py` checks that it stays above the true error.
SAFETY = 1.5  # on the terms through second order, and on the shifts: without either, some true errors reach it
WEAK_SHIFT = 0.15  # the relative shift of a frequency up to which perturbation theory can be trusted
DIFFERENCE_STEP = 1e-4  # relative, for ∂H_k/∂J: its square and the rounding over it are both far below what matters

# Flags, which docs/levels.md states.
BROKEN_WEIGHT = 0.1  # the most of a level that may rest on tori whose flow broke down
# In quanta: a numerical error that needs no flag, one that always does, and a total error that makes a level useless.
# Between the first two, a numerical error passes if the terms in ħ² hide it.
NEGLIGIBLE, NOTABLE, COARSE = 1e-4, 2e-3, 0.2
LEVELS_NAMED = 6  # in one warning
STATES_NAMED, NAMED_WEIGHT = 4, 0.05  # in an assignment
ROUNDINGS = 64  # in a level, from the sums and the diagonalisation

# Weights of basis states.
MINOR_WEIGHT = 1e-3  # too little to change a level's label, its terms in ħ² or the extent of its wavefunction
NEGLECTED_WEIGHT = 2e-5  # in all, that is not worth a flow of S
LEAST_WEIGHT = 1e-10  # of a state that is saved or summed

# Wavefunctions.
STATE_TOLERANCE = 1e-3  # of a state's flow, in quanta. An error of that size costs its square in an overlap
LEAST_AMPLITUDE, MOST_AMPLITUDES = 1e-4, 6000  # of the harmonic states in a torus's own; the rest weigh under 1e-4
MOST_LOST = 3e-3  # of its weight, at negative quanta. The error in a squared overlap is about a tenth of it
TIME_RATIO = 1.7  # of the times over which the generator is summed, since modes decay at very different rates
MOST_TORI, MOST_DOFS = 24, 3  # up to which each torus has its own flow of S. Beyond, one flow of H is cheaper
MOST_WEIGHT_ERROR = 1e-2  # that may be wrong without a warning
TAIL = 2.2  # ground-state widths beyond the turning points, which leave out a weight of about 1e-5
REAL = 1e-7  # a relative imaginary part below this is the error of the normal modes
# The default grid: points along each axis, by the number of axes (the last serves for more), and for each quantum.
POINTS, POINTS_PER_QUANTUM = (401, 161, 61, 25, 13), 8
POINTS_AT_ONCE, POINTS_IN_CACHE = 1 << 16, 64  # to bound the memory, and to keep the states' values in the cache
