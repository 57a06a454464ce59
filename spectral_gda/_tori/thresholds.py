"""The tuned numbers of the search for a torus, each with the reason for its value.

A defect is the share of its speed at which a point leaves the torus. Work is counted in numbers transformed, so that
results do not depend on the clock.
"""

# Defects that decide the outcome. docs/tori.md states them.
GOAL_PER_TOLERANCE = 0.03, 0.3  # for few and for more angles; points err in first order, the energy in second
GOAL_RANGE = 3e-13, 1e-7  # rounding allows no lower goal, and a higher one would hardly tell a torus from none
WARNED = 3e-9  # the points are then good to 1e-7 over a few tens of turns
INVARIANT = 1e-6  # a defect that stalls above this means that there is no torus
COARSE = 1e-4  # Newton's method converges from here; a defect that was still falling may be this large
RESIDUAL_ALLOWANCE = 1000  # times the tolerance: the residual is of first order in the defect
FEW_ANGLES = 3  # with more, each digit of the points costs so many modes that only the tolerance is enforced
LOW_ORDER = 8  # a resonance up to this order rules a torus out as soon as it matters to the energy
NEAR_GOAL = 10  # a defect that stalls within this factor of its goal has been stopped by the goal's own margin
NEAR_ROUNDING = 30  # likewise for the noise, which is estimated from H alone and leaves out the transforms'
PROBES = 64  # scattered points that give the size of a function to about a tenth

# Work and memory.
WORK = 1.5e8  # for each degree of freedom: a second or two
OVERHEAD = 12_000  # the fixed cost of one product
PASSES_A_TRANSFORM = 24  # a transform costs about as much as this many passes over the Krylov basis
MODES = 6000, 60_000  # the most at first, and if the tolerance itself needs more; the latter take gigabytes
MOST_PRODUCTS = 300  # in one linear solve, whose basis must fit in memory

# Newton's method.
LEAST_POINTS = 256  # for each angle; on a smaller lattice the modes of a resonance alias and go unseen
POINTS_A_MODE = 12  # above `FEW_ANGLES`, where a lattice does not keep all products apart
REDUCTION = 1e-3, 0.03  # of the defect by one linear solve: more is lost to the nonlinearity, less wastes a step
STEP_LENGTHS = 1.0, 0.4, 0.1  # tori near a separatrix need the shortened steps
PATIENCE = 4  # steps in which the defect must halve; one or two may only add modes
UPHILL = 1e-2  # below this defect a full step may raise it, as happens when a small divisor changes sign
GROWTH = 10, 0.3  # modes are added once what they leave out exceeds min(10 r, 0.3) r, the next defect after r
LEFT_OUT = 1e-4  # of the unresolved defect, by one growth; taking in more doubles the time for six angles
DROPPED = 0.1  # of the defect allowed: a higher share drops modes that the next step adds again
PARENTS = 400  # strong modes whose sums are the candidates for new ones; it bounds the time of that search
SECOND_ORDER = 0.3  # the least weight of a second-order mode in that search; at 0.5 it crowds out true parents
LEAST_DIVISOR = 0.05  # of the preconditioner, in frequency times nonlinearity; without it GMRES takes a third longer
REORTHOGONALISE = 1e-2  # when a Krylov vector shrinks to this share; without it GMRES takes twice as long
LONG_BASIS = 5000  # a longer Krylov vector is bound by memory; single precision then halves the time for `water`
OWN_SHARE = 0.6  # of a fundamental's action, in its own oscillator; the tori of a 1:1 resonance have one half
SHORTEST_STEP = 1e-3, 0.02  # of continuation, for one angle and more: only one has tori right up to a separatrix

# The unperturbed torus.
SMALLEST_SHARE = 1e-6  # a smaller share of the other actions does not fix its angle against rounding
CLEAR_OF_ROUNDING = 1e11  # the least amplitude, in rounding errors of the equilibrium, that gives its frequency
SMALLEST_ACTION = 1e-100  # stands for zero where nothing gives a scale; its cube is still a normal number
FIRST_MODES = 200  # enough for the harmonics of an angle that a formula names

# The error, and the cause of a failure.
UNKNOWN_DIVISOR = 0.1  # for the defect that is traced to no mode, and so is spread over very many divisors
NEAR_RESONANCE = 0.1  # a detuning above this share of its terms is no resonance, however strong the mode
FAINT = 2e-3  # a mode of H below this share of the strongest is aliasing of an unfinished torus

# The torus through a point. Distances are relative changes of the actions.
FULL_ACCURACY = 1e-11  # the best that a linear solve reaches; also the accuracy of an angle
TANGENT_ACCURACY = 1e-5  # times `REACH`, it is below the error of a torus
REACH = 2e-6  # the distance whose square is lost in the error of a torus
NEAR = 0.02  # within it a coarse torus no longer tells where the point's own lies
MOST_TORI = 24  # on the way to one point; those next to a separatrix take ten or more
MOST_STEPS = 30  # to place a point in a family; a far point takes steps of half a radian
SLIDES = 2  # first steps that change only the angles, since near a separatrix a poor angle throws the actions far off
NUDGE = 0.03  # of the actions, away from a separatrix; more than the error of those read off a trajectory
CHUNK = 100_000  # modes times points placed at a time, which stay in the cache
TURNS = 12  # of a trajectory's slowest angle, which give its actions to a percent or so
ORBIT_STEPS = 600  # bounds that trajectory's time, to about a second
ESCAPED = 1e3  # times an oscillator's expected amplitude

# One unbound coordinate.
SAMPLES_A_PANEL = 200  # of the survey's, so that a first panel spans a factor of about 1.5 in distance
GAP = 0.01  # five rungs of the survey's ladder: a stretch so long without a potential ends a panel
