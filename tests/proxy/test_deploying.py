"""docker-compose.yml's chain, run without Docker; the sidecar; and the page that describes them."""

import json
import os
import re
import subprocess
import sys
from contextlib import closing

import httpx
import kubernetes_validate
import pytest
import yaml

from loadtest import proxies
from loadtest.deployments import Replicated, wait_until
from loadtest.deployments.processes import Yard
from loadtest.endpoint import running_endpoint
from loadtest.service import LOOPBACK, ROOT, status_of
from multiget.proxy.settings import ProxySettings
from tests.programs import require

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
SIDECAR = yaml.safe_load((ROOT / "deploy/sidecar/deployment.yaml").read_text())
PANELS = json.loads((ROOT / "deploy/grafana/dashboards/proxy.json").read_text())["panels"]
PAGE = ROOT / "docs/proxy.md"


def script_of(name):
    shell, script = COMPOSE[name]["command"]
    source, target, _ = COMPOSE[name]["volumes"][0].split(":")
    return [shell, ROOT / script.replace(target, source)]


def test_the_chain_of_the_compose_file_fills_the_dashboard(service):
    """Only the addresses differ from what is shipped."""
    require("redis-benchmark")
    with closing(Yard()) as yard, (yard.folder / "log").open("w") as log:
        ports = [(yard.port(), yard.port()) for _ in range(6)]
        places = {"ADDRESS": LOOPBACK, "PORTS": " ".join(f"{a}:{b}" for a, b in ports), "TMPDIR": str(yard.folder)}
        cluster = yard.run(*script_of("redis"), env=os.environ | places, stdout=log, stderr=log)
        here = {"redis://redis:7000": f"redis://{LOOPBACK}:{ports[0][0]}", "http://balancer:8000": service.url}
        _, *arguments = ((here | {"0.0.0.0": LOOPBACK}).get(word, word) for word in COMPOSE["proxy"]["command"])
        with running_endpoint(*arguments) as endpoint, endpoint.client() as client:
            wait_until(lambda: cluster.poll() or "is filled" in (yard.folder / "log").read_text(), "the keys")
            assert 100 <= len(client.get("key:000000000000")) <= 10_001
            places = {"HOST": LOOPBACK, "PORT": str(endpoint.port), "ROUNDS": "1"}

            def load():
                subprocess.run(script_of("reads"), env=os.environ | places, check=True, capture_output=True)

            job = {"job_name": "proxy", "static_configs": [{"targets": [f"{LOOPBACK}:{endpoint.probes.port}"]}]}
            config, port = yard.folder / "prometheus.yml", yard.port()
            config.write_text(yaml.safe_dump({"global": {"scrape_interval": "500ms"}, "scrape_configs": [job]}))
            options = [f"--config.file={config}", f"--storage.tsdb.path={yard.folder}/data"]
            yard.run(require("prometheus"), *options, f"--web.listen-address={LOOPBACK}:{port}", stderr=log)
            wait_until(lambda: status_of(port, "/-/ready") == 200, "Prometheus")

            def drawn(query):
                query = query.replace("$instance", ".*").replace("$__rate_interval", "1m")
                answer = httpx.get(f"http://{LOOPBACK}:{port}/api/v1/query", params={"query": query}, trust_env=False)
                return any(one["value"][1] != "NaN" for one in answer.raise_for_status().json()["data"]["result"])

            queries = [target["expr"] for panel in PANELS for target in panel["targets"]]
            wait_until(lambda: load() or all(map(drawn, queries)), "every panel to have data")
            wait_until(lambda: load() or endpoint.metric("reader_events_total", event="planned_remotely"), "a plan")
            assert not endpoint.metric("commands_total", kind="mget", outcome="error")


def test_prometheus_scrapes_the_port_that_compose_sets():
    jobs = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())["scrape_configs"]
    (found,) = [one for job in jobs for one in job["dns_sd_configs"] if one["names"] == ["proxy"]]
    assert str(found["port"]) == COMPOSE["proxy"]["environment"]["MULTIGET_PROXY_METRICS_PORT"]


@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_the_sidecar_fits_its_schema(version):
    assert kubernetes_validate.validate(SIDECAR, version, strict=True) == version


def test_the_sidecar_sets_real_settings_and_keeps_its_reads_in_the_pod():
    (program,), (sidecar,) = (SIDECAR["spec"]["template"]["spec"][kind] for kind in ("containers", "initContainers"))
    given = {
        one["name"].removeprefix("MULTIGET_PROXY_").lower(): one["value"] for one in sidecar["env"] if "value" in one
    }
    del given["url"]
    settings = ProxySettings(**given)
    assert program["env"][0]["value"] == f"redis://{settings.host}:{settings.port}" == "redis://127.0.0.1:6380"
    assert sidecar["ports"][0]["containerPort"] == settings.metrics_port


def test_the_pages_first_example_reads_what_it_shows():
    """Only the ports differ from the page."""
    require("redis-cli")
    start, commands, shown = re.findall(r"```\w*\n(.*?)```", PAGE.read_text(), re.DOTALL)[:3]
    with Replicated(copies=2) as store:

        def here(text):
            return text.replace("6379", str(store.primaries[0].port))

        with running_endpoint(*here(re.search("^multiget proxy (.*)", start, re.MULTILINE)[1]).split()) as endpoint:
            script = here(commands).replace("6380", str(endpoint.port)).replace("redis-cli", "redis-cli --no-raw")
            assert subprocess.run(["sh", "-ec", script], capture_output=True, text=True).stdout == shown


def test_the_pages_benchmark_runs():
    """It checks every value that it reads."""
    require("redis-benchmark")
    command = [sys.executable, "-m", "loadtest.proxies", "plain-hashes", "rates", "--effort", "0.01"]
    printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    rows = [line.split("|")[1].strip() for line in printed.splitlines() if re.search(r"\| \d", line)]
    assert rows == ["nothing wrong", *proxies.LOADS]


def test_the_page_names_every_option_and_metric(on_redis):
    page, metrics = PAGE.read_text(), on_redis.endpoint.metrics()
    subprocess.run([require("promtool"), "check", "metrics"], input=metrics, text=True, check=True)
    names = [f"`{name}`" for name in re.findall(r"^# TYPE multiget_proxy_(\w+)", metrics, re.MULTILINE)]
    for name in ProxySettings.model_fields:
        secret = name in ("password", "planner_token")
        names.append(f"MULTIGET_PROXY_{name.upper()}" if secret else f"`--{name.replace('_', '-')}")
    assert [name for name in names if name not in page] == []
