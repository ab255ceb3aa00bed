"""The task that surveys the store, each second and whenever a call meets trouble, and publishes a `View`."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np
import redis

from multiget.learning.learner import PREFERRED, USABLE, Learner
from multiget.redis.links.access import Access, Address, Greeting
from multiget.redis.options import Options
from multiget.redis.topology.layout import Layout, Shard
from multiget.redis.topology.node import Node, judge
from multiget.redis.topology.view import Links, Server, View
from multiget_solvers.core.sets import ReplicaSets

_SLOTS = 16_384
_PERIOD = 1.0
_NODES_A_SECOND = 100  # In a larger cluster the period grows.
_SETTLING = 10.0  # Seconds after the last sign of resharding. Slots move one after another, each too briefly to see.

log = logging.getLogger("multiget.redis")


class Watch:
    """It runs on one loop. Any thread may read `view`, and call `wake` and `redirected`."""

    def __init__(self, access: Access, options: Options, links: Links, learner: Learner) -> None:
        self._access, self._options, self._links, self._learner = access, options, links, learner
        timeouts = (options.timeout / 4, access.connector.options["socket_timeout"])
        self.patience: float = min(1.0, *timeouts)
        """Seconds of silence after which a server is taken for dead."""
        self.impatient = False
        """Whether a shard that has been away for longer than the timeout is `hopeless`."""
        self.view: View | None = None
        self._nodes: dict[Address, Node] = {}
        self._sentinels = [Node(links, one, one.address) for one in access.sentinels]
        self.layout = Layout(access, self._nodes, self._sentinels, self.patience)
        self._servers: dict[tuple[Address, bool, Greeting], Server] = {}
        self._shape: Any = None
        self._importers: dict[int, Address] = {}
        self._all_importers = False
        self._answering: set[Address] = set()
        self._moved = -_SETTLING
        self._loop, self._woken, self._waking = asyncio.get_running_loop(), asyncio.Event(), False
        self._warned: set[str] = set()

    def wake(self) -> None:
        if not self._waking:
            self._waking = True
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._woken.set)

    def redirected(self, host: str, port: int, source: Server, for_good: bool) -> Server:
        """The primary that a MOVED or an ASK names."""
        address = self._access.remap((host, port)) if host not in ("", "?") else (source.address[0], port)
        self._moved = monotonic()
        for server in list(self._servers.values()) if self._options.trusting else ():
            server.believed = server.primary
        if for_good:
            self.layout.hint = address
            self.wake()
        elif node := self._nodes.get(source.address):
            node.gave = self._moved
        return self.primary_at(address)

    def primary_at(self, address: Address) -> Server:
        """In a cluster. Without READONLY a server answers only for slots that it leads, so any address is safe."""
        return self._server(address, True, ())

    def refusal(self) -> Exception | None:
        """The store's refusal of our credentials, if it has refused them."""
        errors = [self.layout.error, *(node.error for node in list(self._nodes.values()))]
        return next((error for error in errors if isinstance(error, redis.AuthenticationError)), None)

    async def run(self, surveyed: Callable[[], None]) -> None:
        try:
            while True:
                self._woken.clear()
                self._waking = False
                try:
                    await self._survey()
                except Exception as error:
                    self._warn(f"cannot follow the store's topology: {error!r}")
                surveyed()
                period = _PERIOD * max(1, len(self._nodes) / _NODES_A_SECOND)
                await asyncio.sleep(period / 20)
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._rest(period * 19 / 20)):
                        await self._woken.wait()
        finally:
            for node in self._nodes.values():
                if node.probing:
                    node.probing.cancel()
            self._links.close()

    def _rest(self, seconds: float) -> float:
        """No longer than until a server that has not answered yet is to be given up."""
        began = [node.began for node in self._nodes.values() if node.probing and node.answers]
        return min([seconds, *(when + self.patience - monotonic() for when in began)])

    async def _survey(self) -> None:
        """The layout is read after the probes, so a server that has come back is never taken in its old role."""
        layout = self.layout
        await self._probe(layout.addresses())
        layout.error = None
        await layout.read()
        new = [address for address in layout.addresses() if address not in self._nodes]
        await self._probe(new)
        if new and layout.shards and not layout.clustered:
            await layout.read()  # The primary may only now have named its replicas, or shown itself a stranger.
            await self._probe([address for address in layout.addresses() if address not in self._nodes])
        for address in self._nodes.keys() - layout.addresses():
            self._nodes.pop(address).close()
        self._answering = {address for address, node in self._nodes.items() if node.answers}
        if layout.shards:
            self._importers = await self._find_importers()
            self._publish(layout.shards)
        self._links.tend(self.view.servers if self.view else [])

    async def _probe(self, addresses: list[Address]) -> None:
        """Wait a moment for the answers. One that comes later starts another survey if it is news."""
        nodes = []
        for address in addresses:
            if address not in self._nodes:
                self._nodes[address] = Node(self._links, self._access.connector, address)
            nodes.append(node := self._nodes[address])
            if not node.probing:
                node.began, node.probing = monotonic(), asyncio.create_task(self._probe_one(node))
        if tasks := [node.probing for node in nodes if node.probing]:
            await asyncio.wait(tasks, timeout=self.patience / 10 if self.view else self.patience)
        for node in nodes:
            if node.probing and monotonic() - node.began >= self.patience:
                node.give_up()

    async def _probe_one(self, node: Node) -> None:
        try:
            await node.probe(self.layout.clustered)
        finally:
            node.probing = None
        if node.answers != (node.address in self._answering) and monotonic() - node.began > self.patience / 10:
            self._woken.set()

    async def _find_importers(self) -> dict[int, Address]:
        """Only a replica whose nil may stand needs them."""
        shards = self.layout.shards
        needed = self._options.trusting or any(self._nodes[shard.primary].dead for shard in shards)
        if not (needed and self.layout.clustered and any(shard.replicas for shard in shards)):
            return {}
        importers, self._all_importers = await self.layout.importers()
        if importers != {} or any(self._nodes[shard.primary].giving for shard in shards):
            self._moved = monotonic()
        return self._importers if importers is None else importers

    def _publish(self, shards: list[Shard]) -> None:
        slots = [shard.slots for shard in shards]
        if self._shape and slots != self._shape[0]:
            self._moved = monotonic()
        trusting = self._options.trusting and monotonic() - self._moved >= _SETTLING
        servers: list[Server] = []
        sets: list[list[int]] = [[], []]
        for shard in shards:
            copies, first = self._copies(shard, trusting), len(servers)
            servers += copies
            # With nobody fit, the primary is asked: it may be back, and if it is not, its error is the right one.
            fit = [first + at for at, server in enumerate(copies) if server.fit] or [first]
            sets += [fit, fit if copies[0].bereft else [first]]

        names, old = [server.name for server in servers], self.view
        if old and self._shape == (slots, names, sets):
            set_of_slot, host_set = old.set_of_slot, old.host_set
        else:
            set_of_slot = np.zeros(_SLOTS, np.int16) if self.layout.clustered else np.full(1, 2, np.int16)
            for at, ranges in enumerate(slots):
                for low, high in ranges:
                    set_of_slot[low : high + 1] = 2 * at + 2
            host_set = self._learner.host_set(names, ReplicaSets.of(sets, len(servers)))
        preferred = [self._options.prefers(server.name, server.zone) for server in servers]
        if self._options.prefer and not any(preferred):
            self._warn("no server is one that `prefer` names, so it has no effect")
        priority = np.where(preferred, PREFERRED, USABLE).astype(np.int64)
        primaries = [server for server in servers if server.primary]
        replicas = np.array([not server.primary for server in servers], float)
        self._shape = slots, names, sets
        self.view = View(servers, sets, set_of_slot, host_set, priority, replicas, primaries)

        current = set(servers)
        for key, server in list(self._servers.items()):
            if server not in current:
                server.fit, server.believed = False, server.primary
                del self._servers[key]

    def _copies(self, shard: Shard, trusting: bool) -> list[Server]:
        primary, replicas = self._nodes[shard.primary], [self._nodes[address] for address in shard.replicas]
        if primary.answers and not primary.facts:
            self._warn("only primaries are read: judging a replica takes the right to run INFO, and READONLY")
        # A long MIGRATE silences both its ends, and then nobody can say which slots' keys have left.
        copies, bereft = [], primary.dead and (self._all_importers or not primary.giving)
        for node, fit in zip([primary, *replicas], [primary.leading, *judge(primary, replicas)], strict=True):
            server = self._server(node.address, node is primary, self._greeting(node, node is primary))
            server.importers = self._importers
            server.fit, server.down, server.bereft = fit, not node.answers, bereft
            server.believed = server.primary or (fit and trusting)
            server.zone = (node.facts and node.facts.info.get("availability_zone")) or None
            copies.append(server)
        if any(server.fit for server in copies):
            copies[0].served = monotonic()
        copies[0].hopeless = self.impatient and monotonic() - copies[0].served > self._options.timeout
        return copies

    def _greeting(self, node: Node, primary: bool) -> Greeting:
        if not node.facts or (primary and self.layout.clustered):
            return ()
        same_run = (("INFO", "server"), f"run_id:{node.facts.run}".encode())
        leads = (("INFO", "replication"), b"role:master")
        if primary:
            # Sentinel's old primary comes back empty, and thinks for some seconds that it still leads.
            return (same_run, leads) if self._sentinels else (leads,)
        return (same_run, (("READONLY",), b"OK")) if self.layout.clustered else (same_run,)

    def _server(self, address: Address, primary: bool, greeting: Greeting) -> Server:
        key = address, primary, greeting
        return self._servers.get(key) or self._servers.setdefault(key, Server(*key))

    def _warn(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < 100:
            self._warned.add(text)
            log.warning(text)
