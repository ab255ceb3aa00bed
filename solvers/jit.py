"""How kernels are compiled and cached.

numba checks only a function's own file before it trusts cached code, so a change to a function that a kernel calls
would go unseen. Here each module caches in a folder named for a hash of its source and of every project module that
it imports, directly or not. Kernel modules must therefore name what they use by absolute ``from`` imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# The same types as numba signatures spell them: contiguous and writable.
FLOATS = numba.float64[::1]
INTS = numba.int64[::1]
FLAGS = numba.boolean[::1]
FLOAT = numba.float64
INT = numba.int64
FLAG = numba.boolean

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from ((?:app|solvers)\.[\w.]+) import", re.MULTILINE)


def kernel(*arguments: Any) -> Callable[[_Function], _Function]:
    """Compile a function that Python calls, on import and for these argument types alone, so never in a request.

    The steps that it calls must stand above it.
    """

    def decorate(function: _Function) -> _Function:
        return _compile(function, [arguments], nogil=True)

    return decorate


def step(function: _Function) -> _Function:
    """Compile a function that kernels call, for the types that they pass."""
    return _compile(function, None, _nrt=True)


def leaf(function: _Function) -> _Function:
    """A `step` that neither makes nor returns an array, and so is spared the counting of references."""
    return _compile(function, None, _nrt=False)


def _compile(function: _Function, signatures: list[tuple[Any, ...]] | None, **options: bool) -> _Function:
    source = Path(function.__code__.co_filename)
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_root() / f"{source.stem}-{fingerprint(source)}")
    try:
        compiled = numba.njit(cache=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = configured
    if signatures and not numba.config.DISABLE_JIT:
        compiled.compile(signatures[0])
        compiled.disable_compile()
    return cast(_Function, compiled)


@cache
def fingerprint(source: Path, root: Path = _ROOT) -> str:
    """A hash of a module's text and of all the project modules that it reaches by import."""
    reached, pending = {source}, [source]
    while pending:
        found = _imports(pending.pop(), root) - reached
        reached |= found
        pending += found
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sorted(reached))).hexdigest()[:16]


@cache
def _imports(source: Path, root: Path) -> frozenset[Path]:
    stems = [root.joinpath(*name.decode().split(".")) for name in _IMPORT.findall(source.read_bytes())]
    return frozenset(stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py") for stem in stems)


@cache
def cache_root() -> Path:
    """Where compiled code is kept: MULTIGET_CACHE_DIR, else the user's cache, else a private temporary folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "multiget")
    folder = Path(os.environ.get("MULTIGET_CACHE_DIR") or default)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="multiget-"))
    return folder
