"""redis-py forgets a cluster's address once it knows the nodes. These have it go back there when they are gone."""

import inspect
from collections.abc import Callable
from typing import Any

from redis.exceptions import RedisClusterException


def keep_the_address(manager: Any, given_nodes: Callable[[], list[Any]]) -> None:
    """`manager` is a client's `nodes_manager`. For asyncio it has `__slots__`, so only its class can be changed."""
    base = type(manager)
    members = {
        "__slots__": (),
        "initialize": _initialize_async if inspect.iscoroutinefunction(base.initialize) else _initialize,
        "given_nodes": staticmethod(given_nodes),
    }
    manager.__class__ = type(base.__name__, (base,), members)


def start_over(manager: Any) -> Any:
    """Find the nodes anew, from the given address alone. For asyncio, the result is to be awaited."""
    manager.startup_nodes = {node.name: node for node in manager.given_nodes()}
    return manager.initialize()


def _add_the_given(manager: Any) -> bool:
    forgotten = {node.name: node for node in manager.given_nodes() if node.name not in manager.startup_nodes}
    manager.startup_nodes = manager.startup_nodes | forgotten
    return bool(forgotten)


def _initialize(self: Any, *args: Any, **options: Any) -> None:
    stock = super(type(self), self).initialize
    try:
        stock(*args, **options)
    except RedisClusterException:
        if not _add_the_given(self):
            raise
        stock(*args, **options)


async def _initialize_async(self: Any, *args: Any, **options: Any) -> None:
    stock = super(type(self), self).initialize
    try:
        await stock(*args, **options)
    except RedisClusterException:
        if not _add_the_given(self):
            raise
        await stock(*args, **options)
