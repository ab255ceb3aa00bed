"""Loading kernels that did not come compiled, in programs and on machines of every awkward kind."""

import os
import shutil
import subprocess
import sys

import pytest

MODULE = "multiget.placement.repeats"  # Its one kernel is among the quickest to compile.
# Prints how many kernels this process compiled itself.
LOAD = f"""
import numpy as np
from multiget_solvers.kernels.loading import load, precompiled

def check():
    arguments = b"aba" + bytes(16), np.arange(3), np.arange(1, 4), 0, np.zeros(3, np.int64)
    assert not precompiled() and load({MODULE!r}).find_firsts(*arguments) == 2
    from multiget_solvers.kernels.compiler import dispatchers
    print(sum(len(one.stats.cache_misses) for one in dispatchers.values()), flush=True)
"""


def run(cache, before="", then="check()", cwd=None, **variables):
    variables = os.environ | {"MULTIGET_JIT": "1", "MULTIGET_CACHE_DIR": str(cache)} | variables
    command = [sys.executable, "-c", before + LOAD + then]
    done = subprocess.run(command, env=variables, cwd=cwd, capture_output=True, text=True, timeout=300)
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


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        pytest.param("nbi", lambda whole: whole[:40], id="an index cut short"),
        pytest.param("nbc", lambda whole: whole[:200] + bytes(2000) + whole[2200:], id="zeros within machine code"),
    ],
)
def test_a_damaged_cache_is_compiled_again(cache, suffix, damage):
    [file] = cache.glob(f"{MODULE}-*/*.{suffix}")
    file.write_bytes(damaged := damage(file.read_bytes()))
    assert run(cache).stdout == "0\n"
    assert file.read_bytes() != damaged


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
def stall(event, arguments):
    if event == "import" and arguments[0] == "numba" and not inside.is_set():
        inside.set(), go_on.wait()
sys.addaudithook(stall)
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
