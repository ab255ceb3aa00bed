"""Tuning of the garbage collector and of glibc's allocator. With another C library, the latter does nothing."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


@contextmanager
def loading() -> Iterator[None]:
    """Wraps the imports of a process that will then only serve."""
    gc.collect()
    gc.disable()  # Loading makes many objects and next to no garbage.
    try:
        yield
        release_freed_memory()
        gc.freeze()  # What is loaded by now stays for good; a full collection over it would stall requests.
    finally:
        gc.enable()


def keep_freed_memory() -> None:
    """For a process that serves large requests: each would otherwise take page faults on what the last one freed."""
    if mallopt := getattr(_libc, "mallopt", None):
        mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)


def release_freed_memory() -> None:
    """Give the system back every free page, also from the middle of the heap."""
    if trim := getattr(_libc, "malloc_trim", None):
        trim(0)
