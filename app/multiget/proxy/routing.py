"""Decides whether each command is answered here, refused, or read from the store.

Only what passes these checks ever reaches the store.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from redis.crc import key_slot

from multiget.proxy import replies
from multiget.proxy.fanout import Fanout
from multiget.proxy.replies import Done
from multiget.proxy.session import ANSWERS, BEFORE_AUTH, Session
from multiget.proxy.settings import ProxySettings
from multiget.proxy.transaction import Transaction, merge
from multiget.redis.command_table import WRITES, Command, CommandTable, Words

if TYPE_CHECKING:
    from multiget.redis.relay import Relay

Outcome = tuple[str, bytes | int]
"""A command's kind, for the metrics, and its reply. While the store is being read, how many keys in its place."""

_QUEUED = b"+QUEUED\r\n"
_ABORTED = b"-EXECABORT Transaction discarded because of previous errors.\r\n"
_CROSS_SLOT_TRANSACTION = replies.CROSS_SLOT.replace(
    b"\r", b". A transaction runs on one server: send reads of several slots in a pipeline with no MULTI\r"
)
_TRANSACTION_CONTROL = (b"multi", b"exec", b"discard")
_NEVER_QUEUED = (b"quit", b"reset")
# These describe commands and run none, so the store may answer them.
_INTROSPECTION = {
    b"command",
    *(b"command|" + part for part in b"count docs getkeys getkeysandflags help info list".split()),
}


class Batchable(NamedTuple):
    """A plain read of the one key that follows its name. Consecutive ones of a kind go to the reader in one call."""

    kind: str
    min_words: int
    max_words: int


class Router:
    def __init__(self, relay: "Relay", table: CommandTable, settings: ProxySettings) -> None:
        self._relay, self._table, self._settings = relay, table, settings
        self._max_keys = settings.max_keys
        self._too_many_keys = b"-ERR a command may have %d keys at most (--max-keys)\r\n" % settings.max_keys
        self._fast = {name for name, one in table.by_name.items() if one.fast}
        self.batchable = {
            name: Batchable("get" if one.name == b"get" else "read", max(2, abs(one.arity)), _max_words(one))
            for name, one in table.by_name.items()
            if one.key_range == slice(1, 2, 1) and not (one.why_not_a_read or one.primary_only)
        }

    def send_batch(self, kind: str, commands: list[Words], resp3: bool, done: Callable[[list[bytes]], None]) -> None:
        """Read commands that are `batchable`, for a session that is authenticated and in no transaction."""
        if kind == "get":
            self._relay.gets([words[1] for words in commands], resp3, done)
        else:
            self._relay.commands(commands, resp3, done, not self._fast.issuperset([words[0] for words in commands]))

    def route(self, session: Session, words: Words, done: Done) -> Outcome:
        """Any command. If its outcome is a number of keys, `done` gets the reply later."""
        name, transaction = words[0].lower(), session.transaction
        if not session.authenticated:
            if name not in BEFORE_AUTH:
                return "refused", replies.NO_AUTH
        elif name == b"mget" and 1 < len(words) <= self._max_keys + 1 and not transaction:
            self._relay.mget(words[1:], session.resp3, done)
            return "mget", len(words) - 1
        if name in _TRANSACTION_CONTROL and len(words) == 1:
            return self._control(session, name, done)

        command = self._check(name, words)
        if isinstance(command, bytes):
            if transaction:
                transaction.abort()
            return "refused", command
        if transaction and name not in _NEVER_QUEUED:
            if refusal := self._queue(session, transaction, command, words):
                transaction.abort()
                return "refused", refusal
            return "connection", _QUEUED
        if command.name in ANSWERS:
            return "connection", ANSWERS[command.name][1](session, words)
        if command.name in _INTROSPECTION:
            self._relay.command(words, [], session.resp3, done)
            return "connection", 1
        return self._read(command, words, session.resp3, done)

    def _check(self, name: bytes, words: Words) -> Command | bytes:
        """The command that the words call, or the error for one that is unknown, malformed or not served."""
        full_name = b"client|" + words[1].lower() if name == b"client" and len(words) > 1 else name
        if b"|" not in name and full_name in ANSWERS:
            own = Command(full_name, ANSWERS[full_name][0])
            return own if own.fits(words) else replies.wrong_count(full_name)
        command = self._table.find(words)
        if command is None:
            return replies.unknown_command(words)
        if command.subcommands and len(words) > 1:
            return replies.unknown_subcommand(words)
        if not command.fits(words):
            return replies.wrong_count(command.name)
        if command.why_not_a_read == WRITES:
            return replies.READ_ONLY
        if command.why_not_a_read and command.name not in _INTROSPECTION:
            return replies.not_served(command.name, command.why_not_a_read)
        return command

    def _read(self, command: Command, words: Words, resp3: bool, done: Done) -> Outcome:
        keys = _keys(command, words)
        if not keys:
            return "refused", replies.wrong_count(command.name)
        if len(keys) > self._max_keys:
            return "refused", self._too_many_keys
        if len(keys) > 1 and (command.name == b"json.mget" or (command.name == b"exists" and self._relay.clustered)):
            Fanout(self._relay, words, keys, resp3, done, self._settings.max_reply_bytes)
        elif self._crosses_slots(keys):
            return "refused", replies.CROSS_SLOT
        else:
            self._relay.command(words, keys, resp3, done, primary=command.primary_only)
        return "read", len(keys)

    def _crosses_slots(self, keys: Words) -> bool:
        return len(keys) > 1 and self._relay.clustered and len(set(map(key_slot, set(keys)))) > 1

    def _control(self, session: Session, name: bytes, done: Done) -> Outcome:
        transaction = session.transaction
        if name == b"multi":
            if transaction:
                return "refused", b"-ERR MULTI calls can not be nested\r\n"
            session.transaction = Transaction()
            return "connection", replies.OK
        if not transaction:
            return "refused", b"-ERR %b without MULTI\r\n" % name.upper()
        session.transaction = None
        return ("connection", replies.OK) if name == b"discard" else self._execute(transaction, session.resp3, done)

    def _queue(self, session: Session, transaction: Transaction, command: Command, words: Words) -> bytes | None:
        """Returns the error, if the command is refused. A whole transaction has the limits of one command."""
        if command.name == b"hello" or command.name in _INTROSPECTION:
            return replies.not_served(command.name, "it cannot be part of a transaction here")
        if transaction.aborted:
            return None
        if command.name in ANSWERS:
            transaction.add(words, partial(ANSWERS[command.name][1], session, words))
        elif keys := _keys(command, words):
            transaction.add_read(words, keys)
            transaction.primary_only |= command.primary_only
            transaction.hides_keys |= command.name == b"json.mget" and len(keys) > 1
        else:
            return replies.wrong_count(command.name)
        if len(transaction.keys) > self._max_keys:
            return self._too_many_keys.replace(b"command", b"transaction")
        if transaction.sent_bytes > (max_bytes := self._settings.max_command_bytes):
            return b"-ERR a transaction may have %d bytes at most (--max-command-bytes)\r\n" % max_bytes
        return None

    def _execute(self, transaction: Transaction, resp3: bool, done: Done) -> Outcome:
        reads, keys = transaction.reads, transaction.keys
        if transaction.aborted:
            return "refused", _ABORTED
        if self._crosses_slots(keys):
            return "refused", _CROSS_SLOT_TRANSACTION
        own = transaction.run_own_commands()
        if not reads:
            return "connection", replies.array(list(filter(None, own)))
        if transaction.hides_keys:  # EXISTS declares them, so that a node that has lost some refuses the transaction.
            reads = [*reads, [b"EXISTS", *keys]]
        receive = (lambda reply: done(merge(own, reply))) if transaction.hides_keys or any(own) else done
        self._relay.transaction(reads, keys, resp3, receive, primary=transaction.primary_only or transaction.hides_keys)
        return "read", len(keys)


def _max_words(command: Command) -> int:
    return command.arity if command.arity > 0 else sys.maxsize


def _keys(command: Command, words: Words) -> Words:
    """With a count of keys that is no number, any word will do: every server has the same error for the command."""
    return command.keys(words) or (words[-1:] if command.key_specs else [])
