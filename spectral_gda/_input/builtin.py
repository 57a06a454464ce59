"""The cases that come with the package."""

from __future__ import annotations

from pathlib import Path


def builtin_cases() -> dict[str, Path]:
    """Each built-in case's file, by name."""
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package. In a checkout they stand beside it, where people look for examples.
    folder = package / "_cases" if (package / "_cases").is_dir() else package.parent / "cases"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))
