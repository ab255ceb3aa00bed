"""Which source files a kernel's code depends on.

A kernel takes in the functions and constants that it names, from whatever module. So it depends on its own module and
on every project module which that imports, directly or not. Kernel modules must therefore name what they use by
absolute ``from`` imports. A source is named by its path from the top of the installed packages.
"""

import hashlib
import importlib
import re
from functools import cache
from pathlib import Path

PACKAGES = ("multiget_solvers", "multiget")
_IMPORT = re.compile(r"^from (multiget(?:_solvers)?\b[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_COMPILING = [
    Path(__file__).with_name(f"{name}.py")
    for name in ("jit", "indexing", "linking", "lowering", "uncounted", "compiler")
]
_DEFINES_KERNEL = b"\n@kernel("


def kernel_modules() -> list[str]:
    """The name of every module that defines a kernel."""
    return [
        name_of(source).removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        for package in PACKAGES
        for source in sorted(_folder(package).rglob("*.py"))
        if _DEFINES_KERNEL in source.read_bytes()
    ]


def file_of(module: str) -> Path:
    package, *inner = module.split(".")
    stem = _folder(package).joinpath(*inner)
    return stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


def name_of(source: Path) -> str:
    package = next(one for one in PACKAGES if source.is_relative_to(_folder(one)))
    return f"{package}/{source.relative_to(_folder(package)).as_posix()}"


def digest_of(name: str) -> str | None:
    """A hash of the source of this name, or None if it cannot be read."""
    package, _, inner = name.partition("/")
    try:
        return hashlib.sha256((_folder(package) / inner).read_bytes()).hexdigest()
    except OSError:
        return None


def reached_from(source: Path) -> set[Path]:
    """A module, the project modules that it reaches by import, and those that say how it is compiled."""
    reached, pending = {source, *_COMPILING}, [source]
    while pending:
        found = _imports(pending.pop()) - reached
        reached |= found
        pending += found
    return reached


@cache
def fingerprint(source: Path) -> str:
    """A hash of all that a module's kernels depend on. It is the same wherever the project is installed."""
    return hashlib.sha256(b"\0".join(sorted(map(_text, reached_from(source))))).hexdigest()[:16]


@cache
def _text(source: Path) -> bytes:
    return source.read_bytes()


@cache
def _imports(source: Path) -> frozenset[Path]:
    found = set()
    for module, names in _IMPORT.findall(_text(source).decode()):
        found.add(file := file_of(module))
        if file.name == "__init__.py":  # What is imported from a package may be its modules.
            found.update(filter(Path.is_file, (file_of(f"{module}.{name}") for name in re.findall(r"\w+", names))))
    return frozenset(found)


def _folder(package: str) -> Path:
    return Path(importlib.import_module(package).__path__[0])
