"""A pool process, and both ends of the socket between it and its worker.

A message is a small pickled pair (kind, value) and a payload of plain bytes. The worker sends a job with its body.
The process may then say `fetch` or `offer` about a topology, or `consult` a learner, and wait for the reply; or
`allow`, to set its deadline. It ends with `done` and the answer, `error`, or `long`.
"""

import asyncio
import os
import pickle
import resource
import signal
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from multiget.engine.topologies import Topologies
from multiget.errors import MultigetError, TooLargeError
from multiget.runtime.errors import internal_error
from multiget.runtime.pool import jobs
from multiget.runtime.processes import end_with, fork, memory_of

CHUNK = 2**18
_LENGTHS = struct.Struct("!IQ")
# Small requests are served first when cores are short.
_NICENESS = 5


def _head(kind: str, value: object, payload_bytes: int) -> bytes:
    note = pickle.dumps((kind, value))
    return _LENGTHS.pack(len(note), payload_bytes) + note


class SolverProcess:
    """The worker's end. Payloads move a chunk at a time, so that the event loop is never held up."""

    def __init__(self, topologies: Topologies, memory_bytes: int) -> None:
        self._socket, theirs = socket.socketpair()
        worker = os.getpid()
        with theirs:
            try:
                self.pid = fork(lambda: _Child(topologies, theirs).main(worker, memory_bytes), keep=[theirs.fileno()])
            except OSError:
                self._socket.close()
                raise
        self._socket.setblocking(False)
        self._loop = asyncio.get_running_loop()

    async def send(self, kind: str, value: object = None, payload: Sequence[bytes] = ()) -> None:
        await self._loop.sock_sendall(self._socket, _head(kind, value, sum(map(len, payload))))
        for chunk in payload:
            await self._loop.sock_sendall(self._socket, chunk)

    async def receive(self) -> tuple[str, Any, int]:
        """The next message's kind and value, and the size of the payload that must now be read."""
        note_bytes, payload_bytes = _LENGTHS.unpack(b"".join(await self.read(_LENGTHS.size)))
        kind, value = pickle.loads(b"".join(await self.read(note_bytes)))
        return kind, value, payload_bytes

    async def read(self, count: int) -> list[bytes]:
        chunks = []
        while count:
            if not (chunk := await self._loop.sock_recv(self._socket, min(count, CHUNK))):
                raise ConnectionResetError
            chunks.append(chunk)
            count -= len(chunk)
        return chunks

    def has_ended(self) -> bool:
        """For an idle process, which has nothing to say."""
        try:
            self._socket.recv(1, socket.MSG_PEEK)
        except BlockingIOError:
            return False
        except OSError:
            pass
        return True

    def end(self) -> None:
        os.kill(self.pid, signal.SIGKILL)
        self._socket.close()


class _Child:
    """The pool process's end."""

    def __init__(self, topologies: Topologies, connection: socket.socket) -> None:
        self._topologies, self._socket, self._incoming = topologies, connection, connection.makefile("rb")

    def main(self, worker: int, memory_bytes: int) -> None:
        end_with(worker)
        os.nice(_NICENESS)
        _limit_memory(memory_bytes)
        with suppress(EOFError, ConnectionError):
            while True:
                self._do(*self._receive(), memory_bytes)

    def _do(self, job: jobs.Job, body: bytes, memory_bytes: int) -> None:
        try:
            text, done = jobs.run(self._topologies, job, body, self)
        except jobs.LongSolveError:
            self._send("long")
        except MultigetError as error:
            self._send("error", error)
        except Exception as error:
            # An extension that runs out of memory may report it as the cause of another error.
            if isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError):
                self._send("error", TooLargeError(f"the request needs more than {memory_bytes:,} bytes of memory"))
            else:
                self._send("error", internal_error(job.route))
        else:
            self._offer(done.topology_id)
            self._send("done", done, text)

    def fetch(self, name: str) -> None:
        self._send("fetch", name)
        if pickled := self._receive()[1]:
            self._topologies.adopt(pickle.loads(pickled))

    def consult(self, question: bytes) -> bytes:
        self._send("consult", None, question)
        return self._receive()[1]

    def allow(self, seconds: float) -> None:
        self._send("allow", seconds)

    def _offer(self, topology_id: str | None) -> None:
        """Give the worker the topology that the answer names, unless it has it."""
        if topology_id is not None and (layout := self._topologies.held(topology_id)) is not None:
            self._send("offer", layout.key)
            if self._receive()[0]:
                self._send("topology", None, pickle.dumps(layout, protocol=5))

    def _send(self, kind: str, value: object = None, payload: bytes = b"") -> None:
        self._socket.sendall(_head(kind, value, len(payload)))
        if payload:
            self._socket.sendall(payload)

    def _receive(self) -> tuple[Any, bytes]:
        note_bytes, payload_bytes = _LENGTHS.unpack(self._read(_LENGTHS.size))
        return pickle.loads(self._read(note_bytes))[1], self._read(payload_bytes)

    def _read(self, count: int) -> bytes:
        if len(data := self._incoming.read(count)) < count:
            raise EOFError
        return data


def _limit_memory(more_bytes: int) -> None:
    """Past this, allocations fail here, before the system picks some process to kill; if it must, it picks this one."""
    mapped, _ = memory_of(os.getpid())
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    if mapped and not 0 <= soft <= mapped + more_bytes:
        resource.setrlimit(resource.RLIMIT_AS, (mapped + more_bytes, hard))
    with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")
