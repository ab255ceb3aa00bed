"""Options, variables, named topologies, the token and the logs."""

import json
import os
import re
import subprocess
import sys
from dataclasses import fields

import pytest

from loadtest.service import ROOT, running_service
from multiget.http.access import Token
from multiget.limits import Limits
from multiget.settings import Settings
from tests.http.talk import LARGE, RING, SMALL, TIMEOUT, ask, events, eventually, keys_read, partition, wire

BEARER = {"authorization": "Bearer open-sesame"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("settings")
    (folder / "token").write_text("open-sesame\r\n", encoding="utf-16")
    (folder / "ring, main.json").write_text(json.dumps(RING), encoding="utf-8-sig")
    (folder / "cache.txt").write_text("one:11211\ntwo:11211\n")
    variables = {
        "MULTIGET_TOKEN_FILE": str(folder / "token"),
        "MULTIGET_TOPOLOGY": f"main={folder}/ring, main.json,cache={folder}/cache.txt",
        "MULTIGET_ACCESS_LOG": "true",
        "MULTIGET_MAX_KEYS": "1",
    }
    with running_service("--max-keys", len(LARGE["keys"]), env=variables) as service:
        yield service


def test_every_limit_is_a_setting(monkeypatch):
    assert Settings().limits == Limits()
    for limit in fields(Limits):
        monkeypatch.setenv(f"MULTIGET_MAX_{limit.name.upper()}", "7")
    assert Settings().limits == Limits(**{limit.name: 7 for limit in fields(Limits)})


def test_the_manual_lists_every_setting():
    settings = (ROOT / "docs" / "production.md").read_text().partition("## Settings")[2].partition("\n## ")[0]
    limits = (ROOT / "docs" / "api.md").read_text().partition("## Limits")[2].partition("\n## ")[0]
    listed = re.findall(r"`--([a-z-]+)", settings + limits)
    assert {name.replace("-", "_") for name in listed} == set(Settings.model_fields) - {"token"}


def test_by_default_only_loopback_is_served_and_no_request_is_logged(service):
    listening = [one for one in service.worker.net_connections() if one.status == "LISTEN"]
    assert [one.laddr.ip for one in listening] == ["127.0.0.1"]
    before = service.log()
    assert [partition(service, body).status for body in (SMALL, LARGE, b"?")] == [200, 200, 400]
    assert service.log() == before


def test_named_topologies_serve_inline_and_in_the_pool(guarded):
    for request in (SMALL, LARGE):
        assert keys_read(partition(guarded, request | {"topology": "main"}, **BEARER)) == sorted(request["keys"])
    replicas = ask(guarded, "POST", "/v1/locate", {"keys": ["k"], "topology": "cache"}, **BEARER).json()["replicas"]
    assert replicas in ([["one:11211"]], [["two:11211"]])


@pytest.mark.parametrize("offered", [None, "", "Bearer", "Bearer open-sesam", "Basic open-sesame", "open-sesame", "é"])
def test_without_the_token_nothing_is_served(guarded, offered):
    headers = {} if offered is None else {"authorization": offered}
    replies = [
        ask(guarded, "POST", f"/v1/{route}", SMALL, **headers) for route in ("plan", "locate", "topology", "schedule")
    ]
    replies.append(ask(guarded, "GET", "/v1/clusters/default", **headers))
    replies += [partition(guarded, body, **headers) for body in (SMALL, LARGE, iter([b"{}"]))]
    for reply in [*replies, ask(guarded, "GET", "/metrics", **headers)]:
        assert reply.problem() == (401, "unauthorized")
        assert reply.headers["www-authenticate"] == "Bearer"


def test_health_routes_and_the_schema_stay_open(guarded):
    assert [ask(guarded, "GET", path).status for path in ("/healthz", "/readyz", "/openapi.json")] == [200] * 3
    assert ask(guarded, "GET", "/metrics", authorization="bearer open-sesame").status == 200


def test_a_rotated_token_file_is_taken_up_and_a_bad_one_keeps_the_last_token(tmp_path):
    def status(token):
        return partition(service, SMALL, authorization=f"Bearer {token}").status

    (file := tmp_path / "token").write_text("first\n")
    with running_service("--token-file", file) as service:
        assert (status("first"), status("second")) == (200, 401)
        file.write_text("second\n")
        eventually(lambda: status("second") == 200)
        for spoil, reason in ((lambda: file.write_text("two words"), "one word"), (file.unlink, "cannot read")):
            spoil()
            eventually(lambda reason=reason: reason in service.log())
            assert (status("first"), status("second"), status("")) == (401, 200, 401)
        assert "two words" not in service.log()


def test_the_token_may_come_from_a_variable(monkeypatch):
    monkeypatch.setenv("MULTIGET_TOKEN", "open-sesame")
    token = Token.configured(Settings())
    assert token.admits([(b"authorization", b"Bearer open-sesame")])
    assert not token.admits([(b"authorization", b"Bearer open-sesame2")])
    assert "sesame" not in repr(Settings())


def test_the_access_log_has_a_line_for_each_request_and_no_key(guarded):
    before = len(events(guarded))
    partition(guarded, SMALL | {"keys": ["secret", "y", "z"]}, **BEARER)
    partition(guarded, SMALL | {"keys": ["secret", "y", "z"], "key_type": "hex"}, **BEARER)
    ask(guarded, "GET", "/secret?key=secret")
    with wire(guarded, b"secret\r\n\r\n") as connection:
        connection.reply()
    ask(guarded, "GET", "/healthz")
    logged = [(event["route"], event["outcome"]) for event in events(guarded)[before:]]
    assert logged == [("partition", "ok"), ("partition", "invalid"), ("other", "not_found"), ("other", "malformed")]
    assert not re.search("secret|sesame", guarded.log())


@pytest.mark.parametrize(
    ("options", "variables", "message"),
    [
        (["--workers", "0"], {}, "--workers: Input should be greater than or equal to 1"),
        ([], {"MULTIGET_MAX_KEYS": "many"}, "MULTIGET_MAX_KEYS: Input should be a valid integer"),
        ([], {"MULTIGET_TOKEN": ""}, "MULTIGET_TOKEN must hold one word"),
        (["--token-file", "missing"], {}, "cannot read the token file missing"),
        (["--topology", "main"], {}, "'main' should be NAME=FILE"),
        (["--topology", "a=x", "--topology", "a=y"], {}, "'a' is given twice"),
        (["--topology", "main=missing"], {}, "topology main: cannot read missing"),
        (["--topology", "main=app/multiget/errors.py"], {}, "topology main in app/multiget/errors.py: line 1"),
        ([], {}, "Address already in use"),
        (["--workers", "2"], {}, "Address already in use"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_wrong_setting_stops_the_start_with_one_line(service, options, variables, message):
    command = [sys.executable, "-m", "multiget", "serve", "--port", str(service.port), *options]
    run = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True, timeout=TIMEOUT)
    [line] = run.stderr.splitlines()
    assert run.returncode == 1
    assert message in line
