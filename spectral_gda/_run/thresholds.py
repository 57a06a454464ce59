"""The tuned numbers of this stage."""

# Newton's method on the flow's own H_0, for a torus chosen by frequency or energy. Each try costs a flow of H.
MOST_FLOWS = 12  # three or four are usual, so many more mean that no torus has these numbers
MOST_SETBACKS = 2  # tries in a row that bring the flow no nearer; each halves the step
AIM = 0.5  # of the tolerance: the rest is left for the run itself, whose steps and degree may differ
LARGEST_FALL = 0.9  # of an oscillator's action in one step, which keeps it positive

LAYOUT_SAMPLES = 5  # tori of a list whose actions are found beforehand, besides those at the extremes of what is asked
