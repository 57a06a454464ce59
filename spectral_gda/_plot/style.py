"""How plots look. Whatever is not set here is matplotlib's default."""

from __future__ import annotations

from typing import Any

# Okabe and Ito's colours, which colour-blind readers can tell apart. Vermilion is kept for what resonates or fails.
COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#6B4C9A", "#8C6D31", "#000000")
ALERT, DARK, GREY, PALE = "#D55E00", "#444444", "#8A8A8A", "#D4D4D4"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
PALEST_CURVE = 0.85  # along SEQUENTIAL, whose last yellow does not show on white
AMPLITUDES = "YlGnBu"  # pale where a mode is all but gone
RESIDUALS = "Blues"  # cool shades leave the warm colours to the resonance zones
ZONES = ("#E69F00", "#CC3399", "#009E73", "#000000", "#8C6D31", "#6B4C9A")
ORBITS = {"regular": COLOURS[0], "chaotic": GREY, "escaping": COLOURS[7], "undecided": COLOURS[4]}
ISLANDS = (ALERT, COLOURS[1], COLOURS[3], COLOURS[2], COLOURS[5], COLOURS[6])  # one for each resonance
FAINT = 0.3  # the opacity of what lies behind the data

# In points: lines for context, lines that must stand out, markers, and the crossings of a section.
THIN, THICK, MARKER, DOT = 0.7, 2.2, 4, 2
MAP_MARKERS = 70  # shared among the tori along one side of a map, so that marks stay inside their cells
CONTOUR: dict[str, Any] = {"colors": GREY, "linewidths": 1, "linestyles": "dashed"}
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that the user wrote

# Figures, in inches: for curves, for a plane, for panels side by side, and for each kind in an overview.
HEIGHT = 4.6
CURVES, PLANE, PANELS, CELL = (7, HEIGHT), (6.6, 5.6), (9, HEIGHT), (5.8, HEIGHT)
SECTION = 7.6, 6.2
DOTS_PER_INCH = 150
TITLE_LETTERS_PER_INCH = 9
LEGEND_LETTERS = 18  # a longer entry is broken, or the legend would squeeze the panel
COLOUR_BAR: dict[str, Any] = {
    "aspect": 32,
    "pad": 0.03,
}  # slimmer and nearer than the default, to leave room for panels
MARGIN = 1.15  # the end of an axis over the last of its data
LEGEND_ROW = 0.09  # of a panel's height

# A figure without constrained layout makes no room by itself.
PANEL_GAP = 0.5  # of a panel's size
LABEL_INCHES = 0.6  # for the ticks and the label of an axis

# The ladder of levels, in columns and as a share of the range of energies.
LEADER, LABEL_HEIGHT = 0.1, 0.032
