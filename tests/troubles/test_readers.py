"""Every way to read, all at once, through every trouble. None is wrong, and no call fails."""

from contextlib import ExitStack
from functools import partial

import pytest

from loadtest.deployments import Cluster, Replicated, Sentinel
from tests.programs import require
from tests.troubles.entrants import ENTRANTS, TRUSTING
from tests.troubles.events import CLUSTER_TROUBLES, REPLICATED_TROUBLES, TROUBLES, a_slot_moved_atomically
from tests.troubles.traffic import reading

DEPLOYMENTS = {
    "redis_cluster": (partial(Cluster, server="redis"), CLUSTER_TROUBLES),
    "valkey_cluster": (
        partial(Cluster, server="valkey", password="secret"),
        [a_slot_moved_atomically, *CLUSTER_TROUBLES],
    ),
    "redis_sentinel": (partial(Sentinel, server="redis", tls=True, user="app", password="secret"), TROUBLES),
    "valkey_replicated": (partial(Replicated, server="valkey"), REPLICATED_TROUBLES),
}


class Stage:
    """Keeps a deployment and its readers from one trouble to the next, unless one fails and leaves it unsound."""

    def __init__(self):
        self._stack, self._name = ExitStack(), None

    def play(self, name, trouble):
        if name != self._name:
            self.clear()
            deployment = self._stack.enter_context(DEPLOYMENTS[name][0](copies=3))
            self._traffic = self._stack.enter_context(reading(deployment, ENTRANTS, TRUSTING))
        self._name = None
        try:
            self._traffic.come_through(trouble)
        except BaseException:
            with self._stack:
                raise
        self._name = name

    def clear(self):
        self._stack.close()


@pytest.fixture(scope="module")
def stage():
    yield (stage := Stage())
    stage.clear()


@pytest.mark.parametrize(("name", "trouble"), [(name, one) for name, (_, each) in DEPLOYMENTS.items() for one in each])
def test_no_read_is_wrong_and_none_fails(stage, name, trouble):
    require("redis-server")
    stage.play(name, trouble)
