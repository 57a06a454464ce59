"""From LLVM's instructions to machine code, which is made only for a function that Python calls."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary

_WRAPPER = "wrapper"  # Numba's name for the module that unpacks the arguments of a call from Python


class _Definitions:
    """A module that does not list the functions which it only declares. Numba would build a pipeline for each."""

    def __init__(self, module: Any) -> None:
        self._module, self.functions = module, [each for each in module.functions if not each.is_declaration]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


class KernelLibrary(JITCodeLibrary):
    """The code of one function, with all that it calls.

    Numba optimises every function and makes its machine code, and then does both again within each caller. Here a
    function that has no wrapper is only tidied, and left for its callers to finish.
    """

    _has_wrapper = _is_left_to_callers = False

    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name == _WRAPPER:
            self._has_wrapper = True
            # It only calls Python's C functions, so optimising it gains nothing, and takes as long as a small kernel.
            for function in ir_module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout
        if ll_module.name != _WRAPPER:
            super()._optimize_functions(_Definitions(ll_module))

    def finalize(self) -> None:
        if self._has_wrapper:
            super().finalize()
            return
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = self._is_left_to_callers = True

    @property
    def codegen(self) -> Any:
        """Numba hands this a finished function's Python objects. Without machine code there is nowhere to put them."""
        if self._is_left_to_callers:
            return SimpleNamespace(set_env=lambda _name, _environment: None)
        return self._codegen
