"""One planned call: what the scheduler needs to know about Cassandra, and what the driver's errors mean."""

from functools import partial
from typing import Any

import numpy as np
from cassandra import ConsistencyLevel, FunctionFailure, ReadFailure, RequestValidationException, protocol
from cassandra.policies import FallthroughRetryPolicy
from cassandra.query import SimpleStatement

from multiget.cassandra.binding import partition_keys
from multiget.cassandra.queries import Read, Reply, Stream
from multiget.cassandra.ring import Node, Ring
from multiget.reading.attempt import Attempt, Candidates
from multiget.reading.dispatcher import Dispatcher
from multiget.reading.scheduler import Scheduler
from multiget_solvers.kernels.jit import Ints

_SAME_ON_EVERY_NODE = (RequestValidationException, protocol.RequestValidationException, FunctionFailure)
_PROBE = "SELECT key FROM system.local WHERE key = 'local'"
_NO_MISSES = np.zeros(0)


class NodeAttempt(Attempt, Stream):
    def __init__(self, read: Read, node: Node, rows: Ints) -> None:
        Stream.__init__(self, read, node.host, rows.tolist())
        self.server, self.count, self._rows = node, len(rows), rows
        self.replied_at = 0.0

    def rows(self) -> Ints:
        return self._rows

    def heard_at(self) -> float:
        return max(self.sent_at, self.replied_at)


class Call(Scheduler[NodeAttempt]):
    """A node that fails or stalls is not asked again in this call.

    A request that has no replica left goes to the driver, which may use any coordinator. Its error is the call's.
    """

    def __init__(self, dispatcher: Dispatcher, ring: Ring, read: Read) -> None:
        count = len(read.requests)
        super().__init__(dispatcher, np.zeros(count, np.int64), count, read.deadline - read.timeout)
        self.read, self._ring = read, ring
        keys = partition_keys(read.statement, read.requests)
        self._set_of, self._key_hashes = ring.locate(keys, read.statement.query_id)
        self._tried: set[Node] = set()

    def advance(self, replies: list[Reply], now: float) -> None:
        """Take in these replies, and send whatever is due. Raises the call's error, if it has one."""
        waiting = iter(replies)
        try:
            for reply in waiting:
                self._receive(reply, now)
        finally:
            for reply in waiting:  # A row factory has raised. `close` reports these.
                self.read.replies.put(reply)
        if self.left and now >= self.due:
            self.tick(now)
        if self.errors:
            raise next(iter(self.errors.values()))
        if self.left and self.pending:
            for attempt in self.take(now):
                attempt.start()
                self._end_if_idle(attempt, now)

    def close(self) -> None:
        read = self.read
        if not (self.left or self.errors) and read.rewriting and read.refused_above is not None:
            read.rewriting.most_keys = min(read.rewriting.most_keys, read.refused_above)
        for attempt in self.in_flight:
            if not attempt.in_flight:  # An exception has cut the call short, and no reply is left to report it.
                self.dispatcher.report(attempt, None)
        super().close()
        read.wake = wake = partial(_report_late, self.dispatcher)
        wake(read)

    def candidates(self, rows: Ints | None, now: float, hedging: bool = False) -> Candidates:
        set_of, key_hashes = self._set_of, self._key_hashes
        if rows is not None:
            set_of, key_hashes = set_of[rows], key_hashes[rows]
        return self._ring.topology, set_of, key_hashes, self._ring.priority(self._tried), _NO_MISSES

    def attempt(self, server: Any, order: Ints, first: int, count: int) -> NodeAttempt:
        return NodeAttempt(self.read, server, order[first : first + count])

    def hedgeable(self, rows: Ints) -> Ints:
        """Two serial reads of one key would contend in Paxos."""
        return rows[:0] if self.read.serial else rows

    def unplaced(self, rows: Ints, now: float) -> None:
        if len(rows := self._unattended(rows)):
            self.add(NodeAttempt(self.read, Node("any"), rows))

    def silent(self, attempt: NodeAttempt, seconds: float, now: float) -> bool:
        """A node that answers a probe is only busy with a long read, which should not be run on every replica."""
        node, limit = attempt.server, self.dispatcher.stall_timeout
        if not node.host:
            return False
        if seconds >= limit / 2 and now >= node.probed_at + limit / 2:
            node.probed_at = now
            probe = SimpleStatement(_PROBE, FallthroughRetryPolicy(), ConsistencyLevel.ONE)
            self.read.profile.send_for_tuples(probe, limit, None, node.host).add_callback(node.answered)
        return bool(node.down or seconds >= (self.dispatcher.timeout / 2 if now < node.answered_at + limit else limit))

    def stalled(self, attempt: NodeAttempt, now: float) -> None:
        self._tried.add(attempt.server)
        super().stalled(attempt, now)

    def timeout_error(self) -> Exception:
        error = self.read.timeout_error()
        error.__cause__ = self.last_error
        return error

    def _receive(self, reply: Reply, now: float) -> None:
        attempt = reply.stream
        assert isinstance(attempt, NodeAttempt)
        if attempt.hedge_delay is not None:
            attempt.hedge_delay += now - attempt.heard_at()  # Its node is at work, so it is overdue that much later.
        attempt.replied_at = now
        answered, error = attempt.receive(reply)
        if error:
            self._failed(attempt, error, now)
            return
        if answered:
            self.end(np.array(answered))
        attempt.fill()
        self._end_if_idle(attempt, now)

    def _end_if_idle(self, attempt: NodeAttempt, now: float) -> None:
        if not (attempt.in_flight or attempt.stopped):
            sizes = self.read.sizes
            self.succeeded(attempt, np.array([sizes[at] for at in attempt.rows().tolist()]), now)

    def _failed(self, attempt: NodeAttempt, error: Exception, now: float) -> None:
        attempt.stop()
        if isinstance(error, _SAME_ON_EVERY_NODE):
            self.succeeded(attempt, None, now)
            self.fail(self.open_rows().tolist(), error)
            return
        if isinstance(error, ReadFailure):
            self.read.most_keys = 1  # A limit on the size of a reply may refuse an IN and allow each of its keys.
        self._tried.add(attempt.server)
        self.failed(attempt, error, now)
        if not attempt.server.host:
            self.fail(self._unattended(attempt.rows()).tolist(), error)

    def _unattended(self, rows: Ints) -> Ints:
        """Those of these rows that no other attempt is reading."""
        others = [attempt.rows() for attempt in self.in_flight + self.pending]
        return rows[~np.isin(rows, np.concatenate(others))] if others else rows


def _report_late(dispatcher: Dispatcher, read: Read) -> None:
    """Tell the learner of the attempts that outlive their call. This runs on the driver's thread too."""
    for stream, future, outcome in read.take_replies():
        assert isinstance(stream, NodeAttempt)
        stream.in_flight.pop(future, None)
        failed = isinstance(outcome, Exception) and not isinstance(outcome, _SAME_ON_EVERY_NODE)
        if failed or not stream.in_flight:
            dispatcher.report(stream, None, failed)
