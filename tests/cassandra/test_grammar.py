"""Text that could be taken for what it is not. test_rows.py holds whole statements to the server's answers."""

import pytest

from multiget.cassandra.grammar import is_select, parse


def test_markers_and_keywords_in_strings_names_and_comments_are_text():
    select = parse("""/* ? */ Select "a""?" // , b
        FROM t WHERE c > 'it''s ? -- LIMIT 1' AND d IN (?, 0xff, 1e-3) AND "K" = :"the key" -- AND e = ?
        LIMIT 7;""")
    assert [selector.column for selector in select.selectors] == ['a"?']
    assert [(one.columns, one.marker) for one in select.relations] == [(["c"], None), (["d"], None), (["K"], 1)]
    assert (select.relations[0].text, select.markers, select.limits) == ("c > 'it''s ? -- LIMIT 1'", 2, [7])


@pytest.mark.parametrize(
    "rest",
    [
        "k = ? + 1",
        "k = (int) ?",
        "k = textAsBlob(?)",
        "token(k) = ?",
        "k = ? AND c < now()",
        "k = ? AND c = $$ ? $$",
        "k = ? AND c > 1h30m",
        "k = ? AND m[?] = 1",
        "k = ? AND s CONTAINS ?",
        "k = ? LIMIT -1",
        "k = ? BYPASS CACHE",
    ],
)
def test_what_is_outside_the_grammar_is_not_recognised(rest):
    assert parse(f"SELECT a FROM t WHERE {rest}") is None


def test_only_a_select_is_one():
    assert is_select("-- a read\nselect 1")
    assert not any(map(is_select, ["", "/* SELECT */ DELETE FROM t WHERE k = ?", '"select"', "selected"]))
