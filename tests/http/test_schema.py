"""schemathesis finds no 500, and no answer that the OpenAPI schema does not describe.

For a longer run: FUZZ_EXAMPLES=2000 FUZZ_SEED=7 pytest tests/http/test_schema.py
"""

import os
import re
import subprocess
import sys

from loadtest.service import running_service
from tests.http.talk import ask

# All but the check that whatever fits the schema is accepted: a schema cannot say that two lists are equally long.
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,"
    "response_schema_conformance,negative_data_rejection,unsupported_method"
)


def test_schemathesis_finds_nothing(tmp_path):
    examples, seed = os.environ.get("FUZZ_EXAMPLES", "25"), os.environ.get("FUZZ_SEED", "1")
    phases = "examples,coverage,fuzzing" if "FUZZ_EXAMPLES" in os.environ else "examples,fuzzing"
    with running_service("--max-budget-ms", 200) as service:
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", "--checks", CHECKS]
        command += ["--max-examples", examples, "--seed", seed, "--phases", phases, "--generation-database", "none"]
        command += ["--suppress-health-check", "all", "--request-timeout", "120", "--no-color"]
        run = subprocess.run(command, cwd=tmp_path, env=os.environ | {"NO_PROXY": "*"}, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr
        assert '"error"' not in service.log()


def test_the_schema_has_no_model_that_nothing_refers_to(service):
    reply = ask(service, "GET", "/openapi.json")
    referred_to = set(re.findall(r'"#/components/schemas/(\w+)"', reply.body.decode()))
    assert set(reply.json()["components"]["schemas"]) == referred_to
