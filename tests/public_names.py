"""The names that programs may rely on, as the lines of public_names.txt.

`python -m tests.public_names` prints the lines that the file lacks.
"""

import ast
import importlib
import inspect
import re
from pathlib import Path

import httpx
import typer.main
from prometheus_client import CollectorRegistry, generate_latest

from loadtest.deployments import Replicated
from loadtest.endpoint import running_endpoint
from loadtest.service import running_service
from multiget.cli import cli
from multiget.redis import Reader
from multiget.solvers import ALGORITHMS

PINNED = Path(__file__).with_name("public_names.txt").read_text().splitlines()
MODULES = [
    "multiget",
    "multiget.cassandra",
    "multiget.client",
    "multiget.django",
    "multiget.errors",
    "multiget.http",
    "multiget.limits",
    "multiget.redis",
    "multiget.redis.asyncio",
    "multiget.solvers",
]
# The first release's modules. What is added to one of them is pinned under its new name alone.
OLD_MODULES = {
    "app.client": "multiget.client",
    "app.errors": "multiget.errors",
    "app.http": "multiget.http",
    "app.limits": "multiget.limits",
    "app.placement.readers": "multiget.placement.readers",
    "solvers": "multiget.solvers",
}


def parameters(function):
    """Names, kinds and defaults, without the annotations."""
    found = inspect.signature(function).parameters.values()
    return [one.replace(annotation=one.empty) for one in found if one.name != "self"]


def signature(function):
    """As Python writes it, but for a default that is an object, whose address would differ at each run."""
    written = re.sub(r"<object object at \w+>", "SENTINEL", str(inspect.Signature(parameters(function))))
    return re.sub(r"<(?:built-in )?function (\w+)[^>]*>", r"\1", written)


def python_names(modules):
    for module in modules:
        for name in importlib.import_module(module).__all__:
            thing, path = getattr(importlib.import_module(module), name), f"{module}.{name}"
            if not callable(thing) or name == "Settings" or (inspect.isclass(thing) and issubclass(thing, Exception)):
                yield f"python {path}"
                continue
            yield f"python {path}{signature(thing)}"
            for method, function in inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ():
                ours = str(getattr(function, "__module__", "")).startswith("multiget")  # Not one that is inherited.
                if ours and not method.startswith("_") and not inspect.ismethoddescriptor(function):
                    yield f"python {path}.{method}{signature(function)}"


def command_names():
    root = typer.main.get_command(cli)
    for name, command in {"": root, **root.commands}.items():
        flags = (
            flag for option in command.params for flag in option.opts + option.secondary_opts if flag.startswith("-")
        )
        yield from (" ".join(f"command multiget {name} {flag}".split()) for flag in flags)


def http_names(url):
    schema = httpx.get(f"{url}/openapi.json", trust_env=False).json()
    for path, methods in schema["paths"].items():
        yield from (f"route {method.upper()} {path}" for method in methods)
    for model, described in schema["components"]["schemas"].items():
        yield from (f"field {model}.{field}" for field in described.get("properties", ()))
    yield from metric_names(httpx.get(f"{url}/metrics", trust_env=False).text)


def metric_names(text):
    return [
        f"metric {line.removeprefix('# TYPE ')}" for line in text.splitlines() if line.startswith("# TYPE multiget_")
    ]


def reader_names():
    """The fields of `stats()`, and the metrics of a reader and of the endpoint."""
    with Replicated(copies=1) as store, Reader(store.client()) as reader, running_endpoint(store) as endpoint:
        assert reader.wait_until_ready()
        stats, registry = reader.stats(), CollectorRegistry()
        registry.register(reader.collector())
        yield from (f"stats {name}" for name in [*stats, *(f"servers.{name}" for name in stats["servers"][0])])
        yield from metric_names(generate_latest(registry).decode())
        yield from metric_names(endpoint.metrics())


def offered(url):
    """Every line that today's product would write, under its new names."""
    algorithms = (f"algorithm {name}" for name in ALGORITHMS)
    return {*python_names(MODULES), *command_names(), *http_names(url), *reader_names(), *algorithms}


def keeps(pinned, current):
    """Whether every call that fits one signature fits the other, and means the same. Both are given as text."""
    before, now = _parse(pinned), _parse(current)
    by_position = [one for one in before if one[1] in ("only", "either")]
    added = [one for one in now if one not in before]
    return (
        now[: len(by_position)] == by_position
        and all(one in now for one in before)
        and all(default is not None or kind in ("*", "**") for _, kind, default in added)
        and not (any(kind == "*" for _, kind, _ in before) and any(kind == "either" for _, kind, _ in added))
    )


def _parse(text):
    """Each parameter's name, kind and default."""
    found = ast.parse(f"def f{text}: pass").body[0].args
    kinds = [(one, "only") for one in found.posonlyargs] + [(one, "either") for one in found.args]
    defaults = [None] * (len(kinds) - len(found.defaults)) + found.defaults + found.kw_defaults
    kinds += [(one, "keyword") for one in found.kwonlyargs]
    named = [
        (one.arg, kind, default and ast.unparse(default)) for (one, kind), default in zip(kinds, defaults, strict=True)
    ]
    return named + [("", kind, None) for kind, one in (("*", found.vararg), ("**", found.kwarg)) if one]


def broken(pinned, current):
    """The pinned lines that no current line keeps."""
    signatures = dict(map(_split, current))
    return [
        line
        for line, (name, promised) in zip(pinned, map(_split, pinned), strict=True)
        if name not in signatures or (promised and not (signatures[name] and keeps(promised, signatures[name])))
    ]


def _split(line):
    name, bracket, rest = line.partition("(")
    return name, bracket + rest


if __name__ == "__main__":
    with running_service() as service:
        print(*sorted(offered(service.url) - set(PINNED)), sep="\n")
