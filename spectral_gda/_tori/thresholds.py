"""The tuned numbers of the search for a torus, each with the reason for its value.

A defect is the share of its speed at which a point leaves the torus. Work is counted in points of lattices, so that
results do not depend on the clock.
"""

import numpy as np

# Defects that decide the outcome. docs/tori.md states them.
GOAL_PER_TOLERANCE = 0.03, 0.3  # for few and for more angles; points err in first order, the energy in second
GOAL_RANGE = 3e-13, 1e-7  # rounding allows no lower goal, and a higher one would hardly tell a torus from none
WARNED = 3e-9  # the points are then good to 1e-7 over a few tens of turns
INVARIANT = 1e-6  # a defect that stalls above this means that there is no torus
COARSE = 1e-4  # Newton's method converges from here; a defect that was still falling may be this large
PASSABLE = 3e-2  # the defect of a resonance that continuation may carry along
RESIDUAL_ALLOWANCE = 1000  # times the tolerance: the residual is of first order in the defect
FEW_ANGLES = 3  # with more, each digit of the points costs so many modes that only the tolerance is enforced
LOW_ORDER = 8  # a resonance up to this order rules a torus out as soon as it matters to the energy
NEAR_GOAL = 10  # a defect that stalls within this factor of its goal has been stopped by the goal's own margin
NEAR_ROUNDING = 30  # likewise for the noise, which is estimated from H alone and leaves out the transforms'
PROBES = 64  # scattered points that give the size of a function to about a tenth
FUNDAMENTAL = 1e-3  # of an action, in its fundamental; far less than on the most eccentric orbit, and above the errors
OWN_SHARE = 0.6  # of a fundamental's action, in its own oscillator; the tori of a 1:1 resonance have one half
WITNESSES = 2  # points near actions that have no torus, whose trajectories may show why

# Work and memory.
WORK = 4e7  # for one path: the most eccentric orbits in two angles need half of it
SOLVES_A_STEP = 3  # iterations of GMRES that cost as much as the rest of a step
RESONANT_WORK = 1e5  # for the rest of a path that resonances have begun to block. Few such paths get through
OVERHEAD = 2000  # the fixed cost of one step
MANY_MODES = 20_000  # with more, each step takes seconds, and the points are held only to what `WARNED` asks
MOST_MODES = 400_000  # they take gigabytes
MANY_ANGLES_MODES = 6000, 3000, 1500  # for four, five and more, unless the tolerance needs more; they take seconds

# The modes and the lattice.
LEAST_POINTS = 128  # for each angle; on a smaller lattice the modes of a resonance alias and go unseen
FEW_MODES = 500  # in three angles, for which the search for a lattice free of aliasing takes milliseconds
POINTS_A_MODE = 8  # from three angles on, where a lattice does not keep all products apart
PARENTS = 16  # for each angle: modes whose sums with the others are the candidates for new ones
FAINT = 1e-3  # the assumed decay with each order, for modes that are still zero
FAR = 0.03  # from a larger defect a step is mostly wrong, yet its modes still show where the spectrum is going
GAIN = 1e-4, 1e-2  # the most that one growth is planned to gain; less with three or more angles, where modes are dear
GROWTH = 3  # new modes for each old one, in one step. More are the noise of a step that is failing
LEFT_OUT = 0.5  # of the next defect, that may lie in modes outside the set
PRUNED = 0.6  # a mode set is rebuilt once no more than this share of it is needed
DROPPED = 0.2  # of the goal: a higher share drops modes that the next step adds again

# Newton's method.
PATIENCE = 3  # steps in which the defect must halve; one or two may only add modes
RISE = 30  # a defect that grows by this factor is diverging
NEAR_RESONANCE = 0.1  # a detuning above this share of its terms is no resonance, however strong the mode
DISTORTION = 0.4  # of a mode that is still removed; just above the π²/32 of a pendulum's separatrix
DOUBT = 0.1  # the share of a step's change of the frequencies that may be wrong, beside the 3/2 power of the defect
SETTLED = 0.03  # the share of the defect outside the resonant modes, below which those are what is in the way
SOFTNESS = 1.5  # the power of the ratio of the frequencies by which the frame magnifies a defect, on Trojan orbits
SMOOTH_PIVOT = 0.7  # of Ω(L, N), which should be 1. Above it the frame's own ∂Z/∂J is better than the last
LEAST_PIVOT = 0.2  # below it the inverse of Ω(L, N) has more modes than the lattice
NEAR_TORUS = 1e-2  # from a smaller defect that is falling fast, a step needs no iteration and hardly changes ∂Z/∂J
IDLE = 8, 25  # iterations of GMRES that may pass without a gain. A stiff problem has longer plateaus
LITTLE_GAIN, MOST_WAITS = 0.7, 5  # what counts as a gain, and how many times `IDLE` there may be in all

# Continuation.
TANGENT = 1e-4  # of the last step: how far behind the last torus its tangent is sampled
PREDICTOR = 3  # tori on the polynomial, beside that; a higher degree magnifies the errors of coarse ones
HOPELESS = 3.0, 0.6  # a guess with a larger defect is not tried: from the linear motion, and from known tori
AIM, CHANGE = 0.15, 3.0  # the defect of a guess for which steps are planned, and the most by which they change
FIRST_CUTS = 6.0, 1000.0  # of the first step after a failure, at least and at most. The linear motion may end far below
SHORTEST = 0.03  # of the way; tori that allow no longer step are about to end
CREEPING = 0.15  # of the way done: steps that have stopped growing, while most of the way is left
MOST_STAGES, WARM_STAGES = 100, 4  # from a neighbour, more would cost as much as starting afresh
FILTERED = 3e-3  # the defect down to which a torus at an exact resonance keeps its modes, for the next guess
GAUGE_HARMONICS = 20  # of an exact resonance, in which a torus is smoothed. Higher ones fall to that filter
STEEP = 4  # a frequency that changes this much faster than its action, relatively, is near a singularity

# The linear motion.
SMALLEST_SHARE = 1e-6  # a smaller share of the other actions does not fix its angle against rounding
BLURRED_SHARE = 1e-4  # but rounding may always raise it to this share, whose square is still below `WARNED`
CLEAR_OF_ROUNDING = 1e11  # the least amplitude, in rounding errors of the equilibrium, that gives its frequency
SMALLEST_ACTION = 1e-100  # stands for zero where nothing gives a scale; its cube is still a normal number
SEEDS = 200  # enough for the harmonics of an angle that a formula names
LADDER = np.geomspace(1e-60, 1e60, 201)  # actions in any units, each four times the last
ZOOMS = 3  # into a rung, for the momentum of a free angle. They give four digits
LADDER_PROBES = 8  # angles on each rung
NEARLY_LINEAR = 0.03  # the relative change of a velocity that Newton's method still takes in one stage
SERIES_ANGLES, SERIES_ORDERS = (
    4,
    (10, 8, 8, 6, 6, 4),
)  # from so many angles on, a normal form of these orders is the start
FLOQUET_HARMONICS = 6  # beyond the drive's own, at first. They hold the first zone of stability to ten digits
FULL_ACCURACY = 1e-11  # the best that a linear solve reaches; also the accuracy of an angle
MOST_STEPS = 30  # of Newton's method for the driven orbit, which may start far from it
HILL_SIZE = 1500  # rows of a dense eigenproblem that takes a few seconds

# The error.
ERROR_MARGIN = 2  # on the second-order shift, for the higher orders
UNKNOWN_DIVISOR = 0.1  # for the defect that is traced to no mode, and so is spread over very many divisors

# One unbound coordinate.
SAMPLES_A_PANEL = 200  # of the survey's, so that a first panel spans a factor of about 1.5 in distance
GAP = 0.01  # five rungs of the survey's ladder: a stretch so long without a potential ends a panel
