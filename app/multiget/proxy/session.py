"""The commands that are about the connection, which the endpoint answers as one plain server would."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass

from multiget.proxy import replies
from multiget.proxy.parser import integer
from multiget.proxy.replies import OK, bulk, error
from multiget.proxy.transaction import Transaction
from multiget.redis.command_table import Words
from multiget.runtime.secret import Secret

_NAME = re.compile(rb"[!-~]*")
_BAD_NAME = b"cannot contain spaces, newlines or special characters."
_WRONG_PASSWORD = b"-WRONGPASS invalid username-password pair or user is disabled.\r\n"
_NO_PASSWORD = (
    b"-ERR AUTH <password> called without any password configured for the default user. "
    b"Are you sure your configuration is correct?\r\n"
)
_HELLO_FIRST = (
    b"-NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> "
    b"<pass> option can be used to authenticate the client and select the RESP protocol version at the same time\r\n"
)
_EVERY_SECTION = {b"all", b"default", b"everything"}
# Some clients cannot read CLIENT INFO without these. The sizes are of Redis's own buffers, which the endpoint lacks.
_FIXED_FIELDS = b"idle=0 sub=0 psub=0 multi=-1 qbuf=0 qbuf-free=0 argv-mem=0 obl=0 oll=0 omem=0 tot-mem=0"


@dataclass(frozen=True)
class ServerInfo:
    """What the endpoint says of itself, and asks of its callers."""

    name: bytes
    version: bytes
    """The store's, since clients choose their commands by them."""
    database: int
    password: Secret | None
    describe: Callable[[], dict[str, dict[str, object]]]
    """INFO's sections."""


class Session:
    """One connection's state. Each public method answers a command whose number of words has been checked."""

    def __init__(self, server: ServerInfo, number: int) -> None:
        self._server, self._number, self._opened = server, number, time.monotonic()
        self._set_defaults()

    def _set_defaults(self) -> None:
        self.authenticated = self._server.password is None
        self.resp3 = False
        self.transaction: Transaction | None = None
        self._name, self._database = b"", 0

    def auth(self, words: Words) -> bytes:
        if len(words) > 3:
            return replies.SYNTAX
        if len(words) == 2 and self._server.password is None:
            return _NO_PASSWORD
        return OK if self._log_in(words[1] if len(words) == 3 else b"default", words[-1]) else _WRONG_PASSWORD

    def _log_in(self, user: bytes, password: bytes) -> bool:
        wanted = self._server.password
        right = (wanted is None or wanted.matches(password)) and user == b"default"
        self.authenticated |= right
        return right

    def hello(self, words: Words) -> bytes:
        protocol = integer(words[1]) if len(words) > 1 else 2 + self.resp3
        if protocol is None:
            return b"-ERR Protocol version is not an integer or out of range\r\n"
        if protocol not in (2, 3):
            return b"-NOPROTO unsupported protocol version\r\n"
        at, credentials, name = 2, None, self._name
        while at < len(words):
            match words[at].lower(), words[at + 1 : at + 3]:
                case b"auth", [user, password]:
                    at, credentials = at + 3, (user, password)
                case b"setname", [name, *_]:
                    at += 2
                    if not _NAME.fullmatch(name):
                        return error(b"ERR Client names " + _BAD_NAME)
                case _:
                    return error(b"ERR Syntax error in HELLO option " + replies.quoted(words[at]))
        if credentials and not self._log_in(*credentials):
            return _WRONG_PASSWORD
        if not self.authenticated:
            return _HELLO_FIRST
        self.resp3, self._name = protocol == 3, name
        fields = {
            b"server": bulk(self._server.name),
            b"version": bulk(self._server.version),
            b"proto": b":%d\r\n" % protocol,
            b"id": self.client_id(words),
            b"mode": bulk(b"standalone"),
            b"role": bulk(b"master"),  # Some clients will not start without one.
            b"modules": b"*0\r\n",
        }
        return (b"%7\r\n" if self.resp3 else b"*14\r\n") + b"".join(bulk(key) + value for key, value in fields.items())

    def reset(self, words: Words) -> bytes:
        self._set_defaults()
        return b"+RESET\r\n"

    def ok(self, words: Words) -> bytes:
        return OK

    def ping(self, words: Words) -> bytes:
        return b"+PONG\r\n" if len(words) == 1 else bulk(words[1]) if len(words) == 2 else replies.wrong_count(b"ping")

    def echo(self, words: Words) -> bytes:
        return bulk(words[1])

    def select(self, words: Words) -> bytes:
        """Both 0, which a client has without asking, and the store's own number mean the endpoint's one database."""
        number = integer(words[1])
        if number is None:
            return replies.NOT_AN_INTEGER
        if number not in (0, self._server.database):
            return b"-ERR DB index is out of range\r\n"
        self._database = number
        return OK

    def role(self, words: Words) -> bytes:
        return replies.array([bulk(b"master"), b":0\r\n", replies.array([])])

    def time(self, words: Words) -> bytes:
        return replies.array([bulk(b"%d" % part) for part in divmod(time.time_ns() // 1000, 10**6)])

    def cluster(self, words: Words) -> bytes:
        return b"-ERR This instance has cluster support disabled\r\n"

    def info(self, words: Words) -> bytes:
        asked = {word.lower() for word in words[1:]}
        text = "\r\n".join(
            f"# {title}\r\n" + "".join(f"{name}:{value}\r\n" for name, value in fields.items())
            for title, fields in self._server.describe().items()
            if not asked or asked & _EVERY_SECTION or title.lower().encode() in asked
        )
        return self._text(text.encode())

    def _text(self, text: bytes) -> bytes:
        return b"=%d\r\ntxt:%b\r\n" % (len(text) + 4, text) if self.resp3 else bulk(text)

    def client_id(self, words: Words) -> bytes:
        return b":%d\r\n" % self._number

    def client_info(self, words: Words) -> bytes:
        age = time.monotonic() - self._opened
        fields = self._number, self._name, age, self._database, _FIXED_FIELDS, 2 + self.resp3
        return self._text(b"id=%d name=%b age=%d db=%d %b user=default resp=%d\n" % fields)

    def client_getname(self, words: Words) -> bytes:
        return bulk(self._name) if self._name else b"_\r\n" if self.resp3 else b"$-1\r\n"

    def client_setname(self, words: Words) -> bytes:
        if not _NAME.fullmatch(words[2]):
            return error(b"ERR Client names " + _BAD_NAME)
        self._name = words[2]
        return OK

    def client_setinfo(self, words: Words) -> bytes:
        if words[2].lower() not in (b"lib-name", b"lib-ver"):
            return error(b"ERR Unrecognized option " + replies.quoted(words[2]))
        return OK if _NAME.fullmatch(words[3]) else error(b"ERR %b %b" % (words[2], _BAD_NAME))

    def client_no_evict(self, words: Words) -> bytes:
        return OK if words[2].lower() in (b"on", b"off") else replies.SYNTAX


Answer = Callable[[Session, Words], bytes]

ANSWERS: dict[bytes, tuple[int, Answer]] = {
    b"auth": (-2, Session.auth),
    b"hello": (-1, Session.hello),
    b"reset": (1, Session.reset),
    b"quit": (-1, Session.ok),
    b"readonly": (1, Session.ok),
    b"readwrite": (1, Session.ok),
    b"ping": (-1, Session.ping),
    b"echo": (2, Session.echo),
    b"select": (2, Session.select),
    b"role": (1, Session.role),
    b"time": (1, Session.time),
    b"unwatch": (1, Session.ok),
    b"cluster": (-2, Session.cluster),
    b"info": (-1, Session.info),
    b"client|id": (2, Session.client_id),
    b"client|info": (2, Session.client_info),
    b"client|getname": (2, Session.client_getname),
    b"client|setname": (3, Session.client_setname),
    b"client|setinfo": (4, Session.client_setinfo),
    b"client|no-evict": (3, Session.client_no_evict),
    b"client|capa": (-3, Session.ok),
}
"""Each command's arity, as `COMMAND` would give it, and the method that answers it."""

BEFORE_AUTH = (b"auth", b"hello", b"reset", b"quit")
"""The commands that a caller may send before it has given the password."""
