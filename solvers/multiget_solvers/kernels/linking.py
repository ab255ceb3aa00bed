"""Optimising each function once, which shortens the first compile.

numba makes machine code for every function, and copies into it all that it calls, to be optimised again. So a leaf
six calls deep is compiled seven times. Here a step stays as LLVM's IR until a kernel takes it in, and a kernel calls
another by name.
"""

import copy
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm  # type: ignore[import-untyped]
import numba
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher

# Named here so that the import fails if one is gone.
_NEEDED = (
    JITCodeLibrary._optimize_final_module,
    JITCodeLibrary._get_module_for_linking,
    JITCodeLibrary.enable_object_caching,
    JITCodeLibrary.get_pointer_to_function,
    BaseContext.insert_user_function,
    BaseContext.remove_user_function,
    CPUTargetOptions.no_cpython_wrapper,
    CPUTargetOptions.no_cfunc_wrapper,
    Dispatcher.get_call_template,
)


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Makes a kernel's steps its own, so that LLVM may drop the arguments that they do not read.

    They must be private, which leaves no symbol: LLVM's engine would bind other code's calls to an internal one.
    """

    def _optimize_final_module(self) -> None:
        _relink(self._final_module, llvm.Linkage.linkonce_odr, llvm.Linkage.private)
        super()._optimize_final_module()


class _StepLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Keeps a step's IR for its callers. LLVM's engine gets only the variables in which numba notes environments."""

    def _optimize_final_module(self) -> None:
        self._code = self._final_module  # type: ignore[has-type]
        _relink(self._code, llvm.Linkage.external, llvm.Linkage.linkonce_odr)
        variables = (one for one in self._code.global_variables if one.linkage == llvm.Linkage.common)
        self._final_module = llvm.parse_assembly("\n".join(map(str, variables)))

    def _get_module_for_linking(self) -> Any:
        return self._code


def _relink(module: Any, old: Any, new: Any) -> None:
    for function in module.functions:
        if function.linkage == old and not function.is_declaration:
            function.linkage = new


def _building(library: Any, options: dict[str, Any]) -> dict[str, Any]:
    """These options for `numba.njit`, with their pipeline building this kind of library."""

    class Building(options.get("pipeline_class", Compiler)):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            return super().define_pipelines()

    return options | {"pipeline_class": Building, "no_cfunc_wrapper": True}


def for_kernel(options: dict[str, Any]) -> dict[str, Any]:
    return _building(_KernelLibrary, options)


def call_by_name(kernel: Any, name: str) -> None:
    """Have other kernels call this one's code where it lies. numba's own name for it differs between processes."""
    (compiled,) = kernel.overloads.values()
    llvm.add_symbol(name, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))
    described = copy.copy(compiled.fndesc)
    described.mangled_name = name
    kernel.targetctx.remove_user_function(compiled.entry_point)
    kernel.targetctx.insert_user_function(compiled.entry_point, described, [])


def for_step(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A dispatcher that only kernels can call."""
    linked = numba.njit(no_cpython_wrapper=True, **_building(_StepLibrary, options))(function)
    # Otherwise numba compiles the function anew for each constant that a caller passes.
    template = linked.get_call_template
    linked.get_call_template = lambda args, named: template(tuple(map(numba.types.unliteral, args)), named)
    return linked
