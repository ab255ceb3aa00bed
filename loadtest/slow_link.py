"""A relay on loopback whose replies share a link of limited bandwidth, to make one server slow.

python -m loadtest.slow_link PORT SERVER_PORT MEGABITS
"""

import socket
import sys
import threading
import time
from contextlib import suppress


class Link:
    def __init__(self, megabits: float) -> None:
        self._seconds_a_byte = 8 / (megabits * 1e6)
        self._free_at = 0.0
        self._lock = threading.Lock()

    def carry(self, size: int) -> None:
        """Wait until this many bytes are across, behind those that are already waiting."""
        with self._lock:
            self._free_at = arrival = max(self._free_at, time.perf_counter()) + size * self._seconds_a_byte
        time.sleep(max(arrival - time.perf_counter(), 0))


def pump(source: socket.socket, target: socket.socket, link: Link | None) -> None:
    with suppress(OSError):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65_536):
            if link:
                link.carry(len(data))
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)


def main(port: int, server_port: int, megabits: float) -> None:
    link = Link(megabits)
    with socket.create_server(("127.0.0.1", port)) as listener:
        while True:
            caller, _ = listener.accept()
            server = socket.create_connection(("127.0.0.1", server_port))
            for arguments in [(caller, server, None), (server, caller, link)]:
                threading.Thread(target=pump, args=arguments, daemon=True).start()


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
