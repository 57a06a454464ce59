"""`Kernel`: a function that is compiled on its first call."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any

from llvmlite import binding
from numba.core import event, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime.context import NRTContext
from numba.core.types.functions import BaseFunction

from spectral_gda._interrupts import uninterrupted
from spectral_gda._numerics.compiler.library import KernelLibrary
from spectral_gda._numerics.compiler.pipeline import KernelCompiler
from spectral_gda._progress import Pace, announce_compiling


class Kernel(CPUDispatcher):
    """What Python calls. Another kernel that names it calls its `_Callee` instead."""

    _cache: Any
    targetctx: Any

    def __init__(self, function: Callable[..., Any], local_types: dict[str, Any], options: dict[str, Any]) -> None:
        super().__init__(function, local_types, options | {"nopython": True, "no_cfunc_wrapper": True}, KernelCompiler)

    @cached_property
    def _callee(self) -> Any:
        return _Callee(self.py_func, self.locals, self.targetoptions | {"no_cpython_wrapper": True}, KernelCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def compile(self, sig: Any) -> Any:
        """Load or compile one signature.

        Ctrl-C is held back until the compiler's next pass begins. Raised just anywhere, it would often be lost in a
        finaliser or in a call from LLVM, and could leave LLVM's objects half made.
        """
        with global_compiler_lock, uninterrupted() as let_through, ExitStack() as changes:
            changes.callback(_count_since, time.monotonic())
            self.targetctx.refresh()  # The first time, this builds Numba's runtime, which needs its usual library.
            is_kept = self._cache.cache_path is not None
            changes.enter_context(_on_start("numba:compile", lambda: announce_compiling(is_kept=is_kept)))
            changes.enter_context(_on_start("numba:run_pass", let_through))
            for owner, name, replacement in _shortcuts(self.targetctx.codegen()):
                changes.enter_context(_swapped(owner, name, replacement))
            if gc.isenabled():  # It would search the compiler's millions of objects again and again.
                changes.callback(gc.enable)
                gc.disable()
            return super().compile(sig)


def _count_since(began: float) -> None:
    Pace.seconds_compiling += time.monotonic() - began


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. It gets no machine code of its own, since each caller takes it in."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A constant argument counts as any number of its type. Numba would compile the kernel anew for each."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def _shortcuts(codegen: Any) -> list[tuple[object, str, object]]:
    """The parts of Numba that are replaced while a kernel compiles, each as its owner, its name and its replacement.

    In this way they also reach Numba's own functions, such as np.empty. Its lock keeps other compilations out.
    """
    shortcuts: list[tuple[object, str, object]] = [
        (codegen, "_library_class", KernelLibrary),
        # Each function is tidied before the whole is optimised, and that need not be thorough.
        (codegen, "_function_pass_manager", partial(type(codegen)._function_pass_manager, codegen, opt=1)),
        (BaseFunction, "get_call_type", _remembering(BaseFunction.get_call_type)),
        (NRTContext, "get_meminfos", _direct(NRTContext.get_meminfos)),
    ]
    if tuning := getattr(binding, "create_pipeline_tuning_options", None):  # Older releases have none.
        shortcuts.append((binding, "create_pipeline_tuning_options", partial(_without_unrolling, tuning)))
    return shortcuts


def _without_unrolling(tuning: Callable[..., Any], *args: Any, **kws: Any) -> Any:
    """The hot loops are vectorised, so unrolling would only multiply the code of their remainders and of cold loops."""
    options = tuning(*args, **kws)
    options.loop_unrolling = False
    return options


def _direct(find: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's search for the counts of references in a value, without taking apart what can have none inside it."""

    def direct(runtime: Any, builder: Any, value_type: Any, value: Any) -> Any:
        model = runtime._context.data_model_manager[value_type]
        if type(value_type) is types.Array:
            return find(runtime, builder, model.get_type("meminfo"), model.get(builder, value, "meminfo"))
        return find(runtime, builder, value_type, value) if model.contains_nrt_meminfo() else []

    return direct


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's search for the signature of a call, done once for each function and types instead of at every `+`."""
    found: dict[Any, Any] = {}

    def remembered(function: Any, context: Any, args: Any, kws: Any) -> Any:
        key = function, tuple(args), tuple(dict(kws).items())
        if key not in found:
            found[key] = resolve(function, context, args, kws)
        return found[key]

    return remembered


@contextmanager
def _swapped(owner: object, name: str, value: object) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


def _on_start(kind: str, action: Callable[[], None]) -> Any:
    """A context in which `action` is called whenever one of Numba's events of this kind begins."""

    class Starts(event.Listener):
        def on_start(self, _event: Any) -> None:
            action()

        def on_end(self, _event: Any) -> None:
            pass

    return event.install_listener(kind, Starts())
