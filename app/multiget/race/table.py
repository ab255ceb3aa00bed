"""A race's progress and result, in a terminal."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table
from rich.text import Text

from multiget.race.verdict import advice
from multiget.terminal import printable


@contextmanager
def progress(seconds: float) -> Iterator[Callable[[str, float], None]]:
    """A bar on standard error, or a line for each stage if that is no terminal."""
    console, stages = Console(stderr=True), set()
    # The bar is drawn between calls. A thread that drew it would take the GIL from a client that is being timed.
    with Progress(console=console, transient=True, auto_refresh=False, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=seconds)

        def show(stage: str, passed: float) -> None:
            if stage not in stages or passed >= bar.tasks[0].completed + 0.25:
                bar.update(task, description=stage, completed=passed, refresh=True)
            if stage not in stages and not console.is_terminal:
                print(stage, file=sys.stderr, flush=True)
            stages.add(stage)

        yield show


def show(result: Mapping[str, Any]) -> None:
    console = Console(highlight=False, width=200)
    sampled = f"{result['sampled_keys']:,} keys sampled, of {result['mean_value_bytes']:,} bytes on average"
    print(f"{printable(result['store'])}: {sampled}")
    if "type" in result:
        call = {"string": "a multi-get of strings", "hash": "a pipeline of HMGET"}[result["type"]]
        print(f"Each call is {call}, and {100 * result['miss_ratio']:g}% of the keys asked for do not exist.")
    print()
    clients = _table("client", "p50 ms", "p99 ms", "calls", "failed", "differed")
    for name, one in result["clients"].items():
        counts = (f"{one[count]:,}" for count in ("calls", "failed", "differed"))
        clients.add_row(name, _number(one["p50_ms"]), _number(one["p99_ms"]), *counts)
    servers = _table("server", "role", "state", "base ms", "ms a MB", "share of keys")
    asked = sum(one["keys"] for one in result["servers"]) or 1
    for one in result["servers"]:
        learned = _number(one["base_ms"]), _number(one["ms_per_mb"]), f"{one['keys'] / asked:.0%}"
        servers.add_row(Text(printable(one["server"])), one["role"], one["state"], *learned)
    console.print(clients, "", servers, "")
    print(*advice(result), *map(printable, result.get("problems", ())), sep="\n")


def _table(first: str, *others: str) -> Table:
    return Table(first, *(Column(name, justify="right") for name in others), box=None, pad_edge=False)


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}"
