"""The tuned numbers of this stage."""

LOADED_BYTES = 1 << 29  # a larger file is read as it is used, since it may not fit in memory
BLOCK_BYTES = 1 << 22  # of a scan that are read or written at once: few calls to netCDF, and little memory
TORI_AT_ONCE = 64  # the same, where only a few numbers of each torus are read
PADDED_TEXTS = 1 << 16  # the most that are held at once as NumPy strings, which all take the room of the longest
JUST_BELOW = 1 - 1e-12  # times that differ by rounding are one time
TRUSTED_SHARE = 1e-3  # of the energy's scale, that a jet's highest terms may contribute without a warning
DRAFT_LETTERS = 48  # of a file's name in that of its draft, so that the longest legal name still has a legal draft
PROBE_BYTES = 1 << 20  # written to learn why a file cannot grow; less might fit in the space that is left
