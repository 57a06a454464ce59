"""The tuned numbers of the resonance table, each with the reason for its value. docs/resonances.md states them."""

# The status of a mode.
WELL_ABOVE = 10  # times the tolerance: a smaller peak is known to less than a digit, and the mode is not listed
LEFT = 0.01  # of its peak; a mode that the flow has finished with is far lower
NEAR = 3  # half-widths, within which a zone bends the torus visibly
EXACT = 1e-9  # a detuning below this share of its terms is zero, as the frequencies are known no better
FLAT = 1e-12  # likewise M against its natural size, where the terms of a harmonic oscillator cancel to rounding

# Fitted rates.
DEPTH = 1e-3  # of its peak: further down, a mode is mostly driven by products of slower ones
NATIVE = 0.5  # of its peak: a mode that starts lower is made by the flow, and fades at the rate of its sources
LEAST_POINTS = 3  # two lie on a line whatever the law
LEAST_FALL = 0.02  # of ln|H_k|; a smaller one may be the effect of the other modes
MISFIT = 0.1  # of the line's own fall; a larger departure from the line is not an exponential decay
