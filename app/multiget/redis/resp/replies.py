"""From replies, in whatever pieces they come, to where each one lies. Values are stepped over, never read."""

from multiget.redis.resp.tables import (
    ANY,
    ASKING,
    AT,
    BULK,
    COLUMN,
    COUNT,
    ENDED,
    ERROR,
    EXPECTED,
    FLAGS,
    HEAD,
    HOLDS,
    KEY_HASH,
    KIND,
    LEFT,
    LENGTH,
    LINE,
    NEVER_A_MISS,
    NEXT,
    NIL,
    NUMBER,
    OFFSET,
    PLACE,
    SEEN,
    SHORTS,
    SIGN,
    SIZE,
    SKIP,
    STEP,
    STEPS,
    TABLE,
    UNCONFIRMED,
    VERDICT,
    WIDTH,
    Shorts,
    miss_cell,
)
from multiget_solvers.kernels.jit import BYTES, FLAG, INT, INTS, Ints, kernel, leaf

# In place of where the replies end: more is to come, or this is not what was asked for.
MORE, GARBLED = -1, -2
_LARGEST = 2**40


@leaf
def _pass_value(data: bytes, at: int, state: Ints) -> int:
    passed = min(state[SKIP], len(data) - at)
    state[SKIP] -= passed
    return MORE if state[SKIP] else int(at + passed)


@leaf
def _line(data: bytes, at: int, state: Ints) -> tuple[int, int, int]:
    """Read on to the end of a line. Returns where that is, the line's type, and its number, or -1 if it is negative."""
    kind, sign, number = state[KIND], state[SIGN], state[NUMBER]
    while at < len(data):
        byte, at = data[at], at + 1
        if not kind:
            kind, sign, number = byte or 1, 0, 0
        elif byte == 10:
            state[KIND] = 0
            return at, kind, -1 if sign else number
        elif 48 <= byte <= 57:
            number = min(number * 10 + byte - 48, _LARGEST)
        elif byte != 13:
            sign = 1
    state[KIND], state[SIGN], state[NUMBER] = kind, sign, number
    return MORE, 0, 0


@leaf
def _element(kind: int, number: int, state: Ints) -> bool:
    """Count one line against the elements that are left, and note what it announces. False if it is not RESP."""
    state[LEFT] -= 1
    if kind == ord("$") or kind == ord("=") or kind == ord("!"):
        state[SKIP] = number + 2 if number >= 0 else 0
    elif kind == ord("*") or kind == ord("~"):
        state[LEFT] += max(number, 0)
    elif kind == ord("%") or kind == ord("|"):  # An attribute is a map that stands before the reply.
        state[LEFT] += 2 * max(number, 0) + (kind == ord("|"))
    elif kind not in (ord("+"), ord("-"), ord(":"), ord("_"), ord(","), ord("#"), ord("(")):
        return False
    return True


@leaf
def _read_any(script: Ints, step: int, table: Ints, kind: int, number: int, line_end: int) -> bool:
    """Take one line of a command's reply. Returns False if it is not RESP.

    A reply holds data if it has a string that is not empty, a score, or an integer above zero. All that a server says
    of an absent key is nil, empty, zero, negative or a status, so any other reply needs no confirming.
    """
    column = script[step + COLUMN]
    if not script[LEFT]:
        script[LEFT], script[step + OFFSET] = 1, script[LINE]
        script[HOLDS] = ERROR if kind == ord("-") or kind == ord("!") else NIL
    if not _element(kind, number, script):
        return False
    if script[HOLDS] == NIL and (kind == ord(",") or (number > 0 and kind in (ord("$"), ord("="), ord(":")))):
        script[HOLDS] = 0
    if not script[LEFT]:
        verdict = script[HOLDS]
        if table[EXPECTED, column]:
            verdict = 0 if kind == ord(":") and number == table[EXPECTED, column] else NIL
        elif verdict == NIL and table[FLAGS, column] & NEVER_A_MISS:
            verdict = 0
        script[step + LENGTH], script[step + VERDICT] = line_end + script[SKIP] - script[step + OFFSET], verdict
        script[NEXT] += 1
    return True


@leaf
def _follow(data: bytes, at: int, script: Ints, table: Ints) -> int:
    """Note each step's offset, length and verdict, as far as the data goes."""
    origin = script[SEEN] - at
    script[SEEN] = origin + len(data)
    while True:
        at = _pass_value(data, at, script)
        if at == MORE or script[NEXT] == script[STEPS]:
            return at
        if not script[KIND]:
            script[LINE] = origin + at
        at, kind, number = _line(data, at, script)
        if at == MORE:
            return at
        step = HEAD + 2 * script[COUNT] + STEP * script[NEXT]
        if script[step + WIDTH] == ANY:
            if not _read_any(script, step, table, kind, number, origin + at):
                return GARBLED
            continue
        width = BULK if script[LEFT] else script[step + WIDTH]
        if width == ASKING and (kind == ord("+") or kind == ord("-")):
            script[NEXT] += 1
            continue
        if width > 0 and kind == ord("*") and number == width:
            script[LEFT] = width
            continue
        if kind == ord("-"):
            size, offset = ERROR, script[LINE]
        elif width == BULK and kind == ord("$") and number >= 0:
            size, offset, script[SKIP] = number, origin + at, number + 2
        elif width == BULK and (kind == ord("$") or kind == ord("_")):
            size, offset = NIL, 0
        else:
            return GARBLED
        for one in range(step, step + STEP * max(width, 1), STEP):
            script[one + OFFSET], script[one + LENGTH], script[one + VERDICT] = offset, size, min(size, 0)
        script[NEXT], script[LEFT] = script[NEXT] + max(width, 1), max(script[LEFT] - 1, 0)


@leaf
def _gather_rows(script: Ints, table: Ints, base: int) -> None:
    """Place the replies of rows that are still open in the table, and give each row its size, or its worst verdict."""
    count = script[COUNT]
    for step in range(HEAD + 2 * count, HEAD + 2 * count + STEP * script[STEPS], STEP):
        if script[step + WIDTH] != ASKING:
            place, column, verdict = script[step + PLACE], script[step + COLUMN], script[step + VERDICT]
            size = script[HEAD + place]
            script[HEAD + place] = min(size, verdict) if verdict or size < 0 else size + script[step + LENGTH]
            if not table[FLAGS, script[HEAD + count + place]] & ENDED:
                table[AT, column], table[SIZE, column] = base + script[step + OFFSET], script[step + LENGTH]


@kernel(BYTES, INT, INTS, TABLE, SHORTS, INT, FLAG, keep_gil=True)
def scan(
    data: bytes, at: int, script: Ints, table: Ints, missed: Shorts, base: int, nil_is_final: bool
) -> tuple[int, int, int, int, int, int]:
    """Read an attempt's replies from `at` on. Once all are in, end each open row that they answer.

    The replies will stand at `base` among the call's. Returns where they end, and counts of rows: those answered, the
    misses among them, the misses that `missed` did not have, the misses that need confirming, and the errors.
    """
    at = _follow(data, at, script, table)
    count, answered, misses, unforeseen, nils, errors = script[COUNT], 0, 0, 0, 0, 0
    if at >= 0:
        _gather_rows(script, table, base)
    for place in range(count if at >= 0 else 0):
        row, size = script[HEAD + count + place], script[HEAD + place]
        errors += size == ERROR
        if table[FLAGS, row] & ENDED:
            continue
        if size == ERROR:
            table[FLAGS, row] &= ~UNCONFIRMED
        elif size == NIL and not nil_is_final:
            table[FLAGS, row] |= UNCONFIRMED
            nils += 1
        else:
            table[FLAGS, row] |= ENDED
            answered, misses = answered + 1, misses + (size == NIL)
            if len(missed):
                cell, tag = miss_cell(missed, table[KEY_HASH, row])
                unforeseen += size == NIL and missed[cell] != tag
                if size == NIL or missed[cell] == tag:
                    missed[cell] = tag if size == NIL else 0
    return at, answered, misses, unforeseen, nils, errors


@kernel(BYTES, INT, INTS, keep_gil=True)
def skim(data: bytes, at: int, state: Ints) -> int:
    """Where `state[LEFT]` replies of any shape end."""
    while True:
        at = _pass_value(data, at, state)
        if at == MORE or not state[LEFT]:
            return at
        at, kind, number = _line(data, at, state)
        if at == MORE:
            return at
        if not _element(kind, number, state):
            return GARBLED
