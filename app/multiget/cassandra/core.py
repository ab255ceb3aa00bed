"""A reader's working parts, put together. Importing this loads every kernel that a reader needs."""

import logging
from collections import defaultdict
from concurrent.futures import Future
from functools import partial
from time import monotonic
from typing import Any
from weakref import WeakValueDictionary

from multiget.cassandra.call import Call
from multiget.cassandra.profile import Profile
from multiget.cassandra.queries import Read
from multiget.cassandra.renewal import Renewed
from multiget.cassandra.rewriting import Rewriting, rewrite
from multiget.cassandra.ring import Node, Ring, local_hosts
from multiget.reading.dispatcher import Dispatcher
from multiget.reading.options import Options
from multiget.reading.remote import RemotePlanner
from multiget_solvers.core.sets import ReplicaSets

_MOST_STATEMENTS = 1024

log = logging.getLogger("multiget.cassandra")


class Core:
    def __init__(self, options: Options) -> None:
        self.dispatcher = Dispatcher(options, monotonic)
        self.remote = RemotePlanner(options.planner, self.dispatcher, log) if options.planner else None
        self.queries = 0
        self._options = options
        self._nodes = WeakValueDictionary[str, Node]()  # A node lasts while a ring has it.
        self._rings: defaultdict[str, Renewed[Ring]] = defaultdict(partial(Renewed, "read the ring"))
        self._rewritings: dict[bytes, Renewed[Rewriting]] = {}

    def follow(self, read: Read, keyspace: Any) -> "list[Future[None]]":
        """Bring the ring and the rewritten statement up to date. Returns what is worth a moment's wait.

        No event tells of moved tokens or changed replication, but the driver replaces the objects that describe them.
        """
        profile, statement = read.profile, read.statement
        token_map, name = profile.session.cluster.metadata.token_map, statement.column_metadata[0].table_name
        ring, table = self._rings[keyspace.name], keyspace.tables.get(name) or keyspace.views.get(name)
        source = (token_map, keyspace.replication_strategy, profile.balancer)
        making = ring.renew(source, partial(self._ring, profile, token_map, keyspace))
        futures = [None if ring.value else making]
        if table:
            if not (rewriting := self._rewritings.get(statement.query_id)):
                if len(self._rewritings) >= _MOST_STATEMENTS:
                    self._rewritings = {}
                rewriting = self._rewritings.setdefault(statement.query_id, Renewed("prepare a statement with IN"))
            futures.append(rewriting.renew((table,), partial(rewrite, profile, statement, table)))
        return [future for future in futures if future]

    def call(self, read: Read, keyspace: Any) -> Call | None:
        """None while the keyspace has no ring."""
        if rewriting := self._rewritings.get(read.statement.query_id):
            read.rewriting = rewriting.value
        ring = self._rings[keyspace.name].value
        return Call(self.dispatcher, ring, read) if ring else None

    def count(self, read: Read, failed: bool) -> None:
        dispatcher = self.dispatcher
        dispatcher.calls += 1
        dispatcher.keys += len(read.results)
        dispatcher.misses += read.results.count([])
        dispatcher.errors += failed
        self.queries += read.sent

    def stats(self, profile: Profile) -> dict[str, Any]:
        nodes = self._local_nodes(profile)
        self.dispatcher.learner.host_set([node.name for node in nodes], ReplicaSets.of([], len(nodes)))
        stats = self.dispatcher.stats(nodes)
        for node, described in zip(nodes, stats["servers"], strict=True):
            described |= {"zone": node.host.rack, "state": "down" if node.down else described["state"]}
        return stats | {"queries": self.queries}

    def close(self) -> None:
        if self.remote:
            self.remote.close()

    def _ring(self, profile: Profile, token_map: Any, keyspace: Any) -> Ring | None:
        replicas, nodes = token_map.replica_map_for_keyspace(keyspace), self._local_nodes(profile)
        if not (replicas and nodes and all(token in replicas for token in token_map.ring)):
            return None
        return Ring(token_map, replicas, nodes, self.dispatcher.learner)

    def _local_nodes(self, profile: Profile) -> list[Node]:
        nodes = {}
        for host in local_hosts(profile.session.cluster, profile.balancer):
            name = str(host.endpoint)
            nodes[name] = node = self._nodes.setdefault(name, Node(name))
            node.host, node.preferred = host, self._options.prefers(name, host.rack)
        return list(nodes.values())
