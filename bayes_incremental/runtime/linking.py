"""Compiling a function only as far as a kernel needs in order to link it in.

numba optimises every function and turns it into machine code, together with all that it calls.
Code at the foot of six calls thus goes through LLVM six times, though only the last is ever run.
This rests on parts of numba that are not public, which is why its version is bounded.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import codegen, compiler, types


def for_linking(function: Callable[..., Any], attribute: str, **options: Any) -> Any:
    """`numba.njit` for a function that Python never calls, with an attribute for LLVM.

    numba's own `forceinline` would pass to its random samplers, and copy them to every use.
    """

    class Pipeline(compiler.Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__name__)
            self.state.library.attribute = attribute
            return super().define_pipelines()

    options |= {"no_cpython_wrapper": True, "pipeline_class": Pipeline}
    dispatcher: Any = numba.njit(function, **options)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(_general, args)), kws)
    return dispatcher


def _general(argument: types.Type) -> types.Type:
    """Each constant would get a compilation of its own. Only True and False are worth one.

    They choose among loops, and LLVM would merge calls that differed in nothing else.
    """
    return argument if isinstance(argument, types.BooleanLiteral) else types.unliteral(argument)


class _Unfinished(codegen.JITCodeLibrary):
    """Code that stays in LLVM's own language."""

    attribute: str

    def add_ir_module(self, module: ir.Module) -> None:
        module.functions[0].attributes.add(self.attribute)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return self if self._finalized else self._codegen

    def set_env(self, name: str, environment: object) -> None:
        """Asked of `codegen` at the end. Without machine code, there is nowhere to put it."""
