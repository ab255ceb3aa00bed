"""A Cassandra table's URL. No message quotes it, since it may hold a password."""

import os
import ssl
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from cassandra import ConsistencyLevel
from cassandra.auth import PlainTextAuthProvider

from multiget.errors import InvalidError

PASSWORD_VARIABLE = "MULTIGET_CASSANDRA_PASSWORD"
_FORM = (
    "cassandra://[USER[:PASSWORD]@]HOST[:PORT]/KEYSPACE/TABLE, with any @, /, ? or # in the password percent-encoded"
)
_LEVELS = ("LOCAL_ONE", "ONE", "TWO", "THREE", "LOCAL_QUORUM", "QUORUM", "EACH_QUORUM", "ALL")
_OPTIONS = ("consistency", "ssl", "ssl_ca_certs", "ssl_check_hostname")


@dataclass(frozen=True)
class TableUrl:
    host: str
    port: int
    keyspace: str
    table: str
    consistency_level: int
    access: dict[str, Any] = field(repr=False)
    """Arguments for the driver's `Cluster`."""

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url.strip())
            port, (_, keyspace, table) = parts.port or 9042, parts.path.removesuffix("/").split("/")
            options = dict(parse_qsl(parts.query, keep_blank_values=True))
        except ValueError:
            raise InvalidError(f"the URL must be {_FORM}") from None
        # An @ after the host means that a sign in the password has cut the URL in the wrong place.
        stray = "@" in parts.path + parts.query or parts.fragment
        if parts.scheme != "cassandra" or not (parts.hostname and keyspace and table) or stray:
            raise InvalidError(f"the URL must be {_FORM}")
        if not options.keys() <= set(_OPTIONS):
            raise InvalidError(f"the URL's options can only be {', '.join(_OPTIONS)}")
        if (level := options.get("consistency", _LEVELS[0]).upper()) not in _LEVELS:
            raise InvalidError(f"consistency must be one of {', '.join(_LEVELS)}")
        access = {"ssl_context": _tls(options)}
        if parts.username:
            password = unquote(parts.password or "") or os.environ.get(PASSWORD_VARIABLE, "")
            access["auth_provider"] = PlainTextAuthProvider(unquote(parts.username), password)
        level_number = ConsistencyLevel.name_to_value[level]
        return cls(parts.hostname, port, unquote(keyspace), unquote(table), level_number, access)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"cassandra://{host}:{self.port}/{self.keyspace}/{self.table}"


def _tls(options: dict[str, str]) -> Any:
    if not _flag(options, "ssl", "ssl_ca_certs" in options or "ssl_check_hostname" in options):
        return None
    try:
        context = ssl.create_default_context(cafile=options.get("ssl_ca_certs"))
    except OSError as error:
        raise InvalidError(f"cannot read certificates from the file of ssl_ca_certs: {error.strerror}") from None
    context.check_hostname = _flag(options, "ssl_check_hostname", True)
    return context


def _flag(options: dict[str, str], name: str, default: bool) -> bool:
    if (value := options.get(name, str(default)).lower()) not in ("true", "false"):
        raise InvalidError(f"{name} must be true or false")
    return value == "true"
