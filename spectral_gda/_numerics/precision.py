"""The limits of double precision."""

import sys

EPSILON = sys.float_info.epsilon
TINY = 1e-300  # stands in for zero in a divisor, with room left to multiply the quotient
