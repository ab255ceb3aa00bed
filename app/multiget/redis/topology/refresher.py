"""Surveys the store while calls are being made, and publishes a `Snapshot`. Soon after the last call, it stops."""

import logging
import random
import weakref
from collections import deque
from collections.abc import Collection
from math import inf
from time import monotonic

import redis

from multiget.reading.dispatcher import Dispatcher
from multiget.redis.command_table import CommandTable
from multiget.redis.commands import Commands
from multiget.redis.connections.access import Access, Address
from multiget.redis.connections.pool import Pool
from multiget.redis.connections.server import MigrationCheck, Server
from multiget.redis.errors import describe
from multiget.redis.options import RedisOptions
from multiget.redis.topology.cluster import Cluster
from multiget.redis.topology.discovery import Discovery, Standalone
from multiget.redis.topology.migrations import find_importers, look_for_a_reshard
from multiget.redis.topology.node import Nodes
from multiget.redis.topology.sentinel import Sentinels
from multiget.redis.topology.snapshot import Snapshot, Snapshots, unreachable
from multiget.redis.topology.tasks import Steps, Task, Tasks

# A replica that has reached only the offset of the survey before must stay fresh until the next, with time to spare.
_SURVEYS_PER_MAX_LAG = 2.5
_SHORTEST_PERIOD, _LONGEST_PERIOD = 0.02, 1.0
# Surveys go on for this long after a call, so that a program which reads in bursts finds fresh evidence each time.
_IDLE_AFTER = 10.0
# The reader follows the client's address to a new store within 10 s. So while calls are frequent it connects there anew
# after the first of these times, and a call that comes after the second waits for that.
_RECONNECT_AFTER, _UNVERIFIED_AFTER = 6.5, 9.0
# Surveys for trouble start this far apart, and back off to the period. The backoff ends after a calm this long.
_FIRST_BACKOFF, _CALM = 0.05, 2.0
# Slots move one after another, each too briefly to be seen. So a reshard is taken to last this long after each sign.
_RESHARD_SECONDS = 10.0
_MOST_WARNINGS = 100

log = logging.getLogger("multiget.redis")


class TopologyRefresher:
    """The pool runs it in the background. Calls, on any thread, read its attributes and use its public methods."""

    def __init__(
        self, access: Access, options: RedisOptions, pool: Pool, dispatcher: Dispatcher, commands: Commands
    ) -> None:
        self._access, self._options, self._pool, self._commands = access, options, pool, commands
        self._stall_timeout, self._dispatcher = dispatcher.stall_timeout, weakref.proxy(dispatcher)
        self._calls, self._idle_at = 0, -inf
        self._period = min(max(options.max_lag / _SURVEYS_PER_MAX_LAG, _SHORTEST_PERIOD), _LONGEST_PERIOD)
        self.snapshot: Snapshot | None = None
        self.survey_at = -inf
        """A call from this time on should ask for a survey."""
        self.verified_until = -inf
        """A call from this time on must wait for one."""
        self.settled = False
        """Whether a survey has ended, and each node has had its chance to answer."""
        self.problems: list[str] = []
        self.fatal_error: Exception | None = None
        self.snapshots = Snapshots(options, dispatcher.learner)
        self._tasks = Tasks(self._failed)
        self._nodes = Nodes(pool, access.connector, self._tasks, self._stall_timeout, self._changed)
        self._discovery: Discovery = Standalone(access, options, self._nodes)
        if access.clustered:
            self._discovery = Cluster(access, options, self._nodes)
        elif access.sentinels:
            self._discovery = Sentinels(access, options, self._nodes, pool)
        self._survey: Task | None = None
        self._wanted = self._stale = False
        self._suspects: set[Address] = set()
        self._checks: deque[Server] = deque()
        self._checking: set[Server] = set()
        self._unlisted: dict[Address, Server] = {}
        self._surveyed_at = self._reconnected_at = self._next_for_trouble = self._resharded_at = -inf
        self._backoff, self._reconnections, self._surveys = 0.0, 0, 0
        self._random = random.Random()
        self._warned: set[str] = set()
        pool.background = self._run

    def refresh(self) -> None:
        """Ask for the regular survey, since `survey_at` has come."""
        now = monotonic()
        self._wanted, self._idle_at = True, now + _IDLE_AFTER
        self.survey_at = now + self._period / 8  # In case this wake-up is lost.
        self._pool.wake()

    def suspect(self, address: Address) -> None:
        """Ask for a survey of this server's shard, since a call has met trouble there."""
        if address not in self._suspects:
            self._suspects.add(address)
            self._pool.wake()

    def redirected(self, source: Server, host: str, port: int, for_good: bool) -> Server | None:
        """The primary that a MOVED or an ASK names. None until a survey has proven that it is the cluster's."""
        self._resharded_at = monotonic()
        assert self.snapshot
        for server in self.snapshot.servers if self._options.misses == "trust" else ():
            server.nil_is_final = server.is_primary
        if not for_good and (node := self._nodes.get(source.address)):
            node.last_migration_at = self._resharded_at
        address = self._access.remap((host or source.address[0], port)) if host != "?" else source.address
        target = self._primary_at(address) if address != source.address else None
        if isinstance(self._discovery, Cluster) and (for_good or not (target and target.healthy)):
            self._discovery.hints[address] = self._resharded_at
            if for_good or not target:
                self.suspect(address)
        return target

    def check_migrations(self, primary: Server) -> bool:
        """Have the other primaries asked for this silent one's `migration_check`. False if that is under way."""
        if is_new := primary not in self._checks:
            self._checks.append(primary)
        self._pool.wake()
        return is_new

    def refusal(self) -> Exception | None:
        """The store's refusal of our credentials, if it has refused them."""
        errors = [node.error for node in [*self._discovery.authorities(), *self._nodes.copy().values()]]
        return next((error for error in errors if isinstance(error, redis.AuthenticationError)), None)

    def interrupt(self) -> None:
        """The pool is about to close its connections. What is under way proves nothing, and must not be judged."""
        if self._tasks:
            self.survey_at = self._reconnected_at = self.verified_until = -inf
        self._idle_at = -inf
        self._tasks.cancel()
        for node in self._nodes.values():
            node.probing = None
        self._suspects, self._checks, self._checking = set(), deque(), set()

    def _primary_at(self, address: Address) -> Server | None:
        assert self.snapshot
        listed = (server for server in self.snapshot.primaries if server.address == address)
        return next(listed, None) or self._unlisted.get(address)

    def _run(self, now: float) -> float:
        while True:
            for primary in {*self._checks.copy()} - self._checking:
                self._checking.add(primary)
                self._tasks.start(self._check_migrations(primary))
            due = self._tasks.run(now)
            if self._stale:
                self._publish()
            if (self._survey and not self._survey.done) or self.fatal_error:
                return due
            if self._calls != (calls := self._dispatcher.calls):
                self._calls, self._idle_at = calls, now + _IDLE_AFTER
            next_at = min(
                self.survey_at if now < self._idle_at else inf, self._next_for_trouble if self._suspects else inf
            )
            if not self._wanted and monotonic() < next_at:
                return min(due, next_at)
            self._start_survey()

    def _start_survey(self) -> None:
        now, suspects, self._suspects = monotonic(), self._suspects, set()
        regular = self._wanted or now >= self.survey_at
        if suspects:
            calm = now > self._next_for_trouble + _CALM
            self._backoff = _FIRST_BACKOFF if calm else min(2 * self._backoff, self._period)
            self._next_for_trouble = now + self._backoff * self._random.uniform(1, 1.5)
        # A program that calls seldom reconnects earlier, so that its next call need not wait.
        age = now - self._reconnected_at + (now - self._surveyed_at if regular else 0)
        reconnect = age > _RECONNECT_AFTER * self._random.uniform(1, 1.15)
        if regular:
            self._wanted, self._surveyed_at = False, now
            self.survey_at = now + self._period * self._random.uniform(0.9, 1)
        self._survey = self._tasks.start(self._run_survey(None if regular else set(suspects), reconnect))

    def _run_survey(self, suspects: Collection[Address] | None, reconnect: bool) -> Steps[None]:
        began = monotonic()
        self._nodes.calls_wait = bool(self.snapshot) and began >= self.verified_until
        try:
            yield from self._discovery.survey(suspects, reconnect)
            if reconnect and not self._access.clustered:
                yield from self._reconsider_a_plain_client()
        finally:
            if reconnect:
                self._reconnected_at, self._reconnections = began, self._reconnections + 1
        if suspects is None and self._options.misses == "trust":
            yield from self._look_for_a_reshard()
        self._nodes.keep(self._discovery.addresses())
        self._publish()
        if self._commands.missing:
            yield from self._fetch_commands()
        # Only the sentinels know that a primary has been replaced. For some seconds it does not know that itself.
        lasts = self._options.max_lag if isinstance(self._discovery, Sentinels) else inf
        until = min(self._reconnected_at + _UNVERIFIED_AFTER, began + lasts)
        self.verified_until = max(until, monotonic() + self._period)
        self._pool.keep([*self.snapshot.servers, *self._unlisted.values()] if self.snapshot else [])
        self._surveys += 1
        self._settle()

    def _settle(self) -> None:
        self.settled |= bool(self._surveys) and all(node.probed for node in self._nodes.values() if node.probing)

    def _reconsider_a_plain_client(self) -> Steps[None]:
        """A plain client of a cluster's node reads the whole cluster, if it is sure to be that cluster."""
        old = self._discovery
        if isinstance(old, Sentinels) or not ((seed := old.authorities()[0]).answers and seed.info):
            return
        new: Discovery = Standalone(self._access, self._options, self._nodes)
        # Envoy passes on one node's run id, but gives no role.
        if seed.info.in_cluster and seed.info.run_id and seed.info.replid and "role" in seed.info.fields:
            new = old if old.clustered else Cluster(self._access, self._options, self._nodes)
        if new.clustered == old.clustered:
            return
        yield from new.survey(None, reconnect=True)
        if isinstance(new, Cluster) and not new.has_the_server_of(seed):
            return
        self._discovery, new.store = new, old.store + 1

    def _look_for_a_reshard(self) -> Steps[None]:
        shards = [shard for shard in self._discovery.shards if shard.clustered]
        if any(shard.replicas for shard in shards):
            primaries = [shard.primary for shard in shards if shard.primary_is_up and not shard.primary.probing]
            marked = yield from look_for_a_reshard(primaries, self._stall_timeout / 10)
            if marked or any(monotonic() - node.last_migration_at < self._period for node in primaries):
                self._resharded_at = monotonic()

    def _fetch_commands(self) -> Steps[None]:
        nodes = [shard.primary for shard in self._discovery.shards if shard.primary_is_up]
        if nodes and (
            replies := (yield from self._random.choice(nodes).ask(self._stall_timeout, ("COMMAND",), text=False))
        ):
            if isinstance(replies[0], list) and replies[0]:
                self._commands.learn(CommandTable(replies[0]))
            else:
                self._commands.refused = True
                self._warn("the store refuses COMMAND, so pipelines go to the wrapped client")

    def _check_migrations(self, primary: Server) -> Steps[None]:
        began, cluster, importers = monotonic(), self._discovery, None
        try:
            shard = next((one for one in cluster.shards if one.primary.address == primary.address), None)
            if shard and isinstance(cluster, Cluster):
                found = yield from find_importers(cluster, shard, self._nodes, self._access)
                if found:
                    self._publish()
                if found is not None:
                    servers = {slot: self._primary_at(address) for slot, address in found.items()}
                    known = {slot: server for slot, server in servers.items() if server}
                    importers = known if len(known) == len(servers) else None
            if importers is None:
                self.suspect(primary.address)
        finally:
            primary.migration_check = MigrationCheck(began, importers)
            self._checking.discard(primary)
            while primary in self._checks:
                self._checks.remove(primary)

    def _changed(self, is_news: bool) -> None:
        """A probe has ended or stalled after its survey stopped waiting for it."""
        self._stale = True
        if is_news:
            self._wanted = True

    def _publish(self) -> None:
        discovery, now, self._stale = self._discovery, monotonic(), False
        problems, old = dict(discovery.problems), self.snapshot
        listed = [node for shard in discovery.shards for node in (shard.primary, *shard.replicas)]
        if listed:
            late = {node for node in listed if node.probing and now - node.probe_began > self._stall_timeout / 4}
            moved_at = discovery.slots_moved_at if isinstance(discovery, Cluster) else -inf
            trusting = self._options.misses == "trust" and now - max(self._resharded_at, moved_at) >= _RESHARD_SECONDS
            snapshot = self.snapshots.take(discovery.shards, discovery.store, late, trusting, self._reconnections)
            problems = self.snapshots.problems | problems
            if isinstance(discovery, Cluster):
                hinted = [node for node in discovery.members() if node.address in discovery.hints]
                self._unlisted = {
                    node.address: self.snapshots.unlisted_primary(node, discovery.store) for node in hinted
                }
            if old or any(server.healthy for server in snapshot.servers):
                self.snapshot = snapshot
            if old and old.store != snapshot.store:
                log.warning("the client's address now leads to another store, or to other data; the reader follows it")
        if not listed or isinstance(discovery, Sentinels):
            problems |= {node.name: unreachable(node) for node in discovery.authorities() if node.error}
        self.fatal_error = self._nodes.fatal_error(discovery.authorities())
        if self.fatal_error:
            problems = {"redis-py": f"{self.fatal_error}, so the wrapped client does all reads"}
        self.problems = list(problems.values())
        for problem in self.problems:
            self._warn(problem)
        self._settle()

    def _failed(self, error: Exception) -> None:
        self._surveys += 1
        self.verified_until = max(self.verified_until, monotonic() + self._period)
        self._warn(f"the store's topology cannot be followed: {type(error).__name__}: {describe(error)}")

    def _warn(self, text: str) -> None:
        """Once for each kind of problem and each server, whatever the details after the colon are."""
        if (kind := text.partition(": ")[0]) not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(kind)
            log.warning("%s", text)
