"""The options that all readers have, checked once."""

import ipaddress
import math
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeGuard


@dataclass(frozen=True)
class Options:
    prefer: Mapping[str, Any] | None
    hedge: bool
    timeout: float
    planner: Any

    def __post_init__(self) -> None:
        check_seconds("timeout", self.timeout)
        if self.prefer is not None and not _is_preference(self.prefer):
            raise ValueError(f"prefer is {self.prefer!r}; give {{'zone': NAME}} or {{'servers': ['HOST:PORT', ...]}}")
        if self.planner is not None and not all(hasattr(self.planner, name) for name in ("plan", "report", "hedge")):
            raise TypeError(f"planner is a {type(self.planner).__name__}; give a multiget.Client")

    def names(self, server: str) -> bool:
        """Whether `prefer` lists this server, in any spelling of its address."""
        listed = (self.prefer or {}).get("servers", ())
        return bool(listed) and split_address(server) in map(split_address, listed)

    def prefers(self, server: str, zone: str | None) -> bool:
        return self.names(server) or (zone is not None and zone == (self.prefer or {}).get("zone"))


def split_address(text: str) -> tuple[str, int]:
    """The host and port of `HOST:PORT`, `[IPv6]:PORT` or `IPv6:PORT`. Anything else is returned whole, with port 0."""
    host, _, port = text.strip().rpartition(":")
    if not (host and port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65_536):
        return text, 0
    host = host.removeprefix("[").removesuffix("]").lower()
    with suppress(ValueError):
        host = str(ipaddress.IPv6Address(host))
    return host, int(port)


def check_seconds(name: str, value: object) -> None:
    if not (_is_number(value) and 0 < value < math.inf):
        raise ValueError(f"{name} is {value!r}; give seconds above 0")


def checked_share(share: object, name: str = "share") -> float:
    if not (_is_number(share) and 0 <= share <= 1):
        raise ValueError(f"{name} is {share!r}; give a number from 0 to 1")
    return float(share)


def starting_share(share: object) -> float:
    """MULTIGET_SHARE wins over the argument, so that an operator can switch a reader off without a change of code."""
    checked = checked_share(share)
    if text := os.environ.get("MULTIGET_SHARE", "").strip():
        given: object = text
        with suppress(ValueError):
            given = float(text)
        return checked_share(given, "MULTIGET_SHARE")
    return checked


def is_text_list(value: object) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str) and all(isinstance(one, str) for one in value)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_preference(prefer: object) -> bool:
    if not isinstance(prefer, Mapping) or len(prefer) != 1:
        return False
    return isinstance(prefer.get("zone"), str) or is_text_list(prefer.get("servers"))
