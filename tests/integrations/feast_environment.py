"""Feast needs older libraries than constraints.txt has, so it is tested in a virtual environment of its own."""

import fcntl
import os
import subprocess
import venv
from pathlib import Path

from loadtest.service import ROOT

REQUIREMENTS = Path(__file__).with_name("feast-requirements.txt")
FOLDER = Path(os.environ.get("FEAST_TEST_VENV") or ROOT / ".venv/feast")


def run_with_feast(*arguments, cwd=ROOT):
    """Run `python ARGUMENTS` with Feast and this checkout, `examples` included. It must succeed. Gives its output."""
    path = os.pathsep.join(str(ROOT / folder) for folder in ("app", "solvers", "."))
    command = [_python(), *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True, timeout=1200
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _python():
    """The environment is made on first use, and again when the requirements change. Other test workers wait for it."""
    python, installed, wanted = FOLDER / "bin/python", FOLDER / "requirements.txt", REQUIREMENTS.read_text()
    FOLDER.parent.mkdir(exist_ok=True)
    with FOLDER.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (installed.exists() and installed.read_text() == wanted):
            venv.create(FOLDER, clear=True, symlinks=True, with_pip=True)
            options = ["--quiet", "--disable-pip-version-check", "--no-deps", "--no-compile"]
            subprocess.run([python, "-I", "-m", "pip", "install", *options, "--requirement", REQUIREMENTS], check=True)
            installed.write_text(wanted)
    return python
