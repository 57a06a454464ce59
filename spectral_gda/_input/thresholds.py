"""The tuned numbers of this stage. Its limits on input are in `limits.py`."""

# Hints at a spelling, by the number of letters. The shorter a word, the likelier that a word near it means another
# thing: px and py, cos and cot, quartic and quintic.
SHORTEST_HINTED = 3  # below this, only the letter case may differ
SHORTEST_WITH_ANY_SLIP = 5  # below this, a wrong letter must be a neighbouring key, and an extra one a doubled letter
SHORTEST_WITH_TWO_SLIPS = 8
