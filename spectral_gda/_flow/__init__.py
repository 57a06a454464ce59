"""The flows of H and S for one torus."""
