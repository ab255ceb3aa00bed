"""This process and its children, which are forked: they start in milliseconds and share the loaded kernels."""

import contextlib
import ctypes
import gc
import os
import resource
import signal
import sys
from collections.abc import Callable, Collection
from pathlib import Path

from multiget.runtime import logs

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None)


def prepare(log_format: str, log_level: str, sockets: int) -> None:
    """A server's first step: set up logging, exit quietly on SIGTERM, and raise the limit on open files."""
    logs.configure(log_format, log_level)
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(0))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Nothing here uses its threads, and they do not survive a fork.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = sockets + 256
    if 0 <= soft < wanted:
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard) if hard >= 0 else wanted, hard))


def fork(work: Callable[[], object], *, keep: Collection[int] = ()) -> int:
    """Run `work` in a child process, and return its id.

    SIGINT and SIGTERM, which a terminal or systemd sends to the whole group, are blocked in the child until it
    unblocks them. Of the parent's files it holds only the standard three and `keep`.
    """
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        pid = os.fork()
        if pid == 0:
            _run_child(work, keep)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return pid


def _run_child(work: Callable[[], object], keep: Collection[int]) -> None:
    try:
        gc.freeze()  # The parent's objects are never finalised here, and their pages stay shared.
        signal.set_wakeup_fd(-1)
        for descriptor in set(map(int, os.listdir("/dev/fd"))) - {0, 1, 2, *keep}:
            with contextlib.suppress(OSError):  # The listing's own descriptor is closed already.
                os.close(descriptor)
        work()
        os._exit(0)
    except Exception:
        logs.exception("process failed")
    finally:
        os._exit(1)


def end_with(parent: int) -> None:
    """Have Linux kill this process when its parent dies, even in the middle of a solve."""
    if sys.platform == "linux":
        _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def exit_code(pid: int) -> int | None:
    """Reap a child if it has ended. A negative code is the signal that ended it."""
    ended, status = os.waitpid(pid, os.WNOHANG)
    return os.waitstatus_to_exitcode(status) if ended else None


def memory_of(pid: int) -> tuple[int, int]:
    """A process's address space and resident memory in bytes; zeros if it has ended or the system does not say."""
    try:
        mapped, resident = Path(f"/proc/{pid}/statm").read_text().split()[:2]
    except (OSError, ValueError):
        return 0, 0
    page = os.sysconf("SC_PAGE_SIZE")
    return int(mapped) * page, int(resident) * page
