import re
import shutil
from types import SimpleNamespace

import pytest

from loadtest.reads import command, page
from loadtest.reads.measure import Figures
from loadtest.reads.scenarios import PLAIN, PUBLISHED, values_of
from loadtest.reads.workloads import checked, timed_calls


def test_every_client_of_the_benchmark_is_timed(capsys):
    latencies = ["pauses-misses", "plain-hashes", "plain-writes", "unsharded-plain", "plain-threads", "plain-tasks"]
    command.main([*latencies, "pipelines", "single", "--effort", "0.02"])
    out = capsys.readouterr().out
    cells = re.findall(r"^\| (?:redis-py|glide|multiget).* \| ([\d.]+) / ([\d.]+)", out, re.MULTILINE)
    assert len(cells) == 7 + 5 + 5 + 4 + 5 + 3
    assert (out.count(" MB |"), out.count(" µs)")) == (1 + 3 * 3, 4 * 2)
    assert all(0 < float(p50) <= float(p99) for p50, p99 in cells)


def test_a_wrong_value_ends_it():
    with pytest.raises(AssertionError, match="wrong values"):
        checked({"key": b"value"}, ["key"], 0, [None])


def test_a_write_that_our_client_does_not_read_back_ends_it():
    scenario = PUBLISHED["writes"]["plain-writes"]
    values = values_of(scenario.scale, scenario.workload)
    forgetful = SimpleNamespace(mget=lambda keys: [values[key] for key in keys], set=lambda key, value: None)
    call, keys = timed_calls(scenario, {"peer": forgetful, "multiget": forgetful}), list(values)[:200]
    for name in ("peer", "peer", "multiget"):
        call(name, keys)
    with pytest.raises(AssertionError, match="own write"):
        call("multiget", keys)


def test_the_lead_is_over_the_best_peer_at_each_percentile():
    figures = {"a": (2, 90), "b": (3, 5), "multiget": (1, 10), "multiget, trust": (0.1, 0.1)}
    assert page.lead({name: Figures(*one, 0) for name, one in figures.items()}) == (2, 0.5)
    table = page.headline({PLAIN: {name: Figures(*one, 0) for name, one in figures.items()}})
    assert re.findall(r"\| ([\w ]+) \| ([\d.]+)", table) == [("median", "2.0"), ("99th percentile", "0.5")]


def test_the_page_has_a_place_for_each_table(tmp_path):
    copy = tmp_path / "race.md"
    shutil.copy(page.PAGE, copy)
    for name in [*command.PAGE_PARTS, "machine"]:
        page.write(name, f"new {name}", copy)
    text = copy.read_text("utf-8")
    assert sorted(re.findall(r"-->\nnew (\w+)\n<!--", text)) == sorted([*command.PAGE_PARTS, "machine"])
    assert re.findall(r"^#.*", text, re.MULTILINE) == re.findall(r"^#.*", page.PAGE.read_text("utf-8"), re.MULTILINE)
