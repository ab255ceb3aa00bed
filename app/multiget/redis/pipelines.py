"""redis-py's pipelines, which send plain reads through a reader, and tell it of their writes.

redis-py has four kinds of pipeline, and builds each with arguments that change between its releases. So it builds
them, and each then becomes an instance of a subclass.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any

import hiredis
import redis
from redis.client import EMPTY_RESPONSE, NEVER_DECODE
from redis.connection import DefaultParser
from redis.utils import safe_str

from multiget.redis.commands import NAME, USUAL_READS, Args, Reads
from multiget.redis.own_writes import CELLS, Write


def adopt(pipeline: Any, reader: Any, client: Any, only_reads: bool = False, primary: bool = False) -> Any:
    """With no `client`, its reads are left to redis-py."""
    if "_multiget" not in (state := vars(pipeline)):
        strategy = getattr(pipeline, "_execution_strategy", None)
        if defers := type(strategy).__name__ == "PipelineStrategy":
            state["_strategy"], state["_deferred"] = strategy, []
        pipeline.__class__ = _subclass(pipeline.__class__, "defers" if defers else "")
    state["_multiget"] = reader, client, only_reads, primary
    return pipeline


@cache
def _subclass(base: Any, mode: str) -> type:
    members: dict[str, Any] = {"__slots__": (), "__module__": __name__, "_stock_class": base}
    members["execute"] = _execute_async if inspect.iscoroutinefunction(base.execute) else _execute
    if mode == "defers":
        members |= {"execute_command": _defer, "_execution_strategy": property(_strategy_with_its_commands)}
    elif mode == "watching":
        members["execute_command"] = _execute_command
    elif hasattr(base, "watch"):
        members["watch"] = _watch
    return type(base.__name__, (base,), members)


def _defer(self: Any, *args: Any, **options: Any) -> Any:
    """A cluster's pipeline is slow to queue a command, so it is given them only when it looks for them."""
    self._deferred.append((args, options))
    return self


def _strategy_with_its_commands(self: Any) -> Any:
    deferred, self._deferred = self._deferred, []
    for args, options in deferred:
        self._strategy.execute_command(*args, **options)
    return self._strategy


def written_cells(reader: Any, commands: list[Args] | None) -> Write:
    """The cells of the keys that these commands may write. None stands for commands that are not known."""
    cells: list[int] = []
    try:
        for args in commands or ():
            if (keys := reader._commands.written_keys(args)) is None:
                return None
            for key in keys:
                cells.append(hash(key) % CELLS)
    except (redis.DataError, TypeError, ValueError, IndexError):  # redis-py will refuse it, in its own words.
        return None
    return None if commands is None else cells


@contextmanager
def writing(reader: Any, commands: list[Args] | None) -> Iterator[None]:
    """Keep the keys that these commands may write off the replicas."""
    cells = written_cells(reader, commands)
    if cells == []:
        yield
        return
    writes, token = reader._writes, object()
    try:
        writes.in_flight[token] = cells
        yield
        writes.end(token, cells)
    except BaseException as error:
        writes.end(token, cells, lingering(reader, error))
        raise


def lingering(reader: Any, error: BaseException) -> float:
    """The seconds for which the server may still run a write that ended in this error."""
    answered = isinstance(error, redis.ResponseError | redis.DataError | redis.WatchError)
    return 0.0 if answered else float(reader._options.timeout)


def _watch(self: Any, *names: Any) -> Any:
    """From WATCH until MULTI, a pipeline runs each command at once. Only then is each looked at as it comes."""
    if self._multiget[2]:
        raise redis.DataError("a reader's pipeline has no transactions")
    self.__class__ = _subclass(self._stock_class, "watching")
    return self.watch(*names)


def _execute_command(self: Any, *args: Any, **options: Any) -> Any:
    async def awaited(result: Any) -> Any:
        with writing(self._multiget[0], [args]):
            return await result

    with writing(self._multiget[0], [args]):
        result = self._stock_class.execute_command(self, *args, **options)
    return awaited(result) if inspect.iscoroutine(result) else result


def _execute(self: Any, raise_on_error: bool = True, *more: Any, **options: Any) -> Any:
    queue = _Queue(self)
    reader = queue.reader
    if queue.may_be_planned and (core := reader._ready(True)) and (reads := queue.reads(core)):
        return reader._timed("PIPELINE", len(reads[0]), "reader", _read, queue, core, reads, raise_on_error)
    if queue.only_reads and not queue.is_known_to_read():
        reader.wait_until_ready(reader._options.timeout)
        queue.refuse_writes()

    def stock() -> Any:
        if queue.store_has_changed():
            queue.client._reconnect()
        with writing(reader, queue.commands):
            return self._stock_class.execute(self, raise_on_error, *more, **options)

    return reader._timed("PIPELINE", len(queue.options), "client", stock) if queue.is_known_to_read() else stock()


def _read(queue: "_Queue", core: Any, reads: Reads, raise_on_error: bool) -> list[Any]:
    queue.clear()
    return queue.checked(queue.parsed(core.pipeline(reads, queue.primary)), raise_on_error)


async def _execute_async(self: Any, raise_on_error: bool = True, *more: Any, **options: Any) -> Any:
    queue = _Queue(self)
    reader = queue.reader
    if queue.may_be_planned and (core := await reader._ready(True)) and (reads := queue.reads(core)):
        count = len(reads[0])
        return await reader._timed_async("PIPELINE", count, "reader", _read_async, queue, core, reads, raise_on_error)
    if queue.only_reads and not queue.is_known_to_read():
        await reader.wait_until_ready(reader._options.timeout)
        queue.refuse_writes()

    async def stock() -> Any:
        if queue.store_has_changed():
            await queue.client._reconnect()
        try:
            reader._stock_calls += 1
            with writing(reader, queue.commands):
                return await self._stock_class.execute(self, raise_on_error, *more, **options)
        finally:
            reader._stock_calls -= 1

    timed = queue.is_known_to_read()
    return await (reader._timed_async("PIPELINE", len(queue.options), "client", stock) if timed else stock())


async def _read_async(queue: "_Queue", core: Any, reads: Reads, raise_on_error: bool) -> list[Any]:
    queue.clear()
    replies = queue.parsed(await core.pipeline(reads, queue.primary))
    if queue.has_callbacks:
        replies = [await reply if inspect.isawaitable(reply) else reply for reply in replies]
    return queue.checked(replies, raise_on_error)


class _Queue:
    """The commands that a pipeline holds, wherever this release of redis-py keeps them."""

    has_callbacks = False

    def __init__(self, pipeline: Any) -> None:
        self._pipeline = pipeline
        self.reader, self.client, self.only_reads, self.primary = pipeline._multiget
        state = vars(pipeline)
        if state.get("_deferred") and not getattr(state["_strategy"], "_command_queue", True):
            stack, plain = state["_deferred"], True
        elif (strategy := getattr(pipeline, "_execution_strategy", None)) is not None:
            stack, plain = getattr(strategy, "_command_queue", None), type(strategy).__name__ == "PipelineStrategy"
        else:
            stack = getattr(pipeline, "command_stack", None)
            stack = getattr(pipeline, "_command_stack", None) if stack is None else stack
            plain = not any(map(state.get, ("transaction", "is_transaction", "explicit_transaction", "watching")))
        self._stack = stack
        self.commands: list[Args] | None = None
        self.options: list[dict[str, Any]] = []
        if stack is None:
            self.reader._step_aside(f"the pipelines of redis-py {redis.__version__} cannot be looked into")
        elif stack and isinstance(stack[0], tuple):
            self.commands, self.options = map(list, zip(*stack, strict=True))
        else:
            self.commands = [one.args for one in stack]
            self.options = (
                [one.kwargs for one in stack]
                if stack and hasattr(stack[0], "kwargs")
                else [one.options for one in stack]
            )
        self._option_names = set(chain.from_iterable(self.options))
        self._is_plain = (
            bool(plain and self.commands and self.client is not None) and "target_nodes" not in self._option_names
        )

    @property
    def may_be_planned(self) -> bool:
        reader = self.reader
        if not (self._is_plain and reader._in_share()) or reader._access.connector.fell_back:
            return False
        reader._commands.wanted = True
        return bool(self.only_reads or self.client._begins_a_read())

    def store_has_changed(self) -> bool:
        return not self.only_reads and self.client is not None and self.client._store_has_changed()

    def reads(self, core: Any) -> Reads | None:
        assert self.commands
        try:
            return self.reader._commands.reads(self.commands, core.refresher.snapshot.clustered)  # type: ignore[no-any-return]
        except (redis.DataError, TypeError, ValueError):  # redis-py will refuse it, in its own words.
            return None

    def is_known_to_read(self) -> bool:
        """By the store's table. Until that has come, the usual reads are known by name."""
        commands = self.reader._commands
        if not (self._is_plain and self.commands):
            return False
        if not commands.table:
            return all(args[0] in USUAL_READS for args in self.commands)
        return not any(map(commands.why_not_a_read, {args[:1] for args in self.commands}))

    def refuse_writes(self) -> None:
        commands = self.reader._commands
        for args in self.commands or ():
            why = commands.why_not_a_read(args) if commands.table else None
            if not commands.table and args[0] not in USUAL_READS:
                why = "the store has not said what it is"
            if why:
                self.clear()
                raise redis.DataError(f"a reader's pipeline takes only reads, and not {str(args[0])[:40]!r}: {why}")

    def clear(self) -> None:
        if self._stack:
            self._stack.clear()

    def parsed(self, replies: bytes) -> list[Any]:
        """What redis-py would make of the replies, with an error in the place of each command that failed."""
        assert self.commands
        encoding, errors = self.reader._access.decoding or (None, None)
        parser = hiredis.Reader(replyError=DefaultParser.parse_error, encoding=encoding, errors=errors)
        if NEVER_DECODE in self._option_names:
            parser.feed(replies, replies.index(b"\n") + 1)
            results = [parser.gets(NEVER_DECODE not in options) for options in self.options]
        else:
            parser.feed(replies)
            results = parser.gets()
        every, names = _callbacks(self._pipeline, self.client), set(map(NAME, self.commands))
        callbacks = {name: found for name in names if (found := [table[name] for table in every if name in table])}
        self.has_callbacks = bool(callbacks)
        for at, args in enumerate(self.commands) if callbacks or EMPTY_RESPONSE in self._option_names else ():
            options = self.options[at]
            if isinstance(results[at], redis.ResponseError):
                results[at] = options.get(EMPTY_RESPONSE, results[at])
            elif args[0] in callbacks:
                options = {
                    name: one for name, one in options.items() if name not in ("keys", NEVER_DECODE, EMPTY_RESPONSE)
                }
                for callback in callbacks[args[0]]:
                    results[at] = callback(results[at], **options)
        return results

    def checked(self, results: list[Any], raise_on_error: bool) -> list[Any]:
        assert self.commands
        if raise_on_error and any(issubclass(kind, Exception) for kind in set(map(type, results))):
            at, error = next((at, one) for at, one in enumerate(results) if isinstance(one, Exception))
            strategy = getattr(self._pipeline, "_execution_strategy", None)
            if annotate := getattr(self._pipeline, "annotate_exception", None) or getattr(
                strategy, "_annotate_exception", None
            ):
                annotate(error, at + 1, self.commands[at])
            else:
                words = " ".join(map(safe_str, self.commands[at]))
                error.args = (f"Command # {at + 1} ({words}) of pipeline caused error: {error}",)
            raise error
        return results


def _callbacks(pipeline: Any, client: Any) -> list[Any]:
    """The tables of callbacks that redis-py would apply, in order."""
    if hasattr(client, "cluster_response_callbacks"):
        node = client.get_default_node() or client.get_nodes()[0]
        return [client.get_redis_connection(node).response_callbacks, client.cluster_response_callbacks]
    return [getattr(pipeline, "response_callbacks", None) or client.response_callbacks]
