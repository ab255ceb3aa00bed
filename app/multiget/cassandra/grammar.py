"""The SELECTs whose keys can share a query. The server has accepted the text already, so this only has to recognise it.

SELECT * | selector [AS name], ...        selector: column | WRITETIME(column) | TTL(column)
FROM table
WHERE relation [AND relation ...]         relation: columns (= | < | <= | > | >= | IN) term
[PER PARTITION LIMIT n] [LIMIT n]         term:     marker | constant | (term, ...)
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

_T = TypeVar("_T")

_SPACE = r"\s+|(?:--|//)[^\r\n]*|/\*.*?\*/"
_NAME = r'[a-z]\w*|"(?:[^"]|"")+"'
_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_TOKEN = re.compile(
    rf"""(?P<space>{_SPACE})
    | (?P<constant>'(?:[^']|'')*'
        | (?:{_UUID}|0x[0-9a-f]*|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|true|false)\b)
    | (?P<marker>\?|:(?:{_NAME}))
    | (?P<name>{_NAME})
    | (?P<sign>[<>]=|.)""",
    re.ASCII | re.DOTALL | re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Selector:
    text: str
    column: str
    plain: bool
    """It gives the column's value, and not a function of it."""


@dataclass(frozen=True)
class Relation:
    text: str
    columns: list[str]
    marker: int | None
    """If it is `column = ?`: which of the statement's bind markers that is."""


@dataclass(frozen=True)
class Select:
    selectors: list[Selector]
    """Empty for `*`."""
    relations: list[Relation]
    markers: int
    """How many bind markers the relations have. Any further ones are limits."""
    limits: list[int]
    """The limits that are constants."""


def is_select(text: str) -> bool:
    return _Parser(text).accept("select")


def parse(text: str) -> Select | None:
    try:
        return _Parser(text).select()
    except _Unrecognised:
        return None


def quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


class _Unrecognised(Exception):
    pass


class _Parser:
    def __init__(self, text: str) -> None:
        found = [(token.lastgroup, token[0]) for token in _TOKEN.finditer(text) if token.lastgroup != "space"]
        self._tokens, self._at, self._markers = [*found, ("end", "")], 0, 0

    def select(self) -> Select:
        self._expect("select")
        selectors = [] if self.accept("*") else self._several(self._selector, ",")
        self._expect("from")
        self._several(self._name, ".")
        self._expect("where")
        relations = self._several(self._relation, "and")
        markers, limits = self._markers, []
        if self.accept("per"):
            self._expect("partition", "limit")
            limits += self._limit()
        if self.accept("limit"):
            limits += self._limit()
        self.accept(";")
        self._take("end")
        return Select(selectors, relations, markers, limits)

    def _selector(self) -> Selector:
        start, column = self._at, self._name()
        plain = not self.accept("(")
        if not plain:
            if self._tokens[start][1].lower() not in ("writetime", "ttl"):
                raise _Unrecognised
            column = self._name()
            self._expect(")")
        if self.accept("as"):
            self._name()
        return Selector(self._since(start), column, plain)

    def _relation(self) -> Relation:
        start = self._at
        if self.accept("("):
            columns = self._several(self._name, ",")
            self._expect(")")
        else:
            columns = [self._name()]
        equal = self.accept("=")
        if not equal and not any(map(self.accept, ("<", "<=", ">", ">=", "in"))):
            raise _Unrecognised
        bound = equal and self._at == start + 2 and self._tokens[self._at][0] == "marker"
        self._term()
        return Relation(self._since(start), columns, self._markers - 1 if bound else None)

    def _term(self) -> None:
        if self.accept("("):
            self._several(self._term, ",")
            self._expect(")")
        elif self._tokens[self._at][0] == "marker":
            self._at += 1
            self._markers += 1
        else:
            self._take("constant")

    def _limit(self) -> list[int]:
        if self._tokens[self._at][0] == "marker":
            self._at += 1
            return []
        if not (number := self._take("constant")).isdigit():
            raise _Unrecognised
        return [int(number)]

    def _name(self) -> str:
        name = self._take("name")
        return name[1:-1].replace('""', '"') if name.startswith('"') else name.lower()

    def _several(self, one: Callable[[], _T], separator: str) -> list[_T]:
        found = [one()]
        while self.accept(separator):
            found.append(one())
        return found

    def accept(self, word: str) -> bool:
        found = self._tokens[self._at][1].lower() == word
        self._at += found
        return found

    def _expect(self, *words: str) -> None:
        if not all(map(self.accept, words)):
            raise _Unrecognised

    def _take(self, kind: str) -> str:
        found, text = self._tokens[self._at]
        if found != kind:
            raise _Unrecognised
        self._at += 1
        return text

    def _since(self, start: int) -> str:
        return " ".join(text for _, text in self._tokens[start : self._at])
