"""The `spectral-gda` command: each subcommand parses its arguments, calls the public API and prints."""

from spectral_gda._cli.frame import main

__all__ = ["main"]
