"""From the pieces in which replies came to Python's bytes, with one copy of each value and no Python for each key.

The kernels call CPython's stable ABI, so they keep the GIL. They take an object by its `id`, which is its address.
"""

from typing import Any

import numpy as np

from multiget.redis.resp.tables import AT, COMMAND, FLAGS, SIZE, TABLE, line_bytes, put, put_line
from multiget_solvers.kernels.intrinsics import CFunction, bytes_at, copy_memory
from multiget_solvers.kernels.jit import FLAG, INT, Ints, kernel, leaf, step

_NIL2, _NIL3, _LINE_END = (np.frombuffer(text, np.uint8) for text in (b"$-1\r\n", b"_\r\n", b"\r\n"))

_list_size, _list_item = CFunction("PyList_Size", 1), CFunction("PyList_GetItem", 2)
_bytes_size, _bytes_data = CFunction("PyBytes_Size", 1), CFunction("PyBytes_AsString", 1)
_new_bytes, _set_item = CFunction("PyBytes_FromStringAndSize", 2), CFunction("PyList_SetItem", 3, np.intc)
_clear_error = CFunction("PyErr_Clear", 0, None)


@step
def _starts(pieces: int) -> Ints:
    """Where each piece would begin if they were joined, and where the last would end."""
    starts = np.zeros(_list_size(pieces) + 1, np.int64)
    for piece in range(len(starts) - 1):
        starts[piece + 1] = starts[piece] + _bytes_size(_list_item(pieces, piece))
    return starts


@leaf
def _make(values: int, place: int, size: int) -> int:
    """Put bytes of this size, yet to be filled, at a place in a list. Returns the address to fill."""
    value = _new_bytes(0, size)
    if not value:
        _clear_error()
        raise MemoryError
    _set_item(values, place, value)
    return int(_bytes_data(value))


@leaf
def _gather(pieces: int, starts: Ints, at: int, left: int, to: int) -> None:
    """Copy a stretch of the pieces to an address."""
    if at < 0 or at + left > starts[-1]:
        raise IndexError("a value lies outside the replies")
    piece, after = 0, len(starts) - 1
    while after - piece > 1:
        middle = (piece + after) // 2
        piece, after = (middle, after) if starts[middle] <= at else (piece, middle)
    while left:
        size = min(left, starts[piece + 1] - at)
        copy_memory(to, _bytes_data(_list_item(pieces, piece)) + at - starts[piece], size)
        piece, at, to, left = piece + 1, at + size, to + size, left - size


@kernel(INT, TABLE, INT, INT, keep_gil=True)
def _cut(pieces: int, table: Ints, first: int, values: int) -> None:
    starts = _starts(pieces)
    for place in range(_list_size(values)):
        at, size = table[AT, first + place], table[SIZE, first + place]
        if size >= 0:
            _gather(pieces, starts, at, size, _make(values, place, size))


def cut(pieces: list[bytes], table: Ints, first: int, after: int) -> list[Any]:
    """The values of these keys, which the table places as if the pieces were joined."""
    values = [None] * (after - first)
    _cut(id(pieces), table, first, id(values))
    return values


@leaf
def _reply_bytes(table: Ints, column: int, resp3: bool) -> int:
    size = table[SIZE, column]
    if size < 0:
        return len(_NIL3) if resp3 else len(_NIL2)
    return int(size if table[FLAGS, column] & COMMAND else line_bytes(size) + size + len(_LINE_END))


@kernel(INT, TABLE, INT, INT, FLAG, FLAG, INT, keep_gil=True)
def _assemble(pieces: int, table: Ints, first: int, after: int, resp3: bool, as_array: bool, replies: int) -> None:
    starts, nil = _starts(pieces), _NIL3 if resp3 else _NIL2
    width = after - first if as_array else 1
    for place in range(_list_size(replies)):
        whole = line_bytes(width) if as_array else 0
        for column in range(first + place, first + place + width):
            whole += _reply_bytes(table, column, resp3)
        address = _make(replies, place, whole)
        out = bytes_at(address, whole)
        to = put_line(out, 0, ord("*"), width) if as_array else 0
        for column in range(first + place, first + place + width):
            size = table[SIZE, column]
            if size < 0:
                to = put(out, to, nil)
                continue
            is_value = not table[FLAGS, column] & COMMAND
            if is_value:
                to = put_line(out, to, ord("$"), size)
            _gather(pieces, starts, table[AT, column], size, address + to)
            to = put(out, to + size, _LINE_END) if is_value else to + size


def assemble(pieces: list[bytes], table: Ints, first: int, after: int, resp3: bool, as_array: bool) -> list[bytes]:
    """These columns' replies as a server would write them: each by itself, or all in one array, as MGET has them."""
    replies = [b""] * (1 if as_array else after - first)
    _assemble(id(pieces), table, first, after, resp3, as_array, id(replies))
    return replies
