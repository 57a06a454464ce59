"""The tuned numbers of the flow, each with the reason for its value.

Errors and sizes are energies. `tests/flow/sweep.py` and the benchmarks tell whether a change here does harm.
"""

from __future__ import annotations

from typing import NamedTuple


class Limits(NamedTuple):
    """Where effort ends. Work counts operations, so that a slow machine stops at the same state as a fast one."""

    degree: int  # beyond, the jets diverge or cost minutes
    modes: int
    work: float  # multiplications in one integration. A core does about 3e9 a second
    grid: tuple[int, int]  # the least and the most points that a result has along an axis of q


def limits(dofs: int) -> Limits:
    return Limits(
        degree=(40, 16, 10, 7, 5)[:dofs][-1],
        modes=(600, 6_000, 30_000)[:dofs][-1],
        work=(1e10, 3e10, 3e11, 3e12)[:dofs][-1],
        grid=((64, 1024), (32, 128), (16, 32), (8, 8), (4, 4))[:dofs][-1],
    )


MOST_DOFS = 12  # beyond, jets of degree 4 have thousands of terms each
BOX_WIDTHS = 10  # a box longer than this many widths of its perturbation gets more modes and work in proportion
MOST_MODES_IN_A_BOX = 150_000  # their jets then take gigabytes
OVERHEAD = 2e5  # what Python adds to one evaluation, in multiplications
BATCH = 100_000  # values of a result's fields that are summed at once, so that they stay in the cache

# The problem.
ROUNDING_MARGIN = 100  # rounding errors add up over the steps, so the default tolerance is at least this many of them
EXACT_RESONANCE = 1e-9  # a detuning below this share of the frequencies' scale is only the error of the normal modes
LOW_ORDER = 8  # an exact resonance of higher order is too weak to decide the prescription
NEAR_RESONANCE = 0.1  # a detuning below this share of the frequencies' scale is too small for first-order estimates
MAIN_MODES = 1e-2  # modes above this share of the largest set the first saved time
STRONG_MODES = 24  # products with this many of the first modes are dealiased; more only enlarge the lattice
SCATTERED_POINTS = 32  # a function's largest value at this many random points is within a few times its maximum
FIRST_RADIUS = 0.1  # of the jets by which H is surveyed, as a share of each amplitude or momentum
SMALL_AMPLITUDE = 0.03  # an amplitude below this share of the other oscillators' is treated as next to zero
REACH = 0.02  # the share of each amplitude or momentum over which the frequencies must hold the tolerance
LARGEST_RADIUS = 0.7  # as a share of an oscillator's action, since a series in J does not reach past J = 0
WEAK = 1e-3  # of the energy's scale: S of a weaker perturbation in a box is held tighter, down to this factor
OTHER_VELOCITY = 0.2  # the share by which `unperturbed` may miss the far velocity before the box, sized by H, is short
UNIFORM_WIDTH = 0.02  # δ of the uniform generator over the frequencies' scale. It is part of the released results

# The times. They are part of the released results too.
DECADE, DECADES = (1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0), 18
SCAN_DECADE, SCAN_DECADES = (1.0, 2.0, 5.0), 6
FIRST_TIME = 0.1  # in decay times of the fastest main mode

# Choosing modes. Sizes are in units of the error allowed in a step.
MODE_SIZE = 3.0  # a mode above this comes in. It may exceed a step's error, since it does not add up over the steps
HYSTERESIS = 6.0  # modes this many times smaller come in with it, and stay, since a change of the set is costly
CHEAP_MODES = 8  # and this much smaller again, while an evaluation costs less than its overhead
LOOK_AHEAD = 4  # a mode is judged by the size that it would reach by this multiple of the present t
REVIEW_RATIO = 1.4  # high modes grow as high powers of t, so the set is reviewed whenever t has grown by this factor
REVIEW_EVERY = 8  # or after this many steps, which is what counts when a flow is about to break down
DISTANCE_LEFT = 1.5  # a margin on how far the torus has yet to move, which is read off the residual
FEW_MODES = 100  # beyond this many, a set that doubles while t does is running away

# The error estimate. With these margins the sweep's true errors stay below it.
TRUNCATION_MARGIN = 1.5  # on the gap between two degrees, which the probe measures only roughly
STEP_MARGIN = 2  # on the root sum of squares of the steps' errors, some of which have the same sign
EXCLUDED_MODES = 3  # on the largest mode that a cutoff keeps out, for the others and for their effect on the rest
ENERGY_SHARE = 0.1  # the energy's truncation error is taken as at least this share of any mode's

# Choosing the degree.
PROBE_ACCURACY = 3e-3  # relative, for each degree's terms. It gives the gap between two degrees to about a fifth
DECLINE = {"gradient": 0.27, "uniform": 0.16}  # the error falls by about this times the displacement with each degree
SLOWEST_DECLINE = 0.7  # assumed where the terms fall more slowly or not at all, so that estimates stay finite
TRUNCATION_SHARE = 0.6  # of the tolerance. The rest is for steps and modes, whose accuracy is cheaper
GAIN = 0.6  # another attempt is worth keeping on only if it cuts the error to this share
RESOLVED = 1e-2  # one part of an error is not lessened below this share of another

# Stopping.
NEGLIGIBLE = 0.03  # of the tolerance: what the modes that are left may still do to the energy of a converged flow
FAINT = 1e-4  # a mode this much smaller than the largest no longer shows in a plot of their decay
ACCEPTABLE = 1e3  # tolerances of error with which a flow still goes on, and then warns
REBOUND = 10  # a flow has stalled when its modes rise by this factor, or when t does without their falling
DECAY_TIMES = 20  # but a slow mode is first given this many of its decay times
TIE = 1.05  # among states whose uncertainties are within this factor, the latest is the answer

# S beside H.
S_TOLERANCE = 30.0  # in tolerances. An error of S reaches the energy only at second order
S_GOOD_ENOUGH = 5  # times that, which no further attempt is made to improve on. Twice as much gets a warning
S_STEP = 0.1  # the share of it for one step, and for the modes of G and of S that are left out
S_UNSOUND = 0.01  # a mismatch with H beyond this share of the first residual makes S NaN
S_EFFORT = 8, 1  # times the work of H that S may take: for one torus, and in a scan, where strong tori would dominate
S_CHEAP = 1 / 64  # of the limit on work, a fraction of a second. H counts as at least this much
S_FIRST_DEGREE = 7  # in a box, where S needs far fewer degrees than H does
S_WIDENING = 1.25  # of the grid, from one attempt to the next
INTERPOLATION_POINTS = 10  # samples of G through which it is interpolated
DIGITS_OF_TWO_SAMPLES = 9  # of H that S can match with two samples in each inspected interval. More need three
