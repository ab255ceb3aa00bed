"""The metrics say what was served."""

import random

import pytest
from prometheus_client import CollectorRegistry, Histogram
from prometheus_client.parser import text_string_to_metric_families

from loadtest.service import running_service
from multiget import errors
from multiget.http.metrics import OUTCOMES, ServiceMetrics
from multiget.runtime import errors as runtime_errors
from multiget.runtime import problems
from multiget.runtime.metrics import Metrics
from tests.http.talk import LARGE, SMALL, ask, endless, metric, partition


def test_the_metrics_match_the_answers():
    requests = [SMALL, LARGE, SMALL | {"down": ["a", "b", "c", "d"]}, endless() | {"algorithm": "greedy"}]
    with running_service() as service:
        answers = [partition(service, request).json() for request in requests]
        partition(service, b"?")
        partition(service, SMALL | {"topology": "unknown"})
        ask(service, "POST", "/v1/locate", LARGE)

        for route, outcome, count in [("partition", "ok", 4), ("partition", "malformed", 1), ("locate", "ok", 1)]:
            assert metric(service, "requests_total", route=route, outcome=outcome) == count
        assert metric(service, "requests_total") == 7
        assert metric(service, "request_keys_sum") == sum(len(request["keys"]) for request in requests)
        assert metric(service, "request_opsets_sum") == sum(len(answer["opsets"]) for answer in answers)
        assert metric(service, "unavailable_keys_total") == 3
        assert metric(service, "answers_total", optimal="true") == 3
        assert metric(service, "answers_total", algorithm="greedy", optimal="false") == 1
        ratio = answers[3]["makespan"] / answers[3]["lower_bound"]
        assert metric(service, "makespan_ratio_sum") == pytest.approx(3 + ratio)
        assert metric(service, "makespan_ratio_bucket", le="1.0") == 3
        seconds = {stage: metric(service, "stage_seconds_sum", stage=stage) for stage in ("parse", "place", "solve")}
        assert seconds["solve"] == pytest.approx(sum(answer["timing_us"]["solve"] for answer in answers) / 1e6)
        assert sum(seconds.values()) < metric(service, "stage_seconds_sum", stage="total")


def test_wrong_requests_add_no_series(service):
    def series():
        return [line.rpartition(" ")[0] for line in ask(service, "GET", "/metrics").body.decode().splitlines()]

    before = series()
    ask(service, "GET", "/v1/new")
    partition(service, SMALL | {"algorithm": "new"})
    assert series() == before
    assert all(name.startswith(("# ", "multiget_")) for name in before)


def test_every_error_is_an_outcome():
    classes = [
        one for module in (errors, problems, runtime_errors) for one in vars(module).values() if hasattr(one, "code")
    ]
    assert {"ok", *(error.code for error in classes)} == set(OUTCOMES)


def test_a_histogram_over_several_rows_is_what_prometheus_client_would_give():
    rng, metrics = random.Random(0), Metrics(3)
    counts = [rng.choice([0, 1, 2, 100, 101, 100_000, 100_001, rng.randrange(5000)]) for _ in range(500)]
    service_metrics = ServiceMetrics(metrics, access_log=False)
    for keys in counts:
        metrics.attach(rng.randrange(3))
        service_metrics.partition((1.0, 1.0, 1.0, keys, 1, 1.0, 0, "elfj", True), 5.0)
    families = {family.name: family for family in text_string_to_metric_families(metrics.text().decode())}
    ours = families["multiget_request_keys"].samples
    bounds = [float(sample.labels["le"]) for sample in ours if sample.labels]
    theirs = Histogram("multiget_request_keys", "", buckets=bounds, registry=CollectorRegistry())
    for keys in counts:
        theirs.observe(keys)
    assert ours == [sample for sample in theirs.collect()[0].samples if not sample.name.endswith("_created")]


def test_each_answer_is_a_heartbeat_so_that_an_overloaded_worker_is_not_taken_for_hung():
    registry = Metrics(1)
    metrics = ServiceMetrics(registry, access_log=False)
    for _ in range(3):
        metrics.request("partition", "ok")
    assert registry.heartbeats.rows[0][0] == 3
