"""One Cassandra node: a JVM with an address and a folder of its own."""

import json
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from loadtest.cassandra.java import QUICK_START, java
from loadtest.deployments.processes import Yard, wait_until

PORT, STORAGE_PORT, DATACENTER = 9042, 7000, "dc1"

_NODETOOL = str(Path(__file__).with_name("Nodetool.java"))
_PROPERTIES = {
    "cassandra-foreground": "yes",
    "io.netty.tryReflectionSetAccessible": "true",
    "jdk.attach.allowAttachSelf": "true",
    # These only shorten the waits that a cluster on a real network needs.
    "cassandra.skip_wait_for_gossip_to_settle": 0,
    "cassandra.ring_delay_ms": 3000,
    "cassandra.broadcast_interval_ms": 1000,
    "cassandra.superuser_setup_delay_ms": 0,
    "cassandra.auth_bcrypt_gensalt_log2_rounds": 4,
    # The data is thrown away, so it need not be flushed for each change of the schema.
    "cassandra.unsafesystem": "true",
    "cassandra.test.flush_local_schema_changes": "false",
}
_SETTINGS = {
    "partitioner": "org.apache.cassandra.dht.Murmur3Partitioner",
    "endpoint_snitch": "GossipingPropertyFileSnitch",
    "start_native_transport": True,
    "native_transport_port": PORT,
    "storage_port": STORAGE_PORT,
    "commitlog_sync": "periodic",
    "commitlog_sync_period": "10s",
    "commitlog_segment_size": "16MiB",
    "commitlog_total_space": "256MiB",
    "auto_snapshot": False,
    "crypto_provider": [{"class_name": "org.apache.cassandra.security.JREProvider"}],
}


class Node:
    def __init__(
        self, yard: Yard, address: str, rack: str, settings: dict[str, Any], jvm_options: Sequence[str]
    ) -> None:
        self.address, self.rack, self.jmx_port = address, rack, yard.port()
        self.settings = _SETTINGS | {"listen_address": address, "rpc_address": address} | settings
        """Its cassandra.yaml, which is written at each start."""
        self._yard, self._jvm_options, self._folder = yard, jvm_options, yard.folder / address
        self._folder.mkdir()
        (self._folder / "cassandra-rackdc.properties").write_text(f"dc={DATACENTER}\nrack={rack}\n")

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def start(self) -> None:
        """Returns at once. A node that was killed comes back with what `nodetool flush` had saved."""
        folder = self._folder
        (folder / "cassandra.yaml").write_text(json.dumps(self.settings))
        properties = _PROPERTIES | {
            "cassandra.config": (folder / "cassandra.yaml").as_uri(),
            "cassandra.storagedir": folder,
            "cassandra.triggers_dir": folder,
            "cassandra.jmx.local.port": self.jmx_port,
        }
        options = [*self._jvm_options, *(f"-D{name}={value}" for name, value in properties.items())]
        with open(folder / "log", "ab") as log:
            main = "org.apache.cassandra.service.CassandraDaemon"
            self._process = self._yard.run(*java(folder), *options, main, stdout=log, stderr=log, cwd=folder)

    def wait_until_listening(self) -> None:
        def listening() -> bool:
            if not self.running:
                said = (self._folder / "log").read_text(errors="replace")[-4000:]
                raise RuntimeError(f"the node at {self.address} ended with status {self._process.returncode}:\n{said}")
            with socket.socket() as probe:
                return probe.connect_ex((self.address, PORT)) == 0

        wait_until(listening, f"the node at {self.address} to listen", 600)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Its connections stay open and it says nothing, as in a long garbage collection."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def nodetool(self, *commands: Sequence[str]) -> list[str]:
        """What nodetool prints for each of these lists of arguments."""
        lines = "".join("\t".join(["--port", str(self.jmx_port), *command]) + "\n" for command in commands)
        program = [*java(self._folder), *QUICK_START, f"-Duser.home={self._folder}", _NODETOOL]
        done = subprocess.run(program, input=lines, capture_output=True, encoding="utf-8", timeout=600)
        if done.returncode:
            raise RuntimeError(f"nodetool ended with status {done.returncode}:\n{done.stdout[-2000:]}{done.stderr}")
        return done.stdout.split("\f")[:-1]
