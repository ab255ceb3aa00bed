"""The hash that the learner keeps in place of a key. Its low bits are a hash of the key's prefix alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from multiget.placement.hashes import PADDING, murmur_token, next_zero
from multiget_solvers.kernels.jit import BYTES, INTS, Ints, kernel, leaf

PREFIX_BITS = 10
KEY_HASH_BITS = 52  # so that a float holds a hash exactly
_MAX_PREFIX = 48
_UP_TO_NUL = np.full(1024, -1)


@leaf
def _prefix(data: bytes, begin: int, end: int) -> int:
    """A hash of what comes before the id: `user:` of `user:alice` and `user:a7`, `shop:item:` of `shop:item:9:name`."""
    running, at_separator = 0, 0
    for at in range(begin, min(end, begin + _MAX_PREFIX)):
        byte = data[at]
        if ord("0") <= byte <= ord("9"):
            return at_separator or running
        running = (running * 167 + byte) & 0xFFFFFF
        if byte < 0x80 and not ord("a") <= (byte | 0x20) <= ord("z"):
            at_separator = running
    return at_separator


@leaf
def key_hash(data: bytes, begin: int, end: int) -> int:
    """`data` has `PADDING` after its last key."""
    prefix = _prefix(data, begin, end) * 0x9E3779B1 >> 24 & (1 << PREFIX_BITS) - 1
    return murmur_token(data, begin, end) & (1 << KEY_HASH_BITS) - (1 << PREFIX_BITS) | prefix


@kernel(BYTES, INTS, keep_gil=True)
def hash_keys(data: bytes, lengths: Ints) -> Ints:
    """`data` is the keys with a byte between each two, then `PADDING`. A length of -1 means up to a NUL."""
    key_hashes, begin = np.empty(len(lengths), np.int64), 0
    for key, length in enumerate(lengths):
        end = begin + length if length >= 0 else next_zero(data, begin)
        key_hashes[key], begin = key_hash(data, begin, end), end + 1
    return key_hashes


def hash_spellings(keys: Sequence[Any]) -> Ints:
    """The hashes of keys as a request spells them: text, numbers or lists."""
    count = len(keys)
    try:
        text = "\0".join(keys)
    except TypeError:
        text = "\0".join(map(repr, keys))
    if text.count("\0") >= count:
        text = "\0".join(key.replace("\0", "\1") for key in keys)
    lengths = _UP_TO_NUL[:count] if count <= len(_UP_TO_NUL) else np.full(count, -1)
    return hash_keys(text.encode(errors="replace") + PADDING, lengths)
