"""What a call needs to know of the store, in the form in which it needs it."""

from dataclasses import dataclass
from time import monotonic
from typing import Protocol

from multiget.learning.learner import HostSet
from multiget.redis.links.access import Address, Connector, Greeting, name_of
from multiget.redis.links.link import Link
from multiget.redis.links.sockets import SocketLink
from multiget.redis.wire.tables import Shorts
from multiget_solvers.kernels.jit import Floats, Ints


class Server:
    """One life of a server, in one role. One that restarts or changes its role is another `Server`.

    `greeting` makes sure that a new connection has reached this one, and not what has taken its place.
    """

    def __init__(self, address: Address, primary: bool, greeting: Greeting) -> None:
        self.address, self.name, self.primary, self.greeting = address, name_of(address), primary, greeting
        self.zone: str | None = None
        self.fit = False
        """It answers, and has the data."""
        self.down = False
        self.believed = primary
        """Its nil is a miss."""
        self.bereft = False
        """Its primary is dead, so that nobody knows better."""
        self.importers: dict[int, Address] = {}
        """The slots that are known to be on the move, and where to."""
        self.served = monotonic()
        """For a primary: when its shard last had a fit server."""
        self.hopeless = False
        """Its shard has been away for so long that a call tries it once, and does not wait for its return."""
        self.asked = 0
        self.idle: list[SocketLink] = []


@dataclass(frozen=True, slots=True)
class View:
    """Each shard has two sets of servers: all that are fit, and then those that have the last word on a miss.

    `set_of_slot` gives the first of the two. It has one cell if there are no slots. Sets 0 and 1 are empty.
    """

    servers: list[Server]
    sets: list[list[int]]
    set_of_slot: Shorts
    host_set: HostSet
    priority: Ints
    replicas: Floats
    """1 for each server that is a replica, and 0 for a primary."""
    primaries: list[Server]
    """Of the shards, in the order of their sets."""

    def offers(self, server: Server) -> bool:
        return any(self.servers[at] is server for members in self.sets for at in members)


class Links(Protocol):
    """A reader's connections, as the task that follows the topology sees them."""

    def open(self, connector: Connector, address: Address) -> Link:
        """A connection that the running loop looks after. It takes exchanges at once, and sends them when it can."""

    def tend(self, servers: list[Server]) -> None:
        """Have a connection ready for each of these that is fit, and close those that are of no more use."""

    def close(self) -> None: ...
