"""Why a read has no answer: a server's own error, as its bytes, or one of redis-py's exceptions."""

import copy
from typing import TypeAlias

import redis
from redis.connection import DefaultParser

Failure: TypeAlias = bytes | Exception

CLOSED = "the reader is closed"
UNAVAILABLE = frozenset({b"LOADING", b"MASTERDOWN", b"CLUSTERDOWN", b"BUSY", b"NOAUTH"})
"""The errors that say that a server cannot be read just now."""
ROUTING = UNAVAILABLE | {b"MOVED", b"ASK", b"TRYAGAIN"}
"""The errors that say where or when to ask, and so are never a command's own reply."""


class UnsupportedError(redis.ConnectionError):
    """This release of redis-py does not let the reader take over a connection."""


def as_exception(failure: Failure) -> Exception:
    if isinstance(failure, bytes):
        error: Exception = DefaultParser.parse_error(failure.decode(errors="replace"))  # type: ignore[no-untyped-call]
        return error
    return copy.copy(failure)  # Many calls may raise it, each with a traceback of its own.


def as_reply(failure: Failure) -> bytes:
    if isinstance(failure, bytes):
        return b"-%b\r\n" % failure
    return b"-ERR %b\r\n" % " ".join(str(failure).split()).encode(errors="replace")


def describe(error: Exception) -> str:
    """An error as text that is fit for a log. A server that does not know HELLO quotes it, password and all."""
    text = str(error).partition(", with args")[0].partition(" with args beginning")[0] or type(error).__name__
    return "".join(letter if letter.isprintable() else " " for letter in text[:300]).strip()


def at_deadline(last_error: Failure | None, timeout: float) -> Failure:
    """What to say when time is up, given the last thing that went wrong."""
    if isinstance(last_error, bytes):
        return last_error
    text = f"no server that has the keys answered within {timeout:g} s"
    if last_error is None or isinstance(last_error, redis.TimeoutError):
        return redis.TimeoutError(text)
    return redis.ConnectionError(f"{text}: {describe(last_error)}")
