"""The tuned numbers of this stage."""

LEAST_POINTS = {1: 128, 2: 48, 3: 16}  # along an angle, by degrees of freedom, so that a viewer's picture is smooth
COMFORTABLE_BYTES = 1 << 28  # viewers read a file whole, so above this fewer times are written
MOST_BYTES = 1 << 30  # half of what the classic format can address
