"""The replies that the endpoint writes itself, in Redis's words where it has any: clients match them."""

from collections.abc import Callable

Done = Callable[[bytes], None]
"""Takes a command's whole reply, once the store has given it."""

ERROR = ord("-")
"""The first byte of an error reply."""

OK = b"+OK\r\n"
CROSS_SLOT = b"-CROSSSLOT Keys in request don't hash to the same slot\r\n"
SYNTAX = b"-ERR syntax error\r\n"
NOT_AN_INTEGER = b"-ERR value is not an integer or out of range\r\n"
NO_AUTH = b"-NOAUTH Authentication required.\r\n"
READ_ONLY = b"-READONLY You can't write against a read only replica.\r\n"
TOO_MANY_CLIENTS = b"-ERR max number of clients reached\r\n"

_ON_ONE_LINE = bytes.maketrans(b"\r\n", b"  ")
_QUOTED_BYTES = 128


def bulk(value: bytes) -> bytes:
    return b"$%d\r\n%b\r\n" % (len(value), value)


def error(text: bytes) -> bytes:
    """A caller's word in the text cannot end the line, and so pass for a second reply."""
    return b"-%b\r\n" % text.translate(_ON_ONE_LINE)


def quoted(word: bytes, most: int = _QUOTED_BYTES) -> bytes:
    return b"'%b'" % word[:most].partition(b"\0")[0]


def wrong_count(name: bytes) -> bytes:
    return error(b"ERR wrong number of arguments for '%b' command" % name)


def unknown_command(words: list[bytes]) -> bytes:
    shown = b""
    for word in words[1:_QUOTED_BYTES]:
        if len(shown) < _QUOTED_BYTES:
            shown += quoted(word, _QUOTED_BYTES - len(shown)) + b" "
    return error(b"ERR unknown command %b, with args beginning with: %b" % (quoted(words[0]), shown))


def unknown_subcommand(words: list[bytes]) -> bytes:
    return error(b"ERR unknown subcommand %b. Try %b HELP." % (quoted(words[1]), words[0].upper()))


def not_served(name: bytes, reason: str) -> bytes:
    return error(b"ERR '%b' is not served by this read-only endpoint: %b" % (name, reason.encode()))


def array(elements: list[bytes]) -> bytes:
    return b"".join([b"*%d\r\n" % len(elements), *elements])
