"""The rows and columns of commands of which some share a key, have several keys, or are transactions."""

import numpy as np

from multiget.redis.calls.call import Call
from multiget.redis.calls.request import Request
from multiget.redis.commands import pack
from multiget.redis.resp.tables import ENDED, EXPECTED, FLAGS, FOLLOWERS, IN_TRANSACTION, NEVER_A_MISS, SLOT
from multiget_solvers.kernels.jit import Ints


class Layout:
    """Commands that are connected by their keys become one row, and so go to one copy, in order."""

    def __init__(self, requests: list[Request], keys: list[bytes], commands: list[bytes], first: int) -> None:
        self.keys: list[bytes] = []
        self.commands: list[bytes] = []
        self.several_keys: list[tuple[int, list[bytes]]] = []
        self._first = first
        self._rows: list[int] = []
        self._flags: list[int] = []
        self._expected: list[int] = []
        self._primary_only: list[int] = []
        self._keyless: list[int] = []
        columns = np.empty(len(keys), np.int64)
        for request in requests:
            request.columns = columns[request.first - first : request.first - first + len(request.keys)]
        plain = np.ones(len(keys), np.bool_)
        if detailed := _reads_with_details(requests):
            plain[[request.first - first + place for request, place in detailed]] = False
            for reads in _group(detailed):
                self._add_row(reads)
        self._add_plain_rows(np.flatnonzero(plain), keys, commands, columns)

    def _add_plain_rows(self, reads: Ints, keys: list[bytes], commands: list[bytes], columns: Ints) -> None:
        """Reads of one key each, all at once: popular keys repeat in most batches of a busy endpoint."""
        first_read: dict[bytes, int] = {}
        leaders = np.array([first_read.setdefault(keys[read], read) for read in reads.tolist()], np.int64)
        order, begin = np.argsort(leaders, kind="stable"), self._first + len(self.keys)
        reads, leaders = reads[order], leaders[order]
        columns[reads] = np.arange(begin, begin + len(reads))
        self._rows += columns[leaders].tolist()
        self._flags += np.where(reads == leaders, 0, ENDED).tolist()
        self._expected += [0] * len(reads)
        self.keys += map(keys.__getitem__, listed := reads.tolist())
        self.commands += map(commands.__getitem__, listed)

    def _add_row(self, reads: list[tuple[Request, int]]) -> None:
        """A reply to several keys does not show whether one was absent. So such a row ends with EXISTS, which does."""
        row, key = self._first + len(self.keys), reads[0][0].keys[reads[0][1]]
        details = [request.details.get(place) if request.details else None for request, place in reads]
        keys = list(
            {
                one: None
                for (request, place), more in zip(reads, details, strict=True)
                for one in (more.keys if more else [request.keys[place]])
            }
        )
        primary_only = any(more and more.primary_only for more in details) or any(one.primary_only for one, _ in reads)
        counted = not primary_only and (len(keys) > 1 or any(more and more.before for more in details))
        flags = NEVER_A_MISS if counted or not keys else 0
        for (request, place), more in zip(reads, details, strict=True):
            assert request.commands
            assert request.columns is not None
            for at, command in enumerate(before := more.before if more else ()):
                self._add_column(row, key, command, flags | (IN_TRANSACTION if at else 0))
            request.columns[place] = self._first + len(self.keys)
            self._add_column(row, key, request.commands[place], flags | (IN_TRANSACTION if before else 0))
        if counted:
            self._add_column(row, key, pack((b"EXISTS", *keys)), 0, len(keys))
        if len(keys) > 1:
            self.several_keys.append((row, keys))
        if primary_only:
            self._primary_only.append(row)
        if not keys:
            self._keyless.append(row)

    def _add_column(self, row: int, key: bytes, command: bytes, flags: int, expected: int = 0) -> None:
        self._flags.append(flags if row == self._first + len(self.keys) else flags | ENDED)
        self.keys.append(key)
        self.commands.append(command)
        self._rows.append(row)
        self._expected.append(expected)

    def apply(self, call: Call) -> None:
        table, first = call.table, self._first
        self.row_of = row_of = np.concatenate([np.arange(first), self._rows]).astype(np.int64)
        table[FLAGS, first:], table[EXPECTED, first:] = self._flags, self._expected
        table[FOLLOWERS] = np.maximum(np.bincount(row_of, minlength=len(row_of)) - 1, 0)
        call.left = len(call.open_rows())
        if self._primary_only:
            call.keep_on_primaries(self._primary_only)
        if self._keyless:  # Any shard that is up can answer.
            snapshot = call.snapshot
            up = np.array([any(snapshot.servers[at].healthy for at in one) for one in snapshot.sets])
            table[SLOT, self._keyless] = up[snapshot.set_of_slot].argmax()


def _reads_with_details(requests: list[Request]) -> list[tuple[Request, int]]:
    """Those that have details, and those that share a key with one that has."""
    details = [more for request in requests if request.details for more in request.details.values()]
    keys = {key for more in details for key in more.keys}
    return [
        (request, place)
        for request in (requests if details else ())
        for place, key in enumerate(request.keys)
        if key in keys or (request.details and place in request.details)
    ]


def _group(reads: list[tuple[Request, int]]) -> list[list[tuple[Request, int]]]:
    """The reads that are connected by the keys that they share, each group in the order of asking."""
    parent: dict[object, object] = {}

    def root(key: object) -> object:
        while (above := parent.setdefault(key, key)) != key:
            parent[key] = parent[above]
            key = above
        return key

    owners: list[object] = []
    for request, place in reads:
        more = request.details.get(place) if request.details else None
        owners.append(object() if more and not more.keys else request.keys[place])
        for other in more.keys if more else ():
            joined = root(owners[-1])
            parent[root(other)] = joined
    groups: dict[object, list[tuple[Request, int]]] = {}
    for owner, read in zip(owners, reads, strict=True):
        groups.setdefault(root(owner) if parent else owner, []).append(read)
    return list(groups.values())
