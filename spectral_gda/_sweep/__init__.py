"""Many problems, for every command: here or on a cluster, into memory or a file."""
