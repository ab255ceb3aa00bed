"""Passwords and TLS on both sides of the endpoint, and what it refuses to start with."""

import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import redis
from pydantic import SecretStr

from loadtest.deployments import Cluster, Replicated, Sentinel, wait_until
from loadtest.endpoint import running_endpoint, url_of, variables
from loadtest.service import LOOPBACK
from multiget.errors import InvalidError, MultigetError, UnauthorizedError
from multiget.proxy import access
from multiget.proxy.settings import ProxySettings
from multiget.redis.urls import Store, read_password
from multiget.runtime.secret import Secret
from tests.programs import require
from tests.proxy.talk import Line, bulk, said_to

OURS, THEIRS = "callers' pässword", "st@re/s3cret"
LOGGING_IN = """PING; GET a; SET a b; INFO; COMMAND; HELLO 3; AUTH wrong; AUTH other PASSWORD; MULTI; GET a
    HELLO 3 AUTH default wrong; GET a; AUTH PASSWORD; GET a; AUTH wrong; GET a; RESET; MGET a; STRLEN a; GET a
    AUTH default PASSWORD; MGET a; RESET; *11"""


@pytest.fixture(scope="module")
def guarded():
    """Valkey has the same password as the endpoint, to compare their answers."""
    with (
        Replicated(copies=1, server="valkey", password=OURS) as store,
        running_endpoint(store, env={"MULTIGET_PROXY_PASSWORD": OURS}) as endpoint,
    ):
        store.store({"a": b"1"})
        yield SimpleNamespace(store=store, endpoint=endpoint)


def test_a_caller_with_no_password_is_answered_as_a_real_server_would(guarded):
    commands = [one.strip() for line in LOGGING_IN.splitlines() for one in line.split(";")]
    commands = [one.replace("PASSWORD", f'"{OURS}"').encode() + b"\r\n" for one in commands]
    with Line(guarded.endpoint.port) as ours, Line(guarded.store.primaries[0].port) as theirs:
        assert ours.pipeline(commands) == [theirs.pipeline([command])[0] for command in commands]
    assert (
        said_to(guarded.endpoint.port, b"*1\r\n$20000\r\n") == b"-ERR Protocol error: unauthenticated bulk length\r\n"
    )


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_client_gives_the_password(guarded, protocol):
    with guarded.endpoint.client(password=OURS, protocol=protocol) as client:
        assert client.mget(["a"] * 50) == [b"1"] * 50
    with (
        guarded.endpoint.client(password="wrong", protocol=protocol) as client,
        pytest.raises(redis.AuthenticationError),
    ):
        client.get("a")


@pytest.mark.parametrize("kind", [Cluster, Replicated, Sentinel])
def test_tls_and_passwords_on_both_sides(kind, tmp_path):
    require("redis-server")
    (tmp_path / "ours").write_text(f"{OURS}\r\n", "utf-16")
    (tmp_path / "theirs").write_text(f"{THEIRS}\n", "utf-8-sig")
    values = {f"private:{n}": b"hidden" * 1000 * n for n in range(30)}
    with kind(copies=2, server="redis", tls=True, user="reader", password=THEIRS) as store:
        store.store(values)
        options = ["--tls-cert-file", store.certificate, "--tls-key-file", store.private_key]
        options += ["--password-file", tmp_path / "ours", "--redis-password-file", tmp_path / "theirs"]
        with (
            running_endpoint(store, *options, env={"MULTIGET_REDIS_PASSWORD": ""}) as endpoint,
            endpoint.client(password=OURS, ssl=True, ssl_ca_certs=str(store.certificate)) as client,
        ):
            assert client.mget(list(values)) == list(values.values())
            assert b"PONG" not in said_to(endpoint.port, b"PING\r\n")
            pipeline = client.pipeline(transaction=False)
            for key in list(values) * 20:
                pipeline.get(key)
            assert pipeline.execute() == list(values.values()) * 20
            shown = endpoint.metrics()
            endpoint.probes.process.terminate()
            assert endpoint.probes.process.wait(60) == 0
            shown += endpoint.probes.log()
    assert [word for word in ("ssword'", "ssword\\", "s3cret", "private:", "hidden", "cut off") if word in shown] == []


def test_rotated_password_files_are_taken_up(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    ours.write_text("spring")
    theirs.write_text("old\n")
    with Replicated(copies=2, user="reader", password="old") as store:
        store.store({"a": b"1"})
        options = ["--password-file", ours, "--redis-password-file", theirs, "--timeout", 60]
        with running_endpoint(store, *options) as endpoint, Line(endpoint.port) as line:
            assert line.pipeline([["AUTH", "spring"], ["GET", "a"]]) == [b"+OK\r\n", bulk(b"1")]
            for node in store.nodes:
                node.admin.execute_command("ACL SETUSER reader >new")
            ours.write_text("summer")
            theirs.write_text("new\n")
            for node in store.nodes:
                node.admin.execute_command("ACL SETUSER reader <old")
                node.admin.client_kill_filter(user="reader")
            assert line.ask("GET", "a") == bulk(b"1")
            wait_until(lambda: said_to(endpoint.port, b"AUTH summer\r\n") == b"+OK\r\n", "the callers' new password")
            assert said_to(endpoint.port, b"AUTH spring\r\n").startswith(b"-WRONGPASS")

            ours.write_text("")
            theirs.unlink()
            wait_until(lambda: "keeping the previous password" in endpoint.probes.log(), "a warning")
            for node in store.nodes:
                node.admin.client_kill_filter(user="reader")
            assert said_to(endpoint.port, b"GET a\r\nAUTH summer\r\nGET a\r\n").endswith(b".\r\n+OK\r\n" + bulk(b"1"))


def issue(folder, name):
    """A self-signed certificate's file, its key's file, and its text."""
    files = folder / f"{name}.crt", folder / f"{name}.key"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost"
    command += f" -addext subjectAltName=IP:{LOOPBACK} -addext keyUsage=digitalSignature,keyCertSign"
    subprocess.run([require("openssl"), *command.split(), "-out", files[0], "-keyout", files[1]], check=True)
    return *files, files[0].read_text().split()


def test_a_renewed_authority_for_the_store_is_taken_up(tmp_path):
    require("redis-server")
    with Replicated(copies=1, server="redis", tls=True) as store:
        store.store({"a": b"1"})
        with running_endpoint(store) as endpoint, Line(endpoint.port) as line:
            assert line.ask("GET", "a") == bulk(b"1")
            for new, old in zip(issue(tmp_path, "new"), (store.certificate, store.private_key), strict=False):
                old.write_bytes(new.read_bytes())
            store.primaries[0].configure({"tls-session-caching": "no"})  # Any change to TLS reloads its files.
            store.primaries[0].admin.client_kill_filter(_type="normal")
            wait_until(lambda: line.ask("GET", "a") == bulk(b"1"), "a read with the new certificate")
            assert ssl.get_server_certificate((LOOPBACK, store.primaries[0].port)) == store.certificate.read_text()


def test_a_renewed_certificate_is_served_once_its_key_has_come_too(guarded, tmp_path):
    def served():
        return ssl.get_server_certificate((LOOPBACK, endpoint.port), timeout=60).split()

    (cert, key, old), (new_cert, new_key, new) = issue(tmp_path, "old"), issue(tmp_path, "new")
    with running_endpoint(guarded.store, "--tls-cert-file", cert, "--tls-key-file", key) as endpoint:
        with endpoint.client(ssl=True, ssl_cert_reqs="none") as client:
            connection = client.client_id()
            new_cert.replace(cert)
            wait_until(lambda: "keeping the previous certificate" in endpoint.probes.log(), "a warning")
            assert served() == old
            new_key.replace(key)
            wait_until(lambda: served() == new, "the new certificate")
            assert client.client_id() == connection
        endpoint.probes.worker.kill()
        wait_until(lambda: endpoint.metric("worker_restarts_total"), "a new worker")
        assert served() == new


def test_connections_count_before_their_handshake():
    require("redis-server")
    with Replicated(copies=1, server="redis", tls=True) as store:
        options = ["--tls-cert-file", store.certificate, "--tls-key-file", store.private_key, "--max-connections", 2]
        context = ssl.create_default_context(cafile=store.certificate)
        with running_endpoint(store, *options) as endpoint, ExitStack() as stack:

            def connect():
                return stack.enter_context(socket.create_connection((LOOPBACK, endpoint.port), timeout=60))

            def ping():
                with context.wrap_socket(connect(), server_hostname=LOOPBACK) as secured:
                    secured.sendall(b"PING\r\n")
                    return secured.recv(100)

            silent = [connect() for _ in range(2)]
            assert ping() == b"-ERR max number of clients reached\r\n"
            silent += [connect() for _ in range(100)]
            wait_until(lambda: endpoint.metric("closed_total", reason="connections") > 30, "most to be turned away")
            for one in silent[1:]:
                one.close()
            wait_until(lambda: endpoint.metric("connections") <= 1, "room")
            wait_until(lambda: ping() == b"+PONG\r\n", "an answer", ignoring=(OSError,))
            endpoint.probes.process.terminate()
            assert endpoint.probes.process.wait(60) == 0
            assert [line for line in endpoint.probes.log().splitlines() if '"info"' not in line] == []


def test_a_wrong_password_for_the_store_stops_the_start(guarded):
    url = guarded.store.url.replace("//", "//:mistaken@")
    command = [sys.executable, "-m", "multiget", "proxy", url, "--port", "0", "--metrics-port", "0"]
    result = subprocess.run(command, env=variables(), capture_output=True, text=True, timeout=120)
    assert result.returncode == 1
    assert result.stderr.startswith(f"multiget: {guarded.store.url} refuses the user or the password")


def test_it_is_never_open_beyond_loopback_by_mistake():
    def check(address, **settings):
        access.refuse_if_open(SimpleNamespace(getsockname=lambda: (address, 6380)), ProxySettings(**settings))

    for address in ("0.0.0.0", "::", "192.0.2.1"):
        with pytest.raises(MultigetError, match="--allow-no-password"):
            check(address)
        check(address, allow_no_password=True)
    check("127.0.0.2")
    check("::1")


@pytest.mark.parametrize("replicas", ["cache", "cache:0", "a:1,b:99999", "a:1,"])
def test_wrong_replicas_stop_the_start(replicas):
    with pytest.raises(ValueError, match="HOST:PORT"):
        ProxySettings(replicas=replicas)


def test_an_empty_password_or_a_bad_certificate_is_an_error(tmp_path):
    (file := tmp_path / "file").write_text(" \n")
    for password, path in ((SecretStr(""), None), (None, file), (None, tmp_path / "absent")):
        with pytest.raises(MultigetError, match=r"(?i)password"):
            Secret.load(password, path, "MULTIGET_PROXY_PASSWORD")
    for certificate in (file, tmp_path / "absent"):
        with pytest.raises(MultigetError, match="--tls-cert-file"):
            access.Certificate(certificate, None)
    file.write_text("user\npassword\n")
    with pytest.raises(InvalidError, match="one line"):
        read_password(file)


@pytest.mark.parametrize(
    ("url", "shown", "password"),
    [
        ("redis://cache", "redis://cache:6379", None),
        ("REDISS://me:s3cret%2F@[::1]:7000,b_2.example/", "rediss://[::1]:7000,b_2.example:6379", "s3cret/"),
        ("redis://:s3:cr@t@cache/2", "redis://cache:6379/2", "s3:cr@t"),
        ("redis+sentinel://a,b:1/main/3?sentinel_username=s3cret", "redis+sentinel://a:26379,b:1/main/3", None),
    ],
)
def test_urls(url, shown, password, monkeypatch):
    monkeypatch.delenv("MULTIGET_REDIS_PASSWORD", raising=False)
    store = Store.at(url)
    assert (str(store), store.credentials["password"]) == (shown, password)
    assert "s3" not in repr(store)


@pytest.mark.parametrize(
    "url",
    [
        "s3cret@cache",
        "http://:s3cret@cache",
        "redis://:s3cret/@cache",
        "redis://me:1/s3cret@cache",
        "redis://me:s3cret",
        "redis://:s3cret@",
        "redis://cache:70000",
        "redis://cache/s3cret",
        "redis://cache?password=s3cret",
        "redis+sentinel://:s3cret@a",
        "redis://cache?ssl_ca_certs=s3cret",
        "rediss://cache?ssl_ca_certs=s3cret",
        "redis://me:1#s3cret@cache",
    ],
)
def test_a_wrong_url_is_not_quoted(url):
    with pytest.raises(InvalidError) as raised:
        Store.at(url)
    assert "s3cret" not in raised.value.detail


def test_what_the_store_says_against_a_url(monkeypatch):
    with Sentinel(copies=1, password=THEIRS) as store:
        monkeypatch.setenv("MULTIGET_REDIS_PASSWORD", THEIRS)
        with pytest.raises(UnauthorizedError, match="MULTIGET_SENTINEL_PASSWORD"):
            Store.at(url_of(store)).client()
        monkeypatch.setenv("MULTIGET_SENTINEL_PASSWORD", THEIRS)
        wrong = {
            f"{url_of(store)}x": "knows no primary",
            f"redis://{store.sentinels[0].name}": "is a sentinel",
            f"{store.url}/99": "out of range",
        }
        for url, reason in wrong.items():
            with pytest.raises(InvalidError, match=reason):
                Store.at(url).client()
