"""Writes features through the example's store, and reads them through it and Feast's own. It runs where Feast is."""

import json
import sys
from datetime import UTC, datetime

import pandas as pd
from feast import Entity, FeatureStore, FeatureView, Field, FileSource, RepoConfig, ValueType
from feast.types import Float64, String

from multiget.cassandra import renewal

renewal.WAIT_SECONDS = 15  # The queries are counted, so the IN must be prepared even on a loaded machine.


def feature_store(kind):
    online = {"type": kind, "hosts": sys.argv[1:], "keyspace": "shop", "protocol_version": 5, "request_timeout": 60.0}
    online["load_balancing"] = {"load_balancing_policy": "TokenAwarePolicy(DCAwareRoundRobinPolicy)", "local_dc": "dc1"}
    options = {"provider": "local", "registry": "registry.db", "entity_key_serialization_version": 3}
    return FeatureStore(config=RepoConfig(project="rides", online_store=online, offline_store="file", **options))


def read(store):
    entities = [{"driver_id": number} for number in [*range(70), 3, 3]]
    return store.get_online_features(["drivers:rating", "drivers:city"], entities).to_dict(
        include_event_timestamps=True
    )


frame = pd.DataFrame(
    {"driver_id": number, "rating": number / 4, "city": f"city {number}", "at": datetime(2024, 1, 1, tzinfo=UTC)}
    for number in range(60)
)
frame.to_parquet("drivers.parquet")
driver = Entity(name="driver", join_keys=["driver_id"], value_type=ValueType.INT64)
schema = [Field(name="rating", dtype=Float64), Field(name="city", dtype=String)]
source = FileSource(path="drivers.parquet", timestamp_field="at")

ours = feature_store("examples.feast_cassandra.MultigetCassandraOnlineStore")
ours.apply([driver, FeatureView(name="drivers", entities=[driver], schema=schema, source=source)])
online = ours._get_provider().online_store
online._get_session(ours.config).get_execution_profile(online._write_execution_profile).consistency_level = 5  # ALL
ours.write_to_online_store("drivers", frame)
reader = online.reader(ours.config)
assert reader.wait_until_ready(900)
result = {"ours": read(ours), "stats": reader.stats()}
online._prepared_statements.clear()  # Feast keeps them in its class, for every session alike.
print(json.dumps(result | {"feasts": read(feature_store("cassandra"))}))
