"""Feast's Cassandra online store, with its reads on multiget's reader. The tables and the writes stay Feast's.

Put this file beside feature_store.yaml, and change one line there. The other settings keep their meaning, except
`read_concurrency`, which is not used.

    online_store:
      type: feast_cassandra.MultigetCassandraOnlineStore
      hosts: [cassandra.example]
      keyspace: feast_keyspace
"""

import threading
from typing import Any

from feast import FeatureView, RepoConfig
from feast.infra.online_stores.cassandra_online_store.cassandra_online_store import (
    CassandraOnlineStore,
    CassandraOnlineStoreConfig,
)

from multiget.cassandra import Reader

_starting = threading.Lock()


class MultigetCassandraOnlineStoreConfig(CassandraOnlineStoreConfig):  # type: ignore[misc]
    type: str = f"{__name__}.MultigetCassandraOnlineStore"


class MultigetCassandraOnlineStore(CassandraOnlineStore):  # type: ignore[misc]
    _reader: Reader | None = None

    def reader(self, config: RepoConfig) -> Reader:
        """It is made on first use, as Feast's session is. Its `stats` and `collector` tell how the reads go."""
        with _starting:
            if not self._reader:
                session = self._get_session(config)  # This also settles which profile reads.
                self._reader = Reader(session, execution_profile=self._read_execution_profile)
            return self._reader

    def _read_rows_by_entity_keys(
        self,
        config: RepoConfig,
        project: str,
        table: FeatureView,
        entity_key_bins: list[str],
        columns: list[str] | None = None,
    ) -> list[list[Any]]:
        reader = self.reader(config)
        name = self._fq_table_name(self._keyspace, project, table)
        select = self._get_cql_statement(config, "select", fqtable=name, columns=", ".join(columns or ["*"]))
        return reader.mget(select, [(key,) for key in entity_key_bins])
