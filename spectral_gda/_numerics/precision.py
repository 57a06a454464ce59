"""How exact numbers are."""

import sys

EPSILON = sys.float_info.epsilon
