"""Starting sooner: compiling a function only to be linked into others, and loading cached code.

At every level of the call tree, Numba optimises each function with all that it calls, and makes
machine code of it. Only the entry point's copy is ever run, so the others skip both steps, which
more than halves the first start.

This is the only file that uses Numba's private modules, and the reason its versions are bounded.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock


class _LinkedOnly(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        """Asked for to place a function's Python objects. These functions have none."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0

    def add_ir_module(self, module: Any) -> None:
        """A function that does not ask to be inlined is large, and copies of it only cost time."""
        for function in module.functions:
            is_ours = "crisp_ik" in function.name and not function.is_declaration
            if is_ours and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class LinkingCompiler(Compiler):
    """A `pipeline_class` for functions that Python never calls."""

    def __init__(self, typing: Any, target: Any, _library: Any, *others: Any) -> None:
        super().__init__(typing, target, _LinkedOnly(target.codegen(), "linked"), *others)


def load_from_cache(dispatcher: Any, argument_types: tuple[Any, ...]) -> bool:
    """Give a dispatcher its cached machine code, if there is any.

    Numba's own way first imports all that it could compile, which takes a third of a second.
    """
    with global_compiler_lock:
        try:
            result = dispatcher._cache._load_overload(argument_types, dispatcher.targetctx)
        except (AttributeError, OSError):  # Caching is off, or its files cannot be read.
            return False
        if result is not None:
            dispatcher.add_overload(result)
    return result is not None
