"""A Redis reader's options, checked once."""

from collections.abc import Collection
from dataclasses import dataclass

from multiget.reading.options import Options, check_seconds, is_text_list, split_address


@dataclass(frozen=True)
class RedisOptions(Options):
    misses: str
    max_lag: float
    replicas: Collection[str] | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.misses not in ("confirm", "hedge", "trust"):
            raise ValueError(f"misses is {self.misses!r}; give 'confirm', 'hedge' or 'trust'")
        check_seconds("max_lag", self.max_lag)
        if self.replicas is not None and not (is_text_list(self.replicas) and all(port for _, port in self.addresses)):
            raise ValueError(f"replicas is {self.replicas!r}; give ['HOST:PORT', ...]")

    @property
    def addresses(self) -> list[tuple[str, int]]:
        """Those that `replicas` gives."""
        return list(dict.fromkeys(map(split_address, self.replicas or ())))

    def vouches_for(self, server: str) -> bool:
        """Whether the user has named this server, and so knows what it is."""
        return self.names(server) or split_address(server) in self.addresses
