"""From keys to the bytes of their commands.

No kernel here returns an array. numba runs Python to do so, and a signal handler's exception would be lost in that.
"""

import numba
import numpy as np

from multiget.learning.key_hashes import key_hash
from multiget.placement.hashes import BYTES, PADDING, next_zero, slot_spot
from multiget.redis.wire.tables import (
    ALONE,
    ASKING,
    BARE,
    BEGIN,
    COLUMNS,
    COUNT,
    DONE,
    DOUBTED,
    END,
    FLAGS,
    GET,
    HEAD,
    MARK,
    SET,
    SHORTS,
    SLOT,
    STEPS,
    TABLE,
    WIRE,
    Bytes,
    Shorts,
    miss_cell,
    put,
    put_line,
    put_string,
)
from multiget_solvers.kernels.jit import FLAG, INT, INTS, Ints, kernel, leaf

_PADDING = len(PADDING)
_MGET = np.frombuffer(b"$4\r\nMGET\r\n", np.uint8)
_GET = np.frombuffer(b"$3\r\nGET\r\n", np.uint8)
_ASKING = np.frombuffer(b"*1\r\n$6\r\nASKING\r\n", np.uint8)
_MOST_AROUND_A_KEY = 24 + len(_MGET) + len(_ASKING) + 12
_USUAL_KEY = 64
_BYTE, _INT = np.dtype(np.uint8), np.dtype(np.int64)


@kernel(BYTES, FLAG, SHORTS, SHORTS, TABLE, keep_gil=True)
def locate(data: bytes, measured: bool, set_of_slot: Shorts, missed: Shorts, table: Ints) -> bool:
    """Fill in each key's place, slot, key_hash and set. A key that missed last time gets the set of its primary alone.

    `data` is the keys with a NUL between each two, then `PADDING`. If `measured`, END holds their lengths. Otherwise
    the NULs part them, and the answer is False if a key has one of its own.
    """
    begin = 0
    for key in range(table.shape[1]):
        end = begin + table[END, key] if measured else next_zero(data, begin)
        slot = (slot_spot(data, begin, end) >> 50) + 8192 if len(set_of_slot) > 1 else 0
        table[BEGIN, key], table[END, key], table[SLOT, key], table[FLAGS, key] = begin, end, slot, 0
        table[MARK, key], table[SET, key] = key_hash(data, begin, end), set_of_slot[slot]
        if len(missed):
            cell, tag = miss_cell(missed, table[MARK, key])
            table[SET, key] += missed[cell] == tag
        begin = end + 1
    return begin == len(data) - _PADDING + 1


@kernel(TABLE, INTS, keep_gil=True)
def doubt(table: Ints, keys: Ints) -> bool:
    """Leave these keys to their primaries. False if one had been already."""
    fresh = True
    for key in keys:
        fresh &= not table[FLAGS, key] & DOUBTED
        table[FLAGS, key] |= DOUBTED
    return fresh


@kernel(TABLE, INTS, SHORTS, TABLE, keep_gil=True)
def _find_unanswered(table: Ints, keys: Ints, set_of_slot: Shorts, found: Ints) -> int:
    count = 0
    for key in keys:
        if not table[FLAGS, key] & DONE:
            found[0, count], found[2, count] = key, table[MARK, key]
            found[1, count] = set_of_slot[table[SLOT, key]] + (table[FLAGS, key] & DOUBTED > 0)
            count += 1
    return count


def unanswered(table: Ints, keys: Ints, set_of_slot: Shorts) -> tuple[Ints, Ints, Ints]:
    """Those of these keys that have no answer, with their sets and their key_hashes."""
    found = np.empty((3, len(keys)), _INT)
    count = _find_unanswered(table, keys, set_of_slot, found)
    return found[0, :count], found[1, :count], found[2, :count]


@leaf
def _chain(table: Ints, columns: Ints, latest: Ints, after: Ints, widths: Ints) -> None:
    """Link the keys that can share an MGET: `after` has the next one's place, and `widths` the count at the first.

    `latest` is a hash table of slots. A collision only splits an MGET in two.
    """
    for place in range(len(columns) - 1, -1, -1):
        widths[place] = 1
        if not table[FLAGS, columns[place]] & (ALONE | GET):
            slot = table[SLOT, columns[place]]
            cell = slot & len(latest) - 1
            other, latest[cell] = latest[cell], place
            if other and table[SLOT, columns[other]] == slot:
                after[place], widths[place], widths[other] = other, widths[other] + 1, 0


@kernel(BYTES, TABLE, INTS, INT, INT, FLAG, numba.uint8[::1], INTS, keep_gil=True)
def _write(
    data: bytes, table: Ints, order: Ints, first: int, count: int, asking: bool, out: Bytes, script: Ints
) -> int:
    """Returns the bytes written, or more than `out` has: the room that it needs."""
    columns, size, cells = order[first : first + count], 0, 4
    for place in range(count):
        script[HEAD + COLUMNS * count + place] = columns[place]
        size += table[END, columns[place]] - table[BEGIN, columns[place]] + _MOST_AROUND_A_KEY
    if size > len(out):
        return size
    while cells < min(4 * count, 16384):
        cells *= 2
    room = np.zeros(cells + 2 * count, np.int64)
    after, widths = room[:count], room[count : 2 * count]
    _chain(table, columns, room[2 * count :], after, widths)

    to, wire = 0, HEAD + WIRE * count
    for head in range(count):
        if not widths[head]:
            continue
        if asking:
            to, script[wire + 1], wire = put(out, to, _ASKING), ASKING, wire + 2
        bare = table[FLAGS, columns[head]] & GET
        to = put_line(out, to, ord("*"), widths[head] + 1)
        to = put(out, to, _GET) if bare else put(out, to, _MGET)
        script[wire + 1], place = BARE if bare else widths[head], head
        for _ in range(widths[head]):
            begin, end = table[BEGIN, columns[place]], table[END, columns[place]]
            to = put_string(out, to, data, begin, end - begin)
            script[wire], wire, place = place, wire + 2, after[place]
    script[COUNT], script[STEPS] = count, (wire - HEAD - WIRE * count) // 2
    return to


def write(data: bytes, table: Ints, order: Ints, first: int, count: int, asking: bool) -> tuple[memoryview, Ints]:
    """The commands for `count` keys of `order` from `first` on, one MGET for each slot, and their script."""
    script, size = np.zeros(HEAD + (WIRE + 2 + 2 * asking) * count, _INT), (_MOST_AROUND_A_KEY + _USUAL_KEY) * count
    while True:
        out = np.empty(size, _BYTE)
        if (size := _write(data, table, order, first, count, asking, out, script)) <= len(out):
            return out.data[:size], script
