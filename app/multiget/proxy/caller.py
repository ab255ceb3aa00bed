"""One caller's connection. It keeps the replies in order, and starts no more commands than it has memory for."""

import asyncio
import math
from collections import deque
from collections.abc import Iterator
from time import perf_counter
from typing import cast

from multiget.proxy import replies
from multiget.proxy.callers import Callers
from multiget.proxy.parser import CommandParser, ProtocolError
from multiget.proxy.routing import Batchable, Router
from multiget.proxy.session import Session
from multiget.redis.command_table import Words
from multiget.runtime import logs
from multiget.runtime.write_buffer import WriteBuffer

# A reply's size is unknown until it arrives, so memory is reserved for each key being read: as much as the caller's
# largest recent key took. A new caller is assumed to read large values until its replies show otherwise.
_INITIAL_KEY_BYTES, _MIN_KEY_BYTES, _KEY_BYTES_DECAY = 2**18, 4096, 0.9
# All replies queue on the same connections to the store, so the callers that wait for it divide one caller's window
# into at most this many shares. Otherwise many long pipelines could delay another caller's read until it timed out.
_MAX_SHARES = 16
# A web page can make a browser post to this port, with commands as the body. Redis closes such a connection too.
_HTTP = (b"post", b"host:")
_CLOSING_COMMANDS = frozenset((b"quit", *_HTTP))
# After this much work for one caller, the other callers have their turn.
_COMMANDS_PER_TURN, _BYTES_PER_TURN = 512, 16_384
_NOTHING_BATCHABLE: dict[bytes, Batchable] = {}


class _PendingReply:
    """The place of one command, or of one batch of commands, in the order of replies."""

    __slots__ = ("caller", "commands", "data", "keys", "kind", "request_bytes", "started")
    caller: "Caller"
    commands: int
    data: bytes | None
    keys: int
    kind: str
    request_bytes: int
    started: float

    def done(self, reply: bytes) -> None:
        self.caller.deliver(self, reply, reply[0] == replies.ERROR, len(reply) / self.keys)

    def batch_done(self, batch: list[bytes]) -> None:
        if len(batch) == 1:
            self.done(batch[0])
        else:
            errors = [reply[0] for reply in batch].count(replies.ERROR)
            self.caller.deliver(self, b"".join(batch), errors, max(map(len, batch)))


class Caller(asyncio.Protocol):
    """Flow control works in windows of an eighth of `max_held_bytes`.

    No command is started while the replies that the caller has not read fill a window, while the commands in flight or
    their expected replies do, or while `max_in_flight` commands are in flight. Many clients send a whole pipeline
    before they read, so four windows of commands are accepted from a caller that is not reading. Replies may prove
    larger than expected: a caller is closed once it holds more than the limit and one largest reply.
    """

    _transport: asyncio.Transport
    _output: WriteBuffer

    def __init__(self, callers: Callers, router: Router, session: Session) -> None:
        settings = callers.settings
        self._callers, self._router, self._session = callers, router, session
        self._metrics, self._waiting_for_store = callers.metrics, callers.waiting_for_store
        self._max_in_flight, self._window = settings.max_in_flight, settings.max_held_bytes // 8
        self._hard_limit = settings.max_held_bytes + settings.max_reply_bytes
        self._parser = CommandParser(settings.max_command_bytes, authenticated=session.authenticated)

        self._unstarted: Iterator[Words] | None = None
        self._unparsed = bytearray()  # What came after the unstarted commands.
        self._pending: deque[_PendingReply] = deque()
        self._commands_in_flight = self._keys_in_flight = 0
        self._bytes_per_key = float(_INITIAL_KEY_BYTES)
        self._pending_reply_bytes = 0  # Replies that wait for an earlier one.
        self._pending_request_bytes = self._uncharged_bytes = 0
        self._silent_seconds = 0.0

        self._output_full = self._paused = self._scheduled = self._closing = self._closed = self._peer_done = False

    @property
    def unfinished_bytes(self) -> int:
        """The memory of a command that has not all arrived, and of a transaction that has had no EXEC."""
        transaction = self._session.transaction
        return self._parser.held_bytes + (transaction.held_bytes if transaction else 0)

    @property
    def held_bytes(self) -> int:
        commands = self.unfinished_bytes + len(self._unparsed) + self._pending_request_bytes
        return commands + self._pending_reply_bytes + self._transport.get_write_buffer_size()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._output = WriteBuffer(self._transport)
        self._transport.set_write_buffer_limits(high=self._window, low=self._window // 2)
        own_handshake = transport.get_extra_info("sslcontext") is not None
        if len(self._callers.connections) - own_handshake < self._callers.settings.max_connections:
            self._callers.connections.add(self)
        else:
            self._metrics.closed("connections")
            self._output.add(replies.TOO_MANY_CLIENTS)
            self.close_if_idle()

    def connection_lost(self, error: Exception | None) -> None:
        self._release()
        self._callers.connections.discard(self)

    def data_received(self, data: bytes) -> None:
        if self._closing:
            return
        self._silent_seconds = 0.0
        if self._unstarted is not None:
            self._unparsed += data
        elif len(data) > _BYTES_PER_TURN:
            self._unparsed += data
            self._parse_next_turn()
        else:
            self._start(self._parse(data))
        if self._unstarted is not None:
            self._pause_or_resume()

    def eof_received(self) -> bool:
        """What the caller has sent is still answered, if the connection can be half closed."""
        self._peer_done = True
        self.close_if_idle()
        return not self._closed and self._transport.can_write_eof()

    def pause_writing(self) -> None:
        self._output_full = True
        self._schedule()

    def resume_writing(self) -> None:
        self._output_full = False
        self._schedule()

    def close_if_idle(self) -> None:
        """Accept no more commands, and close once those that were received have been answered."""
        self._closing = True
        if not self._pending and self._unstarted is None and not self._closed:
            self._closed = True
            self._output.close(self._peer_done)

    def check_timeouts(self, elapsed: float) -> None:
        timeout = self._callers.stall_timeout(self.held_bytes)
        # A client that is waiting for replies may be slow to send the rest of a command, and is not to blame.
        awaited = self._parser.held_bytes and self._unstarted is None and not (self._pending or self._output_full)
        self._silent_seconds = self._silent_seconds + elapsed if awaited else 0.0
        if self._output.stalled_for(elapsed) >= timeout:
            self.evict("not_reading")
        elif self._silent_seconds >= self._callers.settings.stall_seconds:
            self.evict("unfinished")
        self._pause_or_resume()

    def evict(self, reason: str) -> None:
        fault = "read its replies" if reason == "not_reading" else "finish its command or transaction"
        logs.warning(f"closing a caller that does not {fault}", held_bytes=self.held_bytes)
        self._metrics.closed(reason)
        self._abort()

    def deliver(self, answered: _PendingReply, data: bytes, errors: int, bytes_per_key: float) -> None:
        """The store has answered. Write every reply that is now at the head of the queue."""
        pending = self._pending
        answered.data = data
        self._pending_reply_bytes += len(data)
        while pending and (ready := pending[0].data) is not None:
            first = pending.popleft()
            self._commands_in_flight -= first.commands
            self._keys_in_flight -= first.keys
            self._pending_request_bytes -= first.request_bytes
            self._pending_reply_bytes -= len(ready)
            self._output.add(ready)
        if not pending:
            self._waiting_for_store.discard(self)
        if pending or self._unstarted is not None:
            self._schedule()
        elif self._closing:
            self.close_if_idle()
        else:
            self._output.flush()

        # The rest comes after the write, so that the caller does not wait for it.
        self._metrics.answered(answered.kind, answered.commands, errors, perf_counter() - answered.started)
        if len(data) > _MIN_KEY_BYTES or self._bytes_per_key > _MIN_KEY_BYTES:
            decayed = self._bytes_per_key * _KEY_BYTES_DECAY**answered.commands
            self._bytes_per_key = max(bytes_per_key, decayed, _MIN_KEY_BYTES)
            if not self._closed and self.held_bytes - self._pending_request_bytes > self._hard_limit:
                self.evict("not_reading")

    def _parse(self, chunk: bytes) -> Iterator[Words]:
        """The first read that this chunk starts is charged with all of it, and with what it finishes."""
        self._uncharged_bytes = len(chunk)
        if unfinished := self.unfinished_bytes:
            self._uncharged_bytes += unfinished
            self._callers.note_unfinished(len(chunk))
        return self._parser.commands(chunk)

    def _parse_next_turn(self) -> None:
        self._unstarted = self._parse(bytes(self._unparsed[:_BYTES_PER_TURN]))
        del self._unparsed[:_BYTES_PER_TURN]
        self._schedule()

    def _start(self, commands: Iterator[Words]) -> None:
        try:
            if not self._start_some(commands):
                self._unstarted = commands
        except ProtocolError as error:
            self._metrics.closed("protocol")
            self._add_reply(replies.error(b"ERR Protocol error: " + str(error).encode("latin-1")))
            self._stop_reading()
        except Exception:
            logs.exception("a command has failed")
            self._abort()
        finally:
            self._output.flush()

    def _start_some(self, commands: Iterator[Words]) -> bool:
        """Start commands until a window is full or the turn is over. Returns whether none is left."""
        if (room := self._room()) <= 0:
            return False
        batchable, kind = self._batchable(), ""
        batch: list[Words] = []
        try:
            for taken, words in enumerate(commands, 1):
                if not words:
                    pass
                elif (read := batchable.get(words[0])) and read.min_words <= len(words) <= read.max_words:
                    if read.kind != kind:
                        self._send_batch(kind, batch)
                        batch, kind = [], read.kind
                    batch.append(words)
                    room -= 1
                else:
                    self._send_batch(kind, batch)
                    batch = []
                    if not self._route(words):
                        return True
                    batchable, room = self._batchable(), self._room()
                if room <= 0 or taken == _COMMANDS_PER_TURN:
                    self._schedule()
                    return False
            return True
        finally:
            self._send_batch(kind, batch)

    def _batchable(self) -> dict[bytes, Batchable]:
        session = self._session
        return self._router.batchable if session.authenticated and not session.transaction else _NOTHING_BATCHABLE

    def _room(self) -> float:
        """How many more reads of one key may be started. With nothing in flight, one always may."""
        if self._output_full or self._pending_request_bytes > self._window:
            return 0
        shares = min(len(self._waiting_for_store) + (not self._pending), _MAX_SHARES) or 1
        keys = self._window / (self._bytes_per_key * shares) - self._keys_in_flight
        return min(keys, self._max_in_flight - self._commands_in_flight)

    def _send_batch(self, kind: str, batch: list[Words]) -> None:
        if batch:
            reply = _PendingReply()
            self._await_store(reply, kind, len(batch), len(batch))
            self._router.send_batch(kind, batch, self._session.resp3, reply.batch_done)

    def _route(self, words: Words) -> bool:
        """Start a command that is in no batch. Returns whether the caller may send another."""
        reply = _PendingReply()
        kind, outcome = self._router.route(self._session, words, reply.done)
        if isinstance(outcome, int):
            self._await_store(reply, kind, 1, outcome)
            return True
        self._parser.authenticated = self._session.authenticated
        self._metrics.answered(kind, 1, outcome[0] == replies.ERROR)
        name = words[0].lower()
        if name not in _HTTP:
            self._add_reply(outcome)
        if name in _CLOSING_COMMANDS:
            self._stop_reading()
        return name not in _CLOSING_COMMANDS

    def _await_store(self, reply: _PendingReply, kind: str, commands: int, keys: int) -> None:
        reply.caller, reply.kind, reply.data, reply.started = self, kind, None, perf_counter()
        reply.commands, reply.keys, reply.request_bytes = commands, keys, self._uncharged_bytes
        self._commands_in_flight += commands
        self._keys_in_flight += keys
        self._pending_request_bytes += self._uncharged_bytes
        self._uncharged_bytes = 0
        self._pending.append(reply)
        self._waiting_for_store.add(self)

    def _add_reply(self, data: bytes) -> None:
        """A reply of the endpoint's own still waits for the replies before it."""
        if self._pending:
            reply = _PendingReply()
            self._await_store(reply, "", 1, math.ceil(len(data) / self._bytes_per_key))
            reply.data = data
            self._pending_reply_bytes += len(data)
        else:
            self._output.add(data)

    def _stop_reading(self) -> None:
        self._unparsed.clear()
        self.close_if_idle()

    def _schedule(self) -> None:
        """Continue in the loop's next turn, when the rest of a server's replies have come too."""
        if not self._scheduled:
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._continue)

    def _continue(self) -> None:
        self._scheduled = False
        self._output.flush()
        if self._unstarted is None:
            return
        commands, self._unstarted = self._unstarted, None
        self._start(commands)
        if self._unstarted is None and self._unparsed:
            self._parse_next_turn()
        self._pause_or_resume()
        if self._closing:
            self.close_if_idle()

    def _pause_or_resume(self) -> None:
        """Stop reading the socket while commands wait, unless the caller may be blocked in sending a long pipeline."""
        may_be_blocked = self._output_full and len(self._unparsed) < 4 * self._window and not self._callers.over_limit
        pause = self._unstarted is not None and not (may_be_blocked or self._closing)
        if pause != self._paused and not (self._peer_done or self._transport.is_closing()):
            self._paused = pause
            (self._transport.pause_reading if pause else self._transport.resume_reading)()

    def _abort(self) -> None:
        self._release()
        self._transport.abort()

    def _release(self) -> None:
        self._closing = self._closed = True
        self._unstarted = self._session.transaction = None
        self._parser = CommandParser(0, authenticated=False)
        self._unparsed.clear()
        self._pending.clear()
        self._waiting_for_store.discard(self)
