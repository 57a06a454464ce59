"""The tuned numbers of this stage, each with the reason for its value. A turn is one of the fastest oscillation."""

from typing import NamedTuple

import numpy as np


class Effort(NamedTuple):
    patience: float  # times `WORK` and `AFFORDABLE`
    slack: float  # times the defect that `find_torus` aims for


CATALOGUE = Effort(1, 30)  # the actions are then good to about the tolerance, and a torus takes a third less time
INVERSE = Effort(1, 1)
THOROUGH = Effort(8, 1)  # for the one orbit of `torus_through`
TYPICAL_POINTS = 128  # of a catalogue, which give the stiffness of each variable

# Trajectories.
TOLERANCE = 1e-9  # of a step, for a spectrum: far below its faintest line, and Newton's method does the rest
FINE_TOLERANCE = 1e-15  # for points that the user gets
STEPS = 128  # at a time: several turns, in which a tangent vector cannot overflow
PILOT_TURNS = 6  # enough to time a turn, and to meet the shortest steps
SAMPLES_A_TURN = 8  # at least, so that the strong lines are far from aliasing
MOST_SAMPLES = 1 << 21  # and as many steps; they take seconds and a few hundred megabytes
AFFORDABLE = 1 << 17  # samples, beyond which a spectrum that has failed once is not tried again
FOR_EVER = 1e40  # first steps. The steps of a free flight grow so fast that it gets there in a few hundred
RECEDING = 3  # the growth of a range, twice running, when the time is quadrupled. Diffusion would give 2

# Chaos. On a torus a tangent vector grows as the time does, times the ratio of the orbit's speeds.
CHAOTIC = 1e9  # a growth beyond that on any torus
HORIZON, SLOW_HORIZON = 1500, 200  # turns in which it is watched, and periods of the slowest normal mode

# Spectra.
TURNS = 128, 512, 2048, 8192, 32768  # tried in this order. A frequency is resolved after about ten of its periods
PROBES = 32  # samples at which a series is compared with its trajectory
GOOD_FIT, POOR_FIT = 3e-3, 0.1  # misfits from which Newton's method seldom fails, and at which it is still worth a try
COMPLETE = 1e-4  # a misfit that the lines too faint to be seen explain, so that no frequency is unresolved
STRONG, LEAP = 1e-2, 3  # a line that is never doubted, and the factor in order at which a fainter one is
NUDGE = 1e-3  # of its size, away from a periodic orbit: the lines that this excites stand well clear of the faintest
ROUNDING = 1e-8  # of a variable's value. Below it, the variable's range says nothing about its noise
SMALL = 1e-2  # of the largest action: the lines of a smaller one are not magnified any further
MOST_ANGLES = 3  # with more, the lines are too dense to be told apart

# Labels.
PURE = 0.95  # of a fundamental, in its own oscillator. With less, two modes may be mixed by their resonance
CLOSE = 0.3  # the relative difference of two frequencies up to which that can happen
DOMINANT = 2  # times any other line: a libration in a pendulum's zone has two equal ones
SIGNIFICANT = 0.1  # of the strongest line
THIN = 0.05  # an island's width over its length, below which a guess for ∂Z/∂J is no longer good enough
LOOPS = 9  # round a cycle of the torus, whose median winding is taken, since some may pass through the centre

# Newton's method. Distances are relative changes of the actions.
WORK, MODES = 1e6, 40_000  # for one fit: about a second
GLANCE = 0.05  # of that, for a poor fit, before a longer trajectory is taken
WARM_WORK = 8  # steps on a neighbour's lattice. More would cost as much as the point's own trajectory
REACH = 2e-6  # the distance whose square is lost in the error of a torus
NEAR = 0.02  # within it a coarse torus no longer tells where the point's own lies
FOLLOWED = 1e-2  # of its size, by which a trajectory may leave a torus that falls short, within `HORIZON` turns
MOST_TORI = 24  # on the way to one point from the linear motion; those next to a separatrix take ten or more
MISSES = 2, 4  # searches on the way that may fail: from the harmonic actions, and from better ones
MOST_STEPS = 30  # to place a point in a family; a far point takes steps of half a radian
SLIDES = 2  # first steps that change only the angles, since near a separatrix a poor angle throws the actions far off
CHUNK = 1000  # points that are compared with a torus's samples at a time, which stay in the cache

# Sections.
GRID = 96  # candidates for a starting point along each axis; an island narrower than a cell is hardly visible
DRAWN_MODES = 6  # of a drive, about whose resonances the starting points lie
OFFSETS = np.geomspace(1e-30, 1e30, 121)  # from the equilibrium, in any units, at which the energy is looked for
PATIENCE = 40  # stretches of `STEPS` for each crossing, beyond which an orbit is taken to miss the surface
