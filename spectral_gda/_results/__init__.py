"""Declaring and building Datasets, the files that hold them, and sweeps over many problems. No solver is known here."""
