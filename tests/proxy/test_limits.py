"""A caller that passes a limit is refused, held back or closed, and the others go on."""

import random
import select
import socket
import threading
from contextlib import ExitStack, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest

from loadtest.deployments import Replicated, wait_until
from loadtest.endpoint import running_endpoint
from loadtest.service import LOOPBACK
from tests.programs import require
from tests.proxy.talk import Line, bulk, pack, said_to

MIB = 2**20
VALUES = {b"small:%d" % n: b"%d" % n for n in range(100)} | {b"large": random.Random(0).randbytes(MIB // 4)}
LIMITS = {"connections": 8, "command-bytes": 4096, "keys": 100, "in-flight": 16, "held-bytes": 4 * MIB}
LIMITS |= {"reply-bytes": 2 * MIB}
TOO_LARGE = b"-ERR a reply may have 2097152 bytes at most (--max-reply-bytes)\r\n"


@pytest.fixture(scope="module")
def store():
    require("redis-server")
    with Replicated(copies=1) as store:
        store.store(VALUES | {b"too large": bytes(3 * MIB), b"larger": bytes(MIB)})
        yield store


@pytest.fixture(scope="module")
def limited(store):
    options = [word for name, most in LIMITS.items() for word in (f"--max-{name}", most)]
    with running_endpoint(store, *options, "--stall-seconds", 3, "--timeout", 60) as endpoint:
        yield endpoint


@pytest.fixture
def endpoint(limited):
    """With a bystander, who is still served afterwards."""
    wait_until(lambda: not limited.metric("connections"), "earlier callers to go")
    with Line(limited.port) as bystander:
        assert bystander.ask("PING") == b"+PONG\r\n"
        yield limited
        assert bystander.ask("GET", "small:1") == bulk(b"1")


def test_connections(endpoint):
    with ExitStack() as stack:
        for _ in range(LIMITS["connections"] - 1):
            assert stack.enter_context(Line(endpoint.port)).ask("PING") == b"+PONG\r\n"
        assert said_to(endpoint.port, b"PING\r\n") == b"-ERR max number of clients reached\r\n"
    wait_until(lambda: said_to(endpoint.port, b"PING\r\n") == b"+PONG\r\n", "room")


@pytest.mark.parametrize("name", ["MGET", "EXISTS"])
def test_keys(endpoint, name):
    with Line(endpoint.port) as line:
        refused, served = line.pipeline([[name, *["small:1"] * 101], [name, *["small:1"] * 100]])
    assert refused == b"-ERR a command may have 100 keys at most (--max-keys)\r\n"
    assert served[1:].startswith(b"100\r\n")


def test_the_error_for_a_large_command_arrives_though_the_caller_is_still_sending(endpoint):
    said = said_to(endpoint.port, b"GET small:1\r\n" + pack((b"GET", bytes(MIB))))
    assert said == bulk(b"1") + b"-ERR Protocol error: a command may have 4096 bytes at most (--max-command-bytes)\r\n"


def test_a_reply_that_is_too_large_fails_alone(endpoint):
    """Small replies come first, so that the rest are taken on together."""
    small, large = bulk(b"1"), bulk(VALUES[b"large"])
    asked = [
        *[(["GET", "small:1"], small)] * 60,
        (["MGET", *["large"] * 9], TOO_LARGE),
        (["MGET", "large", "absent", "small:1"], b"*3\r\n" + large + b"$-1\r\n" + small),
        (["GET", "too large"], TOO_LARGE),
        (["GETRANGE", "too large", 0, -1], TOO_LARGE),
        *[(["GET", "large"], large)] * 10,
    ]
    with Line(endpoint.port) as line:
        for some in (asked[:60], asked[60:]):
            commands, wanted = zip(*some, strict=True)
            assert line.pipeline(commands) == list(wanted)


def test_a_reply_that_is_too_large_is_not_waited_for():
    """This server sends a tenth of the reply that it announces, and then nothing, as over a slow link."""
    with Replicated(copies=1) as store, ThreadingTCPServer((LOOPBACK, 0), Truncating) as relay:
        store.store({"huge": bytes(20 * MIB), "small": b"1"})
        relay.store_port, relay.daemon_threads = store.primaries[0].port, True
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        url, options = f"redis://{LOOPBACK}:{relay.server_address[1]}", ["--max-reply-bytes", MIB, "--timeout", 60]
        with running_endpoint(url, *options) as endpoint, Line(endpoint.port) as line:
            assert b"--max-reply-bytes" in line.ask("GET", "huge")
            assert line.ask("GET", "small") == bulk(b"1")
        relay.shutdown()


class Truncating(BaseRequestHandler):
    def handle(self):
        with socket.create_connection((LOOPBACK, self.server.store_port)) as store, suppress(OSError):
            room, other = 2 * MIB, {self.request: store, store: self.request}
            while data := (source := select.select(list(other), [], [])[0][0]).recv(65_536):
                if source is not store or (room := room - len(data)) > 0:
                    other[source].sendall(data)


def test_a_caller_that_turns_to_large_values_and_stops_reading_is_closed(endpoint):
    closed = endpoint.metric("closed_total", reason="not_reading")
    with Line(endpoint.port) as line:
        line.pipeline([["GET", "small:1"]] * 100)
        line.send(*[["GET", "larger"]] * 16)
        wait_until(lambda: endpoint.metric("closed_total", reason="not_reading") > closed, "it to be closed")
        assert len(line.rest()) < 16 * MIB


def test_commands_in_flight(store, endpoint):
    def taken():
        return endpoint.metric("commands_total", kind="connection")

    before = taken()
    with Line(endpoint.port) as line:
        with store.primaries[0].paused():
            line.send(["GET", "small:1"], *[["ECHO", n] for n in range(100)])
            wait_until(lambda: taken() > before, "the pipeline to be begun")
            assert taken() - before <= LIMITS["in-flight"] - 1
        assert [line.reply() for _ in range(101)] == [bulk(b"1"), *(bulk(b"%d" % n) for n in range(100))]


def test_a_pipeline_far_past_the_limits_is_answered_whole_and_in_order(endpoint):
    keys = random.Random(1).choices(list(VALUES), [1] * 100 + [4], k=3000)
    with Line(endpoint.port) as line:
        sending = threading.Thread(target=line.send, args=[["GET", key] for key in keys])
        sending.start()
        assert all(line.reply() == bulk(VALUES[key]) for key in keys)
        sending.join()


def test_a_caller_may_send_a_long_pipeline_before_it_reads(store):
    """The commands are more than the sockets hold, and so are the first replies. The rest would not fit the limit."""
    absent, large = b"k" * 1000, bulk(VALUES[b"large"])
    commands = [*[["GET", "large"]] * 400, *[["GET", absent]] * 16_000, ["QUIT"], ["PING"]]
    with running_endpoint(store, "--timeout", 60) as endpoint, Line(endpoint.port) as line:
        line.send(*commands)
        assert all(line.reply() == large for _ in range(400))
        assert line.rest() == b"$-1\r\n" * 16_000 + b"+OK\r\n"


@pytest.mark.parametrize("command", [(b"GET", b"large"), (b"MGET", *[b"large"] * 4), (b"ECHO", bytes(4000))], ids=len)
def test_memory_stays_level_with_a_caller_that_never_reads(endpoint, command):
    process = endpoint.probes.worker
    closed, memory = endpoint.metric("closed_total", reason="not_reading"), [process.memory_info().rss]

    def ask_for_gigabytes():
        with suppress(OSError):
            for _ in range(500):
                line.send(pack(command) * 1000)

    def given_up_on():
        memory.append(process.memory_info().rss)
        assert other.ask("GET", "small:2") == bulk(b"2")
        return endpoint.metric("closed_total", reason="not_reading") > closed

    with Line(endpoint.port) as line, Line(endpoint.port) as other:
        sending = threading.Thread(target=ask_for_gigabytes)
        sending.start()
        wait_until(given_up_on, "the caller to be closed")
        sending.join()
    assert max(memory) - memory[0] < 8 * LIMITS["held-bytes"]


def test_callers_that_vanish_or_send_noise_leave_nothing_behind(endpoint):
    chance = random.Random(2)
    stream = pack((b"MGET", b"large", b"small:1")) + b"HELLO 3\r\nEXISTS a b\r\n" + pack((b"GET", b"large"))
    for _ in range(150):
        damaged = bytearray(stream[: chance.randrange(1, len(stream) + 1)])
        damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        with Line(endpoint.port) as line:
            line.send(bytes(damaged))
    wait_until(lambda: endpoint.metric("connections") == 1 and not endpoint.metric("held_bytes"), "all to be let go")
    assert '"error"' not in endpoint.probes.log()


def test_a_flood_of_input_with_few_commands_lets_other_callers_through(endpoint):
    """Both callers' bytes are there when the worker wakes. The other's TIME must be answered before the flood's end."""

    def microseconds(reply):
        seconds, rest = map(int, reply.split()[2::2])
        return seconds * 10**6 + rest

    worker = endpoint.probes.worker
    with Line(endpoint.port) as flooding, Line(endpoint.port) as other:
        for filler in (b"\n", b" \r\n", b"*0\r\n", b"*-1\r\n", b"x " + b'"" ' * 1000 + b"\n"):
            assert other.ask("PING") == flooding.ask("PING")
            worker.suspend()
            wait_until(lambda: worker.status() == "stopped", "the worker to stop")
            flooding.send(filler * (16_000 // len(filler)) + b"TIME\r\n")
            other.send(["TIME"])
            worker.resume()
            while (reply := flooding.reply()).startswith(b"-"):
                pass
            assert microseconds(other.reply()) < microseconds(reply), filler[:8]


@pytest.mark.parametrize(
    "start",
    [b"*100000\r\n" + bulk(b"ab") * 99_000, b"MULTI\r\n" + pack(("HMGET", "h", *["ab"] * 999)) * 105],
    ids=["command", "transaction"],
)
def test_unfinished_commands_are_counted_and_stay_within_the_workers_limit(store, start):
    """Each caller's 0.8 MB of short words take 6 MB of memory, and the worker's limit is 16 MiB."""
    with running_endpoint(store, "--max-held-bytes", 4 * MIB) as endpoint, ExitStack() as stack:
        before = endpoint.probes.worker.memory_info().rss
        stack.enter_context(Line(endpoint.port)).send(start)
        wait_until(lambda: endpoint.metric("held_bytes") > 5 * MIB, "its memory to be counted")
        (bystander := stack.enter_context(Line(endpoint.port))).send(b"*2\r\n$3\r\nGET\r\n")
        for _ in range(15):
            with suppress(OSError):
                stack.enter_context(Line(endpoint.port)).send(start)
        wait_until(lambda: endpoint.metric("closed_total", reason="unfinished") >= 14, "all but two to be closed")
        assert endpoint.probes.worker.memory_info().rss - before < 40 * MIB
        bystander.send(bulk(b"small:1"))
        assert bystander.reply() == bulk(b"1")


def test_a_caller_that_stops_within_a_command_is_closed_and_an_idle_one_is_not(endpoint):
    with Line(endpoint.port) as line:
        line.send(b"*2\r\n$3\r\nGET\r\n")
        assert line.rest() == b""


def test_a_transaction_has_the_limits_of_one_command(endpoint):
    for read, count, option in ((["GET", "a"], 101, b"--max-keys"), (["ECHO", bytes(3000)], 2, b"--max-command-bytes")):
        with Line(endpoint.port) as line:
            *_, refused, aborted = line.pipeline([["MULTI"], *[read] * count, ["EXEC"]])
        assert option in refused
        assert aborted.startswith(b"-EXECABORT")


def test_many_callers_pipelines_share_the_way_to_the_store(store):
    """A new caller alone may ask for 32 keys at once. The ECHOs between them count how far each has got."""
    commands, callers = [["GET", "small:1"], ["ECHO", ""]] * 40, 20
    with running_endpoint(store, "--timeout", 60) as endpoint, ExitStack() as stack:
        lines = [stack.enter_context(Line(endpoint.port)) for _ in range(callers)]
        with store.primaries[0].paused():
            for line in lines:
                line.send(["PING"], *commands)
                assert line.reply() == b"+PONG\r\n"
            assert endpoint.metric("commands_total", kind="connection") < callers * 32 / 4
        for line in lines:
            assert [line.reply() for _ in commands] == [bulk(b"1"), bulk(b"")] * 40
