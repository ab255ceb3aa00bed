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


@pytest.mark.parametrize("kind", [Replicated, Sentinel])
def test_it_says_when_there_is_no_replica_to_choose(capsys, kind):
    with kind(copies=1) as deployment:
        deployment.store(VALUES)
        url = deployment.url if kind is Replicated else f"redis+sentinel://{deployment.sentinels[0].name}/cache"
        status, out, _ = finish(capsys, main, "race", url)
    assert status == 0
    assert "found no replicas" in out


def test_the_sample_has_only_strings_that_are_small_allowed_and_asked_for():
    with Replicated(copies=1, user="app", password="word", rules="~a* ~b* +@all") as deployment:
        deployment.store({f"{letter}{n}": b"x" * n for letter in "abc" for n in range(5)} | {"a huge": bytes(2**21)})
        deployment.primaries[0].admin.rpush("a list", "")
        assert sample_keys(deployment.client(), b"a") == {b"a%d" % n: n for n in range(5)}
        assert {key[:1] for key in sample_keys(deployment.client(), b"")} == {b"a", b"b"}


@pytest.mark.parametrize(
    ("values", "rules", "password", "message"),
    [
        ({}, "~* +@all", "secret-word", "has no keys"),
        (VALUES, "~other* +@all", "secret-word", "none is a string of up to 1 MiB that this user may read"),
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
