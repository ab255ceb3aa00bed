"""Real Redis Clusters and memcached servers on loopback, for tests and benchmarks."""

import os
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.programs import require


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)


def free_ports(count):
    """All different, since each is held until the last is chosen."""
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


class Servers:
    """Processes by their names, `127.0.0.1:port`."""

    def __init__(self):
        self._processes = {}

    @property
    def names(self):
        return list(self._processes)

    def start(self, port, *command):
        process = subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL)
        self._processes[f"127.0.0.1:{port}"] = process

        def listening():
            assert process.poll() is None, f"{command[0]} ended with status {process.returncode}"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_until(listening, f"{command[0]} to listen")

    def kill(self, name):
        self._processes[name].kill()
        self._processes[name].wait()

    def close(self):
        for name in self.names:
            self.kill(name)


class RedisCluster(Servers):
    """`names` has three primaries, and then a replica of each."""

    def __init__(self):
        super().__init__()
        self.nodes = []

    def replicated(self):
        """Wait until each replica has all that its primary has."""
        for primary, replica in zip(self.nodes[:3], self.nodes[3:], strict=True):
            offset = primary.info("replication")["master_repl_offset"]

            def caught_up(replica=replica, offset=offset):
                state = replica.info("replication")
                return state.get("master_link_status") == "up" and state["slave_repl_offset"] >= offset

            wait_until(caught_up, "a replica to catch up")

    def close(self):
        for node in self.nodes:
            node.close()
        super().close()


def cluster_command(node, *words):
    return node.execute_command("CLUSTER", *words)


@contextmanager
def redis_cluster():
    program, cluster = require("redis-server"), RedisCluster()
    ports = free_ports(12)
    pairs = list(zip(ports[:6], ports[6:], strict=True))
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        stack.callback(cluster.close)
        for port, bus in pairs:
            options = f"""--port {port} --bind 127.0.0.1 --cluster-enabled yes --cluster-port {bus}
                --cluster-config-file {port}.conf --dbfilename {port}.rdb --repl-diskless-sync-delay 0"""
            cluster.start(port, program, *options.split(), "--dir", folder, "--save", "")
            cluster.nodes.append(redis.Redis("127.0.0.1", port, socket_timeout=60, retry=Retry(NoBackoff(), 0)))
        cluster.folder = folder
        _join(cluster.nodes, pairs)
        cluster.replicated()
        yield cluster


def _join(nodes, pairs):
    for at, node in enumerate(nodes):
        cluster_command(node, "SET-CONFIG-EPOCH", at + 1)
        if at < 3:
            cluster_command(node, "ADDSLOTSRANGE", at * 16_384 // 3, (at + 1) * 16_384 // 3 - 1)
    for at, node in enumerate(nodes):  # Each meets every other, which is quicker than gossip.
        for port, bus in pairs[:at]:
            cluster_command(node, "MEET", "127.0.0.1", port, bus)

    def all_see(word, count):
        return all(cluster_command(node, "NODES").count(word) == count for node in nodes)

    wait_until(lambda: all_see(b"master", 6), "the nodes to meet")
    for primary, replica in zip(nodes[:3], nodes[3:], strict=True):
        cluster_command(replica, "REPLICATE", cluster_command(primary, "MYID"))
        # A replica is left out of CLUSTER SLOTS until something has been replicated to it.
        wait_until(lambda primary=primary: primary.info("replication")["connected_slaves"], "a replica to connect")
        primary.publish("started", "")
    wait_until(lambda: all_see(b"slave", 3), "the replicas to be known")
    wait_until(lambda: all(b"cluster_state:ok" in cluster_command(node, "INFO") for node in nodes), "the cluster")


@contextmanager
def memcached_servers(count):
    program, servers = require("memcached"), Servers()
    user = ["--user", "root"] if os.geteuid() == 0 else []
    try:
        for port in free_ports(count):
            servers.start(port, program, "--listen", "127.0.0.1", "--port", port, "--threads", 1, *user)
        yield servers
    finally:
        servers.close()
