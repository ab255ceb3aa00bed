"""Parses a caller's bytes into commands, with Redis's own rules and error messages.

hiredis cannot be used for this. It is made to read a trusted server, and allocates for whatever count is announced: the
twelve bytes `*100000000\\r\\n` cost it 800 MB. Here nothing is allocated until it has arrived.
"""

import re
from collections.abc import Generator, Iterator

from multiget.redis.command_table import Words

WORD_OVERHEAD_BYTES = 56
"""What Python adds to each word that is kept: an object's header, and a place in a list."""

_LINE_BYTES = 65_536  # Of an inline command or a header, as in Redis.
_MIN_WORD_BYTES = len(b"$0\r\n\r\n")
# Until it has given the password, a caller may send no more than Redis would let it.
_UNAUTHENTICATED_WORDS, _UNAUTHENTICATED_WORD_BYTES = 10, 16_384
_COUNTS = {b"*%d" % count: count for count in range(1, 1025)}
_HEADERS = [b"$%d" % length for length in range(1025)]
_LENGTHS = {header: length for length, header in enumerate(_HEADERS)}
_MANY_WORDS = 256
_SPECIAL = re.compile(rb"""["'\v\f]""")
_INTEGER = re.compile(rb"0|-?[1-9][0-9]{0,18}")
_INLINE_WORD = re.compile(
    rb"""\s*+([^ \t\r\n"']*+)(?:(?:"((?:\\.|[^"\\])*+)"|'((?:\\'|[^'])*+)')(?!\S)|(?!["']))""", re.DOTALL
)
_ESCAPE = re.compile(rb"\\(?:x([0-9a-fA-F]{2})|(.))", re.DOTALL)
_ESCAPED = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"a": b"\a"}


class ProtocolError(Exception):
    """Nothing after this can be read as commands."""


def integer(word: bytes | bytearray) -> int | None:
    """As Redis reads one: 64 bits, with no plus, space or leading zero."""
    return number if _INTEGER.fullmatch(word) and -(2**63) <= (number := int(word)) < 2**63 else None


class CommandParser:
    """Parses one connection's stream. Time and memory are in proportion to its bytes, however they are cut up."""

    __slots__ = ("_buffer", "_max_bytes", "_missing_words", "_size", "_words", "authenticated")

    def __init__(self, max_bytes: int, *, authenticated: bool) -> None:
        self.authenticated = authenticated
        self._max_bytes = max_bytes
        self._buffer = bytearray()
        # The unfinished command: its words so far, how many are still to come, and its bytes so far.
        self._words: Words = []
        self._missing_words = self._size = 0

    @property
    def held_bytes(self) -> int:
        """The memory that the unfinished command takes."""
        return len(self._buffer) + (self._size + WORD_OVERHEAD_BYTES * len(self._words) if self._missing_words else 0)

    def commands(self, chunk: bytes) -> Iterator[Words]:
        """The commands that this chunk completes. Take them all before giving the next chunk.

        An empty list stands for work that gave no command, such as a blank line. It lets the caller count that work.
        """
        if self._buffer or self._missing_words:
            self._buffer += chunk
            if not (yield from self._parse_one()):
                return
            chunk = bytes(self._buffer)
            self._buffer.clear()
        if self.authenticated and len(chunk) <= self._max_bytes:
            # Few words hold a line end, so lines are usually headers and words by turns. The lengths prove it.
            lines = chunk.split(b"\r\n")
            at, last = 0, len(lines) - 1
            while (count := _COUNTS.get(lines[at])) and (end := at + 2 * count + 1) <= last and self.authenticated:
                if count == 2:  # The commonest command, and twice as fast this way.
                    words = [lines[at + 2], lines[at + 4]]
                    if _LENGTHS.get(lines[at + 1]) != len(words[0]) or _LENGTHS.get(lines[at + 3]) != len(words[1]):
                        break
                elif not _match(lines[at + 1 : end : 2], words := lines[at + 2 : end : 2]):
                    break
                at = end
                yield words
            if at == last and not lines[at]:
                return
            chunk = b"\r\n".join(lines[at:])
        self._buffer += chunk
        while (yield from self._parse_one()):
            pass

    def _parse_one(self) -> Generator[Words, None, bool]:
        """Take a command from the buffer, or as much of one as is there. Returns whether it was whole."""
        buffer = self._buffer
        if not self._missing_words:
            if not buffer.startswith(b"*"):
                if (end := self._line_end(b"\n", "inline request")) < 0:
                    return False
                self._check_size(end + 1)
                yield from _inline(bytes(buffer[:end]))
                del buffer[: end + 1]
                return True
            if (end := self._line_end(b"\r\n", "mbulk count string")) < 0:
                return False
            self._missing_words, self._size = self._count(end), end + 2
            del buffer[: end + 2]
        many = self._missing_words > _MANY_WORDS
        while self._missing_words:
            if (end := self._line_end(b"\r\n", "bulk count string")) < 0:
                return False
            after = end + self._length(end) + 4
            self._check_size(self._size + after)
            if len(buffer) < after:
                return False
            if buffer[after - 2 : after] != b"\r\n":
                raise ProtocolError("invalid CRLF in request")
            self._words.append(bytes(buffer[end + 2 : after - 2]))
            del buffer[:after]
            self._size += after
            self._missing_words -= 1
            if many:  # Only after a word has ended, or a long one would be searched again with each of its chunks.
                many = False
                self._take_plain_words()
        words, self._words = self._words, []
        yield words
        return True

    def _take_plain_words(self) -> None:
        """Take all of a long command's words that are here at once, if none holds a line end."""
        lines = bytes(self._buffer).split(b"\r\n", 2 * self._missing_words)
        words = lines[1:-1:2]
        headers = lines[: 2 * len(words) : 2]
        size = sum(map(len, words)) + sum(map(len, headers)) + 4 * len(words)
        if self._size + size <= self._max_bytes and _match(headers, words):
            del self._buffer[:size]
            self._words += words
            self._size += size
            self._missing_words -= len(words)

    def _line_end(self, mark: bytes, what: str) -> int:
        end = self._buffer.find(mark, 0, _LINE_BYTES)
        if end < 0 and len(self._buffer) >= _LINE_BYTES:
            raise ProtocolError(f"too big {what}")
        return end

    def _count(self, end: int) -> int:
        count = integer(self._buffer[1:end])
        if count is None or count >= 2**31:
            raise ProtocolError("invalid multibulk length")
        if count > _UNAUTHENTICATED_WORDS and not self.authenticated:
            raise ProtocolError("unauthenticated multibulk length")
        self._check_size(count * _MIN_WORD_BYTES)
        return max(count, 0)

    def _length(self, end: int) -> int:
        if not self._buffer.startswith(b"$"):
            raise ProtocolError(f"expected '$', got '{chr(self._buffer[0])}'")
        length = integer(self._buffer[1:end])
        if length is None or not 0 <= length <= 2**29:
            raise ProtocolError("invalid bulk length")
        if length > _UNAUTHENTICATED_WORD_BYTES and not self.authenticated:
            raise ProtocolError("unauthenticated bulk length")
        return length

    def _check_size(self, size: int) -> None:
        if size > self._max_bytes:
            raise ProtocolError(f"a command may have {self._max_bytes} bytes at most (--max-command-bytes)")


def _match(headers: list[bytes], words: Words) -> bool:
    try:
        return headers == [_HEADERS[len(word)] for word in words]
    except IndexError:
        return False


def _inline(line: bytes) -> Iterator[Words]:
    """An inline command, whose words may be quoted as for redis-cli. Each word that is slow to parse counts as work."""
    if not _SPECIAL.search(line):
        yield line.split()
        return
    words, at, end = [], 0, len(line.rstrip())
    while at < end:
        found = _INLINE_WORD.match(line, at)
        if not found:
            raise ProtocolError("unbalanced quotes in request")
        bare, doubly, singly = found.groups(b"")
        words.append(bare + _ESCAPE.sub(_unescaped, doubly) + singly.replace(b"\\'", b"'"))
        at = found.end()
        yield []
    yield words


def _unescaped(escape: re.Match[bytes]) -> bytes:
    return bytes([int(escape[1], 16)]) if escape[1] else _ESCAPED.get(escape[2], escape[2])
