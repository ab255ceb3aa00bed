"""The topologies that a process holds: those given names at start-up, and a cache of those that requests bring."""

import sys
import weakref
from collections.abc import Callable, Mapping
from typing import Any

from multiget.engine.cache import Cache
from multiget.errors import UnknownTopologyError
from multiget.limits import Limits
from multiget.models import Topology, parse_topology, topology_id
from multiget.models.identity import cache_key
from multiget.models.wording import shown
from multiget.placement.layout import Layout, lay_out

_DEFAULT_LIMITS = Limits()


class ResolvedTopology(str):
    """The id of a topology that was built before, with its layout, which an eviction then cannot take away."""

    layout: Layout


class Topologies:
    """Builds each topology once. It carries the `limits` that they, and the requests on them, are held to."""

    def __init__(
        self,
        limits: Limits = _DEFAULT_LIMITS,
        cache_bytes: int = 64 * 2**20,
        named: Mapping[str, Topology | Mapping[str, Any] | Layout] | None = None,
    ) -> None:
        self.limits = limits
        # The cache maps three things: a cache key to its layout, an id to its cache key where the two differ, and the
        # exact JSON that a caller sent for a topology to its cache key or name.
        self._cache = Cache(cache_bytes)
        self._named: dict[str, Layout] = {}
        self._last_parsed: tuple[Callable[[], object], str] = (lambda: None), ""  # Saves hashing it twice.
        for name, topology in (named or {}).items():
            layout = topology if isinstance(topology, Layout) else self._build(parse_topology(topology), keep=False)
            self._named[name] = self._named[str(layout.id)] = self._named[str(layout.key)] = layout

    @property
    def cached_bytes(self) -> int:
        """The memory that the cache of topologies holds."""
        return self._cache.size

    def register(self, topology: Topology | Mapping[str, Any]) -> str:
        """Build a topology and cache it. Returns its `topology_id`."""
        return str(self._build(parse_topology(topology)).id)

    def held(self, name: str) -> Layout | None:
        """The built topology of this id or name, if it is here. Another process can `adopt` it."""
        found = self._named.get(name) or self._cache.get(name)
        layout: Layout | None = self._cache.get(found) if type(found) is str else found
        return layout

    def adopt(self, layout: Layout) -> None:
        """Cache a topology that another process built. An id stands for the last zones that came with it."""
        if layout.id is None or layout.key is None:
            return
        if self.held(layout.key) is None:
            self._cache.put(layout.key, layout, layout.size())
        if layout.key != layout.id and (layout.zones or self.held(layout.id) is None):
            self._cache.put(layout.id, layout.key, 0)

    def id_for_json(self, sent_json: bytes) -> str | None:
        """The id or name of the topology that a request wrote with these very bytes, if one was remembered."""
        name: str | None = self._cache.get(sent_json)
        return name

    def remember_json(self, sent_json: bytes, topology: Topology | str) -> None:
        if not isinstance(topology, str):
            self._last_parsed = weakref.ref(topology), (new_id := topology_id(topology))
            name = cache_key(topology, new_id)
        elif self.held(name := topology) is None:
            return
        self._cache.put(sent_json, name, sys.getsizeof(sent_json) + sys.getsizeof(name))

    def layout(self, topology: Topology | str) -> Layout:
        if type(topology) is ResolvedTopology:
            return topology.layout
        if not isinstance(topology, str):
            return self._build(topology)
        if (layout := self.held(topology)) is None:
            raise UnknownTopologyError(
                f"topology {shown(topology, 64)} is no id or name that this process holds; send the topology itself"
            )
        return layout

    def _build(self, topology: Topology, keep: bool = True) -> Layout:
        parsed, new_id = self._last_parsed
        if parsed() is not topology:
            new_id = topology_id(topology)
        layout = self.held(cache_key(topology, new_id)) or lay_out(topology, new_id, self.limits)
        if keep:
            self.adopt(layout)
        return layout
