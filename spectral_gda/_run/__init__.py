"""`run`: the flow of a case, on one torus or many, into memory or a file."""
