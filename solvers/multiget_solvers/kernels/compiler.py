"""Compiling kernels with numba: in the build, and on import where the build did not."""

import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from multiget_solvers.kernels import cache as disk
from multiget_solvers.kernels import extension
from multiget_solvers.kernels.jit import Step

try:
    import numba
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"multiget needs numba to compile a kernel, since {extension.why_not() or 'the build did not compile it'}: "
        "pip install numba",
        name=error.name,
    ) from error


def _if_numba_allows(module: str) -> Any:
    """One of the modules that lean on numba's private names, or None if a name is gone."""
    try:
        return None if numba.config.DISABLE_JIT else importlib.import_module(f"{__package__}.{module}")
    except (ImportError, AttributeError) as error:
        extension.log.warning(
            "kernels are compiled without `%s`, which numba %s cannot do: %s", module, numba.__version__, error
        )
        return None


importlib.import_module(f"{__package__}.lowering")
_indexing, _linking, _uncounted = map(_if_numba_allows, ("indexing", "linking", "uncounted"))
_settings_lock = threading.RLock()
# numba's dispatcher of each kernel that this process has compiled or loaded, by `extension.name_of`.
dispatchers: dict[str, Any] = {}


def compile_kernel(function: Callable[..., Any], arguments: tuple[Any, ...], keep_gil: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    options = _options(references=True) | {"nogil": not keep_gil}
    compiled = _cached(function, _linking.for_kernel(options) if _linking else options)
    _compile(compiled, arguments)
    compiled.disable_compile()
    if _linking:
        _linking.call_by_name(compiled, symbol_of(function))
    dispatchers[extension.name_of(function)] = compiled
    return compiled


def symbol_of(function: Callable[..., Any]) -> str:
    """The name by which other kernels' code calls this one."""
    return f"{disk.folder_for(function).name}.{function.__qualname__}"


def compile_on_call(step: Step) -> Callable[..., Any]:
    if numba.config.DISABLE_JIT:
        return step.function
    compiled = _cached(step.function, _options(step.references))

    def call(*arguments: Any) -> Any:
        if not compiled.signatures:
            _compile(compiled, arguments)
        return compiled(*arguments)

    return call


def _compile(compiled: Any, arguments: tuple[Any, ...]) -> None:
    with _our_settings(compiled.py_func):
        try:
            compiled.compile(tuple(map(numba.typeof, arguments)))
        except OSError:  # The cache is full or cannot be written, which numba finds once it has the code.
            if not compiled.signatures:
                raise
    if compiled.stats.cache_misses:
        disk.seal(compiled.py_func)


@cache
def _linked(step: Any) -> Any:
    """What numba sees where a kernel names a step, or names a kernel that the build compiled."""
    options = _options(references=getattr(step, "references", True))
    return _linking.for_step(step.__wrapped__, options) if _linking else numba.njit(**options)(step.__wrapped__)


for _kind in filter(None, (Step, extension.kernel_type())):
    numba.extending.typeof_impl.register(_kind)(lambda step, _: numba.typeof(_linked(step)))


def _options(references: bool) -> dict[str, Any]:
    pipeline = {"pipeline_class": _indexing.ForwardCompiler} if _indexing else {}
    return {"error_model": "numpy", **pipeline, **(_uncounted.counting(references) if _uncounted else {})}


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    with _our_settings(function):
        return numba.njit(cache=disk.remove_damaged(function), **options)(function)


@contextmanager
def _our_settings(function: Callable[..., Any]) -> Iterator[None]:
    """These are global: leave them as they were for the rest of the program."""
    ours = {
        "CACHE_LOCATOR_CLASSES": "multiget_solvers.kernels.cache.Locator",
        # For a numba that takes no locators.
        "CACHE_DIR": str(disk.folder_for(function)),
        # Most loops here run three to ten times. Unrolled and vectorised they are no faster, and slower to compile.
        "OPT": type(numba.config.OPT)(1),
        "LOOP_VECTORIZE": 0,
    }
    with _settings_lock:
        settings = vars(numba.config)
        theirs = {name: settings[name] for name in ours if name in settings}
        settings.update({name: ours[name] for name in theirs})
        try:
            yield
        finally:
            settings.update(theirs)
