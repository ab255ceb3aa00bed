"""The queries of a call: sending them, and taking in their replies. This needs no kernel."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any, NamedTuple

from cassandra import ConsistencyLevel, InvalidRequest, OperationTimedOut
from cassandra.policies import FallthroughRetryPolicy
from cassandra.query import FETCH_SIZE_UNSET, BoundStatement

from multiget.cassandra.binding import Values
from multiget.cassandra.profile import ExactRetries, Profile
from multiget.cassandra.rewriting import Batch, Rewriting
from multiget.cassandra.rows import key_spans, listed, row_slicer, running_sizes

# How many queries of one key a call may have in flight on one node, and through the driver's own choice of nodes. The
# second is the default of execute_concurrent. An IN counts for its keys, up to a quarter of a node's window.
_NODE_WINDOW, _DRIVER_WINDOW, _HEAVIEST = 32, 100, 8
# With a host given, the driver's "try the next host" would try that same host without end.
_NO_RETRIES = FallthroughRetryPolicy()


@dataclass(eq=False, slots=True)
class Query:
    """A batch, or the position of one request, which may take several pages."""

    work: Batch | int
    weight: int = 1
    paging_state: bytes | None = None
    rows: list[Any] = field(default_factory=list)
    size: int = 0


class Reply(NamedTuple):
    stream: "Stream"
    future: Any
    """The driver's. It is done."""
    outcome: Any
    """What the row factory gave, or an error."""


class Read:
    """One call's requests and results. The driver's thread only queues the replies, and the caller does the rest."""

    rewriting: Rewriting | None = None
    wake: "Callable[[Read], object] | None" = None
    """Is called on the driver's thread after each reply."""

    def __init__(
        self, profile: Profile, statement: Any, requests: list[Values], timeout: float, most_keys: int
    ) -> None:
        self.profile, self.statement, self.requests, self.most_keys = profile, statement, requests, most_keys
        self.timeout, self.deadline = timeout, monotonic() + timeout
        level, rows = statement.consistency_level, statement.fetch_size
        self.consistency_level: int = profile.consistency_level if level is None else level
        self.serial: bool = ConsistencyLevel.is_serial(self.consistency_level)
        self.page_rows: int | None = profile.session.default_fetch_size if rows is FETCH_SIZE_UNSET else rows
        self.results: list[Any] = [None] * len(requests)
        self.sizes = [-1] * len(requests)
        self.replies: SimpleQueue[Reply] = SimpleQueue()
        self.sent = 0
        self.refused_above: int | None = None
        """The size to which batches were cut after the server had refused one."""

    def take_replies(self) -> list[Reply]:
        replies = []
        with suppress(Empty):  # After the call has ended, the driver's thread takes them too.
            while not self.replies.empty():
                replies.append(self.replies.get_nowait())
        return replies

    def timeout_error(self) -> Exception:
        error: Exception = OperationTimedOut({"multiget": f"the call did not end within {self.timeout:g} seconds"})
        return error

    def arrived(self, outcome: Any, stream: "Stream", future: Any) -> None:
        future.clear_callbacks()  # They refer to the future, and such a cycle would keep its rows until a collection.
        self.replies.put(Reply(stream, future, outcome))
        if wake := self.wake:
            wake(self)


class Stream:
    """Some of a call's requests, sent to one host a window at a time. With no host, they go as the program's would."""

    def __init__(self, read: Read, host: Any, positions: list[int]) -> None:
        self._read, self._host, self._positions = read, host, positions
        self._room = _NODE_WINDOW if host else _DRIVER_WINDOW
        self._waiting: deque[Batch | int] = deque()
        self.in_flight: dict[Any, Query] = {}
        """By the driver's futures."""
        self.stopped = False

    def start(self) -> None:
        self._waiting += self._work(self._positions)
        self.fill()

    def stop(self) -> None:
        """Send nothing more. A query cannot be cancelled."""
        self.stopped = True

    def fill(self) -> None:
        results = self._read.results
        while self._waiting and self._room > 0 and not self.stopped:
            work = self._waiting.popleft()
            positions = work.positions if isinstance(work, Batch) else [work]
            if any(results[at] is None for at in positions):
                self._send(Query(work, min(len(positions), _HEAVIEST)))

    def receive(self, reply: Reply) -> tuple[list[int], Exception | None]:
        """The positions that have their rows thanks to this reply, or an error that asking this host will not mend."""
        if not (query := self.in_flight.pop(reply.future, None)):
            return [], None  # The driver can end a future twice, if its reply comes just as it times out.
        self._room += query.weight
        read, work, outcome = self._read, query.work, reply.outcome
        if isinstance(outcome, InvalidRequest) and isinstance(work, Batch):
            # It may be a guardrail. If it is the request's own fault, the halving ends with the driver's own error.
            read.refused_above = read.most_keys = min(read.most_keys, len(work.positions) // 2)
            self._waiting.extendleft(self._work(work.positions))
            return [], None
        if isinstance(outcome, Exception):
            return [], outcome
        if isinstance(work, Batch):
            return self._take_batch(work, reply.future.result()), None
        return self._take_page(query, work, reply.future.result(), outcome), None

    def _work(self, positions: list[int]) -> Iterable[Batch | int]:
        read = self._read
        if self._host and read.rewriting and not read.serial:
            return read.rewriting.batches(read.requests, positions, read.most_keys, read.page_rows)
        return positions

    def _send(self, query: Query) -> None:
        read, work = self._read, query.work
        if isinstance(work, Batch):
            bound = BoundStatement(work.statement, fetch_size=None, custom_payload=read.statement.custom_payload)
            bound.values = bound.raw_values = work.values
        else:
            bound = BoundStatement(read.statement)
            bound.values = bound.raw_values = list(read.requests[work])
        bound.consistency_level, timeout = read.consistency_level, max(read.deadline - monotonic(), 0.001)
        if self._host:
            bound.retry_policy, bound.is_idempotent = _NO_RETRIES, False  # The driver is not to speculate either.
            future = read.profile.send_for_tuples(bound, timeout, query.paging_state, self._host)
        else:
            bound.retry_policy = ExactRetries(bound.retry_policy or read.profile.retry_policy, read.consistency_level)
            future = read.profile.send(bound, timeout, query.paging_state)
        self.in_flight[future] = query
        self._room -= query.weight
        read.sent += 1
        future.add_callbacks(read.arrived, read.arrived, (self, future), None, (self, future))

    def _take_page(self, query: Query, position: int, page: Any, rows: Any) -> list[int]:
        read = self._read
        if read.results[position] is not None:
            return []
        if self._host:
            query.rows += row_slicer(read.profile.row_factory, page.column_names, rows)(slice(None))
            query.size += running_sizes(rows)[-1]
        else:
            query.rows += listed(rows)
        if page.has_more_pages:
            query.paging_state = page.paging_state
            if not self.stopped:
                self._send(query)
            return []
        read.results[position], read.sizes[position] = query.rows, query.size or -1
        if self._host and read.rewriting:
            read.rewriting.observe(1, len(query.rows), query.size)
        return [position]

    def _take_batch(self, batch: Batch, page: Any) -> list[int]:
        read, rewriting, tuples, names = self._read, self._read.rewriting, page.current_rows, page.column_names
        assert rewriting
        column, added = rewriting.key_column(batch.marker, names)
        spans = key_spans(tuples, column, page.column_types[column], read.statement.protocol_version)
        if spans is None or spans.keys() - batch.keys or page.has_more_pages:
            # Rows that cannot be told apart, or that are held back, must not pass for misses.
            rewriting.most_keys = 1
            self._waiting += batch.positions
            return []
        bytes_before = running_sizes(tuples)
        if added:
            tuples, names = [row[:-1] for row in tuples], names[:-1]
        rows = row_slicer(read.profile.row_factory, names, tuples)
        results, sizes, answered = read.results, read.sizes, []
        for at, key in zip(batch.positions, batch.keys, strict=True):
            start, stop = spans.get(key, (0, 0))
            if stop - start >= batch.cut_at:
                self._waiting.append(at)
            elif results[at] is None:
                results[at], sizes[at] = rows(slice(start, stop)), bytes_before[stop] - bytes_before[start] or -1
                answered.append(at)
        rewriting.observe(len(set(batch.keys)), len(tuples), bytes_before[-1])
        return answered


class DriverCall:
    """A call that goes key by key, by the program's own policies. A reader drives it as it drives a planned `Call`."""

    def __init__(self, read: Read) -> None:
        self.read, self.left, self.due = read, len(read.requests), read.deadline
        self._stream = Stream(read, None, list(range(self.left)))

    def start(self, now: float) -> None:
        self._stream.start()

    def advance(self, replies: list[Reply], now: float) -> None:
        for reply in replies:
            answered, error = self._stream.receive(reply)
            if error:
                raise error
            self.left -= len(answered)
        if self.left and now >= self.due:
            raise self.read.timeout_error()
        self._stream.fill()

    def close(self) -> None:
        self.read.wake = None
