"""Running other programs for the length of a test."""

import socket
import struct
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager
from socketserver import BaseRequestHandler, UDPServer

PATIENCE_SECONDS = 120


def eventually(condition, what):
    """The first true value of `condition()`. `what` says, when called, what was being waited for."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what()}"
        time.sleep(0.05)
    return value


@contextmanager
def daemon(*command, env=None):
    """Yields a function that gives the program's output so far."""
    with tempfile.NamedTemporaryFile("r") as log, subprocess.Popen(command, env=env, stdout=log, stderr=log) as process:

        def output():
            with open(log.name) as file:
                text = file.read()
            assert process.poll() is None, f"{command[0]} ended:\n{text}"
            return text

        try:
            yield output
        finally:
            process.kill()


@contextmanager
def nameserver(addresses):
    """Stands in for Docker's DNS: every name has these IPv4 addresses, a list that may change. Yields host:port."""

    class Handler(BaseRequestHandler):
        def handle(self):
            query, connection = self.request
            question = query[12 : query.index(0, 12) + 5]
            found = list(addresses) if question.endswith(b"\0\1\0\1") else []
            header = query[:2] + struct.pack("!5H", 0x8180, 1, len(found), 0, 0)
            records = (struct.pack("!3HIH", 0xC00C, 1, 1, 1, 4) + socket.inet_aton(address) for address in found)
            connection.sendto(header + question + b"".join(records), self.client_address)

    with UDPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield "{}:{}".format(*server.server_address)
        finally:
            server.shutdown()
