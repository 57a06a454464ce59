"""The tuned numbers of the model, each with the reason for its value."""

import numpy as np

# Evaluating H.
KEPT = 64  # Hamiltonians and frames that stay built: more than the subsystems of any one case need
HIGHEST_MONOMIAL = 8  # a higher power of √J, parted from its coefficient, could overflow or underflow in SI units
POINTS_A_PRODUCT = 2048  # bounds the memory taken by the coefficients of a force field's many monomials
MAGNIFIED_ROUNDING = 32  # simulated rounding is this much larger, so that the real rounding does not blur it
PROBES = 64  # scattered points that give the size of a function to about a tenth
BACKGROUND_LATTICE = 509, 151  # points and multiplier of a Korobov lattice, exact for low harmonics of a few angles
PERIODIC = 1e-11  # of the range of H; a period that is typed to ten digits must be refused, as its error would show
PERIODIC_ROUNDINGS = 100  # the largest of many rounding errors, in typical ones, with a wide margin
TRIAL_MOMENTUM = 1e-3  # stands for a zero momentum or action in that check; small, to stay in the formula's domain

# The equilibrium and its modes.
NEWTON_STEPS = 300  # a well takes under 30; a flat minimum, or the foot of an exponential wall, may take 100
SETTLED = 0.05  # a step that changes the Hessian by less than this share is within Newton's quadratic convergence
SIMILAR = 0.5  # Hessians that differ by less than this share belong to the same feature of H
SOFT = 1e-2  # of the largest curvature; a smaller one has lost two digits, and may lie along a curved valley
ROUNDING = 1e-12  # the share of a value that may be rounding, after the cancellations of a typed formula
ROUNDING_SAMPLES = 16  # they give the size of a rounding error to a fifth
CLEAR_OF_ROUNDING = 4  # in simulated errors, which are themselves about four times the real ones
RUNAWAY = 1e60  # beyond any unit of length, and short of overflow in the Hessian
# The shares of Newton's step at which a line is sampled. By an inflection the step is too long by any factor up to
# 1/ε, and by a pole it is a third of the distance from it, so a thousand steps are taken as one.
SHARES = np.concatenate([[0.0], 2.0 ** np.arange(-56, -4), 2.0 ** (np.arange(-32, 81) / 8)])
# The same about a landmark, in its own share. A barrier of any width rises over more than a factor of two in distance.
ABOUT_A_LANDMARK = 1 + np.outer([-1, 1], 2.0 ** np.arange(-53, 0)).ravel()
LANDMARK_ROUNDS = 6  # each squares the error of a landmark's place
NUDGES = np.geomspace(1e-40, 1e40, 41)  # off a saddle, as roots of an energy in any units; the least that tells is used
CORRECTIONS = 3  # each squares the error of the modes, which starts at ε times the ratio of their frequencies
COLLISION = 1e-7  # rounding splits two modes that have merged by the root of the machine's precision
EQUAL_FREQUENCIES = 1e-9  # relative; closer ones are mixed at random by rounding, so they are taken as one

# The survey of an unbound coordinate's perturbation.
LADDER = np.geomspace(1e-18, 1e18, 41_000)  # distances that cover any units; neighbours differ by 0.2%
OUTERMOST = 100  # rungs, the outer fifth of a distance, over which the perturbation must have vanished
VANISHED = 1e-7  # of its height; a 1/√x tail falls to this within the ladder
LEVELS = 10.0 ** (-np.arange(1, 41) / 2)  # shares of its height at which its radius is recorded, down to rounding
CORE = 1e-2  # the share of its height above which it is always kept whole
FILL = 8000  # points to fill a region; about a hundred each way in the plane
CLOUD = 30_000  # points off the axes on all scales, and as many near by; they find a bump a few percent wide
NEAR_CLOUD = 0.1, 300  # the range of the latter, in extents
LONE_POINT = 0.01  # of its distance, five rungs: the region searched about a perturbation seen at one point
SHARPEST = 1e-6  # a feature narrower than this share of the whole is a singularity
SPOTS = 16  # places in the perturbation at which the flow checks its series
ZOOM = 500  # points in each round of the search for a barrier's top; enough for a fourfold zoom in three dimensions
GRAZING = 1e-10  # a squared speed below this share of that far out is a stop; the top is found no better
PHASES = 7  # of the bound coordinates; the mean over them is exact up to the sixth harmonic
LEAST_EXCITATION = 1e-6  # of the kinetic energy, given to an oscillator at rest; it shows well above rounding
NOISE = 16  # the rounding error of H far out, in units of the last place; a bound on that of a short formula
MOMENTUM_STEPS = 40  # to solve for the local momentum; each may double it

# The periodic box. docs/unbound.md states those that a user meets.
BOX_ACCURACY = 5e-10  # of the kinetic scale, unless the tolerance is tighter: below the default tolerance
BOX_EDGE = 0.1  # of that accuracy is left at the join, whose kink spreads over all the modes
SHOWN = 1e-4  # without `extent`, results cover where the perturbation exceeds this share of its height,
SHOULDER = 0.1  # but of a long tail no more than four times the radius at this share
INTERVALS_A_WIDTH = 6  # between the points of a result, for a smooth curve
INTERVALS = (256, 4096), (64, 256), (16, 32), (8, 8)  # their range by degrees of freedom, which bounds a file's size
FADE_WIDTH = 1 / 12  # of the distance out to which H is exact; the fade is centred four widths beyond it
FADED_LENGTH = 3.6  # of a box with a fade, in that distance: it ends 5.6 widths further on, where erfc is at rounding
LONGEST_TAIL = {1: 1500.0, 2: 8.0}  # in widths, by unbound coordinates: what t = ∞ takes in, within `MOST_DILUTION`
MOST_DILUTION = {"spectral": 3e4, "first-order": 1e5}  # a box of more widths would take minutes and gigabytes
LEEWAY = 0.4  # the jets' radius over the least speed; their series end at a stop, and converge well within half of it
SLOWEST_FOR_JETS = 0.2  # a grazing passage counts as this fast, since narrower jets would be lost in rounding
