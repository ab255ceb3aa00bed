"""The parts of the Dockerfile that can be run without a container engine."""

import json
import re
import subprocess
import sys

from loadtest.service import ROOT, free_port

DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_the_health_check_tells_a_ready_service_from_none(service):
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .*\\\n +CMD (.*)", DOCKERFILE, re.MULTILINE)[1])

    def check(port):
        return subprocess.run([sys.executable, *arguments], env={"MULTIGET_PORT": str(port)}, capture_output=True)

    assert check(service.port).returncode == 0
    assert check(free_port()).returncode == 1
