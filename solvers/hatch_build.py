"""The step of a build that compiles the kernels, for both distributions. Without a compiler, the build goes on."""

import os
import subprocess
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_KERNELS = "multiget_solvers/kernels"


class CompileKernels(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        self._scratch = tempfile.TemporaryDirectory()
        folder = root / "solvers" / _KERNELS if version == "editable" else Path(self._scratch.name)
        path = [str(root / "app"), str(root / "solvers"), *filter(None, [os.environ.get("PYTHONPATH")])]
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(path), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-m", "multiget_solvers.kernels.build", str(folder)]
        if subprocess.run(command, cwd=self._scratch.name, env=variables).returncode:
            self.app.display_warning(
                "multiget: the kernels could not be compiled now, for the reason above. They will be compiled at the "
                "first start, which takes about a minute and needs numba."
            )
            build_data["dependencies"] += self.config.get("fallback-dependencies", [])
        elif version != "editable":
            (module,) = folder.iterdir()
            # The module has numba's helpers in it, whose licence asks for this notice.
            notice = next(file for file in distribution("numba").files or () if file.name == "LICENSE")
            build_data["force_include"][str(module)] = f"{_KERNELS}/{module.name}"
            build_data["extra_metadata"][str(notice.locate())] = "numba/LICENSE"
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
