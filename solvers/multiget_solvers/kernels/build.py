"""Compiles every kernel into one extension module: ``python -m multiget_solvers.kernels.build [FOLDER]``.

The kernels are compiled just as on import, but for any processor of this architecture. Their code is then linked with
boundary.c and numba's helpers in C and C++. This leans on numba's private names, so the build pins numba's version.
A build takes about a minute, so the module is kept in the cache, for the next build of the same sources.
"""

import gc
import hashlib
import importlib.util
import os
import pickle
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from importlib.metadata import version
from itertools import accumulate
from pathlib import Path
from typing import Any

from multiget_solvers.kernels import cache, sources

_HERE = Path(__file__).parent
_FILE = f"_compiled{sysconfig.get_config_var('EXT_SUFFIX')}"
_PROBE = "#include <Python.h>\nPyMODINIT_FUNC PyInit__compiled(void) { return NULL; }\n"


def build(folder: Path) -> None:
    """Write the module into a folder. This process must not have imported numba or a kernel."""
    modules = sources.kernel_modules()
    files = _reached_from(modules) | {_HERE / name for name in ("boundary.c", "build.py", "extension.py")}
    digests = {name: sources.digest_of(name) for name in sorted(map(sources.name_of, files))}
    facts = digests, _FILE, sysconfig.get_platform(), platform.libc_ver(), version("numba")
    kept = cache.cache_root() / "built" / hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
    with tempfile.TemporaryDirectory() as work:
        if cache.is_sealed(kept):
            built = kept
        else:
            _require_compilers(Path(work, "probe"))
            built = _build_anew(Path(work), modules, digests)
            with suppress(OSError):
                kept.parent.mkdir(exist_ok=True)
                _replace(kept, built)
                cache.seal_of(kept).touch()
        _replace(folder / _FILE, built)


def import_kernels(modules: list[str]) -> None:
    """Import these modules, and no package's __init__.py that they do not need, which may import a store's client."""
    reached = _reached_from(modules)
    for module in modules:
        for package in accumulate(module.split(".")[:-1], "{}.{}".format):
            if package not in sys.modules and sources.file_of(package) not in reached:
                spec = importlib.util.find_spec(package)
                assert spec
                sys.modules[package] = importlib.util.module_from_spec(spec)
        importlib.import_module(module)


def _reached_from(modules: list[str]) -> set[Path]:
    return {one for module in modules for one in sources.reached_from(sources.file_of(module))}


def _replace(target: Path, source: Path) -> None:
    """Writing into a module that a process has loaded would crash that process."""
    shutil.copy(source, beside := target.with_name(f".{target.name}.{os.getpid()}"))
    beside.replace(target)


def _require_compilers(work: Path) -> None:
    """Fail now, and not after the kernels are compiled."""
    from setuptools.errors import BaseError, CCompilerError

    work.mkdir()
    (work / "probe.c").write_text(_PROBE)
    (work / "other.cpp").write_text("#include <atomic>\n")
    try:
        _link(work, [work / "probe.c", work / "other.cpp"])
    except (BaseError, CCompilerError, OSError) as error:
        sys.exit(f"there is no working C and C++ compiler with Python's headers ({error})")


def _build_anew(work: Path, modules: list[str], digests: dict[str, str | None]) -> Path:
    # Code that is loaded from a cache no longer has all that is needed here, so the cache starts empty.
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ.update(MULTIGET_JIT="1", MULTIGET_CACHE_DIR=str(work / "cache"), NUMBA_CPU_NAME="generic")
    cache.cache_root.cache_clear()
    gc.disable()  # It would take a tenth of the time, to free little.
    import_kernels(modules)

    import numba
    import numpy as np

    from multiget_solvers.kernels.compiler import dispatchers

    compiled = {name: next(iter(dispatcher.overloads.values())) for name, dispatcher in dispatchers.items()}
    (work / "kernels.o").write_bytes(_machine_code(list(dispatchers.values())))
    kernels = {name: (place, one.environment.consts) for place, (name, one) in enumerate(compiled.items())}
    (work / "kernels.h").write_text(_header(len(kernels), pickle.dumps((digests, kernels))))
    helpers = Path(numba.__file__).parent
    built = _link(
        work,
        [_HERE / "boundary.c", helpers / "core/runtime/nrt.cpp"],
        extra_objects=[str(work / "kernels.o")],
        include_dirs=[str(work), str(helpers), np.get_include()],
        define_macros=[("NUMBA_LAPACK_BUILD_ILP64", "0")],
    )
    # A helper that is missing shows only when the module is loaded.
    subprocess.run(
        [sys.executable, "-c", "import _compiled"], cwd=work, env=os.environ | {"PYTHONSAFEPATH": ""}, check=True
    )
    return built


def _machine_code(dispatchers: list[Any]) -> bytes:
    """An object file whose only public names are those in `_header`."""
    import llvmlite.binding as llvm  # type: ignore[import-untyped]

    from multiget_solvers.kernels.compiler import symbol_of

    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        opt=3, reloc="pic", codemodel="default"
    )
    whole = None
    for place, dispatcher in enumerate(dispatchers):
        (compiled,) = dispatcher.overloads.values()
        code = llvm.parse_assembly(compiled.library.get_llvm_str().replace("@numba_unpickle(", "@multiget_unpickle("))
        code.get_function(compiled.fndesc.mangled_name).name = symbol_of(dispatcher.py_func)
        code.get_function(compiled.fndesc.llvm_cpython_wrapper_name).name = f"multiget_wrapper_{place}"
        code.get_global_variable(compiled.fndesc.env_name).name = f"multiget_environment_{place}"
        if whole is None:
            whole = code
        else:
            whole.link_in(code)
    assert whole is not None
    for one in [*whole.functions, *whole.global_variables]:
        if not one.is_declaration and one.linkage not in (llvm.Linkage.private, llvm.Linkage.internal):
            one.visibility = "hidden"
    return bytes(machine.emit_object(whole))


def _header(count: int, manifest: bytes) -> str:
    lines = [f"PyObject *multiget_wrapper_{place}(PyObject *, PyObject *, PyObject *);" for place in range(count)]
    lines += [f"extern Environment *multiget_environment_{place};" for place in range(count)]
    entries = ", ".join(f"{{multiget_wrapper_{place}, &multiget_environment_{place}}}" for place in range(count))
    lines += [f"static const Entry ENTRIES[] = {{{entries}}};"]
    lines += [f"static const unsigned char MANIFEST[] = {{{','.join(map(str, manifest))}}};"]
    return "\n".join(lines) + "\n"


def _link(work: Path, files: list[Path], **options: Any) -> Path:
    from setuptools import Distribution, Extension

    if os.name == "posix":
        options |= {"extra_compile_args": ["-g0", "-O2", "-w", "-fno-exceptions"], "libraries": ["m"]}
    # The module needs nothing of the C++ library, and an image without a compiler may lack it.
    module = Extension("_compiled", list(map(str, files)), language="c", **options)
    command = Distribution({"ext_modules": [module]}).get_command_obj("build_ext")
    command.build_lib, command.build_temp = str(work), str(work / "objects")
    command.ensure_finalized()
    command.run()
    return work / _FILE


if __name__ == "__main__":
    build(Path(sys.argv[1]) if sys.argv[1:] else _HERE)
