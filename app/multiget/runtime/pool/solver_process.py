"""A pool process, and both ends of the socket between it and its worker.

A message is a small pickled pair (kind, value) and a payload of plain bytes. The worker sends a job with its body.
The process may then send `fetch` or `offer` about a topology, or `call_learner`, and wait for the reply; or it may
send `deadline`. Its last message is `done` with the answer, `error`, or `long` if the job belongs in the other lane.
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
# FastRequest requests are served first when cores are short.
_NICENESS = 5


def _head(kind: str, value: object, payload_bytes: int) -> bytes:
    note = pickle.dumps((kind, value))
    return _LENGTHS.pack(len(note), payload_bytes) + note


class SolverProcess:
    """The worker's end. Payloads move a chunk at a time, so that the event loop is never held up."""

    def __init__(self, topologies: Topologies, memory_bytes: int) -> None:
        self._socket, child_end = socket.socketpair()
        worker = os.getpid()
        with child_end:
            try:
                self.pid = fork(
                    lambda: _Child(topologies, child_end).main(worker, memory_bytes), keep=[child_end.fileno()]
                )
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
        """Only for an idle process, whose socket is readable only once it has ended."""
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
                self._run_job(*self._receive(), memory_bytes)

    def _run_job(self, job: jobs.Job, body: bytes, memory_bytes: int) -> None:
        try:
            text, result = jobs.run(self._topologies, job, body, self)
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
            self._offer(result.topology_id)
            self._send("done", result, text)

    def fetch(self, name: str) -> None:
        self._send("fetch", name)
        if pickled := self._receive()[1]:
            self._topologies.adopt(pickle.loads(pickled))

    def call_learner(self, call: bytes) -> bytes:
        self._send("call_learner", None, call)
        return self._receive()[1]

    def set_deadline(self, seconds: float) -> None:
        self._send("deadline", seconds)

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
    """Make allocations fail past the limit. If the system runs out of memory even so, it kills this process first."""
    mapped, _ = memory_of(os.getpid())
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    if mapped and not 0 <= soft <= mapped + more_bytes:
        resource.setrlimit(resource.RLIMIT_AS, (mapped + more_bytes, hard))
    with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")
