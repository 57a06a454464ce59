"""The sizes past which input is refused. All lie far above real use; docs/case-file.md lists them."""

FILE_BYTES = 16_000_000
LOG_BYTES = 400_000_000  # the output of a quantum chemistry program
FORMULA_CHARACTERS = 1_000_000
BRACKET_DEPTH = 200
OPERATION_DEPTH = 150  # trees are evaluated and pickled by recursion
EXPONENT = 1000
DEGREES_OF_FREEDOM = 100
TORI = 1_000_000
SAVED_TIMES = 100_000
DEGREE = 100
CUTOFF = 100_000
FORCE_CONSTANT_ORDER = 20
LEVELS = 5000
WORKERS = 512
ORBITS_A_SECTION = 10_000
CROSSINGS = 1_000_000
POINTS_FILE_BYTES = 400_000_000
ORDER = 100  # of a series
