"""Threads that read at a steady pace, and check every value."""

import random
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager

from loadtest.deployments import wait_until

CALLERS = 3
PACE = 0.03
TAGS = ("{moves}", "{moves too}")


class Fault(AssertionError):
    pass


def value_of(key, version=0):
    """It names its key, so a reply that reaches the wrong call shows. Some look like RESP, and a few span packets."""
    rng = random.Random(f"{key} {version}")
    return f"{key} {version}\r\n$-1\r\n".encode() + rng.randbytes(70_000 if rng.random() < 0.01 else rng.randrange(300))


def hash_of(key):
    """The hash that has the same value in a field. It is in the same slot."""
    return f"hash {key}" if key.startswith("{") else f"hash {{{key}}}"


def store(deployment, values):
    for key, value in values.items():
        deployment.shard_of(key)[0].admin.hset(hash_of(key), "value", value)
    deployment.store(values)


def fill(deployment):
    """Key → what MGET gives. One in ten is a miss, and each of `TAGS` has a slot's worth."""
    keys = [f"key:{n}" for n in range(400)] + [f"{tag}{n}" for tag in TAGS for n in range(10)]
    values = {key: value_of(key) if n % 10 else None for n, key in enumerate(keys)} | {"empty": b"", "a list": None}
    deployment.shard_of("a list")[0].admin.rpush("a list", "")
    store(deployment, {key: value for key, value in values.items() if value is not None})
    return values


@contextmanager
def reading(deployment, entrants, trusting=()):
    """Fill a deployment of three copies, and read it. An entrant takes it, and is a context manager of an mget.

    Those named in `trusting` take a replica's nil for an answer.
    """
    values = fill(deployment)
    with ExitStack() as stack:
        mgets = {name: stack.enter_context(connect(deployment)) for name, connect in entrants.items()}
        yield stack.enter_context(Traffic(deployment, values, mgets, trusting))


class Traffic:
    def __init__(self, deployment, values, mgets, trusting=()):
        self.during = "the start"
        self._deployment, self._values, self._trusting = deployment, values, trusting
        self._faults, self._calls, self._done = [], Counter(), threading.Event()
        self._may_miss = None
        self._threads = [
            threading.Thread(target=self._read, args=(name, mget), name=f"{name} {n}", daemon=True)
            for name, mget in mgets.items()
            for n in range(CALLERS)
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, kind, *_):
        self._done.set()
        for thread in self._threads:
            thread.join(60)
        if not kind:
            self._raise_faults()
            assert not any(thread.is_alive() for thread in self._threads), "a call never returned"

    def come_through(self, trouble):
        """Raise `Fault` at the first wrong value or failed call."""
        self.during = trouble.__name__
        self.go_on()
        trouble(self._deployment, self)
        self.go_on()

    def go_on(self, calls=8, seconds=0):
        """Wait until each caller has ended this many more calls, and for this long. So a slow machine tests no less."""
        before, end = self._calls.copy(), time.monotonic() + seconds

        def gone_on():
            self._raise_faults()
            enough = all(self._calls[thread.name] >= before[thread.name] + calls for thread in self._threads)
            return enough and time.monotonic() >= end

        wait_until(gone_on, f"calls to end during {self.during}")

    def write(self, keys):
        """Give these keys new values, and expect them from when the connected replicas have them."""
        values = {key: value_of(key, self._calls.total()) for key in keys}
        self._values = {key: value for key, value in self._values.items() if key not in values}
        self.go_on(2)
        store(self._deployment, values)
        self._values = self._values | values

    def keys_of(self, shard):
        return [key for key, value in self._values.items() if value and self._deployment.shard_of(key) is shard]

    @contextmanager
    def trust_misplaced(self, tag):
        """Those who trust a replica's nil may miss the keys with this tag."""
        self._may_miss = tag
        yield
        self.go_on(2)
        self._may_miss = None

    def _read(self, name, mget):
        caller = threading.current_thread().name
        rng = random.Random(caller)
        while not self._done.wait(rng.uniform(0, 2 * PACE)):
            values, started = self._values, time.monotonic()
            keys = rng.choices(list(values), k=rng.choice([1, 3, 10, 30, 60]))
            try:
                fault = self._wrong(name, keys, list(mget(keys)), values)
            except Exception as error:
                fault = f"failed after {time.monotonic() - started:.1f} s with {error!r}"
            if fault:
                self._faults.append(f"during {self.during}, {name} {fault}")
            self._calls[caller] += 1

    def _wrong(self, name, keys, found, values):
        if len(found) != len(keys):
            return f"gave {len(found)} values for {len(keys)} keys"
        for key, value in zip(keys, found, strict=True):
            if value is None and name in self._trusting and self._may_miss and key.startswith(self._may_miss):
                continue
            if value != values[key]:
                what = "a false miss" if value is None else f"the wrong value {value!r:.40}"
                return f"gave {what} for {key!r} of {self._deployment.shard_of(key)}"
        return None

    def _raise_faults(self):
        if self._faults:
            raise Fault("\n".join(self._faults[:10]))
