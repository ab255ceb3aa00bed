"""`keys.encode_keys` with no Python for each key: orjson writes the keys as one text, and a kernel reads that.

The kernel gives up on a bad key, and on a rare one: base64, a control character, no bytes. `keys` judges those.
"""

import numpy as np
import orjson
from numpy.typing import NDArray

from multiget.models import Key, KeyType
from multiget.placement.hashes import BYTES, PADDING
from multiget.placement.repeats import SECRET, find_firsts
from multiget_solvers.kernels.jit import INT, INTS, Ints, array, kernel, leaf

Octets = NDArray[np.uint8]
Packed = tuple[bytes, Ints, Ints | None]
"""The keys as `look_up` takes them; their lengths; and, if any repeats, the first key that is spelled as each is."""

_TEXT, _HEX, _UUID, _INT, _BIGINT = 0, 1, 2, 4, 8  # a number's is its size
_KINDS = {"text": _TEXT, "hex": _HEX, "uuid": _UUID, "int": _INT, "bigint": _BIGINT}
_GAVE_UP = -1
_QUOTE, _BACKSLASH, _DASH, _ZERO, _COMMA, _OPEN, _CLOSE = b'"\\-0,[]'
_NIBBLES = np.array([int(chr(byte), 16) if byte in b"0123456789abcdefABCDEF" else 256 for byte in range(256)])
_FRAME = 3  # round each column of a composite key: its length in two bytes, and a zero

# Each of these reads the JSON value at `at`, writes its bytes from `size` on, and gives both positions after that.


@leaf
def _text(text: bytes, at: int, out: Octets, size: int) -> tuple[int, int]:
    at += 1
    while text[at] != _QUOTE:
        if text[at] == _BACKSLASH:
            at += 1
            if text[at] != _QUOTE and text[at] != _BACKSLASH:
                return _GAVE_UP, size
        out[size] = text[at]
        at, size = at + 1, size + 1
    return at + 1, size


@leaf
def _digits(text: bytes, at: int, out: Octets, size: int, uuid: bool) -> tuple[int, int]:
    """Pairs of hexadecimal digits. A UUID has sixteen, with all four of its dashes or none."""
    at += 3 if not uuid and text[at + 1] == _ZERO and text[at + 2] == ord("x") else 1
    first, dashes = size, 0  # a bit for each count of bytes that a dash follows
    while True:
        byte = _NIBBLES[text[at]] << 4 | _NIBBLES[text[at + 1]]
        if byte < 256:
            out[size] = byte
            at, size = at + 2, size + 1
        elif uuid and text[at] == _DASH and size - first < 16 and not dashes >> size - first:
            at, dashes = at + 1, dashes | 1 << size - first
        else:
            whole = not uuid or (size - first == 16 and dashes in (0, 1 << 4 | 1 << 6 | 1 << 8 | 1 << 10))
            return at + 1 if whole and text[at] == _QUOTE else _GAVE_UP, size


@leaf
def _number(text: bytes, at: int, out: Octets, size: int, width: int) -> tuple[int, int]:
    """Up to 19 digits, bare or in a string, as `width` bytes with the highest first."""
    quoted = text[at] == _QUOTE
    negative = text[at + quoted] == _DASH
    at = first = at + quoted + negative
    value = np.uint64(0)
    while _NIBBLES[text[at]] < 10:
        value, at = value * np.uint64(10) + np.uint64(text[at] - _ZERO), at + 1
    most = (np.uint64(1) << np.uint64(8 * width - 1)) - np.uint64(not negative)
    if not 0 < at - first <= 19 or value > most or (quoted and text[at] != _QUOTE):
        return _GAVE_UP, size
    bits = np.int64(np.uint64(0) - value if negative else value)
    for byte in range(width):
        out[size + byte] = bits >> 8 * (width - 1 - byte)
    return at + quoted, size + width


@kernel(BYTES, INTS, INT, INT, array(np.uint8), INTS, INTS)
def _pack(text: bytes, kinds: Ints, listed: int, most_bytes: int, out: Octets, lengths: Ints, bounds: Ints) -> int:
    """Fill `out` and `lengths`, and `bounds` with where each key begins in `text` and then where each ends."""
    count, framed = len(lengths), len(kinds) > 1
    at, size = 1, 0
    for key in range(count):
        bounds[key], begin = at, size
        for column in range(len(kinds)):
            if listed and text[at] != (_COMMA if column else _OPEN):
                return _GAVE_UP
            at, start, kind = at + listed, size + 2 * framed, kinds[column]
            if kind >= _INT:
                at, size = _number(text, at, out, start, kind)
            elif text[at] != _QUOTE:
                return _GAVE_UP
            else:
                at, size = (
                    _text(text, at, out, start) if kind == _TEXT else _digits(text, at, out, start, kind == _UUID)
                )
            if at == _GAVE_UP or (framed and size - start > 0xFFFF):
                return _GAVE_UP
            if framed:
                out[start - 2], out[start - 1], out[size] = size - start >> 8, size - start, 0
                size += 1
        if listed and text[at] != _CLOSE:
            return _GAVE_UP
        at += listed
        if not 0 < size - begin <= most_bytes or text[at] != (_COMMA if key < count - 1 else _CLOSE):
            return _GAVE_UP
        lengths[key], bounds[count + key], out[size] = size - begin, at, 0
        at, size = at + 1, size + 1
    return size - 1


def pack_quickly(keys: list[Key], key_type: KeyType, most_bytes: int) -> Packed | None:
    count, listed = len(keys), not isinstance(key_type, str)
    try:
        kinds = [_KINDS[column] for column in ([key_type] if isinstance(key_type, str) else key_type)]
        text = orjson.dumps(keys) + PADDING
    except (KeyError, orjson.JSONEncodeError):
        return None
    if not 0 < count * len(kinds) < len(text):
        return None
    out = np.empty(len(text) + count * len(kinds) * (_BIGINT + _FRAME), np.uint8)
    lengths, bounds, firsts = np.empty(count, np.int64), np.empty(2 * count, np.int64), np.empty(count, np.int64)
    size = _pack(text, np.array(kinds, np.int64), int(listed), most_bytes, out, lengths, bounds)
    if size == _GAVE_UP:
        return None
    distinct = find_firsts(text, bounds[:count], bounds[count:], SECRET, firsts)
    return out[:size].tobytes() + PADDING, lengths, firsts if distinct < count else None
