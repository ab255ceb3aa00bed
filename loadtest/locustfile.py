"""Proxies that send realistic multi-gets and check every answer. A wrong answer counts as a failed request."""

import itertools
import os
import threading
from argparse import ArgumentParser
from http import HTTPStatus

import gevent
import numpy as np
from locust import FastHttpUser, constant_throughput, events, task

from loadtest.traffic import Json, Traffic, fault, topologies

REQUESTS_PER_USER_SECOND = 20
KEYS_PER_LOCATE = 500

rng = np.random.default_rng(0)
traffic = Traffic(rng)
clusters = itertools.cycle(topologies(rng).items())
# For each cluster, where its keys are, as /v1/locate gives it.
replicas: dict[str, dict[str, list[str]]] = {}
locating = threading.Lock()
checked = itertools.count(1)


@events.init_command_line_parser.add_listener
def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("--multigets", type=int, default=0, help="Stop after checking this many answers.")


class Proxy(FastHttpUser):
    wait_time = constant_throughput(REQUESTS_PER_USER_SECOND)

    def on_start(self) -> None:
        self.cluster, self.topology = next(clusters)
        self.topology_id: str | None = None
        token = os.environ.get("MULTIGET_TOKEN")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    @task
    def multiget(self) -> None:
        if self.cluster not in replicas:
            with locating:
                if self.cluster not in replicas:
                    self.locate()
        elif self.topology_id is None or not self.partition(self.topology_id):
            self.partition(self.topology)

    def locate(self) -> None:
        found = {}
        for start in range(0, len(traffic.keys), KEYS_PER_LOCATE):
            keys = traffic.keys[start : start + KEYS_PER_LOCATE]
            body = {"keys": keys, "topology": self.topology}
            response = self.client.post("/v1/locate", json=body, headers=dict(self.headers), name="locate")
            if response.status_code != HTTPStatus.OK:
                return
            found.update(zip(keys, response.json()["replicas"], strict=True))
        replicas[self.cluster] = found

    def partition(self, topology: Json | str) -> bool:
        """False when the instance lacks the topology of this id, which is no failure: the caller sends it again."""
        request = traffic.request() | {"topology": topology}
        options = {"headers": dict(self.headers), "name": f"partition, {self.cluster}", "catch_response": True}
        with self.client.post("/v1/partition", json=request, **options) as response:
            if response.status_code == HTTPStatus.CONFLICT and isinstance(topology, str):
                response.success()
                return False
            if response.status_code == HTTPStatus.OK:
                answer = response.json()
                self.topology_id = answer["topology_id"]
                if problem := fault(request, answer, replicas[self.cluster]):
                    response.failure(problem)
                if next(checked) == self.environment.parsed_options.multigets:
                    gevent.spawn(self.environment.runner.quit)
        return True
