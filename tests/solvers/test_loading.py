"""Loading kernels that did not come compiled, in programs and on machines of every awkward kind."""

import os
import shutil
import subprocess
import sys

import pytest

MODULE = "multiget_solvers.core.room"  # Its kernels are among the quickest to compile.
# Prints how many kernels this process compiled itself.
LOAD = f"""
import numpy as np
from multiget_solvers.kernels.loading import load, precompiled

def check():
    room = load({MODULE!r})
    assert not precompiled() and room.next_finish(0.5, np.zeros(1), np.ones(1), True) == 1
    from multiget_solvers.kernels.compiler import dispatchers
    print(sum(len(one.stats.cache_misses) for one in dispatchers.values()), flush=True)
"""


def run(cache, before="", then="check()", cwd=None, **variables):
    variables = os.environ | {"MULTIGET_JIT": "1", "MULTIGET_CACHE_DIR": str(cache)} | variables
    command = [sys.executable, "-c", before + LOAD + then]
    done = subprocess.run(command, env=variables, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """Filled under gevent, from a real thread, by a program that has turned off its garbage collector."""
    cache = tmp_path_factory.mktemp("cache")
    before = "from gevent import get_hub, monkey; monkey.patch_all(); import gc; gc.disable()"
    first = run(cache, before, "get_hub().threadpool.apply(check); assert not gc.isenabled()")
    return cache, first


@pytest.fixture
def cache(warm, tmp_path):
    return shutil.copytree(warm[0], tmp_path / "cache")


def test_another_process_compiles_once_and_the_log_says_why(warm, cache):
    first, second = warm[1], run(cache)
    assert first.stdout == second.stdout == "0\n"
    assert "compiling the kernels" in first.stderr
    assert "MULTIGET_JIT is set" in first.stderr
    assert second.stderr == ""


def test_a_damaged_cache_is_compiled_again(cache):
    """The zeros fall within machine code, which would load and then crash."""
    [cut] = cache.glob(f"{MODULE}-*/*next_finish*.nbi")
    [zeroed] = cache.glob(f"{MODULE}-*/*set_rooms*.nbc")
    cut.write_bytes(cut.read_bytes()[:40])
    zeroed.write_bytes(damaged := zeroed.read_bytes()[:200] + bytes(2000) + zeroed.read_bytes()[2200:])
    assert run(cache).stdout == "0\n"
    assert zeroed.read_bytes() != damaged


def test_a_user_with_no_home_gets_a_temporary_cache_that_a_fork_does_not_remove(tmp_path):
    nobody = "import os, pwd, sys; del os.environ['HOME']; pwd.getpwuid = {}.__getitem__"
    then = """
from multiget_solvers.kernels.cache import cache_root
root = cache_root()
os.wait() if os.fork() else sys.exit()
assert root.exists() and root.parent.samefile(".")
check()
"""
    done = run("", nobody, then, cwd=tmp_path, HOME="", XDG_CACHE_HOME="", TMPDIR=str(tmp_path))
    assert done.stdout == "0\n"
    assert list(tmp_path.iterdir()) == []


def test_with_nowhere_to_write_the_kernels_are_compiled_in_the_process(tmp_path):
    """Permissions do not bind root, but nobody can make a folder inside a file."""
    (file := tmp_path / "file").touch()
    assert int(run(file / "cache", f"import tempfile; tempfile.tempdir = {str(file)!r}").stdout) > 0


def test_a_fork_does_not_wait_for_a_load_and_its_child_does_not_hang(cache):
    then = f"""
import os, sys, threading
inside, go_on = threading.Event(), threading.Event()
class Stall:
    def find_spec(name, *_):
        if name == "numba" and not inside.is_set():
            inside.set(), go_on.wait()
sys.meta_path.insert(0, Stall)
thread = threading.Thread(target=check)
thread.start(), inside.wait()
if not os.fork():
    try:
        load({MODULE!r})
    except ImportError as error:
        print("forked" in str(error), flush=True)
    sys.exit()
os.wait(), go_on.set(), thread.join()
"""
    assert run(cache, then=then).stdout == "True\n0\n"
