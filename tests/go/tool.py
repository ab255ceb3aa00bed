"""Running the `go` command."""

import os
import re
import subprocess

from loadtest.service import ROOT
from tests.programs import missing, require

CLIENT, EXAMPLE = ROOT / "clients/go", ROOT / "examples/goproxy"


def require_go():
    """The race detector needs a C compiler too."""
    version = subprocess.run([require("go"), "version"], capture_output=True, text=True, check=True).stdout
    if int(re.search(r"go1\.(\d+)", version)[1]) < 23:
        missing("Go 1.23 or later")
    require("gcc")


def go(*arguments, cwd, **variables):
    environment = os.environ | {"CGO_ENABLED": "1", "CC": "gcc"} | variables
    command = [require("go"), *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
