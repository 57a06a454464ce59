"""The largest sizes that the arguments of the public functions may ask for.

Each lies far above real use. It turns a slip of the finger into a message, where the program would otherwise exhaust
the memory or run without end. Limits that one module applies alone stand in that module. docs/case-file.md lists all.
"""

# The tori in a list or a scan, and the points in a catalogue of orbits.
TORI = 1_000_000

# The order of a series, be it asked for by `normal_form` or by `levels`.
ORDER = 100

# The quantum levels that one call may ask for.
LEVELS = 5000

# The local processes that `workers=` may start.
WORKERS = 512

# The orbits that a Poincaré section may choose, and the crossings that it may record of each.
ORBITS_A_SECTION = 10_000
CROSSINGS = 1_000_000
