"""How much one request may ask for."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A request past any of these is refused with `too_large`."""

    body_bytes: int = 32 * 2**20
    keys: int = 100_000
    key_bytes: int = 65_535
    servers: int = 4_096
    tokens: int = 500_000
    budget_ms: float = 30_000
