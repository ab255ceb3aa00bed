"""A server that reads are sent to, and the proof that a connection has reached it and not something else."""

import re
from dataclasses import dataclass
from math import inf
from typing import Any

from multiget.reading import attempt
from multiget.redis.connections.access import Address, name_of

_OFFSET = re.compile(rb"_repl_offset:(\d+)")


@dataclass(frozen=True)
class Proof:
    """A packed command, and what its reply must hold. It is sent just before a read, on the same connection."""

    command: bytes
    expected: tuple[bytes, ...]
    lasts: float
    """The seconds for which a connection need not prove itself again."""


@dataclass(frozen=True)
class MigrationCheck:
    """What a cluster's other primaries said while one was silent."""

    began: float
    importers: "dict[int, Server] | None"
    """The slots that are being moved, and to whom. None if that could not be found out."""


class Server(attempt.Server):
    """One server in one role, with one history of data. If any of those changes, it becomes another `Server`."""

    def __init__(self, address: Address, primary: bool, proof: Proof | None, readonly: bool = False) -> None:
        """`readonly` says whether a connection must send READONLY, as to a cluster's replica."""
        super().__init__(name_of(address))
        self.address, self.is_primary, self.proof, self.readonly = address, primary, proof, readonly
        self.primary: Server | None = None
        """A replica's primary."""
        self.zone: str | None = None
        self.healthy = False
        """It answers, and has the data."""
        self.down = False
        self.nil_is_final = primary
        self.min_offset = 0
        """The replication offset that a replica has been seen to reach. A proof must show no less."""
        self.lagging = False
        """At the last survey, this replica lacked some of its primary's writes. Its nil then waits longer."""
        self.heard_at = -inf
        self.idle: list[Any] = []
        """The connections to it that no thread is using."""

        # The rest are for a primary.
        self.dead = False
        """It is gone or has long been silent. One that turns us away is alive, and knows better than its replicas."""
        self.overdue_at = -inf
        """When it was last overdue to confirm a miss. It still is, if it has not been heard since."""
        self.round_trip = 0.0
        """The seconds that it takes to answer a survey when nothing is in the way."""
        self.migration_check: MigrationCheck | None = None
        self.next_check_at = -inf
        self.circuit_open = False
        """Its shard has been away for so long that a call tries it once, and does not wait for its return."""

    def is_proven_by(self, reply: bytes) -> bool:
        assert self.proof
        if not all(map(reply.__contains__, self.proof.expected)):
            return False
        return not self.min_offset or (
            (offset := _OFFSET.search(reply)) is not None and int(offset[1]) >= self.min_offset
        )
