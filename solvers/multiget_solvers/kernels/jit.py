"""How a module declares its kernels. Nothing here imports numba unless a kernel has to be compiled.

A kernel's signature is an example of each argument: a constant below, an `array`, or a tuple of these, plain or named.
In all kernels a computed index must not be negative: see `indexing`.
"""

import importlib
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def array(dtype: DTypeLike, dimensions: int = 1) -> Any:
    """Stands in a signature for a writable, C-contiguous array. The dtype may be a record's."""
    return np.empty((0,) * dimensions, dtype)


FLOATS, INTS, FLAGS = array(np.float64), array(np.int64), array(np.bool_)
FLOAT, INT, FLAG, BYTES = 0.0, 0, False, b""


def kernel(*arguments: Any, keep_gil: bool = False) -> Callable[[_Function], _Function]:
    """A function that Python calls, by position and with these argument types alone.

    It was compiled when the package was built, or else is compiled on import, so never in a request. The steps that it
    calls must stand above it. Other kernels may call it too. One that takes only microseconds should `keep_gil`:
    beside a busy thread, getting the GIL back takes 5 ms.
    """

    def decorate(function: _Function) -> _Function:
        from multiget_solvers.kernels import extension

        found = extension.find(function, arguments)
        return cast(_Function, found or _compiler().compile_kernel(function, arguments, keep_gil))

    return decorate


def step(function: _Function) -> _Function:
    """A function that kernels call. It is compiled for the types that they pass, as a part of each of them."""
    return cast(_Function, Step(function, references=True))


def leaf(function: _Function) -> _Function:
    """A `step` that neither makes nor returns an array, and so is spared the counting of references."""
    return cast(_Function, Step(function, references=False))


class Step:
    """A function for kernels to call. A test may call it too, which needs numba and compiles a copy."""

    def __init__(self, function: Callable[..., Any], references: bool) -> None:
        update_wrapper(self, function)
        self.function, self.references = function, references

    @cached_property
    def _alone(self) -> Any:
        return _compiler().compile_on_call(self)

    def __call__(self, *arguments: Any) -> Any:
        return self._alone(*arguments)


def _compiler() -> Any:
    return importlib.import_module(f"{__package__}.compiler")
