"""numba's compiler, without the work that kernels do not need.

numba optimises and emits each function together with all that it calls, so a part four calls
deep is compiled five times. Here parts stay as they were lowered, and a kernel optimises and
emits them once. Where numba's libraries are not as this expects, its own compiler is used.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

_RELIED_ON = "_optimize_functions", "_ensure_finalized", "_finalize_final_module"


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """A function that only kernels call. It has no machine code of its own."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Kernel(_Library):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        module, libraries = self._final_module, list(dict.fromkeys(self._linking_libraries))
        defined_here = {
            function.name for function in module.functions if not function.is_declaration
        }
        for part in libraries:
            if isinstance(part, _Part):
                libraries += dict.fromkeys(x for x in part._linking_libraries if x not in libraries)
                module.link_in(part._final_module, preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in defined_here:
                function.linkage = binding.Linkage.internal
        self._linking_libraries = [other for other in libraries if not isinstance(other, _Part)]
        super().finalize()


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        kind = _Part if self.state.flags.no_cpython_wrapper else _Kernel
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


_KNOWN = all(hasattr(codegen.JITCodeLibrary, name) for name in _RELIED_ON)
Compiler = _Compiler if _KNOWN else compiler.Compiler
