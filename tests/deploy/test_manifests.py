"""The Kubernetes and Compose files against their schemas, and against each other."""

import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from loadtest.service import ROOT, free_port, running_service, status_of
from multiget.settings import Settings

KUBERNETES = ROOT / "deploy/kubernetes"


def read(path):
    return yaml.safe_load(path.read_text())


FILES = read(KUBERNETES / "kustomization.yaml")["resources"]
MANIFESTS = {manifest["kind"]: manifest for manifest in (read(KUBERNETES / name) for name in FILES)}
POD = MANIFESTS["Deployment"]["spec"]["template"]
COMPOSE = read(ROOT / "docker-compose.yml")["services"]


@pytest.mark.parametrize("version", ["1.30", "1.37"])
@pytest.mark.parametrize("kind", ["Deployment", "Service", "HorizontalPodAutoscaler", "PodDisruptionBudget"])
def test_a_manifest_fits_its_schema(kind, version):
    assert kubernetes_validate.validate(MANIFESTS[kind], version, strict=True) == version


def test_the_schemas_refuse_a_misspelt_field():
    manifest = read(KUBERNETES / "deployment.yaml")
    manifest["spec"]["template"]["spec"]["containers"][0]["readynessProbe"] = {}
    with pytest.raises(kubernetes_validate.ValidationError, match="readynessProbe"):
        kubernetes_validate.validate(manifest, "1.37", strict=True)


def test_the_manifests_all_point_at_the_pods():
    assert {path.name for path in KUBERNETES.iterdir()} == {*FILES, "kustomization.yaml"}
    labels = POD["metadata"]["labels"]
    assert MANIFESTS["Service"]["spec"]["selector"] == labels
    assert MANIFESTS["Deployment"]["spec"]["selector"]["matchLabels"] == labels
    assert MANIFESTS["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"] == labels
    target = MANIFESTS["HorizontalPodAutoscaler"]["spec"]["scaleTargetRef"]
    assert target["name"] == MANIFESTS["Deployment"]["metadata"]["name"]


def test_the_service_is_deployed_with_a_read_only_root():
    (container,) = POD["spec"]["containers"]
    assert container["securityContext"]["readOnlyRootFilesystem"]
    assert COMPOSE["multiget"]["read_only"]


def test_the_pod_sets_real_settings_and_is_given_time_to_drain():
    (container,) = POD["spec"]["containers"]
    given = {entry["name"].removeprefix("MULTIGET_").lower(): entry.get("value") for entry in container["env"]}
    assert given.keys() <= Settings.model_fields.keys()
    settings = Settings(**given)
    solve = settings.pool_wait_seconds + settings.max_budget_ms / 1000 + settings.overrun_seconds
    longest = settings.drain_seconds + solve + settings.transfer_seconds
    assert POD["spec"]["terminationGracePeriodSeconds"] > longest


def test_the_annotated_scrape_works_on_a_pod_that_has_a_token():
    (container,) = POD["spec"]["containers"]
    variables = {entry["name"]: entry.get("value", "open-sesame") for entry in container["env"]}
    assert POD["metadata"]["annotations"]["prometheus.io/port"] == variables["MULTIGET_METRICS_PORT"]
    scraped = free_port()
    with running_service(env=variables | {"MULTIGET_METRICS_PORT": str(scraped), "MULTIGET_DRAIN_SECONDS": "0"}) as pod:
        assert (status_of(scraped, "/metrics"), status_of(pod.port, "/metrics")) == (200, 401)
        assert status_of(scraped, "/v1/clusters/default") == 404


def test_the_compose_file_fits_its_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]
    result = subprocess.run(check, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_compose_publishes_on_loopback_only_and_mounts_what_exists():
    ports = [port for service in COMPOSE.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert "ports" not in COMPOSE["multiget"], "a published port would stop it from scaling"
    mounts = [volume.split(":")[0] for service in COMPOSE.values() for volume in service.get("volumes", [])]
    assert [mount for mount in mounts if not (ROOT / mount).exists()] == []
