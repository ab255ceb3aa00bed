"""A cluster of nodes in one datacenter."""

import random
import secrets
import socket
import ssl
import subprocess
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Self

from cassandra import DriverException, RequestExecutionException
from cassandra import cluster as driver
from cassandra.auth import PlainTextAuthProvider
from cassandra.policies import ConstantReconnectionPolicy, DCAwareRoundRobinPolicy, TokenAwarePolicy
from loadtest.cassandra import java
from loadtest.cassandra.node import DATACENTER, PORT, STORAGE_PORT, Node
from loadtest.deployments.processes import Yard, wait_until

_NOT_YET = (driver.NoHostAvailable, DriverException, RequestExecutionException)


class Cluster:
    def __init__(
        self,
        nodes: int = 3,
        *,
        racks: int = 1,
        vnodes: int = 16,
        network: str | None = None,
        password: str | None = None,
        tls: bool = False,
        optimised: bool = False,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """Nothing runs until `with`. Each node takes free ports for JMX, so clusters on different networks coexist.

        network: the nodes are at NETWORK.1, NETWORK.2 and so on. The default is a part of 127.0.0.0/8, drawn by chance.
        password: that of the user `cassandra`. Without one, nobody is asked for any.
        tls: whether clients must use it. `certificate` is the file to trust.
        optimised: whether the JVMs get the optimising compiler and a larger heap, as timings need.
        settings: further entries of cassandra.yaml.
        """
        self.network = network or f"127.{1 + secrets.randbelow(254)}.{secrets.randbelow(256)}"
        self.password, self.nodes = password, list[Node]()
        self._count, self._racks, self._vnodes, self._tls = nodes, racks, vnodes, tls
        self._jvm_options = ["-Xms1g", "-Xmx1g"] if optimised else ["-Xms512m", "-Xmx512m", *java.QUICK_START]
        self._settings = dict(settings or {})
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        java.home(), java.jars()
        with ExitStack() as self._stack:
            self.yard = Yard()
            self._stack.callback(self.yard.close)
            self.certificate = self.yard.folder / "certificate.pem"
            self._settings = self._shared_settings() | self._settings
            # The first nodes are told their tokens and have nothing to stream, so they can all start at once.
            for _ in range(self._count):
                self._start_node(auto_bootstrap=False)
            for node in self.nodes:
                node.wait_until_listening()
            if self.password:
                self._set_password(self.password)
            self.wait_until_up()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def addresses(self) -> list[str]:
        return [node.address for node in self.nodes]

    def connect(self, keyspace: str | None = None, **options: Any) -> Any:
        """A session that is closed with the cluster at the latest. The options are those of the driver's `Cluster`."""
        policy = TokenAwarePolicy(DCAwareRoundRobinPolicy(DATACENTER))
        defaults = {
            "contact_points": self.addresses,
            "protocol_version": 5,
            "execution_profiles": {
                driver.EXEC_PROFILE_DEFAULT: driver.ExecutionProfile(policy, request_timeout=60),
            },
            "reconnection_policy": ConstantReconnectionPolicy(0.5, max_attempts=None),
            "connect_timeout": 30,
            "control_connection_timeout": 30,
            "auth_provider": self.password and PlainTextAuthProvider("cassandra", self.password),
            "ssl_context": ssl.create_default_context(cafile=self.certificate) if self._tls else None,
        }
        client = driver.Cluster(**defaults | options)
        self._stack.callback(client.shutdown)
        return client.connect(keyspace, wait_for_all_pools=True)

    def join(self) -> Node:
        """Add a node, which streams its share of the data from the others."""
        node = self._start_node(auto_bootstrap=True)
        node.wait_until_listening()
        self.wait_until_up()
        return node

    def wait_until_up(self) -> None:
        """Until every node takes clients, and can read from every other."""
        for node in self.nodes:
            node.wait_until_listening()

        def all_up() -> bool:
            session = self.connect(schema_metadata_enabled=False)
            with session.cluster as client:
                hosts = client.metadata.all_hosts()
                for host in hosts:
                    peers = session.execute("SELECT tokens FROM system.peers_v2", host=host)
                    if sum(bool(peer.tokens) for peer in peers) != len(self.nodes) - 1:
                        return False
                    # This table has one copy of each range, so a scan is refused unless every node is taken for up.
                    session.execute("SELECT count(*) FROM system_auth.roles", host=host)
                return len(hosts) == len(self.nodes)

        wait_until(all_up, "the nodes to see each other", 300, ignoring=_NOT_YET)

    def _start_node(self, auto_bootstrap: bool) -> Node:
        number = len(self.nodes)
        address, chance = f"{self.network}.{number + 1}", random.Random(number)
        for port in (PORT, STORAGE_PORT):
            try:
                socket.create_server((address, port)).close()
            except OSError as error:
                raise RuntimeError(f"a node cannot listen on {address}:{port}: {error.strerror}") from None
        tokens = ",".join(str(chance.randrange(-(2**63) + 1, 2**63)) for _ in range(self._vnodes))
        settings = {"num_tokens": self._vnodes, "initial_token": tokens, "auto_bootstrap": auto_bootstrap}
        node = Node(self.yard, address, f"rack{number % self._racks + 1}", self._settings | settings, self._jvm_options)
        self.nodes.append(node)
        node.start()
        return node

    def _shared_settings(self) -> dict[str, Any]:
        seeds = ",".join(f"{self.network}.{number + 1}" for number in range(self._count))
        provider = {"class_name": "org.apache.cassandra.locator.SimpleSeedProvider", "parameters": [{"seeds": seeds}]}
        settings: dict[str, Any] = {"cluster_name": self.yard.folder.name, "seed_provider": [provider]}
        if self.password:
            settings |= {"authenticator": "PasswordAuthenticator", "authorizer": "CassandraAuthorizer"}
        if self._tls:
            keystore, secret = self.yard.folder / "keystore.p12", secrets.token_hex()
            names = ",".join(f"ip:{self.network}.{number + 1}" for number in range(self._count))
            keytool = [java.home() / "bin/keytool", "-keystore", keystore, "-storepass", secret, "-alias", "node"]
            for step in (
                ["-genkeypair", "-keyalg", "EC", "-dname", "CN=node", "-ext", f"san={names}"],
                ["-exportcert", "-rfc", "-file", self.certificate],
            ):
                subprocess.run([*keytool, *step], check=True, capture_output=True)
            encryption = {"enabled": True, "optional": False, "keystore": str(keystore), "keystore_password": secret}
            settings["client_encryption_options"] = encryption
        return settings

    def _set_password(self, password: str) -> None:
        def changed() -> bool:
            session = self.connect(auth_provider=PlainTextAuthProvider("cassandra", "cassandra"))
            with session.cluster:
                session.execute("ALTER ROLE cassandra WITH PASSWORD = %s", [password])
            return True

        wait_until(changed, "the first user to be made", 300, ignoring=_NOT_YET)
