"""Readers for Cassandra. Importing this loads no kernel: each reader has them loaded in the background."""

try:
    from multiget.cassandra.reader import AsyncReader, Reader
except ModuleNotFoundError as error:
    if error.name != "cassandra":
        raise
    raise ModuleNotFoundError(
        "reading Cassandra needs the driver: pip install cassandra-driver", name=error.name
    ) from None

__all__ = ["AsyncReader", "Reader"]
