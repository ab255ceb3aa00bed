"""Converting a request's server names to a solver's numbers, and a solution back to opsets."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from multiget.errors import InvalidError
from multiget.models import Key, Opset
from multiget.models.wording import shown
from multiget.placement.layout import Layout
from multiget_solvers.core.solution import Solution
from multiget_solvers.kernels.jit import Floats, Ints

MAX_WARNINGS = 10  # for each field


def by_server(layout: Layout, field: str, given: dict[str, float], default: float, warnings: list[str]) -> Floats:
    """One number for each server."""
    values, number = [default] * len(layout.names), layout.number
    stale = []
    for name, value in given.items():
        try:
            values[number[name]] = value
        except KeyError:
            stale.append(name)
    if stale:
        warnings += stale_warnings(field, stale)
    return np.array(values)


def left_out(layout: Layout, down: list[str] | None, datacenter: str | None, warnings: list[str]) -> Ints:
    """The numbers of the servers that must get nothing."""
    numbers = layout.down.copy()
    if down:
        numbers += [layout.number[name] for name in down if name in layout.number]
        if len(numbers) < len(layout.down) + len(down):
            warnings += stale_warnings("down", [name for name in dict.fromkeys(down) if name not in layout.number])
    if datacenter is not None:
        if datacenter not in layout.datacenters:
            known = _some(layout.datacenters)
            remedy = f"the topology has only {known}" if known else "no server has a datacenter; leave it out"
            raise InvalidError(f"datacenter is {shown(datacenter)}, but {remedy}")
        numbers += (layout.datacenter_of != layout.datacenters[datacenter]).nonzero()[0].tolist()
    return np.array(numbers, np.int64)


def stale_warnings(field: str, names: list[str]) -> list[str]:
    warnings = [f"{field} names {shown(name, 255)}, which is not a known server" for name in names[:MAX_WARNINGS]]
    if len(names) > MAX_WARNINGS:
        warnings.append(f"{field} names {len(names) - MAX_WARNINGS:,} more servers that are not known")
    return warnings


def gather(
    layout: Layout, keys: list[Key], solution: Solution, spots: Ints | None, max_batch: int | None
) -> tuple[list[Opset], list[Key]]:
    """The opsets, and the keys that are in none. With `spots`, an opset's keys are also batched by them."""
    server_of, names = solution.server_of.tolist(), layout.names
    asked = range(len(names)) if len(names) <= len(keys) else sorted(set(server_of) - {-1})
    unavailable: list[Key] = []
    groups = [unavailable] * (len(names) + 1)  # the last stays, for server -1
    for server in asked:
        groups[server] = []
    for key, server in zip(keys, server_of, strict=True):
        groups[server].append(key)
    work, finish = solution.work.tolist(), solution.finish.tolist()
    opsets: list[Opset] = [
        {"server": names[at], "keys": groups[at], "work": work[at], "finish": finish[at]} for at in asked if groups[at]
    ]
    if spots is not None or max_batch:
        slots: dict[int, list[int]] = {server: [] for server in (*asked, -1)}
        if spots is not None:
            for server, slot in zip(server_of, (spots >> 50).tolist(), strict=True):
                slots[server].append(slot)
        for opset in opsets:
            opset["batches"] = batches_of(opset["keys"], slots[layout.number[opset["server"]]], max_batch)
    return opsets, unavailable


def batches_of(keys: list[Key], slots: list[int] | None, max_batch: int | None) -> list[list[Key]]:
    """The keys by slot if they have slots, and in lists of at most `max_batch`."""
    batches = [keys]
    if slots:
        by_slot: dict[int, list[Key]] = {}
        for key, slot in zip(keys, slots, strict=True):
            by_slot.setdefault(slot, []).append(key)
        batches = list(by_slot.values())
    if max_batch:
        return [batch[at : at + max_batch] for batch in batches for at in range(0, len(batch), max_batch)]
    return batches


def _some(names: Iterable[Any]) -> str:
    return ", ".join(map(shown, islice(names, 8)))
