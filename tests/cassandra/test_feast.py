"""examples/feast_cassandra.py in the real Feast, against Feast's own store."""

import json
from pathlib import Path

from tests.integrations.feast_environment import run_with_feast


def test_features_are_those_that_feasts_own_store_gives(cassandra, session, tmp_path):
    output = run_with_feast(Path(__file__).with_name("feast_program.py"), *cassandra.addresses, cwd=tmp_path)
    result = json.loads(output.splitlines()[-1])
    assert result["ours"] == result["feasts"]
    assert result["ours"]["rating"] == [number / 4 if number < 60 else None for number in [*range(70), 3, 3]]
    assert (result["stats"]["keys"], result["stats"]["misses"]) == (70, 10)
    assert result["stats"]["queries"] < 35
