"""The programs of the operating system that tests run: real stores, balancers and browsers."""

import os
import shutil
from typing import NoReturn

import pytest


def require(name: str) -> str:
    """The path of a program. Without it the test is skipped, or fails in CI."""
    # Debian keeps daemons in sbin, which is not on an ordinary user's path.
    search = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin"])
    return shutil.which(name, path=search) or missing(name)


def missing(what: str) -> NoReturn:
    """Skip the test for want of a program or library. CI installs them all, so there it is a failure."""
    reason = f"{what} is not installed; .ci/run lists the Debian packages that the tests use"
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
