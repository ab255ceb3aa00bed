"""The fitted constants, and the command that fits them. Its statistics are tested on clusters with known answers."""

import math
import random
import re
from pathlib import Path

import pytest

from loadtest import constants as command
from loadtest.random_clusters import TRAITS, RandomCluster
from multiget import learning
from multiget.learning.constants import CONSTANTS


def test_the_kernels_read_every_constant_and_no_other():
    files = [path for path in Path(learning.__file__).parent.glob("*.py") if path.name != "constants.py"]
    assert {name for path in files for name in re.findall(r"cluster\.([A-Z_]+)\b", path.read_text())} == set(CONSTANTS)


def test_a_run_is_repeatable_and_uses_the_constants_that_it_is_given():
    cluster = RandomCluster(0)
    median, tail = cluster.latencies({})
    assert RandomCluster(0).latencies({}) == (median, tail)
    assert cluster.latencies({"NOISE_BASE": 1000})[0] > 1.1 * median


def test_every_read_ends_in_every_kind_of_cluster():
    unseen = set(TRAITS)
    for cluster in map(RandomCluster, range(100)):
        if cluster.traits & unseen:
            median, tail = cluster.latencies({})
            assert 0 < median < tail < math.inf
            if not (unseen := unseen - cluster.traits):
                break
    assert not unseen


def with_known_cost(monkeypatch, cost):
    """Clusters whose latencies depend on the constants only by the factor `cost`, under noise of 2%."""

    class Known:
        traits = ()

        def __init__(self, seed):
            self.chance, self.scale = random.Random(seed), 1 + seed % 7

        def latencies(self, changed):
            factor = cost({name: constant.value for name, constant in CONSTANTS.items()} | changed)
            return [self.scale * time * factor * self.chance.lognormvariate(0, 0.02) for time in (1, 5)]

    monkeypatch.setattr(command, "RandomCluster", Known)


def table(printed):
    """Each row's last two cells, in percent."""
    rows = re.findall(r"^\| `?(\w+)`? \|.*?(\S+)% ± \S+ \| (\S+)% ± \S+ \|$", printed, re.MULTILINE)
    return {name: (float(median), float(tail)) for name, median, tail in rows}


def test_ablate_finds_the_one_constant_that_matters(monkeypatch, capsys):
    with_known_cost(monkeypatch, lambda values: 1 if values["RISE"] else 1.03)
    command.main(["ablate", "--clusters", "600"])
    found = table(capsys.readouterr().out)
    assert found.keys() == {name for name, constant in CONSTANTS.items() if constant.neutral is not None}
    assert next(iter(found)) == "RISE"
    assert found.pop("RISE") == pytest.approx((3, 3), abs=0.9)
    assert max(abs(cost) for costs in found.values() for cost in costs) < 0.5


def test_fit_moves_a_constant_towards_its_best_value(monkeypatch, capsys):
    today = CONSTANTS["RISE"].value
    with_known_cost(monkeypatch, lambda values: 1 + 0.2 * math.log(values["RISE"] / (2 * today)) ** 2)
    command.main(["fit"])
    printed = capsys.readouterr().out
    assert float(re.search(r"\bRISE=(\S+)", printed)[1]) == pytest.approx(2 * today, rel=0.15)
    assert table(printed)["all"] == pytest.approx((-8.6, -8.6), abs=1.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare NOTHING", "there is no constant 'NOTHING'"),
        ("compare OUTLIER_ERRORS", "cannot be removed"),
        ("compare RISE=much", "RISE needs a number"),
        ("compare RISE=nan", "RISE needs a number"),
        ("compare", "compare needs the constants"),
        ("fit --clusters 3", "at least 100 clusters"),
    ],
)
def test_bad_arguments_are_explained(arguments, message, capsys):
    with pytest.raises(SystemExit):
        command.main(arguments.split())
    assert message in capsys.readouterr().err
