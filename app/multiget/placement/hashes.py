"""The stores' hash functions, over a stretch of a byte string that has `PADDING` after its last key.

Each gives a *spot*: a signed 64-bit number, so that one table of ranges serves every store.
"""

import math

import numpy as np

from multiget_solvers.kernels.intrinsics import load_word, trailing_zeros
from multiget_solvers.kernels.jit import BYTES as BYTES
from multiget_solvers.kernels.jit import leaf

PADDING = bytes(16)  # whole words are read, and masked afterwards
MURMUR, SLOT, KETAMA = range(3)

_U = np.uint64
_C1, _C2 = _U(0x87C37B91114253D5), _U(0x4CF5AD432745937F)
_HIGH_BITS = _U(0x8080808080808080)
_LOW_WORD = 0xFFFFFFFF


@leaf
def word(data: bytes, at: int, end: int) -> np.uint64:
    """The little-endian word at `at`, with zeros for the bytes from `end` on."""
    count = max(0, min(8, end - at))
    half = _U(4 * count)  # a shift by all 64 bits is undefined
    return _U(load_word(data, min(at, end)) & ~(~_U(0) << half << half))


@leaf
def next_zero(data: bytes, at: int) -> int:
    """The position of the first zero byte from `at` on, looking at eight at a time."""
    while True:
        eight = load_word(data, at)
        zeros = eight - (_HIGH_BITS >> _U(7)) & ~eight & _HIGH_BITS  # exact up to the lowest one
        if zeros:
            return at + trailing_zeros(zeros) // 8
        at += 8


@leaf
def _turn(value: np.uint64, bits: int) -> np.uint64:
    return value << _U(bits) | value >> _U(64 - bits)


@leaf
def _avalanche(value: np.uint64) -> np.uint64:
    value = (value ^ value >> _U(33)) * _U(0xFF51AFD7ED558CCD)
    value = (value ^ value >> _U(33)) * _U(0xC4CEB9FE1A85EC53)
    return value ^ value >> _U(33)


@leaf
def _as_signed_bytes(value: np.uint64) -> np.uint64:
    """Cassandra sign-extends each byte of the tail, so one that is ≥ 0x80 flips every byte above it."""
    flips = (value & _HIGH_BITS) << _U(1)
    for bits in (8, 16, 32):
        flips ^= flips << _U(bits)
    return value ^ flips * _U(0xFF)


@leaf
def murmur_token(data: bytes, begin: int, end: int) -> int:
    """Cassandra's token: the first word of its variant of MurmurHash3 x64 128."""
    one = two = _U(0)
    tail = end - (end - begin & 15)
    for at in range(begin, tail, 16):
        one = (_turn(one ^ _turn(load_word(data, at) * _C1, 31) * _C2, 27) + two) * _U(5) + _U(0x52DCE729)
        two = (_turn(two ^ _turn(load_word(data, at + 8) * _C2, 33) * _C1, 31) + one) * _U(5) + _U(0x38495AB5)
    one ^= _turn(_as_signed_bytes(word(data, tail, end)) * _C1, 31) * _C2 ^ _U(end - begin)
    two ^= _turn(_as_signed_bytes(word(data, tail + 8, end)) * _C2, 33) * _C1 ^ _U(end - begin)
    one += two
    token = _avalanche(one) + _avalanche(one + two)
    return int(np.int64(token - _U(token == _U(2**63))))  # -2^63 is no key's token: it becomes 2^63 - 1


@leaf
def slot_spot(data: bytes, begin: int, end: int) -> int:
    """Redis's slot, the CRC16/XMODEM of the key or of its hash tag, as ``(slot - 8192) << 50``."""
    opening = begin
    while opening < end and data[opening] != ord("{"):
        opening += 1
    closing = opening + 1
    while closing < end and data[closing] != ord("}"):
        closing += 1
    if opening + 1 < closing < end:
        begin, end = opening + 1, closing
    crc = 0
    for at in range(begin, end):
        top = (crc >> 8 ^ data[at]) & 0xFF
        top ^= top >> 4
        crc = crc << 8 ^ top << 12 ^ top << 5 ^ top
    return (crc & 16383) - 8192 << 50


# RFC 1321: for each of the 64 operations its constant, its rotation, and the word of the block that it takes.
_SINES = np.array([int(abs(math.sin(at + 1)) * 2**32) for at in range(64)])
_TURNS = np.repeat([[7, 12, 17, 22], [5, 9, 14, 20], [4, 11, 16, 23], [6, 10, 15, 21]], 4, axis=0).ravel()
_WORDS = np.array([(step * at + first) % 16 for step, first in ((1, 0), (5, 1), (3, 5), (7, 0)) for at in range(16)])


@leaf
def _md5_word(data: bytes, begin: int, end: int, at: int, padded_end: int) -> int:
    """Four bytes of the message as MD5 pads it: 0x80, zeros, and its length in bits."""
    if at >= padded_end - 8:
        return (end - begin) * 8 >> 8 * (at - padded_end + 8) & _LOW_WORD
    marker = 0x80 << 8 * (end - at) if 0 <= end - at < 4 else 0
    return int(np.int64(word(data, at, end))) & _LOW_WORD | marker


@leaf
def ketama_spot(data: bytes, begin: int, end: int) -> int:
    """libmemcached's hash, the first four bytes of the MD5, as ``(hash - 2**31) << 32``."""
    a, b, c, d = 0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476
    padded_end = begin + (end - begin + 72 & -64)
    for block in range(begin, padded_end, 64):
        before = a, b, c, d
        for at in range(64):
            if at < 32:
                mixed = d ^ b & (c ^ d) if at < 16 else c ^ d & (b ^ c)
            else:
                mixed = b ^ c ^ d if at < 48 else c ^ (b | ~d)
            mixed = mixed + a + _SINES[at] + _md5_word(data, begin, end, block + 4 * _WORDS[at], padded_end) & _LOW_WORD
            a, b, c, d = d, b + (mixed << _TURNS[at] | mixed >> 32 - _TURNS[at]) & _LOW_WORD, b, c
        a, b, c, d = a + before[0], b + before[1], c + before[2], d + before[3]
    return (a & _LOW_WORD) - 2**31 << 32
