"""Where kernels are kept that are compiled on this machine.

numba checks only a function's own file before it trusts cached code, so a change to a function that a kernel calls
would go unseen. Here each module caches in a folder named for its `sources.fingerprint`. Within a folder, numba tells
processors and versions apart. numba does not check a file's contents either, and a damaged one can crash the process.
So each file has a *seal*, an empty file named for its hash, and one without a seal is compiled again.
"""

import atexit
import hashlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from multiget_solvers.kernels.sources import fingerprint

_LOCKED = "locked-while-in-use"
_used: list[Callable[..., Any]] = []


class Locator:
    """numba's interface for the place of one function's cache."""

    def __init__(self, function: Callable[..., Any], source: Path) -> None:
        self._line, self._stamp = function.__code__.co_firstlineno, fingerprint(source)
        self._folder = folder_for(function)

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "Locator":
        return cls(function, Path(source))

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


def folder_for(function: Callable[..., Any]) -> Path:
    """Cached code imports its module by name, so a module that has moved needs a new folder."""
    return cache_root() / f"{function.__module__}-{fingerprint(Path(function.__code__.co_filename))}"


def remove_damaged(function: Callable[..., Any]) -> bool:
    """Remove a function's files if any is damaged. False if the cache cannot be used for it."""
    _used.append(function)
    try:
        folder_for(function).mkdir(exist_ok=True)
        os.listdir(folder_for(function))  # It may be another user's.
        if not all(map(is_sealed, files := _files_of(function))):
            for file in files:
                file.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def seal(function: Callable[..., Any]) -> None:
    with suppress(OSError):
        for file in _files_of(function):
            seal_of(file).touch()


def write_stamp(stamp: Path) -> None:
    """List the files of all that this process has compiled or loaded."""
    stamp.unlink(missing_ok=True)  # It may be a link into a cache that is read-only.
    files = [str(file.relative_to(cache_root())) for function in _used for file in _files_of(function)]
    stamp.write_text(json.dumps(files))


def holds(stamp: Path) -> bool:
    """Whether the stamp is there, and every file that it lists is whole."""
    try:
        return all(is_sealed(cache_root() / name) for name in json.loads(stamp.read_bytes()))
    except (OSError, ValueError, TypeError):
        return False


def _files_of(function: Callable[..., Any]) -> list[Path]:
    return list(folder_for(function).rglob(f"*.{function.__name__}-*.nb[ic]"))


def seal_of(file: Path) -> Path:
    return file.with_name(f"{hashlib.sha256(file.read_bytes()).hexdigest()[:16]}.seal")


def is_sealed(file: Path) -> bool:
    try:
        return seal_of(file).exists()
    except OSError:
        return False


@cache
def cache_root() -> Path:
    """MULTIGET_CACHE_DIR, else the user's cache. If that cannot be written, a stand-in for this process, if one can."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "multiget")
    if not default.is_absolute():  # The user has no home.
        default = Path(os.devnull, "multiget")
    folder = Path(os.environ.get("MULTIGET_CACHE_DIR") or default).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        with suppress(OSError):
            return _stand_in(folder)
    return folder


def _stand_in(folder: Path) -> Path:
    """A temporary folder of links to the cache's files. numba writes a file by replacing it, so never through one."""
    private = Path(tempfile.mkdtemp(prefix="multiget-"))
    atexit.register(_remove_stand_in, private, os.getpid())
    _take_over_from_the_killed(private)
    for file in filter(Path.is_file, folder.glob("*/*")):
        (private / file.parent.name).mkdir(exist_ok=True)
        try:
            (private / file.parent.name / file.name).symlink_to(file)
        except OSError:
            shutil.copyfile(file, private / file.parent.name / file.name)
    return private


def _remove_stand_in(private: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked child inherits this handler.
        shutil.rmtree(private, ignore_errors=True)


def _take_over_from_the_killed(private: Path) -> None:
    """Lock this stand-in for as long as the process lives, and remove those whose locks have lapsed."""
    if sys.platform == "win32":
        return
    import fcntl

    with suppress(OSError):  # A file system may have no locks.
        fcntl.flock(os.open(private, os.O_RDONLY), fcntl.LOCK_EX)
        (private / _LOCKED).touch()
    for other in private.parent.glob("multiget-*"):
        with suppress(OSError):
            if other.lstat().st_uid == os.getuid() and (other / _LOCKED).exists():
                descriptor = os.open(other, os.O_RDONLY | os.O_NOFOLLOW)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(other)
                finally:
                    os.close(descriptor)
