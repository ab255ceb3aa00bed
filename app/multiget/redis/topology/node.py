"""What the server at an address says of itself."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any

import hiredis
import redis

from multiget.redis.connections.access import Address, Connector, name_of
from multiget.redis.connections.connection import Connection, ControlCommands, packed
from multiget.redis.connections.pool import Pool
from multiget.redis.errors import UnsupportedError, as_exception
from multiget.redis.topology.tasks import Steps, Task, Tasks

_MIGRATING = re.compile(r"migrate_cached_sockets:[1-9]")
# Valkey 9's atomic slot migration keeps no such socket, but counts its bytes.
_EXPORTED = re.compile(r"total_net_cluster_slot_export_bytes:(\d+)")
_MYSELF = re.compile(r"^(\w+) \S+ myself", re.MULTILINE)
_CONNECT_SECONDS = 1.0  # DNS, TLS and logging in take longer than a client's time-out for one reply may allow.
_MY_ID = ("CLUSTER", "MYID")
_NO_HISTORY = "0" * 40
_HUNG_UP = ("reset", "eof", "closed by server", "broken pipe", "certificate")


@dataclass(frozen=True)
class NodeInfo:
    """A server's INFO. Any field may be missing."""

    fields: dict[str, str]
    asked_at: float

    @property
    def run_id(self) -> str | None:
        return self.fields.get("run_id") or None

    @property
    def is_primary(self) -> bool:
        return self.fields.get("role", "master") == "master"

    @property
    def in_cluster(self) -> bool:
        return "cluster" in (self.fields.get("redis_mode"), self.fields.get("server_mode"))

    @property
    def linked(self) -> bool:
        return self.fields.get("master_link_status") == "up"

    @property
    def has_synced(self) -> bool:
        """Whether this replica has ever had a primary's data. One that has restarted empty has not."""
        return self.linked or self.offset > 1

    @property
    def writable(self) -> bool:
        return self.fields.get("slave_read_only") == "0"

    @property
    def replid(self) -> str | None:
        """The id of the history of its data, which a primary and its replicas share."""
        return self.fields.get("master_replid") or None

    @property
    def replids(self) -> set[str]:
        """The same, and the id that it had before a failover."""
        return {self.replid or _NO_HISTORY, self.fields.get("master_replid2") or _NO_HISTORY} - {_NO_HISTORY}

    @property
    def offset(self) -> int:
        return self.number("slave_repl_offset" if "slave_repl_offset" in self.fields else "master_repl_offset")

    @property
    def primary_address(self) -> Address:
        """As the replica sees it. From here, that address may be another store's."""
        return self.fields.get("master_host", ""), self.number("master_port")

    @property
    def replica_addresses(self) -> list[Address]:
        found = []
        for name, line in self.fields.items():
            if re.fullmatch(r"slave\d+", name):
                with suppress(KeyError, ValueError):
                    said = dict(pair.split("=", 1) for pair in line.split(","))
                    found.append((said["ip"], int(said["port"])))
        return [address for address in found if address[1]]

    def number(self, name: str) -> int:
        """-1 if it is missing."""
        text = self.fields.get(name, "")
        return int(text) if text.isdecimal() else -1


def fields(info: str) -> dict[str, str]:
    return dict(line.split(":", 1) for line in info.splitlines() if ":" in line)


class Node:
    """An address, with a connection of its own for control commands."""

    def __init__(self, pool: Pool, connector: Connector, address: Address) -> None:
        self.address, self.name, self._pool, self._connector = address, name_of(address), pool, connector
        self._connection: Connection | None = None
        self._server_section: dict[str, str] | None = None
        self.probing: Task | None = None
        self.renewing = False
        """Whether the next probe is to find out where a new connection leads."""
        self.probed = self.answers = False
        self.error: Exception | None = None
        self.round_trip = self.probe_began = self.seconds = 0.0
        """How long a probe takes at best, when the last one began, and how long that took."""
        self.info: NodeInfo | None = None
        """The latest. None if it has never answered, or will not tell."""
        self.node_id: str | None = None
        self.id_proof: tuple[tuple[str, ...], str] | None = None
        """A command that gives its node id, and the text that does so."""
        self.allows_readonly = self.counts_migration_tasks = True
        self._exported: str | None = None
        self.last_migration_at = -inf
        """When it last showed that it was giving keys to another shard."""

    @property
    def silent(self) -> bool:
        return not self.answers and isinstance(self.error, redis.TimeoutError)

    @property
    def turns_us_away(self) -> bool:
        """Under TLS, a server that has too many clients hangs up in the handshake, without a word."""
        text = str(self.error).lower()
        hung_up = self._connector.tls and any(words in text for words in _HUNG_UP)
        return isinstance(self.error, redis.AuthenticationError) or "max number of clients" in text or hung_up

    def send(self, *commands: tuple[str, ...]) -> ControlCommands:
        exchange = ControlCommands(packed(commands), len(commands), self._ended)
        try:
            if not self._connection or self._connection.error:
                self._connection, self._server_section = self._pool.open(self._connector, self.address), None
        except OSError as error:  # The process is out of descriptors.
            exchange.fail(redis.ConnectionError(f"{self.name}: {error}"))
        else:
            self._connection.send(exchange, monotonic())
        return exchange

    def _ended(self, _: ControlCommands) -> None:
        self._pool.wake()

    def ask(self, seconds: float, *commands: tuple[str, ...], text: bool = True) -> Steps[list[Any]]:
        """The replies, or none if they do not come in time. Only the connection that was probed is trusted."""
        if not self._connection or self._connection.error:
            return []
        exchange = self.send(*commands)
        yield [exchange], monotonic() + seconds
        return exchange.parsed(text) if exchange.done and not exchange.error else []

    def disconnect(self) -> None:
        if self._connection:
            self._connection.close()

    def probe(self, clustered: bool, stall_timeout: float, stalled: Callable[[], None]) -> Steps[None]:
        self.probe_began = began = monotonic()
        renewing, self.renewing = self.renewing, False
        is_open = bool(self._connection and not self._connection.error)
        if not (is_open and renewing and (yield from self._probe_anew(clustered, stall_timeout))):
            for reused in [True, False] if is_open else [False]:
                try:
                    yield from self._probe(clustered, stall_timeout, reused, stalled)
                    self.answers, self.error = True, None
                except (redis.RedisError, hiredis.ProtocolError) as error:
                    self.disconnect()
                    if reused:  # A connection can end while its server lives.
                        continue
                    self.answers, self.error = False, error.with_traceback(None)
                break
        self.probed, self.seconds = True, monotonic() - began if self.answers else 0.0
        if self.answers:  # It falls at once and rises slowly, so that a pause does not count.
            self.round_trip = min(self.seconds, 1.25 * self.round_trip or inf)

    def _probe_anew(self, clustered: bool, stall_timeout: float) -> Steps[bool]:
        """The old connection is kept until a new one works. If DNS is out, it still shows that the server lives."""
        old, section, self._connection = self._connection, self._server_section, None
        try:
            yield from self._probe(clustered, max(stall_timeout, _CONNECT_SECONDS), False, None)
        except (redis.RedisError, hiredis.ProtocolError):
            self.disconnect()
            self._connection, self._server_section = old, section
            return False
        assert old
        old.close()
        self.answers, self.error = True, None
        return True

    def _probe(
        self, clustered: bool, stall_timeout: float, reused: bool, stalled: Callable[[], None] | None
    ) -> Steps[None]:
        asked_at, is_new = monotonic(), not reused or self._server_section is None
        # A primary keeps the socket of a MIGRATE for ten seconds. Asking for that costs it less than CLUSTER NODES.
        may_migrate = clustered and (not self.info or self.info.is_primary)
        commands: list[tuple[str, ...]] = [("INFO", "replication"), *[("INFO", "stats")] * may_migrate]
        if is_new:
            commands += [("INFO", "server"), ("PING",), *[("READONLY",)] * clustered]
            commands += [_MY_ID] * (clustered and (not self.id_proof or self.id_proof[0] == _MY_ID))
        elif not self.info:
            commands = [("PING",)]
        exchange = self.send(*commands)
        yield [exchange], asked_at + stall_timeout
        if not exchange.done:
            if not stalled:
                raise redis.TimeoutError
            self.probed, self.answers, self.error = True, False, redis.TimeoutError(f"{self.name} does not answer")
            stalled()
            if reused:
                raise self.error
            yield [exchange], inf  # Its answer is still welcome, until the pool closes the connection.
        if exchange.error:
            raise exchange.error
        replies = dict(zip(commands, exchange.parsed(), strict=True))
        for reply in replies.values():
            if isinstance(reply, hiredis.ReplyError) and str(reply).startswith(("LOADING", "BUSY", "NOAUTH")):
                raise as_exception(str(reply).encode())
        if is_new and clustered:
            self.allows_readonly = replies["READONLY",] == "OK"
            yield from self._identify(replies.get(_MY_ID), stall_timeout)
        if is_new:
            self._server_section = fields(reply) if isinstance(reply := replies["INFO", "server"], str) else {}
        if isinstance(stats := replies.get(("INFO", "stats")), str):
            exported = (found := _EXPORTED.search(stats)) and found[1]
            if _MIGRATING.search(stats) or self._exported not in (None, exported):
                self.last_migration_at = max(self.last_migration_at, asked_at)
            self._exported = exported
        replication = replies.get(("INFO", "replication"))
        info = (
            NodeInfo((self._server_section or {}) | fields(replication), asked_at)
            if isinstance(replication, str)
            else None
        )
        if clustered and not is_new and info and self.info and info.replid != self.info.replid:
            raise redis.ConnectionError("its node id may have changed with its data")
        self.info = info

    def _identify(self, my_id: Any, seconds: float) -> Steps[None]:
        """A user who may not run CLUSTER MYID may still run CLUSTER NODES."""
        if isinstance(my_id, str):
            self.node_id, self.id_proof = my_id, (_MY_ID, my_id)
            return
        if not (replies := (yield from self.ask(seconds, ("CLUSTER", "NODES")))):
            raise redis.TimeoutError(f"{self.name} does not answer")
        myself = _MYSELF.search(replies[0]) if isinstance(replies[0], str) else None
        self.node_id, self.id_proof = (myself[1], (("CLUSTER", "NODES"), myself[0])) if myself else (None, None)


class Nodes(dict[Address, Node]):
    """The addresses that are being watched."""

    def __init__(
        self, pool: Pool, connector: Connector, tasks: Tasks, stall_timeout: float, changed: Callable[[bool], None]
    ) -> None:
        """`changed` is told of a probe that ends or stalls too late for its survey, and whether that is news."""
        super().__init__()
        self._pool, self._connector, self._tasks, self._changed = pool, connector, tasks, changed
        self.stall_timeout = stall_timeout
        self.calls_wait = False
        """Whether calls are waiting to learn where the client's address leads. A survey then waits for that too."""
        self._awaited: set[Node] = set()

    def __missing__(self, address: Address) -> Node:
        node = self[address] = Node(self._pool, self._connector, address)
        return node

    def probe(self, nodes: Iterable[Node], clustered: bool) -> Steps[None]:
        """Wait for the answers, but only for a moment, and not for a node that is known to be silent."""
        nodes = list(nodes)
        awaited = [node for node in nodes if not (node.silent or node.probing)]
        renewing = any(node.renewing for node in awaited)
        self._awaited.update(awaited)
        for node in nodes:
            if not node.probing:
                node.probing = self._tasks.start(self._probe(node, clustered))
        seconds = max([self.stall_timeout / 10, *(2 * node.seconds for node in awaited)])
        seconds = inf if self.calls_wait and renewing else seconds
        yield [node.probing for node in awaited if node.probing], monotonic() + min(seconds, self.stall_timeout)
        self._awaited.difference_update(awaited)

    def _probe(self, node: Node, clustered: bool) -> Steps[None]:
        def state() -> object:
            return node.answers, node.node_id, node.info and (node.info.replid, node.info.is_primary)

        before = state()
        try:
            yield from node.probe(clustered, self.stall_timeout, lambda: self._changed(False))
        finally:
            node.probing = None
        if node not in self._awaited:
            self._changed(state() != before)

    def keep(self, addresses: Iterable[Address]) -> None:
        for address in self.keys() - set(addresses):
            self.pop(address).disconnect()

    def fatal_error(self, others: list[Node]) -> Exception | None:
        return next(
            (node.error for node in [*self.values(), *others] if isinstance(node.error, UnsupportedError)), None
        )
