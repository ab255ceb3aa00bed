"""The former name of `stats`, until its last importer has moved over."""

from multiget.learning.stats import server_stats as survey

__all__ = ["survey"]
