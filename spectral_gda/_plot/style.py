"""How plots look. Whatever is not set here is matplotlib's default."""

from __future__ import annotations

from typing import Any

# Okabe and Ito's colours, which colour-blind readers can tell apart. Vermilion is kept for what resonates or fails.
COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#6B4C9A", "#8C6D31", "#000000")
ALERT, DARK, GREY, PALE = "#D55E00", "#444444", "#8A8A8A", "#D4D4D4"
FAINT = 0.3  # the opacity of what lies behind the data

# Colour maps.
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
PALEST_CURVE = 0.85  # curves use SEQUENTIAL only up to here, since its last yellow does not show on white
AMPLITUDES = "YlGnBu"  # this is pale where a mode has almost vanished
RESIDUALS = "Blues"  # cool shades leave the warm colours to the resonance zones

# The colours of a map's resonance zones, of the kinds of orbit, and of the resonances that trap orbits.
ZONES = ("#E69F00", "#CC3399", "#009E73", "#000000", "#8C6D31", "#6B4C9A")
ORBITS = {"regular": COLOURS[0], "chaotic": GREY, "escaping": COLOURS[7], "undecided": COLOURS[4]}
ISLANDS = (ALERT, COLOURS[1], COLOURS[3], COLOURS[2], COLOURS[5], COLOURS[6])

# Sizes in points.
THIN = 0.7  # a line that gives context
THICK = 2.2  # a line that must stand out
MARKER = 4
DOT = 2  # a crossing of a section

# A curve, or each axis of a contour plot, needs this many points to look smooth at the size of a figure.
CURVE_POINTS = 240
# An axis ends at this multiple of its last datum.
MARGIN = 1.15

CONTOUR: dict[str, Any] = {"colors": GREY, "linewidths": 1, "linestyles": "dashed"}
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for the user's own text, in which $ means nothing

# The width and height of a figure in inches, by what it holds.
CURVES = 7, 4.6
PLANE = 6.6, 5.6
PANELS = 9, 4.6  # several panels side by side
SECTION = 7.6, 6.2
CELL = 5.8, 4.6  # the room for each kind in an overview
