"""The sockets that a server listens on."""

import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from multiget.runtime.errors import StartupError

BACKLOG = 4096


@contextmanager
def bound(host: str, port: int, workers: int, options: str = "--host and --port") -> Iterator[list[socket.socket]]:
    """A socket for each worker, not yet listening. An error points to `options`.

    Workers that share one socket race for connections, and the first to wake accepts a client's whole pool. So on
    Linux each has its own, and the kernel spreads connections over them.
    """
    with ExitStack() as stack:

        def bind(port: int, *flags: int) -> socket.socket:
            with _explained(f"cannot listen on {host} port {port}", f"see {options}"):
                one = stack.enter_context(socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET))
                for option in (socket.SO_REUSEADDR, *flags):
                    one.setsockopt(socket.SOL_SOCKET, option, 1)
                one.bind((host.strip("[]"), port))
            return one

        # This fails if another instance has the port, which SO_REUSEPORT would quietly share with it.
        alone = bind(port)
        if workers == 1 or sys.platform != "linux":
            yield [alone] * workers
        else:
            port = alone.getsockname()[1]
            alone.close()
            yield [bind(port, socket.SO_REUSEPORT) for _ in range(workers)]


def listen(listeners: list[socket.socket]) -> None:
    for listener in listeners:
        with _explained(f"cannot listen on {address(listener)}", "another program has taken it"):
            listener.listen(BACKLOG)


def address(listener: socket.socket) -> str:
    """HOST:PORT, as a URL has it."""
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextmanager
def _explained(what: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except (OSError, TypeError) as error:  # The second is for a host name that cannot be encoded.
        raise StartupError(f"{what}: {getattr(error, 'strerror', error)}; {remedy}") from None
