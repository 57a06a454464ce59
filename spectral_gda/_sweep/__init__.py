"""Running a case: one torus or many, here or on a cluster, into memory or a file."""
