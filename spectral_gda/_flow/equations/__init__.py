"""The equations that the flow follows: one for H, and two forms of that for S."""
