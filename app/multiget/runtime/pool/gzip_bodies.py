"""Bodies in gzip. No JSON starts with gzip's magic number, so they are recognised without a header."""

import zlib

from multiget.errors import InvalidError, MalformedError, TooLargeError
from multiget.textfile import unzip

GZIP = b"\x1f\x8b"


def decompress(body: bytes, max_bytes: int) -> bytes:
    """A body that is not in gzip is returned as it is."""
    if not body.startswith(GZIP):
        return body
    try:
        body = unzip(body, max_bytes)
    except InvalidError:
        raise MalformedError("the body's gzip is cut short or damaged") from None
    if len(body) > max_bytes:
        raise TooLargeError(f"the body unpacks to more than the limit of {max_bytes:,} bytes: send fewer keys")
    return body


def try_decompress(body: bytes, max_bytes: int) -> bytes | None:
    """For the event loop. Returns None for a body that is too large, damaged or has several members."""
    decompressor = zlib.decompressobj(zlib.MAX_WBITS | 16)
    try:
        text = decompressor.decompress(body, max_bytes + 1)
    except zlib.error:
        return None
    return text if decompressor.eof and not decompressor.unused_data and len(text) <= max_bytes else None
