"""Importing kernels inside somebody else's program, which has threads, may fork, and may end at any time.

Where the build compiled them, this is a plain import. Otherwise another process compiles them into the cache, since a
compile holds the GIL and never gives its memory back, and this one only loads them.
"""

import atexit
import gc
import hashlib
import importlib
import os
import platform
import signal
import sys
import time
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from types import ModuleType

from multiget_solvers.kernels import cache, extension, sources

_OF_THE_PROCESSOR = ("model", "cpu family", "flags", "CPU part", "Features")
_PROGRAM = f"import sys; sys.path[:] = sys.argv[3:]; import {__name__} as it; it._fill_cache(*sys.argv[1:3])"
_POLL_SECONDS = 0.05
# A process's id, once for each import that is under way in it. No lock guards this, so no fork waits or inherits one.
_importing: list[int] = []


def precompiled() -> bool:
    """Whether the kernels came compiled, so that importing them is quick and needs no numba."""
    return extension.why_not() is None


def load(module_name: str) -> ModuleType:
    """Import a module that has kernels, or imports some. Unless they are `precompiled`, this may take a minute.

    A process that was forked half way through such an import gets ImportError: the import's locks are held for ever.
    """
    if precompiled():
        return importlib.import_module(module_name)
    pid = os.getpid()
    if any(other != pid for other in _importing):
        raise ImportError("this process was forked while its parent was loading the kernels, so it cannot load them")
    if module_name not in sys.modules:
        Compiler([module_name]).wait()
    _importing.append(pid)
    try:
        return importlib.import_module(module_name)
    finally:
        _importing.remove(pid)


@atexit.register
def _finish_importing() -> None:
    """LLVM must not be running while the process ends."""
    while os.getpid() in _importing:
        time.sleep(_POLL_SECONDS)


class Compiler:
    """A process that compiles these modules' kernels into the cache, unless they are there.

    If it cannot start, or fails, importing the modules compiles them. It is started and awaited through `posix`, which
    gevent does not patch and which runs none of the program's fork hooks.
    """

    def __init__(self, modules: list[str]) -> None:
        self.pid: int | None = None
        self._stamp: Path | None = None
        with suppress(OSError, ImportError):
            self._stamp = cache.cache_root() / "complete" / _stamp_of(modules)
            if not self.succeeded():
                extension.log.warning(
                    "compiling the kernels, which takes up to a minute, since %s", extension.why_not()
                )
                if sys.platform != "win32" and os.access(cache.cache_root(), os.W_OK):
                    self.pid = _spawn(self._stamp, modules)

    def succeeded(self) -> bool:
        return self._stamp is not None and cache.holds(self._stamp)

    def running(self) -> bool:
        if self.pid is not None:
            import posix

            with suppress(ChildProcessError):  # The program has reaped it.
                if not posix.waitpid(self.pid, os.WNOHANG)[0]:
                    return True
            self.pid = None
        return False

    def wait(self) -> None:
        while self.running():
            time.sleep(_POLL_SECONDS)

    def stop(self) -> None:
        if self.running() and self.pid:
            os.kill(self.pid, signal.SIGKILL)
            self.wait()


def import_installed(modules: list[str]) -> None:
    """Import those of these modules that do not belong to an extra that is absent."""
    for module in modules:
        with suppress(ModuleNotFoundError):
            importlib.import_module(module)


def _spawn(stamp: Path, modules: list[str]) -> int:
    import posix

    stamp.parent.mkdir(exist_ok=True)
    python = sys.executable or ""
    if not Path(python).name.startswith("python"):  # A server that embeds Python may name itself as the executable.
        python = f"{sys.exec_prefix}/bin/python{sys.version_info.major}.{sys.version_info.minor}"
    return posix.posix_spawn(
        python,
        [python, "-c", _PROGRAM, str(stamp), ",".join(modules), *map(str, sys.path)],
        os.environ | {"MULTIGET_CACHE_DIR": str(cache.cache_root())},
        file_actions=[(os.POSIX_SPAWN_OPEN, number, os.devnull, os.O_RDWR, 0) for number in range(3)],
    )


def _fill_cache(stamp: str, modules: str) -> None:
    """What a `Compiler` runs. Those that start together take turns, and all but the first find the work done."""
    import fcntl

    os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # The program's sockets must close when it closes them.
    with suppress(OSError):  # A file system may have no locks.
        fcntl.flock(os.open(Path(stamp).parent, os.O_RDONLY), fcntl.LOCK_EX)
    if not cache.holds(Path(stamp)):
        gc.disable()  # It would take a tenth of the time, to free little.
        import_installed(modules.split(","))
        cache.write_stamp(Path(stamp))


def _stamp_of(modules: list[str]) -> str:
    """A name for these modules' kernels, for this Python, numba and processor."""
    from importlib.metadata import version

    # A cache that came in an image may be another kind of processor's. Asking LLVM would mean loading it.
    processor = [os.environ.get(name, "") for name in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")]
    if not processor[0]:
        with suppress(OSError), open("/proc/cpuinfo", encoding="ascii", errors="replace") as file:
            processor += [line for line in takewhile(str.strip, file) if line.startswith(_OF_THE_PROCESSOR)]
    code = [sources.fingerprint(sources.file_of(module)) for module in modules]
    facts = code, sys.implementation.cache_tag, version("numba"), platform.machine(), processor
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
