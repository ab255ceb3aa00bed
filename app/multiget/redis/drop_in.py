"""What the four drop-in clients share."""

from collections.abc import Iterable, Mapping
from typing import Any

from multiget.redis import pipelines
from multiget.redis.base import Key, listed
from multiget.redis.commands import NO_KEY

_READER = "_multiget_reader"
# These change what a connection reads, and the reader's own connections would not follow.
_CHANGING_A_CONNECTION = frozenset({"SELECT", "MULTI", "AUTH"})


class DropIn:
    """It stands before one of redis-py's clients."""

    _reader_class: Any
    _reader: Any = None

    @property
    def reader(self) -> Any:
        """The `Reader` or `AsyncReader` that serves this client's multi-gets, for `stats()`, `share` and the rest."""
        return self._reader

    def _make_reader(self, client: Any, options: Mapping[str, Any] | None) -> Any:
        if options is not None and not isinstance(options, Mapping):
            raise TypeError(f"reader is a {type(options).__name__}; give a dict of the reader's options")
        pool = getattr(client, "connection_pool", None)
        read_timeout = (pool.connection_kwargs if pool else client.get_connection_kwargs()).get("socket_timeout") or 0
        reader = self._reader_class(client, **{"misses": "hedge", "timeout": max(5.0, read_timeout), **(options or {})})
        reader._commands.wanted, reader._given = True, dict(options or {})
        return reader

    def _share_the_pools_reader(self, stock_class: Any, options: Mapping[str, Any] | None) -> None:
        """Frameworks make a client for each request, so the reader belongs to the pool."""
        pool = self.connection_pool  # type: ignore[attr-defined]
        # `from_url` and Sentinel pass the arguments that they do not know to the pool.
        options = pool.connection_kwargs.pop("reader", None) or options
        if not (reader := vars(pool).get(_READER)):
            reader = vars(pool).setdefault(_READER, self._make_reader(stock_class(connection_pool=pool), options))
        if options and dict(options) != reader._given:
            raise ValueError("the clients of one connection pool share one reader, and it has other options than these")
        self._reader = reader

    def _begins_a_read(self) -> bool:
        """Whether to offer this read to the reader. A client that is made for one read never starts one."""
        reader = self._reader
        offered, reader._has_read = reader._has_read or bool(reader._cores), True
        return offered and not reader._closed

    def _store_has_changed(self) -> bool:
        """True once, when the reader has followed the client's address to another primary. Writes must go there too."""
        reader = self._reader
        if not (core := reader._core) or (now := core.refresher.snapshot.written_to) == reader._written_to:
            return False
        reader._written_to = now
        return True

    def _reconnect(self) -> Any:
        raise NotImplementedError

    def _is_multi_get(self, args: tuple[Any, ...], options: dict[str, Any]) -> bool:
        callbacks = getattr(self, "response_callbacks", None) or getattr(self, "cluster_response_callbacks", ())
        return len(args) > 1 and options.keys() <= {"keys", "primary"} and "MGET" not in callbacks

    def _classify(self, name: Any) -> int:
        """For a command whose name has not been seen: what it may write."""
        if not isinstance(name, str | bytes):
            return NO_KEY  # redis-py will refuse it.
        if (
            text := name.upper() if isinstance(name, str) else name.upper().decode("latin-1")
        ) in _CHANGING_A_CONNECTION:
            self._reader._step_aside(f"the program has sent {text} on one of the client's connections")
        return self._reader._commands.may_write(name)  # type: ignore[no-any-return]

    def mget(self, keys: Key | Iterable[Key], *args: Key, primary: bool = False) -> Any:
        """The keys may be of any slots. With `primary`, no replica is read."""
        if not primary or not (names := listed(keys, args)):
            return super().mget(keys, *args)  # type: ignore[misc]
        return self.execute_command("MGET", *names, keys=names, primary=True)  # type: ignore[attr-defined]

    def pipeline(self, *args: Any, primary: bool = False, **options: Any) -> Any:
        """If it is no transaction and only reads, it is planned as a whole. With `primary`, no replica is read."""
        pipeline = super().pipeline(*args, **options)  # type: ignore[misc]
        return pipelines.adopt(pipeline, self._reader, self, False, primary) if self._reader else pipeline

    def json(self, *args: Any, **options: Any) -> Any:
        return self._tracked(super().json(*args, **options))  # type: ignore[misc]

    def ts(self, *args: Any, **options: Any) -> Any:
        return self._tracked(super().ts(*args, **options))  # type: ignore[misc]

    def ft(self, *args: Any, **options: Any) -> Any:
        return self._tracked(super().ft(*args, **options))  # type: ignore[misc]

    def _tracked(self, module: Any) -> Any:
        """A module's commands make pipelines of their own, whose writes the reader must hear of too."""
        make, reader = module.pipeline, self._reader
        module.pipeline = lambda *args, **options: pipelines.adopt(make(*args, **options), reader, None)
        return module
