"""The stand-in for a cache of kernels that cannot be written."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from loadtest.service import ROOT

# Permissions do not bind root, so the stand-in is asked for outright.
PROGRAM = """
import pathlib, sys
from multiget_solvers.kernels.cache import _stand_in
print(_stand_in(pathlib.Path(sys.argv[1])), flush=True)
sys.stdin.read()
"""


def test_a_killed_process_leaves_only_links_which_the_next_removes(tmp_path):
    cache, temporary = tmp_path / "cache", tmp_path / "tmp"
    (cache / "module").mkdir(parents=True)
    (cache / "module" / "kernel").write_text("code")
    (someone_elses := temporary / "multiget-notes").mkdir(parents=True)

    @contextmanager
    def process():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        variables = os.environ | {"TMPDIR": str(temporary)}
        with subprocess.Popen([sys.executable, "-c", PROGRAM, cache], cwd=ROOT, env=variables, **pipes) as running:
            yield running, Path(running.stdout.readline().strip())

    with process() as (_, alive):
        with process() as (doomed, left):
            doomed.kill()
        assert (left / "module" / "kernel").is_symlink()
        with process() as (_, latest):
            assert set(temporary.iterdir()) == {someone_elses, alive, latest}
            assert (latest / "module" / "kernel").read_text() == "code"
    assert list(temporary.iterdir()) == [someone_elses]
    assert (cache / "module" / "kernel").read_text() == "code"
