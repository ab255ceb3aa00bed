"""A primary and its replicas, and the evidence that each replica is a true copy and is fresh."""

from collections import deque
from dataclasses import dataclass
from math import inf
from time import monotonic

from multiget.redis.connections.access import Address
from multiget.redis.topology.node import Node, NodeInfo

Sample = tuple[float, int]
"""A time, and an offset that the shard had reached by then or later."""
_NEVER: Sample = -inf, 0
_SURVEY_SLACK = 1.0  # The longest time from one survey to the next.


@dataclass(frozen=True)
class Evidence:
    """What is known of one replica."""

    fresh_as_of: float = -inf
    """It has all that its shard is known to have had at this time. So later it lags by no more than the time since."""
    offset: int = 0
    caught_up_to: float = -inf
    """It has every write that the primary had answered by this time."""
    problem: str | None = None
    """Why it is no true copy."""


class Shard:
    """`primary_id` is what the server at the primary's address must show: a node id in a cluster, else a replid.

    It is None where the address alone counts, as it does for the wrapped client.
    """

    def __init__(self, primary: Node, primary_id: str | None, clustered: bool) -> None:
        self.primary, self.primary_id, self.clustered = primary, primary_id, clustered
        self.replicas: list[Node] = []
        self.replica_ids: dict[Address, str | None] = {}
        """For a cluster or Sentinel: each replica's node id or run id, as listed."""
        self.slots: list[tuple[int, int]] = []
        self.alone = False
        """Whatever is at the primary's address is read, and nothing else. That is what the wrapped client does."""
        self.disputed = False
        """Some sentinel names another primary, to which the wrapped client may have connected."""
        self.last_info: NodeInfo | None = None
        """What the primary said when it was last itself."""
        self.healthy_at = monotonic()
        self._offset_history: deque[Sample] = deque()
        self._sibling_history: deque[Sample] = deque()
        self._in_step: set[Address] = set()
        self._history_from, self._missed_at = -inf, inf
        self._strays: set[str | None] = set()
        """The replication ids of replicas that were promoted while the primary lived. Their data is their own."""

    @property
    def primary_is_up(self) -> bool:
        node = self.primary
        if self.alone or not node.answers:
            return node.answers
        shown = node.node_id if self.clustered else node.info and node.info.replid
        is_ours = self.primary_id in (None, shown) or (self.clustered and shown is None)
        return is_ours and (not node.info or node.info.is_primary)

    def forget_offsets(self) -> None:
        """Slots have arrived. A replica may be told so before it has their keys, so it must catch up afresh."""
        self._offset_history.clear()
        self._history_from = monotonic()

    def check_replicas(self, max_lag: float, primary_is_late: bool) -> list[Evidence]:
        infos = [node.info if node.answers else None for node in self.replicas]
        if self.primary_is_up and (info := self.primary.info):
            if self.last_info and self.last_info.replid != info.replid:
                self._offset_history.clear()
            self.last_info = info
            if info.asked_at >= self._history_from:
                _add(self._offset_history, (info.asked_at, info.offset), max_lag)
        if self.primary_is_up and not primary_is_late:
            self._sibling_history.clear()
            self._missed_at = inf
            self._strays |= {info.replid for info in infos if info and info.is_primary}
            found = [self._beside_the_primary(info) if info else Evidence() for info in infos]
            oldest = self.last_info.asked_at - max_lag if self.last_info else inf
            self._in_step = {
                node.address for node, one in zip(self.replicas, found, strict=True) if one.fresh_as_of > oldest
            }
            return found
        self._missed_at = min(self._missed_at, self.primary.probe_began)
        copies = [
            info if info and self._has_the_data(node, info, max_lag) else None
            for node, info in zip(self.replicas, infos, strict=True)
        ]
        # Once a replica has been promoted, the histories part. The one that still has a primary is the store's.
        followed = [info for info in copies if info and info.linked] or [
            one for one in copies if one and one.is_primary
        ]
        if followed:
            replid = self.last_info.replid if self.last_info else None
            replid = replid if any(info.replid == replid for info in followed) else followed[0].replid
            copies = [info if info and info.replid == replid else None for info in copies]
        if furthest := max(filter(None, copies), key=lambda info: info.offset, default=None):
            # An offset that a sibling once had still counts when that sibling is gone.
            offset = max(furthest.offset, self._sibling_history[-1][1] if self._sibling_history else 0)
            _add(self._sibling_history, (furthest.asked_at, offset), max_lag)
        return [self._beside_siblings(info) if info else Evidence() for info in copies]

    def _beside_the_primary(self, info: NodeInfo) -> Evidence:
        primary = self.primary.info
        if not (primary and primary.replid and info.replid and min(primary.offset, info.offset) >= 0):
            return Evidence(problem="cannot be verified, since INFO gives no replication id and offset")
        if info.is_primary or (info.linked and info.replid != primary.replid and not info.replids & primary.replids):
            return Evidence(problem="is not a replica of this store's primary")
        if not (info.linked and info.replid == primary.replid):
            return Evidence(problem=None if info.linked else "has no link to its primary")
        time, offset = _latest_reached(self._offset_history, info.offset)
        return Evidence(time, offset, time)

    def _has_the_data(self, node: Node, info: NodeInfo, max_lag: float) -> bool:
        """Whether it has what a primary that is now out of reach had."""
        primary, last = self.primary, self.last_info
        if not info.replid or info.offset < 0 or info.replid in self._strays:
            return False
        watched = last is not None and self._missed_at - last.asked_at <= max_lag + _SURVEY_SLACK
        in_step = watched and node.address in self._in_step
        if self.primary_is_up or not primary.probed:  # Its answer is only late.
            if not (in_step and info.linked):
                return False
        # A replica of a host that is switched off stays linked for a minute. One that has no link, beside a primary
        # that is silent or full, may have been cut off from a live one at any time that nobody was watching.
        elif not info.linked and (primary.turns_us_away or (primary.silent and not watched)):
            return False
        if last:
            oldest = self._offset_history[0][1] if self._offset_history else last.offset
            return last.replid in info.replids and info.offset >= (oldest if in_step else last.offset)
        # The primary has never been seen, so only the cluster or the sentinels can vouch for a replica.
        listed = self.replica_ids.get(node.address)
        if not listed or listed != (node.node_id if self.clustered else info.run_id):
            return False
        return info.has_synced and (self.clustered or info.primary_address[1] == primary.address[1])

    def _beside_siblings(self, info: NodeInfo) -> Evidence:
        time, offset = _latest_reached(self._sibling_history, info.offset)
        # What a replica has taken since it was promoted is not the old primary's.
        promoted = self.last_info and info.replid != self.last_info.replid
        inherited = info.number("second_repl_offset") - 1 if promoted else info.offset
        caught_up_to, reached = _latest_reached(self._offset_history, inherited)
        return Evidence(max(time, caught_up_to), max(offset, reached), caught_up_to)


def _add(history: deque[Sample], sample: Sample, max_lag: float) -> None:
    if not history or sample > history[-1]:
        history.append(sample)
    while len(history) > 2 and history[1][0] < sample[0] - max_lag:
        history.popleft()


def _latest_reached(history: deque[Sample], offset: int) -> Sample:
    return next((sample for sample in reversed(history) if sample[1] <= offset), _NEVER)
