"""Real installations of the project, each in an environment of its own that borrows the tests' dependencies."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

from loadtest.service import ROOT

# An empty variable counts as unset, and these would otherwise lead back to the checkout.
NO_PATH = {"PYTHONPATH": "", "PYTHONSAFEPATH": ""}


@dataclass
class Environment:
    home: Path

    @classmethod
    def create(cls, home, only=None):
        """With `only`, a list of requirements, it has those and what they require, and no other package."""
        venv.create(home, symlinks=True)
        made = cls(home)
        if only is not None:
            for name in {top for one in _closure(only) for file in one.files if (top := file.parts[0]) != ".."}:
                if name != "__pycache__":
                    (made.site / name).symlink_to(Path(sysconfig.get_path("purelib"), name))
            return made
        # Python reads no .pth file in a folder that is added so, and the tests' own installation stays out of sight.
        (made.site / "zz_dependencies.pth").write_text(sysconfig.get_path("purelib"))
        return made

    @property
    def site(self):
        return next(self.home.glob("lib/python*/site-packages"))

    @property
    def python(self):
        return self.home / "bin/python"

    def run(self, *arguments, cwd=None, **variables):
        """What Python prints. Any warning or failure fails the test."""
        command = [self.python, *map(str, arguments)]
        variables = os.environ | NO_PATH | {"PYTHONWARNINGS": "error"} | variables
        done = subprocess.run(command, cwd=cwd or self.home, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def pip(self, *arguments):
        self.run("-m", "pip", "--disable-pip-version-check", *arguments, PYTHONWARNINGS="")

    def unpack(self, wheel):
        """Installs a wheel where there is no pip."""
        pip = [sys.executable, "-m", "pip", "--python", self.python, "--disable-pip-version-check"]
        subprocess.run(
            [*pip, "install", "--no-index", "--no-deps", "--no-compile", wheel], env=os.environ | NO_PATH, check=True
        )
        return self

    def install(self, *what):
        self.pip(
            "install", "--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--ignore-installed", *what
        )
        return self


def _closure(requirements):
    for wanted in map(Requirement, requirements):
        if not wanted.marker or wanted.marker.evaluate({"extra": ""}):
            yield (found := distribution(wanted.name))
            yield from _closure(found.requires or [])


def compile_on_this_machine():
    """Fill the cache as an installation without a compiler would."""
    command = [sys.executable, "-m", "multiget", "serve", "--compile-only"]
    subprocess.run(command, env=os.environ | {"MULTIGET_JIT": "1"}, check=True)


def copy_sources(names, to):
    for name in names:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, to / name, ignore=shutil.ignore_patterns("__pycache__", "_compiled.*"), symlinks=True
            )
        else:
            (to / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, to / name)


def build_wheel(folder, project=ROOT, **variables):
    """By way of a source distribution, so that a file missing from that is missed. Returns it and the build's log.

    Only the first build of these sources compiles the kernels. The others find them in the cache.
    """
    command = [sys.executable, "-m", "build", "--no-isolation", "--skip-dependency-check", "--outdir", folder, project]
    variables = os.environ | NO_PATH | variables
    done = subprocess.run(command, env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout
    return next(folder.glob("*.whl")), done.stdout
