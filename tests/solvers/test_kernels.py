"""Compiling, linking and caching, each run in a process of its own on a few tiny kernels."""

import os
import subprocess
import sys

import pytest

from multiget_solvers.kernels.sources import fingerprint

LOWER = """
import numpy as np
from multiget_solvers.kernels.jit import INT, INTS, kernel, leaf

@leaf
def second(values):
    return values[len(values) - 1] + values[-1]

@kernel(INTS)
def lower(values):
    if len(values) > 3:
        raise ValueError("too many")
    return np.full(2, second(values))
"""
UPPER = """
from multiget_solvers.kernels.jit import INTS, kernel, step
from lower import lower, second

@step
def between(values):
    return lower(values)[1] + second(values)

@kernel(INTS)
def upper(values):
    return between(values) + 1
"""
# numba needs these names itself, so it has them back once `compiler` has looked for them.
PROGRAM = """
import gc, pydoc, sys
import numba, numpy as np
place, _, name = sys.argv[1].rpartition(".")
owner = place and pydoc.locate(place)
if owner:
    owner = next(one for one in getattr(owner, "__mro__", [owner]) if name in vars(one))
    kept = vars(owner)[name]
    delattr(owner, name)
from multiget_solvers.kernels import compiler
if owner:
    setattr(owner, name, kept)
import lower, upper
assert upper.upper(np.arange(3)) == 9 and lower.second(np.arange(3)) == 4
try:
    upper.upper(np.arange(4))
except ValueError as error:
    assert str(error) == "too many" and gc.isenabled() and numba.config.OPT == 3
    print(*[one for one in ("indexing", "linking", "uncounted") if not getattr(compiler, "_" + one)], end=";")
    print(sum(sum(one.stats.cache_hits.values()) for one in (lower.lower, upper.upper)))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "lower.py").write_text(LOWER)
    (tmp_path / "upper.py").write_text(UPPER)

    def run(without="", before=""):
        """Which modules `compiler` did without, and how many of the two kernels came from the cache."""
        path = os.pathsep.join([str(tmp_path), *sys.path])
        env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        env |= {"MULTIGET_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": path}
        done = subprocess.run(
            [sys.executable, "-c", before + PROGRAM, without], env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


def test_a_cached_kernel_finds_one_that_another_process_compiled(run, tmp_path):
    assert run() == ";0"
    for file in tmp_path.glob("cache/lower-*/*"):
        file.unlink()
    # numba numbers the functions that it compiles, and puts the number in their names.
    assert run(before="import numba; numba.njit(lambda: 0)()") == ";1"


def test_other_code_does_not_bind_to_a_kernels_own_copy_of_a_step(run, tmp_path):
    """LLVM drops from that copy the arguments that it does not read. The step is too long to be inlined."""
    (tmp_path / "own.py").write_text(f"""
from multiget_solvers.kernels.jit import INTS, kernel, step

@step
def long(unread, values):
    sum = 0
    {"; ".join(["sum = values[sum % 3] + sum // 2"] * 30)}
    return sum

@step
def both(values):
    return long(values[1:], values) + long(values, values[1:])

@kernel(INTS)
def twice(values):
    return both(values)
""")
    run(before="import own, numpy as np; assert own.twice(np.arange(1, 5)) == own.both(np.arange(1, 5))")


@pytest.mark.parametrize(
    ("name", "dropped"),
    [
        ("numba.core.untyped_passes.GenericRewrites", "indexing"),
        ("numba.core.codegen.JITCodeLibrary._optimize_final_module", "linking"),
        ("numba.core.cpu.CPUTargetOptions._nrt", "uncounted"),
    ],
)
def test_kernels_work_when_a_private_name_of_numbas_is_gone(run, name, dropped):
    assert run(without=name) == f"{dropped};0"


def test_a_numba_that_takes_no_locators_caches_in_the_same_folders(run, tmp_path):
    deaf = """
from numba.core import caching, config
class Deaf:
    def __getattr__(self, name):
        return "" if name == "CACHE_LOCATOR_CLASSES" else getattr(config, name)
caching.config = Deaf()
"""
    assert run(before=deaf) == ";0"
    assert list(tmp_path.glob("cache/upper-*/*/*.nbi"))


def test_a_kernels_cache_is_named_for_every_source_that_it_reaches(tmp_path, monkeypatch):
    def name(version, far="1", unrelated="1"):
        package = tmp_path / version / "solvers"
        package.mkdir(parents=True)
        texts = {
            "top": "from multiget_solvers.near import f",
            "near": "from multiget_solvers import (\n    far,\n)",
            "__init__": "",
            "far": far,
            "other": unrelated,
        }
        for module, text in texts.items():
            (package / f"{module}.py").write_text(text)
        monkeypatch.setattr("multiget_solvers.__path__", [str(package)])
        return fingerprint(package / "top.py")

    assert name("a") == name("b", unrelated="2") != name("c", far="2")
