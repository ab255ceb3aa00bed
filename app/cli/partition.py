"""`multiget partition`: answer one request, and draw the answer."""

import sys
from typing import Annotated

import typer

from app.cli.terminal import read_input
from app.limits import Limits
from app.textfile import decode


def partition(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A request as for POST /v1/partition; - for stdin.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as the service would.")] = False,
    compare: Annotated[bool, typer.Option("--compare", help="Run every algorithm that applies, side by side.")] = False,
) -> None:
    """Split one multi-get, and draw each server's load and new work."""
    body = decode(read_input(file, 2 * Limits.body_bytes)).encode()  # UTF-16 takes twice the room

    import orjson

    from app.cli.bars import draw
    from app.engine import Engine

    engine = Engine(cache_bytes=sys.maxsize)  # so that the topology, of any size, is there to draw
    request = engine.parse(body)
    if compare:
        from app.cli.compare import compare_algorithms

        compare_algorithms(engine, request, as_json=as_json)
        return
    answer = engine.partition(request)
    if as_json:
        sys.stdout.buffer.write(orjson.dumps(answer, option=orjson.OPT_APPEND_NEWLINE))
    else:
        draw(request, answer, engine.held(answer["topology_id"] or ""))
