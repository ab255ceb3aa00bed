"""The code of the `intrinsics`, given to numba through its public interface."""

import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import lower_builtin, type_callable, typeof_impl

from multiget_solvers.kernels import intrinsics

_BYTE, _WORD, _FALSE = ir.IntType(8), ir.IntType(64), ir.IntType(1)(0)


def _lowers(intrinsic: Callable[..., Any], result: Any) -> Callable[[Callable[..., Any]], None]:
    """The code gets each argument as a word: an integer's value, or the address of an array's or of bytes' data."""

    def register(code: Callable[..., Any]) -> None:
        def typer(*arguments: Any) -> Any:
            return (
                result if all(isinstance(one, numba.types.Integer | numba.types.Buffer) for one in arguments) else None
            )

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            words = [
                builder.ptrtoint(context.make_array(kind)(context, builder, value).data, _WORD)
                if isinstance(kind, numba.types.Buffer)
                else context.cast(builder, value, kind, numba.int64)
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            return code(context, builder, *words)

        typer.pysig = inspect.signature(intrinsic)  # type: ignore[attr-defined]
        type_callable(intrinsic)(lambda _: typer)
        lower_builtin(intrinsic, numba.types.VarArg(numba.types.Any))(generate)

    return register


def _pointer(builder: Any, address: Any, offset: Any = None) -> Any:
    first = builder.inttoptr(address, _BYTE.as_pointer())
    return first if offset is None else builder.gep(first, [offset])


def _copy(builder: Any, to: Any, source: Any, size: Any) -> None:
    memcpy = builder.module.declare_intrinsic("llvm.memcpy", [to.type, source.type, size.type])
    builder.call(memcpy, [to, source, size, _FALSE])


@_lowers(intrinsics.load_word, numba.uint64)
def _load_word(context: Any, builder: Any, data: Any, at: Any) -> Any:
    return builder.load(builder.bitcast(_pointer(builder, data, at), _WORD.as_pointer()), align=1)


@_lowers(intrinsics.trailing_zeros, numba.int64)
def _trailing_zeros(context: Any, builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, _FALSE)


@_lowers(intrinsics.address_of, numba.int64)
def _address_of(context: Any, builder: Any, data: Any) -> Any:
    return data


@_lowers(intrinsics.bytes_at, numba.uint8[::1])
def _bytes_at(context: Any, builder: Any, address: Any, size: Any) -> Any:
    view, one = context.make_array(numba.uint8[::1])(context, builder), _WORD(1)
    context.populate_array(
        view, data=_pointer(builder, address), shape=[size], strides=[one], itemsize=one, meminfo=None
    )
    return view._getvalue()


@_lowers(intrinsics.copy_memory, numba.void)
def _copy_memory(context: Any, builder: Any, to: Any, source: Any, size: Any) -> None:
    _copy(builder, _pointer(builder, to), _pointer(builder, source), size)


@_lowers(intrinsics.copy_bytes, numba.void)
def _copy_bytes(context: Any, builder: Any, out: Any, to: Any, data: Any, at: Any, size: Any) -> None:
    _copy(builder, _pointer(builder, out, to), _pointer(builder, data, at), size)


@typeof_impl.register(intrinsics.CFunction)  # type: ignore[untyped-decorator]
def _type_of_c_function(function: intrinsics.CFunction, _: Any) -> Any:
    result = numba.from_dtype(np.dtype(function.result)) if function.result else numba.void
    return numba.types.ExternalFunction(function.name, result(*[numba.intp] * function.arguments))
