"""The layout of the two arrays that the kernels share, and the helpers that write RESP."""

import numpy as np
from numpy.typing import NDArray

from multiget.learning.key_hashes import KEY_HASH_BITS, PREFIX_BITS
from multiget_solvers.kernels.intrinsics import copy_bytes
from multiget_solvers.kernels.jit import array, leaf

Bytes = NDArray[np.uint8]
Shorts = NDArray[np.int16]
TABLE = array(np.int64, 2)
SHORTS = array(np.int16)

# A call's *table* has a column for each key of an MGET, and for each other command. Commands that must go to one server
# stand side by side, and make up one row of the scheduler's, which is known by its first column. The fields are:
# - BEGIN and END, which place the key or the packed command in the call's data;
# - SLOT, KEY_HASH and SET, which say where it may go;
# - FOLLOWERS, the number of further columns in its row;
# - EXPECTED, for an EXISTS that tells whether its row's keys are all there, the number of those keys;
# - AT and SIZE, which place the value or the reply among the call's replies.
BEGIN, END, SLOT, KEY_HASH, SET, FLAGS, FOLLOWERS, EXPECTED, AT, SIZE = range(FIELDS := 10)

# The bits of FLAGS. The first is the scheduler's ENDED, which a follower has from the start.
ENDED = 1
PRIMARY_ONLY = 2
ALONE = 4  # The key shares no MGET with another.
GET = 8  # The key is read by GET, which unlike MGET refuses a value of another type.
COMMAND = 16  # The column is a packed command, and not a key.
UNCONFIRMED = 32  # AT and SIZE hold a replica's reply that found nothing.
NEVER_A_MISS = 64  # An empty reply to this command is no sign that a key is absent.
IN_TRANSACTION = 128

# SIZE of a key that has no value.
NIL, ERROR = -1, -2

# An attempt's *script* says which replies to expect, and holds what has come. It begins with the parser's state: the
# bytes of a value that are still to pass; the type, sign and number of the line being read; the elements left in the
# reply; where the reply began; the bytes seen; what the reply has held so far; and the next step.
SKIP, KIND, SIGN, NUMBER, LEFT, LINE, SEEN, HOLDS, NEXT, STEPS, COUNT = range(HEAD := 11)
# Then come the sizes of its COUNT rows, the rows themselves, and STEPS steps in the order of the wire. A step has these
# cells. PLACE is its row's place in the attempt, and VERDICT is NIL, ERROR or 0.
COLUMN, PLACE, WIDTH, OFFSET, LENGTH, VERDICT = range(STEP := 6)
# A width is the number of keys of the MGET that begins at this step, or one of these.
BULK, ASKING, ANY = 0, -1, -2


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
    copy_bytes(out, to, data, at, count)
    out[to + count], out[to + count + 1] = 13, 10
    return to + count + 2


@leaf
def put(out: Bytes, to: int, text: Bytes) -> int:
    for at in range(len(text)):
        out[to + at] = text[at]
    return to + len(text)


@leaf
def miss_cell(missed: Shorts, key_hash: int) -> tuple[int, int]:
    """Where the table of reads that missed has this one, and the tag that stands there if it did. 0 is no tag."""
    return key_hash >> PREFIX_BITS & len(missed) - 1, key_hash >> KEY_HASH_BITS - 15 | 1
