"""From the URL on a command line to a redis-py client, for a cluster, a primary with replicas, or Sentinel.

No message quotes the URL: one that is mistyped can have its password anywhere.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl, unquote

import redis
import redis.asyncio
from redis.backoff import NoBackoff
from redis.credentials import CredentialProvider
from redis.retry import Retry

from multiget.errors import InvalidError, MultigetError, UnauthorizedError
from multiget.textfile import decode

_URL = re.compile(
    r"(?i:redis(?P<tls>s)?(?P<sentinel>\+sentinel)?)://(?:(?P<user>[^:/?#]*)(?::(?P<password>[^/?#]*))?@)?"
    r"(?P<hosts>[^@/?#]+)(?:/(?P<path>[^@?#]*))?(?:\?(?P<query>[^@#]*))?"
)
_HOST = re.compile(
    r"(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<name>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?))(?::(?P<port>[0-9]{1,5}))?"
)
_FORMS = "redis://[USER@]HOST[:PORT][/DB] or redis+sentinel://[USER@]HOST[:PORT],.../NAME[/DB], with rediss for TLS"
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_PROBE_SECONDS = 5


class UnreachableError(MultigetError):
    """The store does not answer, or not yet."""


class _PasswordFile(CredentialProvider):
    """redis-py asks this for each new connection, so a rotated password is used with no restart."""

    def __init__(self, file: Path, username: str | None, password: str) -> None:
        self._file, self._username, self.password = file, username, password

    def get_credentials(self) -> tuple[str] | tuple[str, str]:
        # While the file is being replaced, the last password stands. A pipe can be read only once.
        with suppress(InvalidError, OSError):
            if self._file.is_file():
                self.password = read_password(self._file)
        return (self._username, self.password) if self._username else (self.password,)

    async def get_credentials_async(self) -> tuple[str] | tuple[str, str]:
        return self.get_credentials()


@dataclass(frozen=True)
class Store:
    """Where a store is, and how to be let in. Neither `str` nor `repr` shows a credential."""

    hosts: list[tuple[str, int]]
    service: str | None
    """The name that Sentinel knows the primary by. With one, `hosts` are sentinels."""
    database: int
    tls: dict[str, Any]
    credentials: dict[str, Any] = field(repr=False)
    sentinel_credentials: dict[str, Any] = field(repr=False)

    @classmethod
    def at(cls, url: str, password_file: Path | None = None) -> Self:
        """The password is the file's, else the URL's, else MULTIGET_REDIS_PASSWORD.

        Sentinels that have a password of their own get MULTIGET_SENTINEL_PASSWORD.
        """
        parts = _URL.fullmatch(url.strip())
        if not parts:
            raise InvalidError(f"the URL should be {_FORMS}; percent-encode any / ? # or @ in its parts")
        hosts = [_host(one, 26379 if parts["sentinel"] else 6379) for one in parts["hosts"].split(",")]
        service, database = None, (parts["path"] or "").removesuffix("/")
        if parts["sentinel"]:
            service, _, database = database.partition("/")
        if service == "" or not re.fullmatch(r"[0-9]{0,9}", database):
            raise InvalidError(f"the URL should be {_FORMS}")
        query = dict(parse_qsl(parts["query"] or "", keep_blank_values=True))
        sentinels = {"username": query.pop("sentinel_username", None) if service else None}
        sentinels["password"] = os.environ.get("MULTIGET_SENTINEL_PASSWORD") or None
        username = unquote(parts["user"] or "") or None
        password = unquote(parts["password"] or "") or os.environ.get("MULTIGET_REDIS_PASSWORD") or None
        credentials: dict[str, Any] = {"username": username, "password": password}
        if password_file:
            credentials = {"credential_provider": _PasswordFile(password_file, username, read_password(password_file))}
        tls = _tls(query, bool(parts["tls"]))
        return cls(hosts, service and unquote(service), int(database or 0), tls, credentials, sentinels)

    def __str__(self) -> str:
        hosts = ",".join(f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.hosts)
        path = (f"/{self.service}" if self.service else "") + (f"/{self.database}" if self.database else "")
        return f"redis{'s' * bool(self.tls)}{'+sentinel' * bool(self.service)}://{hosts}{path}"

    def client(self, classes: Any = redis, **options: Any) -> Any:
        """A `RedisCluster`, a `Redis` or Sentinel's `master_for`, as the store says it is. `options` are redis-py's.

        `classes` is the module that the first two come from, such as `multiget.redis`.
        Raises `UnauthorizedError` if the credentials are refused, and `UnreachableError` if no host answers.
        """
        return self._client(redis, classes, options)

    def async_client(self, **options: Any) -> Any:
        """The same from `redis.asyncio`. This call itself blocks while it asks the store what it is."""
        return self._client(redis.asyncio, redis.asyncio, options)

    def ask(self, *commands: tuple[object, ...]) -> list[Any]:
        """One data server's replies, as RESP2 has them."""
        host, port, _ = self._find()
        with self._explained(), self._probe(host, port, self.credentials) as server:
            server.response_callbacks.clear()
            return [server.execute_command(*words) for words in commands]

    def _client(self, library: Any, classes: Any, options: dict[str, Any]) -> Any:
        host, port, clustered = self._find()
        options = self.tls | self.credentials | options
        if self.service:
            asking = self.tls | self.sentinel_credentials | {"socket_timeout": 1, "socket_connect_timeout": 1}
            sentinels = library.Sentinel(self.hosts, sentinel_kwargs=asking)
            return sentinels.master_for(self.service, redis_class=classes.Redis, db=self.database, **options)
        if not clustered:
            return classes.Redis(host=host, port=port, db=self.database, **options)
        if self.database:
            raise InvalidError(f"{self} is a cluster, which is read in database 0 only")
        with self._explained():
            nodes = [library.cluster.ClusterNode(*one) for one in self.hosts]
            return classes.RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)

    def _find(self) -> tuple[str, int, bool]:
        """A data server that lets us in, and whether it is in a cluster."""
        for host, port in self.hosts:
            try:
                if self.service:
                    host, port = self._primary(host, port)
                with self._explained(), self._probe(host, port, self.credentials | {"db": self.database}) as server:
                    hello = server.execute_command("HELLO", 2)  # No ACL can deny it, as one can INFO.
            except UnreachableError as error:
                failure = error
                continue
            mode = hello[hello.index(b"mode") + 1]
            if mode == b"sentinel":
                raise InvalidError(f"{self} is a sentinel: give redis+sentinel://HOST:PORT/NAME, with a primary's name")
            return host, port, mode == b"cluster"
        raise failure

    def _primary(self, host: str, port: int) -> tuple[str, int]:
        hint = "MULTIGET_SENTINEL_PASSWORD"
        with self._explained(hint), self._probe(host, port, self.sentinel_credentials) as sentinel:
            found = sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self.service)
        if not found:
            raise InvalidError(f"{self}: the sentinel knows no primary of that name")
        return found[0].decode(), int(found[1])

    def _probe(self, host: str, port: int, options: dict[str, Any]) -> Any:
        limits: dict[str, Any] = {"socket_timeout": _PROBE_SECONDS, "socket_connect_timeout": _PROBE_SECONDS}
        return redis.Redis(host, port, protocol=2, retry=Retry(NoBackoff(), 0), **limits, **self.tls, **options)

    @contextmanager
    def _explained(self, variable: str = "MULTIGET_REDIS_PASSWORD") -> Iterator[None]:
        try:
            yield
        except redis.AuthenticationError:
            raise UnauthorizedError(f"{self} refuses the user or the password, or wants one; see {variable}") from None
        except (redis.RedisError, redis.exceptions.RedisClusterException, OSError) as error:
            reason = str(error)
            file = self.credentials.get("credential_provider")
            password = file.password if file else self.credentials["password"]
            for secret in (password, self.sentinel_credentials["password"]):
                # A server that does not know a command quotes its arguments, or their beginning.
                reason = reason.partition(secret[:8])[0] if secret else reason
            if isinstance(error, redis.ResponseError):
                raise InvalidError(f"{self} answered: {reason}") from None
            raise UnreachableError(f"cannot reach {self}: {reason}") from None


def read_password(file: Path) -> str:
    """The one line of a file. An empty file is an error, never an open door."""
    try:
        password = decode(file.read_bytes()).strip()
    except OSError as error:
        raise InvalidError(f"cannot read the password file {file}: {error.strerror}") from None
    except MultigetError:
        raise InvalidError(f"the password file {file} is not text; save it as UTF-8") from None
    if not password or "\n" in password:
        raise InvalidError(f"the password file {file} should hold the password alone, on one line")
    return password


def _host(text: str, default_port: int) -> tuple[str, int]:
    parts = _HOST.fullmatch(text)
    if not parts or not 0 < (port := int(parts["port"] or default_port)) < 65_536:
        raise InvalidError("a host in the URL should be NAME, NAME:PORT or [IPv6]:PORT, with a port from 1 to 65535")
    return parts["v6"] or parts["name"], port


def _tls(query: dict[str, str], wanted: bool) -> dict[str, Any]:
    """redis-py's options, under the names that its own URLs give them."""
    if query.keys() - {*_TLS_FILES, "ssl_check_hostname"} or (query and not wanted):
        names = ", ".join(_TLS_FILES)
        raise InvalidError(f"a URL's options are {names} and ssl_check_hostname, with rediss, and sentinel_username")
    check = query.get("ssl_check_hostname", "true").lower()
    if check not in ("true", "false"):
        raise InvalidError("the URL's ssl_check_hostname should be true or false")
    files = {name: os.path.expanduser(query[name]) for name in _TLS_FILES if name in query}
    for name, file in files.items():
        if not (os.path.isfile(file) and os.access(file, os.R_OK)):
            raise InvalidError(f"cannot read the file that the URL gives as {name}")
    return {"ssl": True, "ssl_check_hostname": check == "true"} | files if wanted else {}
