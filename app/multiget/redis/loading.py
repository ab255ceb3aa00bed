"""Loading a reader's kernels inside somebody else's program."""

import _thread
import logging
import os
import sys
from typing import Any

from multiget_solvers.kernels.loading import load, precompiled

_CORE = "multiget.redis.core"
_outcomes: dict[int, list[Any]] = {}
"""By process: nothing while its thread loads them, and then the module or the error."""

log = logging.getLogger("multiget.redis")
_core = load(_CORE) if precompiled() else None


def core_module() -> Any:
    """The module `core`, or the error that keeps it away. None while it loads, which the first call starts."""
    global _core
    if _core:
        return _core
    mine: list[Any] = []
    if (outcome := _outcomes.setdefault(os.getpid(), mine)) is mine:
        _thread.start_new_thread(_load, (outcome,))
    if outcome and not isinstance(outcome[0], Exception):
        _core = outcome[0]
    return outcome[0] if outcome else None


def _load(outcome: list[Any]) -> None:
    try:
        outcome.append(load(_CORE))
    except Exception as error:
        log.warning("the reader's kernels cannot be loaded, so the wrapped client does all reads: %r", error)
        outcome.append(error)


def in_preforking_master() -> bool:
    """uWSGI forks without Python's fork hooks, and a thread that waits for the GIL just then hangs the worker."""
    uwsgi: Any = sys.modules.get("uwsgi")
    return hasattr(uwsgi, "worker_id") and uwsgi.worker_id() == 0 and getattr(uwsgi, "mule_id", int)() == 0
