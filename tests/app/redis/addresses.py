"""An address that a test can point at any server, as a DNS name, a Service or a tunnel can be."""

import socket
import threading
from contextlib import suppress
from itertools import count


class MovingAddress:
    """Each new connection goes to the next of `targets`. Those that are open stay where they are."""

    def __init__(self, *targets):
        self.targets, self._sockets = targets, [socket.create_server(("127.0.0.1", 0))]
        self.port = self._sockets[0].getsockname()[1]
        self.host, self.name = "127.0.0.1", f"127.0.0.1:{self.port}"

    def __enter__(self):
        self._accepting = threading.Thread(target=self._accept, daemon=True)
        self._accepting.start()
        return self

    def __exit__(self, *_):
        self._sockets[0].shutdown(socket.SHUT_RDWR)
        self._accepting.join()
        for one in self._sockets:
            with one, suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            for turn in count():
                near, far = self._sockets[0].accept()[0], socket.socket()
                self._sockets += [near, far]
                if far.connect_ex(("127.0.0.1", self.targets[turn % len(self.targets)].port)):
                    near.close()
                    continue
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=(source, sink), daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
