"""The extension module into which the build compiles every kernel, and whether this process may use it."""

import importlib
import logging
import os
from collections.abc import Callable
from functools import cache, update_wrapper
from typing import Any

from multiget_solvers.kernels.sources import digest_of

NAME = "multiget_solvers.kernels._compiled"
log = logging.getLogger("multiget.kernels")


def name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def find(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """This kernel as the build compiled it, refusing arguments unlike these. None if it has to be compiled here."""
    module, _ = _load()
    found = module and module.find(name_of(function), arguments)
    return found and update_wrapper(found, function)


def kernel_type() -> type | None:
    module, _ = _load()
    return module and module.Kernel  # type: ignore[no-any-return]


def why_not() -> str | None:
    """Why the kernels have to be compiled on this machine, or None if they came compiled."""
    return _load()[1]


@cache
def _load() -> tuple[Any, str | None]:
    for variable in ("MULTIGET_JIT", "NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"):
        if os.environ.get(variable, "0") not in ("", "0"):
            return None, f"{variable} is set"
    try:
        module = importlib.import_module(NAME)
    except ModuleNotFoundError:
        return None, "the build, which needs a C and a C++ compiler, has not compiled them"
    except ImportError as error:
        return None, f"the compiled kernels do not load ({error})"
    for source, digest in module.SOURCES.items():
        if digest_of(source) not in (digest, None):  # A frozen program has no source, and so none that was edited.
            return None, f"{source} has changed since the kernels were compiled"
    return module, None
