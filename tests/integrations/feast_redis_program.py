"""Run with Feast: writes features, and prints what Feast's own Redis store and the example's read of them.

Its one argument is JSON: `online_store` has Feast's settings, and `replicas` the replicas' ports.
"""

import asyncio
import json
import sys
from datetime import UTC, datetime

import pandas as pd
import redis
from feast import Entity, FeatureStore, FeatureView, Field, FileSource, RepoConfig, ValueType
from feast.types import Float64, String

GIVEN = json.loads(sys.argv[1])
QUERY = {"features": ["trips:rating", "trips:city"], "entity_rows": [{"driver": n} for n in range(40)]}


def feature_store(**online_store):
    settings = GIVEN["online_store"] | online_store
    config = RepoConfig(project="shop", provider="local", registry="registry.db", online_store=settings)
    return FeatureStore(config=config)


def rows(day, count=30):
    when = datetime(2024, 1, day, tzinfo=UTC)
    return pd.DataFrame([{"driver": n, "rating": n / 2, "city": f"é{day}", "at": when} for n in range(count)])


def each_replica(*command):
    for port in GIVEN["replicas"]:
        with redis.Redis("127.0.0.1", port) as replica:
            replica.execute_command(*command)


def wait_for_replicas():
    for port in GIVEN["primaries"]:
        with redis.Redis("127.0.0.1", port) as primary:
            primary.publish("written", "")  # WAIT waits for what this connection has sent.
            assert primary.wait(1, 600_000) == 1


async def read_async(store, online):
    reader = (await online._get_client_async(store.config.online_store)).reader
    assert await reader.wait_until_ready(900)
    return (await store.get_online_features_async(**QUERY)).to_dict(), reader.stats()


def main():
    stock = feature_store(type="redis")
    prefer = {"servers": [f"127.0.0.1:{port}" for port in GIVEN["replicas"]]}
    ours = feature_store(type="examples.feast_redis.MultigetOnlineStore", reader={"prefer": prefer, "max_lag": 600})
    driver = Entity(name="driver", value_type=ValueType.INT64)
    rows(1).to_parquet("trips.parquet")
    source = FileSource(path="trips.parquet", timestamp_field="at")
    schema = [Field(name="rating", dtype=Float64), Field(name="city", dtype=String)]
    ours.apply([driver, FeatureView(name="trips", entities=[driver], schema=schema, source=source)])
    stock.refresh_registry()
    stock.write_to_online_store("trips", rows(1))
    wait_for_replicas()

    online = ours._get_provider().online_store
    reader = online._get_client(ours.config.online_store).reader
    assert reader.wait_until_ready(900)
    seen = {"stock": stock.get_online_features(**QUERY).to_dict()}
    seen["threads"] = ours.get_online_features(**QUERY).to_dict(), reader.stats()
    seen["asyncio"] = asyncio.run(read_async(ours, online))

    # While the replicas lag, another process writes newer rows and this one older rows.
    each_replica("CLIENT", "PAUSE", 600_000, "WRITE")
    stock.write_to_online_store("trips", rows(3))
    ours.write_to_online_store("trips", rows(2))
    seen["after a late write"] = stock.get_online_features(**QUERY).to_dict()["city"][:30]
    ours.write_to_online_store("trips", rows(4))
    seen["after its own write"] = ours.get_online_features(**QUERY).to_dict()["city"][:30]
    each_replica("CLIENT", "UNPAUSE")
    ours.teardown()
    print(json.dumps(seen))


main()
