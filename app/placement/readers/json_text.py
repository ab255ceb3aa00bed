"""JSON in a file: our own topology, `CLUSTER SHARDS`, or a list of memcached servers."""

import re
from dataclasses import replace
from typing import Any

import orjson

from app.errors import InvalidError, TooLargeError
from app.placement.readers import cluster_nodes, cluster_shards, memcached
from app.placement.readers.source import Json, Line, Reading, Source

# Not `[root@db1 ~]#` or `[::1]:11211`. The string is CLUSTER NODES through `redis-cli --json`.
_OPENING = re.compile(r'\{|\[\s*+(?:[\[{"\]]|$)|"[0-9a-f]{40} .*\\n')


def recognises(text: str) -> bool:
    return _OPENING.match(text) is not None


def read(source: Source) -> Reading:
    lines = source.lines[next(i for i, line in enumerate(source.lines) if recognises(line.text)) :]
    start, document = lines[0], _parse(lines, source)
    if isinstance(document, dict):
        return Reading("multiget JSON", _own(document, start, source))
    if isinstance(document, str):
        source.check_servers(document.count("\n"), start)
        return cluster_nodes.read(_within(source, start, document.split("\n")))
    if document and all(isinstance(item, str) for item in document):
        source.check_servers(len(document), start)
        return memcached.read(_within(source, start, document))
    return cluster_shards.read(document, start, source)


def _within(source: Source, start: Line, texts: list[str]) -> Source:
    return replace(source, lines=[Line(start.number, text.strip()) for text in texts], open_ended=False)


def _parse(lines: list[Line], source: Source) -> Any:
    text = "\n".join(line.text for line in lines)
    # Parsed, a list or an object takes twenty times the room of its brackets. A topology has two for each range.
    if text.count("[") + text.count("{") > 2 * (source.limits.tokens + source.limits.servers) + 100_000:
        raise TooLargeError(f"line {lines[0].number}: the JSON has more lists and objects than any topology may")
    if "\ufffd" in text[: max(text.rfind("}"), text.rfind("]"), 0)]:
        damaged = next(line for line in lines if "\ufffd" in line.text)
        raise damaged.error("it has bytes that are not UTF-8; save the file as UTF-8")
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        line, before, after = lines[min(error.lineno, len(lines)) - 1], text[: error.pos], text[error.pos :]
        problem = f"{error.msg} at character {error.colno}"
    try:
        document = orjson.loads(before)
    except orjson.JSONDecodeError:
        raise line.error(f"the JSON is cut short or damaged: {problem}. Mend it, or save it again") from None
    if recognises(after.partition("\n")[0]) or after.startswith((",", "]", "}", '"')):
        raise line.error("more JSON follows the end of the first value. Keep one topology in a file")
    return document  # What follows is a prompt or a footer.


def _own(document: Json, start: Line, source: Source) -> Json:
    """A topology, bare or inside a request or an answer. Its fields are checked where every topology's are."""
    topology = document if "kind" in document else document.get("topology")
    if not isinstance(topology, dict) or "kind" not in topology:
        raise start.error(
            'this JSON is not a topology, which has a "kind" of "ring", "ranges", "redis" or "memcached". '
            f"For Redis, save `{cluster_shards.COMMAND}`"
        )
    if source.replication is None or topology["kind"] not in ("ring", "memcached"):
        return topology
    if topology.setdefault("replication", source.replication) != source.replication:
        raise InvalidError("replication: the file states another. Leave it out, or change it in the file")
    return topology
