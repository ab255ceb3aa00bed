"""Errors and prompts: what they name, and that neither they nor an answer move a control."""

import pytest
from playwright.sync_api import expect

RING = '{\n"kind": "ring",\n"servers": [\n"a",\n%s\n],\n"replication": %s\n}'
CONTROLS = """() => [...document.querySelectorAll("input, select, textarea, #copy, #ring")].map(element => {
    const { x, y } = element.getBoundingClientRect();
    return [Math.round(x + scrollX), Math.round(y + scrollY)];
})"""


def test_an_error_names_its_control_and_line(explorer):
    page = explorer.page
    for control, text, message in [
        ("price", "-1", "Opset price is -1; it must be at least 0."),
        ("max-batch", "0", "Max batch is 0; it must be at least 1."),
        ("slack", "-1", "Slack is -1; it must be at least 0."),
        ("budget", "1e9", "Budget is 1,000,000,000; the limit is"),
        ("replication", "many", "Replication: 'many' is neither"),
        ("replication", "2", "Replication: the topology states another."),
        ("keys", "key cost\n\na 1\nb 1e200", "Keys, line 4: the cost is 1e+200; it must be at most"),
        ("keys", 'a\n\n""', "Keys, line 3: the key is empty"),
        ("keys", '["a", ""]', "Keys, item 2: the key is empty"),
        ("topology", "\nnonsense of budget_ms", "Topology, line 2: 'nonsense of budget_ms' is not the start"),
        ("topology", RING % ('{"name":\n7}', 1), "Topology, line 6: servers[1].name is 7"),
        ("topology", RING % ('"a"', 1), 'Topology, line 5: servers[1] names "a" a second time'),
        ("topology", RING % ('"b"', 0), "Topology, line 7: replication is 0"),
    ]:
        before = page.input_value(f"#{control}")
        explorer.fill(**{control: text})
        assert explorer.error().startswith(message)
        assert page.locator("[aria-invalid]").get_attribute("id") == control
        page.fill(f"#{control}", before)

    explorer.set("Speed of db-2", "0")
    assert explorer.error().startswith("Speed of db-2 is 0; it must be")
    page.click("#show-error")
    expect(page.get_by_label("Speed of db-2")).to_be_focused()
    explorer.set("Speed of db-2", "")
    explorer.fill(price="1", slack="1")
    assert explorer.error().startswith("Slack and Opset price are two ways")

    explorer.fill(price="", slack="", keys="1\n" * 50 + "two\n3")
    explorer.choose("key-type", value="int")
    assert explorer.error().startswith("Keys, line 51: the key is not of type int")
    page.click("#show-error")
    assert page.locator("#keys").evaluate("box => box.value.slice(box.selectionStart, box.selectionEnd)") == "two"


def test_an_empty_box_is_asked_for_and_nothing_is_proven(explorer):
    for control, prompt in [("keys", "some keys into Keys"), ("topology", "a topology into Topology")]:
        explorer.fill(**{control: " \n"})
        assert prompt in explorer.error()
        assert "proven" not in explorer.page.text_content("#output")
        assert explorer.page.locator("[aria-invalid], .error").count() == 0


def test_only_the_request_on_the_page_can_be_copied(explorer):
    page = explorer.page
    explorer.fill(keys="a 8 KB")
    assert page.is_disabled("#copy")
    assert "curl" not in page.text_content("#curl")
    explorer.fill(keys="a 8", price="-1")
    assert "opset_price is -1" in explorer.run_copied_command()[1]["detail"]
    page.fill("#price", "")  # The click comes before the page has caught up.
    assert explorer.run_copied_command()[1]["makespan"] >= 8


@pytest.mark.parametrize("width", [320, 1000, 1440])
def test_no_control_moves(page, explorer, width):
    page.set_viewport_size({"width": width, "height": 900})
    at_rest = page.evaluate(CONTROLS)
    for change in [
        lambda: explorer.fill(price="2"),
        lambda: explorer.fill(price="-1"),
        lambda: explorer.fill(price="", keys=""),
        lambda: explorer.fill(keys="key\n" + "".join(f"a key:{n} {n}.123\n" for n in range(400))),
        lambda: explorer.choose("prefer", value="servers"),
        lambda: [page.get_by_label(f"db-{n} is up").uncheck() for n in (1, 2, 3)],
        lambda: explorer.fill(keys="a", **{"max-batch": "1"}),
        lambda: explorer.choose("algorithm", value="graph-balancing"),
        lambda: explorer.fill(topology="nonsense"),
    ]:
        change()
        explorer.settle()
        assert page.evaluate(CONTROLS) == at_rest
    page.locator("#budget").scroll_into_view_if_needed()
    expect(page.locator("#notices")).to_be_in_viewport(ratio=1)
