"""The planned opsets that have not been reported yet, and the checks on a report."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from multiget.client.base import to_json
from multiget.errors import InvalidError

if TYPE_CHECKING:
    from multiget.models import Plan, PlannedOpset

# Past this many, the older half are forgotten, as reads that will never be reported.
_MAX_PENDING = 2**16
_LARGEST = 1e100  # The largest number that the service takes.


class Origin(NamedTuple):
    """The request that an opset's plan answered, and when that answer came."""

    fields: dict[str, Any]
    planned_at: float


class PendingOpsets(dict[int, Origin]):
    """Keyed by ticket. Each operation on it is atomic, so threads may share it."""

    def add(self, plan: Plan, fields: dict[str, Any], planned_at: float = 0.0) -> Plan:
        origin = Origin(fields, planned_at)
        for opset in plan["opsets"]:
            self[opset["ticket"]] = origin
        if len(self) > _MAX_PENDING:
            for ticket in islice(list(self), _MAX_PENDING // 2):
                self.pop(ticket, None)
        return plan

    def hedge_request(self, opset: PlannedOpset) -> dict[str, Any] | None:
        """The request for a hedge, with the first plan's options. None if the opset is not pending."""
        origin = self.get(opset["ticket"])
        if origin is None:
            return None
        fields = origin.fields | {"keys": opset["keys"], "late": {"ticket": opset["ticket"], "server": opset["server"]}}
        if fields.get("replicas") is not None:
            stated = dict(zip(map(to_json, origin.fields["keys"]), fields["replicas"], strict=True))
            fields["replicas"] = [stated[to_json(key)] for key in opset["keys"]]
        return fields


def check_report(opset: PlannedOpset, sizes: Sequence[float | None] | None, took_ms: float | None) -> None:
    """Raise for a wrong report now, since the service's warning about it might reach nobody."""
    try:
        if took_ms is not None and not 0 <= took_ms <= _LARGEST:
            raise InvalidError(f"took_ms is {took_ms}; it must be a finite number of at least 0")
        if sizes is None:
            return
        if len(sizes) != len(opset["keys"]):
            raise InvalidError(
                f"sizes has {len(sizes):,} entries and the opset {len(opset['keys']):,} keys; give one each"
            )
        total = 0.0
        for size in sizes:
            if size is not None:
                total += size if size >= 0 else 2 * _LARGEST
        if total > _LARGEST:
            raise InvalidError("sizes has a number that is below 0 or not finite; give bytes, or None for a miss")
    except (TypeError, OverflowError):
        raise InvalidError("took_ms must be a number, and sizes a list of numbers with None for a miss") from None
