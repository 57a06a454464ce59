"""The one way in which long work says how far it is."""

from collections.abc import Callable

# Called with the name of the stage in hand, and the fraction of that stage that is done, from 0 to 1. It is the type of
# the public functions' `progress`, and is passed down unchanged. It may be called after every step of a solver.
Progress = Callable[[str, float], object]


def silent(stage: str, fraction: float) -> None:
    """The `Progress` of a caller who wants no reports."""
