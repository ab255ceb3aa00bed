"""The topologies that are given names at start-up."""

from multiget.errors import MultigetError
from multiget.models import Topology, parse_topology
from multiget.placement.readers import recognise
from multiget.runtime import logs
from multiget.runtime.errors import StartupError
from multiget.settings import Settings


def read_named(settings: Settings, *, quiet: bool = False) -> dict[str, Topology]:
    """Each file may be our own JSON, or any output of a store that states its replication."""
    named = {}
    for name, file in settings.topology.items():
        try:
            with file.open("rb") as opened:
                data = opened.read(settings.max_body_bytes + 1)
            found = recognise.read(data, None, settings.limits)
            named[name] = parse_topology(found.topology)
        except OSError as error:
            raise StartupError(f"topology {name}: cannot read {file}: {error.strerror}") from None
        except MultigetError as error:
            hint = " (`multiget topology FILE --replication N --json` writes a file that states it)"
            detail = error.detail + (hint if "--replication" in error.detail else "")
            raise StartupError(f"topology {name} in {file}: {detail}") from None
        for note in () if quiet else found.notes:
            logs.warning(f"topology {name}: {note}")
    return named
