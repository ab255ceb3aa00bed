"""How the endpoint is configured: by `multiget proxy`'s options, or by a MULTIGET_PROXY_* variable of the same name."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from multiget.reading.options import split_address

METRICS_PORT = 9380
_MIB = 2**20


class ProxySettings(BaseSettings):
    """Every setting of the endpoint but the store's URL."""

    model_config = SettingsConfigDict(env_prefix="MULTIGET_PROXY_", frozen=True, allow_inf_nan=False)

    host: str = Field(default="127.0.0.1", min_length=1, description="The address to listen on; 0.0.0.0 for every one.")
    port: int = Field(default=6380, ge=0, le=65_535, description="The port to listen on; 0 for any free one.")
    workers: int = Field(default=1, ge=1, le=1024, description="Processes that answer callers; each can fill a core.")
    password: SecretStr | None = Field(default=None, description="A password that callers must give.")
    password_file: Path | None = Field(default=None, description="A file that holds a password that callers must give.")
    allow_no_password: bool = Field(default=False, description="Listen beyond loopback with no password.")
    tls_cert_file: Path | None = Field(default=None, description="Serve TLS with this certificate chain, in PEM.")
    tls_key_file: Path | None = Field(default=None, description="Its private key, unless the same file has it.")
    drain_seconds: float = Field(
        default=3, ge=0, description="After SIGTERM, /readyz fails this long before the port closes."
    )

    redis_password_file: Path | None = Field(default=None, description="A file that holds the store's password.")
    misses: Literal["confirm", "hedge", "trust"] = Field(
        default="confirm",
        description="After a replica's nil: confirm asks the primary, hedge does too but does not wait once the "
        "primary is overdue, and trust does not ask.",
    )
    hedge: bool = Field(default=True, description="Ask a second copy when the first is overdue.")
    max_lag: float = Field(default=2, gt=0, description="Seconds that a replica may be behind, and still be read.")
    replicas: str | None = Field(
        default=None, description="HOST:PORT,...: where the replicas are, if the store lists unreachable addresses."
    )
    prefer: str | None = Field(default=None, description="zone=NAME or servers=HOST:PORT,...: read there if possible.")
    timeout: float = Field(default=5, gt=0, description="Seconds for a read, through retries and a failover.")
    planner: str | None = Field(default=None, description="The URL of a multiget service that plans for the endpoint.")
    planner_cluster: str = Field(
        default="default", description="The label under which the service keeps what it learns of this store."
    )
    planner_token: SecretStr | None = Field(default=None, description="The service's bearer token.")

    metrics_host: str | None = Field(default=None, min_length=1, description="Its address, if not --host.")
    metrics_port: int | None = Field(
        default=None,
        ge=0,
        le=65_535,
        description=f"The port of /metrics, /healthz and /readyz. By default {METRICS_PORT}, or any if that is taken.",
    )
    log_format: Literal["auto", "json", "text"] = Field(
        default="auto", description="auto is text on a terminal, else json."
    )
    log_level: Literal["info", "warning", "error"] = Field(default="info", description="The least that is logged.")

    max_connections: int = Field(default=4096, ge=1, description="The most open connections of a worker.")
    max_command_bytes: int = Field(default=8 * _MIB, ge=1024, description="The largest command.")
    max_keys: int = Field(default=100_000, ge=1, description="The most keys in a command.")
    max_reply_bytes: int = Field(default=256 * _MIB, ge=1024, description="The largest reply.")
    max_in_flight: int = Field(default=1024, ge=1, description="The most commands of one caller that are in flight.")
    max_held_bytes: int = Field(default=64 * _MIB, ge=1024, description="Memory for one caller's replies and commands.")
    stall_seconds: float = Field(
        default=30,
        gt=0,
        description="A caller is closed if it reads no reply, or stops within a command, for this long.",
    )

    @field_validator("prefer")
    @classmethod
    def _check_preference(cls, given: str | None) -> str | None:
        kind, _, names = (given or "").partition("=")
        if given and not (kind in ("zone", "servers") and all(_split(names))):
            raise ValueError("give zone=NAME, or servers=HOST:PORT with commas between them")
        return given or None

    @field_validator("replicas")
    @classmethod
    def _check_replicas(cls, given: str | None) -> str | None:
        if given and not all(split_address(name)[1] for name in _split(given)):
            raise ValueError("give HOST:PORT of each replica, with commas between them")
        return given or None

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.password is not None and self.password_file is not None:
            raise ValueError("give MULTIGET_PROXY_PASSWORD or a password file, not both")
        if self.tls_key_file and not self.tls_cert_file:
            raise ValueError("--tls-key-file needs --tls-cert-file")
        return self

    @property
    def reader_options(self) -> dict[str, Any]:
        """These settings as `AsyncReader` takes them."""
        options: dict[str, Any] = self.model_dump(include={"misses", "hedge", "max_lag", "timeout"})
        if self.replicas:
            options["replicas"] = _split(self.replicas)
        if self.prefer:
            kind, _, names = self.prefer.partition("=")
            options["prefer"] = {kind: names if kind == "zone" else _split(names)}
        return options


def _split(names: str) -> list[str]:
    return [name.strip() for name in names.split(",")]
