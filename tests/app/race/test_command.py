"""`multiget race` and the demo, on real servers."""

import json

import pytest

from loadtest import demo
from loadtest.deployments import Cluster, Replicated, Sentinel
from multiget.cli import main
from multiget.race.redis_sample import sample_keys
from tests.programs import require

VALUES = {b"secret-key:\xff%d" % n: b"secret-value" * n for n in range(60)}


def finish(capsys, command, *arguments):
    with pytest.raises(SystemExit) as ended:
        command([*arguments, "--seconds", "1.5"])
    return ended.value.code, *capsys.readouterr()


def test_it_only_reads_and_shows_no_secret(capsys):
    require("redis-server")
    with Cluster(server="redis", tls=True, user="racer", password="secret-word", rules="~* +@all") as cluster:
        cluster.store(VALUES)
        for node in cluster.nodes:
            node.admin.config_resetstat()
        url = cluster.url.replace("//", "//racer:secret-word@") + f"?ssl_ca_certs={cluster.certificate}"
        status, out, err = finish(capsys, main, "race", url, "--json")
        used = {name.removeprefix("cmdstat_") for node in cluster.primaries for name in node.admin.info("commandstats")}
        writes = set(cluster.nodes[0].admin.acl_cat("write"))
    assert (status, err.split()[-1]) == (0, "racing")
    assert {"mget", "set"} & used == {"mget"}
    assert "set" in writes
    assert not used & writes
    assert "secret" not in out + err
    result = json.loads(out)
    assert list(result["clients"]) == ["redis-py", "redis-py, round robin", "multiget"]
    assert all(one["calls"] <= 50 and one["failed"] == one["differed"] == 0 for one in result["clients"].values())
    assert (result["p99"]["verdict"], len(result["servers"])) == ("too few calls", 6)


@pytest.mark.parametrize(("ratio", "fields"), [(0, []), (0.5, ["--field", "a", "--field", "absent"])])
def test_hashes_are_raced_with_the_misses_asked_for(capsys, monkeypatch, ratio, fields):
    monkeypatch.setenv("MULTIGET_SHARE", "0")
    with Replicated(copies=2, user="app", password="word", rules="~user:* +@all -@write") as deployment:
        deployment.store({"user:string": b"x"})
        for n in range(200):
            deployment.primaries[0].admin.hset(f"user:{n}", mapping={"a": "x" * 10, "b": "y" * 5})
        deployment.settle()
        url = deployment.url.replace("//", "//app:word@")
        status, out, _ = finish(capsys, main, "race", url, "--json", "--miss-ratio", str(ratio), *fields)
        reads = sum(node.calls("hmget") for node in deployment.nodes)
        misses = sum(node.admin.info("stats")["keyspace_misses"] for node in deployment.nodes)
    result = json.loads(out)
    assert (status, result["type"], result["mean_value_bytes"]) == (0, "hash", 10 if fields else 15)
    assert all(one["failed"] == one["differed"] == 0 for one in result["clients"].values())
    assert sum(one["keys"] for one in result["servers"]) > 0
    assert misses / reads == pytest.approx(ratio, abs=ratio / 2)


@pytest.mark.parametrize("kind", [Replicated, Sentinel])
def test_it_says_when_there_is_no_replica_to_choose(capsys, kind):
    with kind(copies=1) as deployment:
        deployment.store(VALUES)
        url = deployment.url if kind is Replicated else f"redis+sentinel://{deployment.sentinels[0].name}/cache"
        status, out, _ = finish(capsys, main, "race", url)
    assert status == 0
    assert "found no replicas" in out


def test_the_sample_has_only_keys_that_are_small_allowed_and_asked_for():
    with Replicated(copies=1, user="app", password="word", rules="~a* ~b* +@all") as deployment:
        deployment.store({f"{letter}{n}": b"x" * n for letter in "abc" for n in range(5)} | {"a huge": bytes(2**21)})
        deployment.primaries[0].admin.rpush("a list", "")
        assert sample_keys(deployment.client(), b"a").sizes == {b"a%d" % n: n for n in range(5)}
        assert {key[:1] for key in sample_keys(deployment.client(), b"").sizes} == {b"a", b"b"}
        for key, value in {"a small hash": b"x", "a huge hash": bytes(2**21), "c hash": b"x"}.items():
            deployment.primaries[0].admin.hset(key, "field", value)
        assert sample_keys(deployment.client(), b"", "hash").fields == {b"a small hash": [b"field"]}


@pytest.mark.parametrize(
    ("values", "rules", "password", "message"),
    [
        ({}, "~* +@all", "secret-word", "has no keys"),
        (VALUES, "~other* +@all", "secret-word", "none is a string or hash of up to 1 MiB that this user may read"),
        (VALUES, "~* +@all -randomkey", "secret-word", "needs DBSIZE, RANDOMKEY and STRLEN"),
        (VALUES, "~* +@all", "secret-guess", "refuses the user or the password"),
    ],
)
def test_a_race_that_cannot_be_run_says_why(capsys, values, rules, password, message):
    with Replicated(copies=1, user="app", password="secret-word", rules=rules) as deployment:
        deployment.store(values)
        status, out, err = finish(capsys, main, "race", deployment.url.replace("//", f"//app:{password}@"))
    assert (status, out) == (1, "")
    assert message in err
    assert "secret" not in err


def test_the_demo_needs_no_redis_on_the_machine(capsys, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: None)
    status, out, err = finish(capsys, demo.main, "--json")
    assert (status, "Six valkey-servers" in err) == (0, True)
    result = json.loads(out)
    assert all(one["failed"] == one["differed"] == 0 for one in result["clients"].values())
    assert sum(f"The primary {one['server']} is behind" in err for one in result["servers"]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["redis://127.0.0.1:1", "--type", "string", "--field", "a"], "does not go with --type string"),
        (["cassandra://127.0.0.1:1/shop/users", "--miss-ratio", "0"], "for Redis only"),
    ],
)
def test_options_that_do_not_go_together_are_refused(capsys, arguments, message):
    status, out, err = finish(capsys, main, "race", *arguments)
    assert (status, out) == (1, "")
    assert message in err
