"""Keys as people type and paste them: each form is read right, or gets a message that names its line."""

ONE_SERVER = {"kind": "ring", "servers": ["only"], "replication": 1}


def test_what_is_clear_is_read(explorer):
    explorer.fill(topology=ONE_SERVER)
    for text, keys, makespan, warning in [
        ("\ufeff a 2.5\r\n\r\nb\n7\n", ["a", "b", "7"], 4.5, None),
        ('"order 66"\n"order 66" 3\n" é " 1e1', ["order 66", " é "], 13, None),
        ('["a 1", "b"]', ["a 1", "b"], 2, None),
        ("{user}:1 2\n[x]", ["{user}:1", "[x]"], 3, None),
        ("order 66\t2\r\nb,1\t 3 \r\n\t\r\n", ["order 66", "b,1"], 5, None),
        ("\ta\t\t2\t\n\tb\t\t3\t", ["a", "b"], 5, None),
        ("Key\tSize (KB)\na\t2\nb\t3", ["a", "b"], 5, "line 1 is left out as a header"),
        ("\nkey cost\na 2\nb 3", ["a", "b"], 5, "line 2 is left out as a header"),
        ("key\na\nb", ["a", "b"], 2, "line 1 is left out as a header"),
        ("a\t2\nb\t3\nTotal\t5", ["a", "b"], 5, "line 3 is left out as a total"),
        ('"key"\na', ["key", "a"], 2, None),
        ("a 2\nb n/a", ["a", "b n/a"], 3, 'line 2: all of "b n/a" is read as one key'),
    ]:
        explorer.fill(keys=text)
        assert explorer.makespans() == [makespan] * 3, text
        assert explorer.texts("#opsets .chip") == keys
        assert [warning in line for line in explorer.texts("#warnings li")] == ([True] if warning else [])


def test_what_is_not_clear_is_refused_by_its_line(explorer):
    typed = ["b 1,5", "b -1", "b 1e999", "b 0x10", "b 8 KB", "b 8KB", "b 2 3", "b 2 note", "b,2", "b;2;x", "b, 2"]
    typed += ['"\\x"', '"b" c', '"b', '"b",2', '"\\ud800"']
    pasted = ["b\t8 KB", "b\t", "b", "order 66\t", "\t2", "b\t2\tnote", "b\tn/a", "b\t1,024"]
    for first, second in [*(("a 1", one) for one in typed), *(("a\t1", one) for one in pasted)]:
        explorer.fill(keys=f"{first}\n{second}\n{first}")
        assert explorer.error().startswith("Keys, line 2: "), second
        assert explorer.page.get_attribute("#keys", "aria-invalid") == "true"
    for text in ['["a",\n"b"', '["a", 1]', '{"a": 1}']:
        explorer.fill(keys=text)
        assert explorer.error().startswith("Keys: JSON must be")
