"""The two arrays that the kernels share, and the means that they share."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic
from numpy.typing import NDArray

from multiget.learning.key_hashes import KEY_HASH_BITS, PREFIX_BITS
from multiget_solvers.kernels.jit import leaf

Bytes = NDArray[np.uint8]
Shorts = NDArray[np.int16]
TABLE = numba.int64[:, ::1]
SHORTS = numba.int16[::1]

# A call's *table* has a column for each key, and these rows. AT and SIZE place the value among the call's replies.
BEGIN, END, SLOT, MARK, SET, FLAGS, AT, SIZE = range(ROWS := 8)
# FLAGS: it has its answer; only the primary will do; it goes in a command of its own; that command is GET.
DONE, DOUBTED, ALONE, GET = 1, 2, 4, 8
# SIZE, if there is no value.
NIL, ERROR = -1, -2

# A part's *script* says which replies to expect, and holds what has come. It opens with these cells: the bytes of a
# value that are still to pass, the line being read (its type, sign and number), and the progress through the replies.
SKIP, KIND, SIGN, NUMBER, LEFT, LINE, SEEN, NEXT, STEPS, COUNT = range(HEAD := 10)
# Then come sections of COUNT cells. Three are in the part's order: sizes, offsets in the replies, and columns.
# From the fourth on stand STEPS pairs in the order of the wire: a place in the part, and a width.
SIZES, OFFSETS, COLUMNS, WIRE = range(4)
# A width is the number of keys of the MGET that begins at this key, or one of these.
BARE, ASKING = 0, -1


@intrinsic  # type: ignore[untyped-decorator]
def _move(_: Any, out: Any, to: Any, data: Any, at: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = (
            builder.gep(context.make_array(signature.args[n])(context, builder, arguments[n]).data, [arguments[n + 1]])
            for n in (0, 2)
        )
        copy = builder.module.declare_intrinsic("llvm.memcpy", [target.type, source.type, arguments[4].type])
        builder.call(copy, [target, source, arguments[4], ir.IntType(1)(0)])

    return numba.void(out, numba.int64, data, numba.int64, numba.int64), generate


@leaf
def line_bytes(number: int) -> int:
    size, rest = 4, number // 10
    while rest:
        size, rest = size + 1, rest // 10
    return size


@leaf
def put_line(out: Bytes, to: int, kind: int, number: int) -> int:
    """Write a line such as ``*3``. Like all that write, it returns where it stopped."""
    last = to + line_bytes(number) - 3
    out[to], out[last + 1], out[last + 2] = kind, 13, 10
    for at in range(last, to, -1):
        out[at], number = 48 + number % 10, number // 10
    return last + 3


@leaf
def put_string(out: Bytes, to: int, data: bytes, at: int, count: int) -> int:
    """Write a bulk string. It takes at most `count` + 24 bytes."""
    to = put_line(out, to, ord("$"), count)
    _move(out, to, data, at, count)
    out[to + count], out[to + count + 1] = 13, 10
    return to + count + 2


@leaf
def put(out: Bytes, to: int, text: Bytes) -> int:
    for at in range(len(text)):
        out[to + at] = text[at]
    return to + len(text)


@leaf
def miss_cell(missed: Shorts, key_hash: int) -> tuple[int, int]:
    """Where the table of keys that missed has this key, and the tag that stands there if it did. 0 is no tag."""
    return key_hash >> PREFIX_BITS & len(missed) - 1, key_hash >> KEY_HASH_BITS - 15 | 1
