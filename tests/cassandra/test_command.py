"""`make cassandra`, and the manual's first example, which is written for it."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from loadtest.cassandra import Cluster
from loadtest.service import ROOT


def test_it_prints_one_line_and_sigterm_leaves_nothing(cassandra):
    """The fixture is only there to skip this on a machine with no Java."""
    network = Cluster().network
    command = [sys.executable, "-m", "loadtest.cassandra", "--nodes", "1", "--quick-start", "--network", network]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as process:
        try:
            (node,) = json.loads(process.stdout.readline())["nodes"]
            assert node["address"] == f"{network}.1"
            folder = psutil.Process(node["pid"]).cwd()
        finally:
            process.send_signal(signal.SIGTERM)
        assert (process.wait(), process.stdout.read()) == (0, b"")
    assert not psutil.pid_exists(node["pid"])
    assert not Path(folder).exists()


def test_the_manuals_example(cassandra, session):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/cassandra.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    program = example.replace("127.0.0.1", cassandra.addresses[0])
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert f"# {printed}" in example
