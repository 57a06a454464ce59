"""The tuned numbers of this stage, each with the reason for its value."""

# Detunings.
EXACT = 1e-9  # of its terms: a smaller detuning is zero, as the frequencies are known no better
REACH, QUANTUM_REACH = 6.0, 3.0  # windows, beyond which a term is removed whole: it would keep 2e-16, and 1e-4
HEIGHT, HEIGHT_RANGE = 2**40, 1e3  # the largest frequency as a whole number, and the largest detuning over it

# Memory.
TELLING_TERMS = 20_000  # so many tell how dense the series is
FORESIGHT = 4  # grades ahead to which that density is trusted; a chain's series grows sparser with every grade
AT_ONCE = 1 << 20  # modes times points

# The order.
FIRST_ORDER, DEFAULT_ORDER, HIGHEST_ORDER = 6, 8, 60  # the first tried, the one without actions, and the last
PATIENCE = 4  # orders without a gain, after which the terms grow for good: a resonance makes only one order jump
MOST_PRODUCTS = 1e8  # for an order that the solver picks: a few seconds
OVERRUN = 3  # times its budget, after which an order is given up
FIRST_GROWTH = 5  # of the cost, for each mode, from the first order to the next

# The error. tests/series/sweep.py checks that it stays above the true one.
WATCHED = 0.05  # of the slowest frequency: terms with a smaller detuning are computed even where they are not removed
LAST_TERMS = 3  # even orders from which the next are foreseen
CANCELLED = 0.02  # of the sizes of an order's terms: a smaller sum is an accident of these actions
UNTESTED = 0.1  # likewise of the terms of H, for the only order of a series that ends at 4
ROUNDING = 16  # rounding errors of the sum
NEGLIGIBLE = 1e-13  # of the energy, in terms that depend on the angles
PROBES = 8  # angles at which H is compared with its Taylor polynomial
NEAR = 0.3  # of the slowest frequency: a larger detuning is no resonance
SAFETY = 2  # on the terms that the last ones suggest
LEAST_RATIO = 0.3  # of the next term to the last, however fast they have fallen: a new resonance may enter with it
DIVERGING = 0.8  # the ratio of the terms, from order to order, at which the series is beyond its reach
USELESS = 1e-2  # likewise an error of this share of the energy
SPOILING = 0.3  # the change that removing a mode makes in its own actions or detuning, for it to be named
KEEPING = 10  # times a detuning: a window that keeps 99% of the mode

# The maps.
NEWTON_STEPS = 20  # to invert one. They take four or five within the series' reach
DIFFERENCE = 1e-7  # of a point's size, for the derivatives of a map
LAST_SHARE = 0.05  # of a point, in a map's last terms. Its error is then about a percent
