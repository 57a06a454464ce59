"""Compiled kernels on disk: one checked file for each kernel, signature and kind of machine.

Numba's own cache looks only at the file in which a function is written, so it misses a change to a function or a
constant that comes from another file. It also loads machine code unchecked, so a damaged file crashes the process.

Here a file begins with the SHA-256 of two things together: the kernel's `fingerprint`, and the rest of the file. So one
comparison rejects both stale and damaged code, before any of it is unpickled. No index is kept, and a file is replaced
whole, so processes that compile side by side cannot mix up each other's files.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from enum import EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, types
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.dispatcher import Dispatcher

# The settings of Numba, from its environment variables, that change the code that it makes.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")
_DIGEST_SIZE = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """The cache of one dispatcher, in the folder that Numba would use. It raises `RuntimeError` if there is none.

    A file that cannot be read or written is a miss.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._codec = CompileResultCacheImpl(dispatcher.py_func)

    @property
    def cache_path(self) -> str:
        return str(self._codec.locator.get_cache_path())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            content = self._file(sig).read_bytes()
        except OSError:
            return None
        digest, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
        if digest != self._digest(sig, payload):
            return None
        target_context.refresh()
        return self._codec.rebuild(target_context, pickle.loads(payload))

    def save_overload(self, sig: Any, compiled: Any) -> None:
        if not self._codec.check_cachable(compiled):
            return
        payload, file = serialize.dumps(self._codec.reduce(compiled)), self._file(sig)
        draft = file.with_suffix(f".{uuid.uuid4().hex[:12]}")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(self._digest(sig, payload) + payload)
            os.replace(draft, file)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def _file(self, sig: Any) -> Path:
        """The name leaves out the source, so that a changed kernel replaces its old file."""
        function = self._dispatcher.py_func
        machine = self._dispatcher.targetctx.codegen().magic_tuple(), sys.implementation.cache_tag
        variant = hashlib.sha256(repr((function.__qualname__, str(sig), machine)).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{Path(function.__code__.co_filename).stem}.{function.__name__}-{variant}.kernel")

    def _digest(self, sig: Any, payload: bytes) -> bytes:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [str(getattr(config, name, None)) for name in _SETTINGS]
        source = fingerprint((self._dispatcher, sig, self._file(sig).name, versions, settings, _compiler()))
        return hashlib.sha256(source + payload).digest()


@cache
def _compiler() -> str:
    """A hash of the package's own changes to Numba's compiler."""
    sources = sorted(Path(__file__).with_name("compiler").glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def fingerprint(value: object) -> bytes:
    """A hash of `value`. That of a kernel covers its bytecode, and every function and constant that it can reach.

    Comments, line numbers and the other functions of its file do not count.
    """
    return hashlib.sha256("\0".join(_parts(value, {})).encode()).digest()


def _parts(value: Any, seen: dict[Any, int]) -> Iterator[str]:
    """Texts that together describe `value`, and are the same in every process. `seen` numbers the functions met."""
    yield type(value).__name__
    if isinstance(value, FunctionType) and value in seen:
        yield str(seen[value])
    elif (members := _members(value)) is not None:
        if isinstance(value, FunctionType):
            seen[value] = len(seen)
        yield str(len(members))
        for member in members:
            yield from _parts(member, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif callable(value) and hasattr(value, "__name__"):  # a function or a class of Python, NumPy or Numba
        yield f"{getattr(value, '__module__', '')}.{value.__name__}"
    else:
        yield repr(value)


def _members(value: Any) -> list[Any] | None:
    """The values of which `value` is made, as far as compiled code can tell. None if it has no parts."""
    match value:
        case Dispatcher():
            return [value.py_func, value.targetoptions]
        case FunctionType():
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__module__, value.__qualname__, value.__code__, value.__defaults__, cells, _globals_of(value)]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable]
        case EnumMeta():
            return [value.__module__, value.__name__, repr(value.__members__)]
        case type() if issubclass(value, tuple):  # a NamedTuple, whose fields are compiled as positions
            return [value.__module__, value.__name__, getattr(value, "_fields", ())]
        case types.BaseTuple():
            return [getattr(value, "instance_class", None), tuple(cast(Any, value))]
        case types.EnumMember():
            return [value.instance_class]
        case types.Type():
            return [str(value)]
        case tuple() | list():
            return [getattr(value, "_fields", None), *value]
        case set() | frozenset():
            return sorted(value, key=repr)
        case dict():
            return sorted(value.items(), key=lambda item: repr(item[0]))
    # An intrinsic wraps the Python function that writes its instructions.
    wrapped = getattr(value, "__wrapped__", None)
    return [wrapped] if isinstance(wrapped, FunctionType) else None


def _globals_of(function: FunctionType) -> dict[str, Any]:
    """The values of the global names in a function, and of those that it may read as `module.name`."""
    names = _names_in(function.__code__)
    found, visited = {}, set()
    spaces = [("", function.__globals__)]
    for prefix, space in spaces:
        for name in sorted(names & space.keys()):
            value = space[name]
            if _is_foreign(value):
                found[prefix + name] = value.__name__
            elif not isinstance(value, ModuleType):
                found[prefix + name] = value
            elif value not in visited:
                visited.add(value)
                spaces.append((f"{prefix}{name}.", vars(value)))
    return found


def _is_foreign(value: object) -> bool:
    """Whether this is a module or a function of Python or of a library, for which the version stands."""
    if not isinstance(value, ModuleType | FunctionType):
        return False
    package = (value.__name__ if isinstance(value, ModuleType) else value.__module__).partition(".")[0]
    return package in ("numpy", "numba", "llvmlite") or package in sys.stdlib_module_names


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
