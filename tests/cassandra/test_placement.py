"""What real nodes print, read by `multiget topology`, against the replicas that the same nodes name for each key."""

import base64
import json
import uuid
from random import Random

import pytest

from multiget.cli import main
from tests.app.asking import locate

# The second has more copies than there are racks, and the third has fewer.
REPLICATION = {
    "simple": ("{'class': 'SimpleStrategy', 'replication_factor': 2}", "2"),
    "three": ("{'class': 'NetworkTopologyStrategy', 'dc1': 3}", "dc1:3"),
    "two": ("{'class': 'NetworkTopologyStrategy', 'dc1': 2}", "dc1:2"),
}
CQL_TYPES = {"text": "text", "hex": "blob", "base64": "blob", "int": "int", "bigint": "bigint", "uuid": "uuid"}
KEY_TYPES = [*([name] for name in CQL_TYPES), ["text", "int"], ["uuid", "hex", "bigint"]]


def draw(random, key_type):
    """A value as we spell it, and as nodetool does."""
    raw = random.randbytes(random.randint(1, 40))
    if key_type == "base64":
        return base64.b64encode(raw).decode(), raw.hex()
    value = {
        "text": "".join(random.choices("az09é€😀", k=len(raw))),
        "hex": raw.hex(),
        "int": random.randrange(-(2**31), 2**31),
        "bigint": random.randrange(-(2**63), 2**63),
        "uuid": str(uuid.UUID(int=random.getrandbits(128))),
    }[key_type]
    return value, str(value)


@pytest.fixture(scope="module")
def printed(cassandra, session):
    """The outputs by their commands, and pairs of a key and the replicas that the node names for it."""
    random, commands, asked = Random(1), [], []
    for number, (name, (replication, _)) in enumerate(REPLICATION.items()):
        session.execute(f"CREATE KEYSPACE {name} WITH replication = {replication}")
        commands += [["describering", name], ["ring", name]]
        for key_type in KEY_TYPES[number :: len(REPLICATION)]:
            table, columns = "keyed_" + "_".join(key_type), [f"k{at}" for at in range(len(key_type))]
            typed = ", ".join(f"{column} {CQL_TYPES[one]}" for column, one in zip(columns, key_type, strict=True))
            session.execute(f"CREATE TABLE {name}.{table} ({typed}, PRIMARY KEY (({', '.join(columns)})))")
            for _ in range(15):
                ours, theirs = zip(*(draw(random, one) for one in key_type), strict=True)
                asked.append((name, key_type, list(ours) if len(ours) > 1 else ours[0]))
                commands.append(["getendpoints", "--", name, table, ":".join(theirs)])
    outputs = list(zip(commands, cassandra.nodes[0].nodetool(*commands), strict=True))
    endpoints = [output.split() for command, output in outputs if command[0] == "getendpoints"]
    return {tuple(command): output for command, output in outputs}, list(zip(asked, endpoints, strict=True))


@pytest.mark.parametrize("command", ["describering", "ring"])
@pytest.mark.parametrize("keyspace", REPLICATION)
def test_replicas_are_those_that_the_node_names(printed, keyspace, command, tmp_path, capsys):
    outputs, cases = printed
    (tmp_path / "output").write_text(outputs[command, keyspace])
    options = ["--replication", REPLICATION[keyspace][1]] if command == "ring" else []
    with pytest.raises(SystemExit) as stop:
        main(["topology", str(tmp_path / "output"), "--json", *options])
    answer = json.loads(capsys.readouterr().out)
    assert stop.value.code == 0
    wanted = [(key_type, key, endpoints) for (name, key_type, key), endpoints in cases if name == keyspace]
    assert len({frozenset(endpoints) for _, _, endpoints in wanted}) >= 4
    for key_type, key, endpoints in wanted:
        assert locate([key], answer["topology"], key_type=key_type if len(key_type) > 1 else key_type[0]) == [endpoints]
