"""The tuned numbers that decide what a plot shows. How it looks is in `style.py`."""

POINTS = 240  # along a curve, or along each axis of a contour plot: enough to look smooth at the size of a figure
MOST_MARKERS = 15  # more points than this read better as a plain line
LINEAR_SPAN = 150  # times that span a larger ratio go on a logarithmic axis, or fast decays would be vertical lines
LINEAR_SHARE = 0.14  # of a logarithmic axis of time, that is linear: room for the label of 0

# decay
NAMED_MODES, NAMED_RESONANCES = 5, 3  # as many as there are colours and dashes that stay apart
UNNAMED_MODES = 150  # more would be one grey area
SAME_LINE = 1e-4  # lines that agree to this share are images under a symmetry, and share an entry in the legend
NATIVE = 0.1  # of its peak: a mode that starts lower is made by the flow, and has no first-order line

# spectrum
DEPTH = 1e-7  # of the largest mode: on a deeper colour scale the modes that matter look alike

# surface
SHARES_LEFT = (0.5, 0.15)  # of the flattening, at the times shown between the first and the last
MOST_TIMES = 12  # the most panels that can be read

# torus
START = 0.7  # each angle of the start is a multiple of this, which keeps it off the orbits that a symmetry closes
TURNS_DRAWN = 9  # of the slowest angle: more would fill the projection
SECTION_TURNS = 28  # enough crossings to trace the curve of a section
MOST_TURNS, MOST_STEPS = 120, 5000  # of the fastest angle and of the integrator, which keep the plot to a few seconds
SAMPLES = 8  # along each step of a trajectory, whose steps are too long to look smooth
CIRCLES, CLOUD = 16, 8000  # that draw a torus with two angles, and points that draw one with more
ROUGH = 1e-6  # the relative error of a surface: a picture needs no better
STEP_TOLERANCE = 1e-12  # of the integrator, so that the gap that the legend reports is mostly the torus's own
SECTION_STEPS, SECTION_MISS = 20, 1e-2  # to bring a point onto the section, and the angle by which it may miss
TERMS_AT_ONCE = 1 << 21  # of a Fourier series at many points, to bound the memory

# map
HIGHEST_ORDER = {1: 1, 2: 12, 3: 6}  # of the lines sought without H_k, by degrees of freedom; 4 for more
CLEARED = 0.03  # of the first residual: a torus with less than this outside one zone fits the pendulum model
# A zone is drawn if a torus lies this deep in it, in half-widths, or if this share of the tori lie in it at all.
# A fringe that only a few tori touch is more likely an error in their curvature.
DEEP, MANY = 0.2, 0.1

# section
ISLAND_LABELS = 8  # more would hide the orbits
SAME_ISLAND = 0.12  # of the plot's size: labels of one resonance that are nearer than this are one

# terms
ACTION_FACTORS = 0.25, 0.5, 1, 2, 4

# field
STREAMLINES, CURVES = 21, 6  # an odd number has one along the axis; more curves than this hide each other
VISIBLE_TURN = 0.25  # radians, by which streamlines are made to bend
INSIDE = 1 - 1e-9  # matplotlib refuses a streamline that rounding starts outside the frame

# levels
MOST_COLUMNS_NAMED = 7  # beyond this there is no room for the quanta beside each level
MIXED = 0.75  # the weight of the leading state below which a level is drawn as a mixture

# Bands.
LINE_WIDTH, LINE_POINTS = 0.005, 4000  # by default, of the highest excitation; and the points of the curve
BANDS_NAMED, LEAST_BAND, BAND_GAP = 14, 0.02, 0.022  # at most; the share of the strongest; of the axis between labels
MOST_MODES_NAMED = 12  # whose quanta fit beside a level
