"""Finding a primary and its replicas through Sentinel."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from time import monotonic
from typing import Any

import redis

from multiget.redis.connections.access import Access, Address
from multiget.redis.connections.connection import ControlCommands
from multiget.redis.connections.pool import Pool
from multiget.redis.errors import as_exception
from multiget.redis.options import RedisOptions
from multiget.redis.topology.discovery import Discovery
from multiget.redis.topology.node import Node, Nodes
from multiget.redis.topology.tasks import Steps

_UNPROVEN = "no replication id has been seen"


@dataclass(frozen=True)
class _Opinion:
    """What one sentinel says."""

    primary: Address
    flagged_down: bool
    epoch: int
    run_id: str
    replicas: dict[Address, str | None]


class Sentinels(Discovery):
    """The sentinels' addresses are the client's own, so the store is whatever they name."""

    def __init__(self, access: Access, options: RedisOptions, nodes: Nodes, pool: Pool) -> None:
        super().__init__(access, options, nodes)
        self._sentinels = [Node(pool, connector, connector.address) for connector in access.sentinels]
        self._asked: dict[Node, tuple[ControlCommands, float]] = {}

    def authorities(self) -> list[Node]:
        return self._sentinels

    def survey(self, suspects: Collection[Address] | None, reconnect: bool) -> Steps[None]:
        opinions = yield from self._ask_all(reconnect)
        opinion = self._choose(opinions)
        shard = self.shards[0] if self.shards else None
        if not (opinion or shard):
            return
        primary = self._nodes[opinion.primary] if opinion else self.shards[0].primary
        primary.renewing |= reconnect  # Sentinels may name it by a host name.
        yield from self._nodes.probe([primary], clustered=False)
        info = primary.info if primary.answers else None
        if opinion:
            # An old primary comes back empty, and says that it is a primary until the sentinels tell it otherwise.
            vouched = not opinion.flagged_down and (not info or opinion.run_id in ("", info.run_id) or not info.run_id)
            if info and info.is_primary and (vouched or (self._last_info and self._is_ours(info))):
                self._believe(info)
            if primary.answers and not (info and info.replid) and vouched:
                shard = self._shard(primary, None)
            else:
                shard = self._shard(primary, (self._last_info and self._last_info.replid) or _UNPROVEN)
            shard.last_info = shard.last_info or self._last_info
            shard.replica_ids = opinion.replicas
            shard.disputed = any(one.primary != opinion.primary and not one.flagged_down for one in opinions)
        assert shard
        yield from self._probe_replicas(shard, list(shard.replica_ids))

    def _ask_all(self, reconnect: bool) -> Steps[list[_Opinion]]:
        """A sentinel that was silent in the last round is not waited for."""
        commands = [
            ("SENTINEL", word, self._access.service or "") for word in ("MASTER", "GET-MASTER-ADDR-BY-NAME", "SLAVES")
        ]
        now, stall_timeout, asked = monotonic(), self._nodes.stall_timeout, {}
        for sentinel in self._sentinels:
            earlier, since = self._asked.get(sentinel, (None, now))
            if earlier and not earlier.done and now - since < stall_timeout:
                continue
            if earlier and earlier.done and not earlier.error:
                sentinel.error = None
            if reconnect or (earlier and not earlier.done):
                sentinel.disconnect()
            asked[sentinel] = sentinel.send(*commands)
            self._asked[sentinel] = asked[sentinel], now
        awaited = [one for sentinel, one in asked.items() if not sentinel.silent]
        yield awaited, now + stall_timeout / 10
        while (late := [one for one in awaited if not one.done]) and monotonic() < now + stall_timeout:
            if any(one.done and not one.error for one in asked.values()) and monotonic() > now + stall_timeout / 4:
                break
            yield late, monotonic() + stall_timeout / 20
        opinions = [opinion for sentinel, one in asked.items() if (opinion := self._opinion(sentinel, one))]
        self.problems = {}
        if not opinions:
            self.problems["sentinels"] = f"no sentinel names a primary for {self._access.service!r}"
        return opinions

    def _opinion(self, sentinel: Node, exchange: ControlCommands) -> _Opinion | None:
        sentinel.probed, sentinel.answers = True, False
        sentinel.error = exchange.error if exchange.done else redis.TimeoutError(f"{sentinel.name} does not answer")
        if sentinel.error:
            return None
        state, address, replicas = exchange.parsed()
        if not isinstance(address, list):
            sentinel.error = as_exception(str(address or "ERR it knows no primary of that name").encode())
            return None
        sentinel.answers, state = True, _mapping(state)
        replicas = [_mapping(one) for one in replicas] if isinstance(replicas, list) else []
        listed = [state.get("ip", ""), state.get("port", "")]
        flagged_down = bool({"s_down", "o_down"} & set(state.get("flags", "").split(",")))
        # In a failover the two addresses differ for a while. redis-py goes by the listed one, unless that is down.
        is_listed = listed == address or (all(listed) and not flagged_down)
        host, port = listed if is_listed else address
        return _Opinion(
            (self._access.primary_host or host, int(port)),
            is_listed and flagged_down,
            int(state.get("config-epoch", 0)),
            state.get("runid", "") if is_listed else "",
            {(one["ip"], int(one["port"])): one.get("runid") for one in replicas},
        )

    def _choose(self, opinions: list[_Opinion]) -> _Opinion | None:
        """Epochs are compared within one round only, since sentinels that are redeployed or reset start again at 0."""
        votes, current = Counter(opinion.primary for opinion in opinions), [one.primary.address for one in self.shards]
        return max(
            opinions,
            key=lambda one: (not one.flagged_down, one.epoch, votes[one.primary], one.primary in current),
            default=None,
        )


def _mapping(reply: Any) -> dict[str, str]:
    if isinstance(reply, list):
        return dict(zip(reply[::2], reply[1::2], strict=False))
    return reply if isinstance(reply, dict) else {}
