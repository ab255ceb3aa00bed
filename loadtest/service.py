"""The real service on loopback, for tests and benchmarks."""

import http.client
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
LOOPBACK = "127.0.0.1"
# Long enough for a first start, which compiles every kernel, on a slow and busy machine.
START_SECONDS = 900


def free_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def status_of(port, path, host=LOOPBACK):
    """The status of a GET, or None if nothing answers."""
    connection = http.client.HTTPConnection(host, port, timeout=30)
    try:
        connection.request("GET", path)
        return connection.getresponse().status
    except (OSError, http.client.HTTPException):
        return None
    finally:
        connection.close()


@dataclass
class Service:
    process: subprocess.Popen
    port: int
    log_file: Path
    host: str = LOOPBACK

    @property
    def url(self):
        return f"http://{self.host}:{self.port}"

    @property
    def worker(self):
        """The process that serves, when there is one worker. It is `process` itself if that is no supervisor."""
        started = psutil.Process(self.process.pid)
        [worker] = started.children() or [started]
        return worker

    def log(self):
        return self.log_file.read_text()

    def wait_for(self, path):
        """Until a GET of `path` gives 200."""
        deadline = time.monotonic() + START_SECONDS
        while status_of(self.port, path, self.host) != 200:
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the service did not start:\n{self.log()}")
            time.sleep(0.02)


@contextmanager
def running_service(*options, env=None, port=None, host=None, wait_for="/readyz", program=("-m", "multiget", "serve")):
    """Run `multiget serve` with these options and variables. It drains without delay unless they say otherwise."""
    port = port or free_port()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("MULTIGET_")}
    cache = {name: value for name, value in os.environ.items() if name == "MULTIGET_CACHE_DIR"}
    variables = inherited | cache | {"MULTIGET_DRAIN_SECONDS": "0"} | (env or {})
    command = [sys.executable, *program, "--port", str(port), *(["--host", host] if host else []), *map(str, options)]
    with tempfile.NamedTemporaryFile(suffix=".log") as log:
        process = subprocess.Popen(command, cwd=ROOT, env=variables, stdout=log, stderr=log)
        try:
            service = Service(process, port, Path(log.name), host or LOOPBACK)
            service.wait_for(wait_for)
            yield service
        finally:
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
