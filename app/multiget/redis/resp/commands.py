"""From keys and commands to the bytes that each server is sent.

No kernel here returns an array. numba runs Python to do so, and a signal handler's exception would be lost in that.
"""

import numpy as np

from multiget.learning.key_hashes import KEY_HASH_BITS, PREFIX_BITS, key_hash
from multiget.placement.hashes import PADDING, murmur_token, next_zero, slot_spot
from multiget.redis.resp.tables import (
    ALONE,
    ANY,
    ASKING,
    BEGIN,
    BULK,
    COLUMN,
    COMMAND,
    COUNT,
    END,
    ENDED,
    EXPECTED,
    FLAGS,
    FOLLOWERS,
    GET,
    HEAD,
    IN_TRANSACTION,
    KEY_HASH,
    PLACE,
    PRIMARY_ONLY,
    SET,
    SHORTS,
    SLOT,
    STEP,
    STEPS,
    TABLE,
    WIDTH,
    Bytes,
    Shorts,
    miss_cell,
    put,
    put_line,
    put_string,
)
from multiget_solvers.kernels.intrinsics import copy_bytes
from multiget_solvers.kernels.jit import BYTES, FLAG, INT, INTS, Ints, array, kernel, leaf

_PADDING = len(PADDING)
_MGET = np.frombuffer(b"$4\r\nMGET\r\n", np.uint8)
_GET = np.frombuffer(b"$3\r\nGET\r\n", np.uint8)
_ASKING = np.frombuffer(b"*1\r\n$6\r\nASKING\r\n", np.uint8)
_MOST_AROUND_A_KEY = 24 + len(_MGET) + len(_ASKING) + 12
_USUAL_KEY = 64
_PREFIX_MASK = (1 << PREFIX_BITS) - 1
_HASH_MASK = (1 << KEY_HASH_BITS) - 1 - _PREFIX_MASK
_BYTE, _INT = np.dtype(np.uint8), np.dtype(np.int64)


@leaf
def _choose_set(table: Ints, column: int, set_of_slot: Shorts, missed: Shorts) -> None:
    """A read that missed last time gets the set of its primary alone."""
    table[SET, column] = set_of_slot[table[SLOT, column]]
    if len(missed):
        cell, tag = miss_cell(missed, table[KEY_HASH, column])
        table[SET, column] += missed[cell] == tag


@kernel(BYTES, FLAG, SHORTS, SHORTS, TABLE, keep_gil=True)
def locate(data: bytes, measured: bool, set_of_slot: Shorts, missed: Shorts, table: Ints) -> bool:
    """Fill in each key's column.

    `data` is the keys with a NUL between each two, then `PADDING`. If `measured`, END holds their lengths. Otherwise
    the NULs part them, and the answer is False if a key has one of its own.
    """
    begin = 0
    for key in range(table.shape[1]):
        end = begin + table[END, key] if measured else next_zero(data, begin)
        table[SLOT, key] = (slot_spot(data, begin, end) >> 50) + 8192 if len(set_of_slot) > 1 else 0
        table[BEGIN, key], table[END, key], table[KEY_HASH, key] = begin, end, key_hash(data, begin, end)
        table[FLAGS, key] = table[FOLLOWERS, key] = table[EXPECTED, key] = 0
        _choose_set(table, key, set_of_slot, missed)
        begin = end + 1
    return begin == len(data) - _PADDING + 1


@kernel(BYTES, INT, INTS, SHORTS, SHORTS, TABLE, keep_gil=True)
def attach(data: bytes, begin: int, lengths: Ints, set_of_slot: Shorts, missed: Shorts, table: Ints) -> None:
    """Make the last columns, which have been located by their keys, the packed commands that start at `begin`.

    A row's hash becomes that of all its commands, and its prefix takes in their names. So each kind of read of a key
    has a size of its own.
    """
    first = row = table.shape[1] - len(lengths)
    for column in range(first, table.shape[1]):
        end, name_end, lines = begin + lengths[column - first], begin, 0
        while lines < 3 and name_end < end:
            lines += data[name_end] == 10
            name_end += 1
        if not table[FLAGS, column] & ENDED:
            row = column
        table[KEY_HASH, row] ^= murmur_token(data, begin, end) * (2 * (column - row) + 1) & _HASH_MASK
        table[KEY_HASH, row] ^= murmur_token(data, begin, name_end) & _PREFIX_MASK
        table[BEGIN, column], table[END, column] = begin, end
        table[FLAGS, column] |= COMMAND
        _choose_set(table, row, set_of_slot, missed)
        begin = end


@kernel(TABLE, INTS, SHORTS, TABLE, keep_gil=True)
def relocate(table: Ints, rows: Ints, set_of_slot: Shorts, found: Ints) -> None:
    """Fill `found` with these rows' sets by another topology, and with their hashes."""
    for place, row in enumerate(rows):
        found[0, place] = set_of_slot[table[SLOT, row]] + (table[FLAGS, row] & PRIMARY_ONLY > 0)
        found[1, place] = table[KEY_HASH, row]


@leaf
def _chain(table: Ints, rows: Ints, latest: Ints, after: Ints, widths: Ints) -> None:
    """Link the keys that can share an MGET: `after` has the next one's place, and `widths` the count at the first.

    `latest` is a hash table of slots. A collision only splits an MGET in two.
    """
    for place in range(len(rows) - 1, -1, -1):
        widths[place] = 1
        if not table[FLAGS, rows[place]] & (ALONE | GET | COMMAND):
            slot = table[SLOT, rows[place]]
            cell = slot & len(latest) - 1
            other, latest[cell] = latest[cell], place
            if other and table[SLOT, rows[other]] == slot:
                after[place], widths[place], widths[other] = other, widths[other] + 1, 0


@leaf
def _expect(script: Ints, step: int, column: int, place: int, width: int) -> int:
    script[step + COLUMN], script[step + PLACE], script[step + WIDTH] = column, place, width
    return step + STEP


@kernel(BYTES, TABLE, INTS, INT, INT, FLAG, array(np.uint8), INTS, keep_gil=True)
def _write(
    data: bytes, table: Ints, order: Ints, first: int, count: int, asking: bool, out: Bytes, script: Ints
) -> tuple[int, int]:
    """Returns the bytes written and the cells of the script. If either does not fit, it is the room that is needed."""
    rows, size, columns, cells = order[first : first + count], 0, 0, 4
    for row in rows:
        columns += 1 + table[FOLLOWERS, row]
        size += table[END, row + table[FOLLOWERS, row]] - table[BEGIN, row]
    size += columns * _MOST_AROUND_A_KEY
    needed = HEAD + 2 * count + STEP * columns * (1 + asking)
    if size > len(out) or needed > len(script):
        return size, needed
    while cells < min(4 * count, 16384):
        cells *= 2
    room = np.zeros(cells + 2 * count, np.int64)
    after, widths = room[:count], room[count : 2 * count]
    _chain(table, rows, room[2 * count :], after, widths)

    to, step = 0, HEAD + 2 * count
    for head, row in enumerate(rows):
        script[HEAD + count + head] = row
        for column in range(row, row + (table[FOLLOWERS, row] + 1 if widths[head] else 0)):
            flags = table[FLAGS, column]
            if asking and not flags & IN_TRANSACTION:
                to, step = put(out, to, _ASKING), _expect(script, step, column, head, ASKING)
            if flags & COMMAND:
                length = table[END, column] - table[BEGIN, column]
                copy_bytes(out, to, data, table[BEGIN, column], length)
                to, step = to + length, _expect(script, step, column, head, ANY)
                continue
            to = put_line(out, to, ord("*"), widths[head] + 1)
            to = put(out, to, _GET) if flags & GET else put(out, to, _MGET)
            place, width = head, BULK if flags & GET else widths[head]
            for _ in range(widths[head]):
                begin, end = table[BEGIN, rows[place]], table[END, rows[place]]
                to = put_string(out, to, data, begin, end - begin)
                step, place, width = _expect(script, step, rows[place], place, width), after[place], BULK
    script[COUNT], script[STEPS] = count, (step - HEAD - 2 * count) // STEP
    return to, needed


def write(data: bytes, table: Ints, order: Ints, first: int, count: int, asking: bool) -> tuple[memoryview, Ints]:
    """The commands for `count` rows of `order` from `first` on, with one MGET for each slot, and their script."""
    size, cells = (_MOST_AROUND_A_KEY + _USUAL_KEY) * count, HEAD + (2 + STEP) * count
    while True:
        out, script = np.empty(size, _BYTE), np.zeros(cells, _INT)
        size, cells = _write(data, table, order, first, count, asking, out, script)
        if size <= len(out) and cells <= len(script):
            return out.data[:size], script
