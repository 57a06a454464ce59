"""Import one module as soon as another has been imported, without importing that other."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType


def import_after(trigger: str, follower: str) -> None:
    if trigger in sys.modules:
        importlib.import_module(follower)
    else:
        sys.meta_path.insert(0, _Watcher(trigger, follower))


class _Watcher:
    """A finder that leaves the search to Python, and only adds a last step to the loading of one module."""

    def __init__(self, trigger: str, follower: str) -> None:
        self.trigger, self.follower = trigger, follower

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == self.trigger else None
        if spec is None or spec.loader is None:
            return None
        load = spec.loader.exec_module

        def load_and_follow(module: ModuleType) -> None:
            load(module)
            if module.__name__ == self.trigger:
                importlib.import_module(self.follower)

        spec.loader.exec_module = load_and_follow  # type: ignore[method-assign]
        return spec
