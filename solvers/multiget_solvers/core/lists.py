"""Reading plain lists at about the speed of arrays.

Walking nested lists in Python takes longer than the solve. `marshal` walks them in C, and a kernel reads its bytes.
Whatever else those hold, or anything wrong, is left to the general way, which also words the errors.
"""

import marshal

import numpy as np

from multiget_solvers.core.arrays import count_to, ints
from multiget_solvers.core.frame import Given
from multiget_solvers.kernels.jit import BYTES, Floats, Ints, kernel, leaf, step

# In version 2 of the format each value is a tag, then a length or an integer in four bytes or a float in eight.
_VERSION = 2
_LIST, _TUPLE, _INTEGER, _FLOAT, _NONE = b"[(igN"
_HEAD = 5
_MOST_SERVERS = 2**20


@leaf
def _word(data: bytes, at: int) -> int:
    return int(np.int64(data[at] | data[at + 1] << 8 | data[at + 2] << 16 | data[at + 3] << 24))


@leaf
def _length(data: bytes, at: int) -> int:
    """That of the list or tuple here, or -1 if it is something else."""
    return _word(data, at + 1) if data[at] == _LIST or data[at] == _TUPLE else -1


@leaf
def _read_sets(data: bytes, at: int, start: Ints, members: Ints) -> tuple[int, int]:
    """The place after them, or 0 if they are not lists of distinct server numbers; and how many servers they span."""
    edges = servers = 0
    for one in range(len(start) - 1):
        size, seen = _length(data, at), 0
        at += _HEAD
        if size < 0:
            return 0, 0
        for _ in range(size):
            server = _word(data, at + 1) if data[at] == _INTEGER else _MOST_SERVERS
            if server >= _MOST_SERVERS:
                return 0, 0
            for earlier in range(start[one], edges if seen >> (server & 63) & 1 else 0):
                if members[earlier] == server or size > 256:
                    return 0, 0
            members[edges], servers, seen = server, max(servers, server + 1), seen | 1 << (server & 63)
            at, edges = at + _HEAD, edges + 1
        start[one + 1] = edges
    return at, servers


@step
def _read_figures(data: bytes, at: int, count: int, default: float) -> tuple[int, Floats]:
    """The place after `count` numbers or a None, or 0 if that is not what is here; and the numbers."""
    figures = np.empty(count)
    bits = figures.view(np.int64)
    if data[at] == _NONE:
        for one in range(count):
            figures[one] = default
        return at + 1, figures
    if at == 0 or _length(data, at) != count:
        return 0, figures
    at += _HEAD
    for one in range(count):
        if data[at] == _FLOAT:
            bits[one], at = _word(data, at + 1) | _word(data, at + 5) << 32, at + 9
        elif data[at] == _INTEGER:
            figures[one], at = np.int32(_word(data, at + 1)), at + _HEAD
        else:
            return 0, figures
    return at, figures


@kernel(BYTES, keep_gil=True)
def _read(data: bytes) -> tuple[bool, Given]:
    """From a tuple of the sets, costs, loads and speeds."""
    n = max(0, _length(data, _HEAD))
    start, members = ints(n + 1, 0), np.empty(len(data) // _HEAD, np.int64)
    at, spanned = _read_sets(data, 2 * _HEAD, start, members)
    at, cost = _read_figures(data, at if n else 0, n, 1.0)
    m = _length(data, at + (data[at] == _NONE)) if at else 0
    m = m if m >= 0 else spanned
    at, load = _read_figures(data, at, m, 0.0)
    at, speed = _read_figures(data, at, m, 1.0)
    down = np.empty(m, np.bool_)
    for server in range(m):
        down[server] = False
    return at > 0 and spanned <= m, (start, members[: start[n]], count_to(n), cost, load, speed, down)


def read_lists(sets: object, costs: object = None, loads: object = None, speeds: object = None) -> Given | None:
    """A set for each key and no server down; None unless all is plain lists or tuples of the right lengths."""
    try:
        plain, given = _read(marshal.dumps((sets, costs, loads, speeds), _VERSION))  # type: ignore[arg-type]
    except ValueError:
        return None
    return given if plain else None
